"""Estimates from a store, with standard errors taken across independent replicas."""

from gpusim.analysis._curves import (
    mean_squared_displacement,
    mean_trajectory,
    velocity_autocorrelation,
    velocity_histogram,
)
from gpusim.analysis._gas_fields import edge_forces, gas_fields
from gpusim.analysis._impulse import ImpulseGrowth
from gpusim.analysis._membership import find_repeats
from gpusim.analysis._point_data import Grid, PointData
from gpusim.analysis._stall import stall_force
from gpusim.analysis._summary import summarize, summary_rows
from gpusim.analysis._totals import Drift

# The classes and find_repeats are for the other packages, and may change between releases.
__all__ = [
    "Drift",
    "Grid",
    "ImpulseGrowth",
    "PointData",
    "edge_forces",
    "find_repeats",
    "gas_fields",
    "mean_squared_displacement",
    "mean_trajectory",
    "stall_force",
    "summarize",
    "summary_rows",
    "velocity_autocorrelation",
    "velocity_histogram",
]
