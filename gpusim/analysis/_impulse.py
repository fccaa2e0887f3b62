"""A gas's own friction and asymmetry, from the x impulse that a body at rest receives.

Over lags longer than the gas's correlation time, the impulse's second and third cumulants grow at
steady rates K2 and K3. Then gamma = K2 / 2kT, and a-bar = -K3 / (12 gamma sqrt(m) kT^(3/2)).

In two dimensions a disk keeps diffusing back to the body, so the force's correlation has a tail in
1 / t^2. That leaves K2 short by a term in 1 / lag, which two lags can remove.
"""

import math
from typing import NamedTuple

import numpy as np

from gpusim.analysis._averages import Array, Ratio, ValueWithError
from gpusim.analysis._point_data import Grid, Source
from gpusim.analysis._totals import add_up

# In samples. A rate is the slope from one lag to STRETCH times that, which leaves out the offset.
LAGS = np.array([1, 2, 4, 8, 16, 32])
STRETCH = 3
# Two slopes agree within this share of their size, plus ERRORS standard errors of their difference.
FRICTION_TOLERANCE, ASYMMETRY_TOLERANCE = 0.01, 0.02
ERRORS = 3
CONFIRMING_LAGS = 2  # longer ones that must agree with the chosen lag

NO_PLATEAU = (
    "no-plateau: The impulse's growth had not settled by the longest lag, so the gas has no "
    "friction and asymmetry to this accuracy. It may remember for too long: raise gamma_th."
)


class GasCoefficients(NamedTuple):
    friction: ValueWithError
    asymmetry: ValueWithError
    lag: float  # the shorter of the two between which the slopes were taken [time]
    warnings: list[str]


class ImpulseGrowth:
    """Adds up datasets of one grid point, whose body is held at rest or is too heavy to move."""

    def __init__(self) -> None:
        self._friction, self._asymmetry = Ratio(len(LAGS)), Ratio(len(LAGS))
        self._whole_friction = Ratio(len(LAGS) - 1)  # with the tail, from each lag and the next
        self._force, self._spacing = Ratio(1), math.nan

    def add(self, data: Source) -> "ImpulseGrowth":
        """Add a dataset's replicas. A heavy body's impulse is the change in its momentum."""
        grid = Grid(data)
        only = grid.only_point()
        self._spacing = grid.spacing
        point = only.setup.point
        name, factor = (
            ("impulse", 1.0) if point.body.is_held else ("velocity", point.body.generalised_mass)
        )
        # In the unit sqrt(m kT), gamma = m K2 / 2 and a-bar = -K3 / (6 K2).
        unit = point.thermal_impulse
        for samples in only.samples(name, add_up(only).extent):
            impulse = samples * (factor / unit)
            early, late = (_moments(impulse, each) for each in (LAGS, STRETCH * LAGS))
            second, third = (late - early) / ((STRETCH - 1) * LAGS * self._spacing)
            friction = second * point.disk_inertia / 2
            self._friction.add(friction)
            self._whole_friction.add(2 * friction[:, 1:] - friction[:, :-1])
            self._asymmetry.add(-third / 6, second)
            self._force.add(unit * (impulse[:, -1:] - impulse[:, :1]), np.ptp(grid.time))
        return self

    @property
    def force(self) -> ValueWithError:
        """The mean force, which equilibrium makes zero."""
        return ValueWithError(self._force.value.item(), self._force.error.item())

    def coefficients(self) -> GasCoefficients:
        """The coefficients at the shortest lag whose values agree with those at every longer lag.

        There are six lags, each twice the one before. A rate is the slope of a cumulant between a
        lag and three times that lag. Two values agree if they differ by at most three standard
        errors plus 1% (friction) or 2% (asymmetry). At least two longer lags must confirm the
        chosen one. Otherwise the fourth lag is used, with the warning `no-plateau`. The friction is
        extrapolated to an infinite lag, from that lag and the next.
        """
        is_settled = _is_settled(self._friction, FRICTION_TOLERANCE)
        is_settled &= _is_settled(self._asymmetry, ASYMMETRY_TOLERANCE)
        (candidates,) = np.nonzero(is_settled[:-CONFIRMING_LAGS])
        at = int(candidates[0]) if len(candidates) else len(LAGS) - CONFIRMING_LAGS - 1
        friction, asymmetry = (
            ValueWithError(float(ratio.value[at]), float(ratio.error[at]))
            for ratio in (self._whole_friction, self._asymmetry)
        )
        warnings = [] if len(candidates) else [NO_PLATEAU]
        return GasCoefficients(friction, asymmetry, float(LAGS[at] * self._spacing), warnings)


def _moments(momentum: Array, lags: Array) -> Array:
    """The impulse's second and third moments, over (replica, lag).

    The mean force is zero, so they are also its cumulants.
    """
    moments = np.full((2, len(momentum), len(lags)), np.nan)
    for column, lag in enumerate(lags):
        if lag < momentum.shape[1]:
            impulse = momentum[:, lag:] - momentum[:, :-lag]
            square = impulse * impulse
            moments[:, :, column] = square.mean(axis=1), (square * impulse).mean(axis=1)
    return moments


def _is_settled(slopes: Ratio, tolerance: float) -> np.ndarray:
    """For each lag, whether its slope agrees with the slope at every longer lag."""
    value, error = slopes.value, slopes.error
    allowed = tolerance * np.abs(value[:, None]) + ERRORS * np.hypot(error[:, None], error)
    return np.isfinite(error) & ~np.triu(np.abs(value[:, None] - value) > allowed).any(axis=1)
