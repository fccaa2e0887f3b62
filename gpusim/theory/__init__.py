"""Predictions for a body in an ideal reservoir: the paper's first order, and the exact solution.

Functions that take a `point` accept a `Point` or a `Scan` with one grid point. Dimensionless
quantities are the paper's: nu = v / v0 with v0 = sqrt(kT/M), and tau = gamma t / M. Equations are
numbered as in the paper.

The body's velocity follows the force between hits, and jumps at each hit. In reading order:

    _scaled_force     the force, and the velocities at which it makes P(nu) singular
    _jumps            the size and the rate of the jumps
    _transition_rate  their transition rate and Kramers-Moyal coefficients
    _first_order      the steady state to first order in sqrt(m/M)
    _quasipotential   a rough P(nu), and from it a mesh over nu
    _flux             the master equation on that mesh, as a matrix
    _steady_state     its solution, with the moments and the diffusion coefficient
    _exact            finer meshes until the solution has converged
    _run_times        the mean times between reversals
    _gas_force        the force on a body that is held, and so makes no jumps
    _predict          all of these as columns
"""

from gpusim.model import Point
from gpusim.theory._exact import ExactSolution, exact
from gpusim.theory._first_order import FirstOrder, first_order
from gpusim.theory._inputs import NoPredictionError
from gpusim.theory._predict import Prediction, predict, predict_point
from gpusim.theory._predict import first_order_columns as first_order_columns  # for the figures
from gpusim.theory._scaled_force import critical_gamma_hat, mode
from gpusim.theory._transition_rate import jump_moment, kramers_moyal, transition_rate

__all__ = [
    "ExactSolution",
    "FirstOrder",
    "NoPredictionError",
    "Point",
    "Prediction",
    "critical_gamma_hat",
    "exact",
    "first_order",
    "jump_moment",
    "kramers_moyal",
    "mode",
    "predict",
    "predict_point",
    "transition_rate",
]
