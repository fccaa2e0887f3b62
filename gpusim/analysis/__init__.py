"""Estimates from a store, with standard errors taken across independent replicas."""

from gpusim.analysis._curves import mean_squared_displacement, mean_trajectory, velocity_histogram
from gpusim.analysis._summary import summarize, summary_rows

__all__ = [
    "mean_squared_displacement",
    "mean_trajectory",
    "summarize",
    "summary_rows",
    "velocity_histogram",
]
