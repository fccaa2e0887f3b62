"""The force on the body in dimensionless variables, and the threshold between passive and active.

The velocity is nu = v / v0, with v0 = sqrt(kT/M), and the time is tau = gamma t / M.

The solver needs to know where the distribution P(nu) may not be smooth. A *singular point* is a
velocity at which the force changes sign or has a kink. A *hold* is a velocity at which the body
sticks until the next hit, as it does at rest under dry friction.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpusim.model import KEYS, Force, Point
from gpusim.model.capabilities import EXACT_SOLUTION
from gpusim.model.dynamics import gas_friction
from gpusim.model.keys import Values
from gpusim.scan import Scan
from gpusim.theory._inputs import (
    Array,
    NoPredictionError,
    checked_friction,
    single_point,
)

NEAR_REST = 1e-9  # thermal speeds: a smaller velocity counts as 0
FASTEST = 1e10  # thermal speeds: nothing is searched beyond it
STRONGEST = 1e12  # acceleration at thermal speeds, beyond which the drive is refused
WEAKEST = 1e-9  # acceleration that can be told from the rounding of a formula's terms
LARGEST = 1e100  # accelerations are clipped to it, so that their products stay finite
# A force such as sin(v) has infinitely many singular points. Only those nearest rest are kept.
MOST_SINGULAR_POINTS = 12
# Near a change of sign, |force| goes as distance^p. With p = 0 it jumps, and with p >= 1 is smooth.
JUMP_POWER = 1e-3  # a measured p below this counts as 0
SMOOTH_POWER = 0.99  # a measured p above this counts as 1 or more
POWER_SPAN = 100  # the ratio of the two distances between which p is measured


@dataclass(frozen=True)
class ScaledForce:
    """The drive and the load as the acceleration d nu / d tau = F / (gamma v0) between hits."""

    force: Force
    gamma: float

    @classmethod
    def of(cls, point: Point, gamma: float) -> "ScaledForce":
        """The point's force in units of this friction [mass/time], or a `NoPredictionError`."""
        EXACT_SOLUTION.require(point, NoPredictionError)
        drive = cls(point.total_force, gamma)
        for key in point.drive.kind.keys:
            if point.drive.values[key] < 0 and KEYS[key].values != Values.REAL:
                raise NoPredictionError(f"There is no steady state with a negative {key}.")
        thermal = np.array([-1.0, -1e-3, 1e-3, 1.0])  # velocities that every body reaches
        drive.require_finite(thermal)
        if not (np.abs(drive.acceleration(thermal)) < STRONGEST).all():
            raise NoPredictionError(
                f"The drive is over {STRONGEST:.0e} times the gas's friction, which is too strong "
                "to solve for. Check its units."
            )
        return drive

    def damping(self, nu: Array) -> Array:
        """The paper's G(nu), with which the force is -gamma G v. Not for nu = 0."""
        self.require_finite(nu)
        return -self.acceleration(nu) / nu

    def acceleration(self, nu: Array) -> Array:
        """d nu / d tau, made finite, since the solver tries speeds that the body never reaches."""
        return np.clip(np.nan_to_num(self._unchecked(nu)), -LARGEST, LARGEST)

    def require_finite(self, nu: Array) -> None:
        if not np.isfinite(self._unchecked(nu)).all():
            raise NoPredictionError(
                "The force is infinite or NaN at velocities that the body can reach. "
                "Change the formula so that it holds for every v."
            )

    def beside(self, nu: float) -> Array:
        """The acceleration just below this velocity, and just above. 0 at a smooth zero."""
        near = self.acceleration(nu + _just_either_side(nu))
        return np.where(self._powers_beside(nu) < SMOOTH_POWER, near, 0)

    def has_fractional_power(self, nu: float) -> NDArray[np.bool_]:
        """Whether the force goes as distance^p with 0 < p < 1, just below nu and just above."""
        powers = self._powers_beside(nu)
        return (powers > JUMP_POWER) & (powers < SMOOTH_POWER)

    def holds_at(self, nu: float) -> bool:
        """Whether the force brings the body to this velocity in a finite time, and keeps it there.

        Dry friction does, and so does a force that goes as distance^p with 0 < p < 1.
        """
        below, above = self.acceleration(nu + _just_either_side(nu))
        return bool(above <= 0 <= below and self.beside(nu).any())

    @cached_property
    def singular_points(self) -> list[float]:
        """Where the acceleration changes sign or has a kink. P(nu) can be singular only there."""
        kinks = {velocity / self.force.speed_unit for velocity in self.force.kinks}
        found = _zeros(self.acceleration) | kinks
        if not self.acceleration(np.zeros(1)).any():
            found.add(0.0)
        distinct = {f"{nu:.9g}": nu for nu in found}.values()  # to nine digits
        nearest_rest = sorted(distinct, key=abs)[:MOST_SINGULAR_POINTS]
        return sorted(nearest_rest)

    def snapped(self, nu: float) -> float:
        """The singular point that differs from nu by rounding only, or else nu."""
        return next((each for each in self.singular_points if math.isclose(each, nu)), nu)

    def _powers_beside(self, nu: float) -> Array:
        """The power p with which the force goes as distance^p from nu: below, and above."""
        near = self.acceleration(nu + _just_either_side(nu))
        far = self.acceleration(nu + POWER_SPAN * _just_either_side(nu))
        with np.errstate(all="ignore"):
            powers = np.log(far / near) / math.log(POWER_SPAN)
        return np.where(np.abs(near) > WEAKEST, powers, np.inf)

    def _unchecked(self, nu: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.force(nu * self.force.speed_unit) / (self.gamma * self.force.speed_unit)


def _just_either_side(nu: float) -> Array:
    """Offsets to either side of nu, twice the distance within which velocities count as equal."""
    return np.array([-2, 2]) * NEAR_REST * max(abs(nu), 1)


def critical_gamma_hat(point: Point | Scan, friction: float | None = None) -> float | None:
    """The gamma_hat below which the body propels itself [mass/time].

    It is 0 for Schienbein-Gruler, and None for a drive with no gamma_hat. Otherwise it is minus the
    gas's friction, which is gamma corrected for inelastic hits and for a weak thermostat.
    """
    point = single_point(point)
    gamma = checked_friction(point, friction)
    if "gamma_hat" not in point.drive.kind.keys or point.body.is_held:
        return None
    damping = point.with_values(gamma_hat=gamma).drive.force  # any positive gamma_hat would do
    is_dry_friction = ScaledForce(damping, gamma).holds_at(0.0)
    return 0.0 if is_dry_friction else -gas_friction(point, friction)


def mode(point: Point | Scan, friction: float | None = None) -> str | None:
    """Whether the body is "active" or "passive". None under a drive that has no gamma_hat.

    A body on which the drive exerts no force is "passive".
    """
    point = single_point(point)
    critical = critical_gamma_hat(point, friction)
    if critical is None:
        return None if point.drive.is_on else "passive"
    return "active" if point.gamma_hat < critical else "passive"


def sign_changes(is_positive: Callable[[Array], np.ndarray], nu: Array, halvings: int) -> Array:
    """Where a function changes sign between neighbours among these velocities, by bisection."""
    signs = is_positive(nu)
    changes = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = nu[changes], nu[changes + 1]
    for _ in range(halvings):
        middle = (low + high) / 2
        is_before = is_positive(middle) == signs[changes]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2


def _zeros(function: Callable[[Array], Array]) -> set[float]:
    """Every nu at which a function changes sign, to about the precision of a float."""
    speeds = np.geomspace(NEAR_REST, FASTEST, 2000)
    found = sign_changes(lambda nu: function(nu) > 0, np.append(-speeds[::-1], speeds), halvings=50)
    return set(np.where(np.abs(found) < NEAR_REST, 0.0, found).tolist())
