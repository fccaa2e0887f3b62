"""Estimates from a store, with standard errors taken across independent replicas.

A store has two kinds of result for each replica. *Totals*, such as the displacement, are summed
over its whole measured time. *Samples* are its position and velocity every `sample_interval`.
`_point_data` reads both a block of replicas at a time, so a store need not fit in memory. The
summary takes most of its estimates from the totals, in `_totals`, and the diffusion coefficient
from the samples. `_whole_periods` corrects the totals under a periodic force.

`_jackknife` and `_along_keys` give errors for what a user derives from a grid point or a summary.
"""

from gpusim.analysis._along_keys import slope, stall_force, zero_crossing
from gpusim.analysis._averages import ValueWithError as ValueWithError  # for calibration
from gpusim.analysis._curves import (
    mean_squared_displacement,
    mean_trajectory,
    velocity_autocorrelation,
    velocity_histogram,
)
from gpusim.analysis._gas_fields import edge_forces, gas_fields
from gpusim.analysis._impulse import GasCoefficients as GasCoefficients  # for calibration
from gpusim.analysis._impulse import ImpulseGrowth
from gpusim.analysis._jackknife import jackknife
from gpusim.analysis._membership import find_repeats
from gpusim.analysis._point_data import Grid, PointData
from gpusim.analysis._summary import summarize, summary_rows
from gpusim.analysis._totals import Drift
from gpusim.analysis._warnings import FEWEST_REPLICAS as FEWEST_REPLICAS  # for convergence
from gpusim.analysis._warnings import is_in_forward_run as is_in_forward_run  # for splitting

# The classes and find_repeats are for the other packages, and may change between releases.
__all__ = [
    "Drift",
    "Grid",
    "ImpulseGrowth",
    "PointData",
    "edge_forces",
    "find_repeats",
    "gas_fields",
    "jackknife",
    "mean_squared_displacement",
    "mean_trajectory",
    "slope",
    "stall_force",
    "summarize",
    "summary_rows",
    "velocity_autocorrelation",
    "velocity_histogram",
    "zero_crossing",
]
