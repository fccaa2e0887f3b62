"""Figures from a store, and a movie of the model.

Each drawing function takes a store's path, its dataset or a selection from that, draws on the
matplotlib axes `ax`, or else on a new pyplot figure, and returns the axes. Other keywords, such
as `color` and `label`, style the simulated data.
"""

from gpusim.plot._gallery import save_figures
from gpusim.plot._gas_maps import edge_pressures, gas_map
from gpusim.plot._movie import DEMONSTRATION as DEMONSTRATION  # for the command line
from gpusim.plot._movie import movie
from gpusim.plot._one_point import (
    mean_squared_displacement,
    mean_trajectory,
    trajectories,
    velocity_autocorrelation,
    velocity_distribution,
)
from gpusim.plot._phase_diagram import phase_diagram
from gpusim.plot._reversal_times import run_times
from gpusim.plot._shifts import shifts
from gpusim.plot._sweeps import drift, fluctuations, force_velocity, measurement

__all__ = [
    "drift",
    "edge_pressures",
    "fluctuations",
    "force_velocity",
    "gas_map",
    "mean_squared_displacement",
    "mean_trajectory",
    "measurement",
    "movie",
    "phase_diagram",
    "run_times",
    "save_figures",
    "shifts",
    "trajectories",
    "velocity_autocorrelation",
    "velocity_distribution",
]
