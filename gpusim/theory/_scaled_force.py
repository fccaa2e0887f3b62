"""The force on the body in dimensionless variables, and the threshold between passive and active.

The solver needs to know where P(nu) may not be smooth. A *singular point* is a velocity at which
the force changes sign or has a kink. A *hold* is one at which the force keeps the body until the
next hit, as dry friction does at rest.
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
MOST_SINGULAR_POINTS = 12  # the nearest to rest, since sin(v) has no end of them
# Near a zero, a force goes as a power of the distance: 0 is a jump, and 1 is smooth.
JUMP_POWER, SMOOTH_POWER = 1e-3, 0.99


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
        return np.clip(np.nan_to_num(self._unchecked(nu)), -1e100, 1e100)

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

    def is_root_beside(self, nu: float) -> NDArray[np.bool_]:
        """Whether the force vanishes at nu as a root, such as sqrt, does: below, and above."""
        powers = self._powers_beside(nu)
        return (powers > JUMP_POWER) & (powers < SMOOTH_POWER)

    def holds_at(self, nu: float) -> bool:
        """Whether the force brings the body to this velocity in a finite time, and keeps it there.

        Dry friction does, and so does a force that vanishes as a root of the distance.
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
        distinct = {f"{nu:.9g}": nu for nu in found}.values()
        return sorted(sorted(distinct, key=abs)[:MOST_SINGULAR_POINTS])

    def snapped(self, nu: float) -> float:
        """The singular point that differs from nu by rounding only, or else nu."""
        return next((each for each in self.singular_points if math.isclose(each, nu)), nu)

    def _powers_beside(self, nu: float) -> Array:
        """The power p with which the force goes as distance^p from nu: below, and above."""
        near, far = (self.acceleration(nu + times * _just_either_side(nu)) for times in (1, 100))
        with np.errstate(all="ignore"):
            return np.where(np.abs(near) > WEAKEST, np.log(far / near) / math.log(100), np.inf)

    def _unchecked(self, nu: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.force(nu * self.force.speed_unit) / (self.gamma * self.force.speed_unit)


def _just_either_side(nu: float) -> Array:
    """Two offsets from nu, just large enough to tell its sides apart."""
    return np.array([-2, 2]) * NEAR_REST * max(abs(nu), 1)


def critical_gamma_hat(point: Point | Scan, friction: float | None = None) -> float | None:
    """The gamma_hat below which the body propels itself [mass/time].

    It is 0 for Schienbein-Gruler, None for a drive with no gamma_hat, and otherwise minus the
    gas's real friction. That is gamma in the paper's model, times (1 + r) / 2 for inelastic hits.
    """
    point = single_point(point)
    gamma = checked_friction(point, friction)
    if "gamma_hat" not in point.drive.kind.keys:
        return None
    is_dry = ScaledForce(point.with_values(gamma_hat=gamma).drive.force, gamma).holds_at(0.0)
    return 0.0 if is_dry else -gas_friction(point, friction)


def mode(point: Point | Scan, friction: float | None = None) -> str | None:
    """Whether the body is "active" or "passive". None under a drive that has no gamma_hat."""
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
