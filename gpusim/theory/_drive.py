"""The force on the body, in the paper's dimensionless variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.model import Force, Point
from gpusim.model.expression import Operation, evaluate, parts
from gpusim.theory._inputs import (
    Array,
    Grid,
    NoPredictionError,
    checked_friction,
    single_point,
)

STRONGEST = 1e12
MOST_LANDMARKS = 12  # the nearest to rest, since sin(v) has no end of them
_NU = np.concatenate([-np.geomspace(1e10, 1e-9, 2000), np.geomspace(1e-9, 1e10, 2000)])
_OTHER_VARIABLES = {
    "phi": "The active Brownian force depends on an angle",
    "x": "The force depends on x",
    "t": "The force depends on t",
}


@dataclass(frozen=True)
class Drive:
    """d nu / d tau, apart from the hits."""

    force: Force
    gamma: float

    @classmethod
    def of(cls, point: Point, gamma: float) -> "Drive":
        drive = cls(point.total_force, gamma)
        for name, fact in _OTHER_VARIABLES.items():
            if name in drive.force.variables:
                raise NoPredictionError(
                    f"{fact}, which a theory of the velocity alone leaves out. "
                    'Simulate it with model = "ideal".'
                )
        for key in point.drive.keys:
            if point.drive_values[key.name] < 0 and not key.may_be_negative:
                raise NoPredictionError(f"There is no steady state with a negative {key.name}.")
        drive.require_finite(thermal := np.array([-1.0, -1e-3, 1e-3, 1.0]))
        if not (np.abs(drive.acceleration(thermal)) < STRONGEST).all():
            raise NoPredictionError(
                f"The drive is over {STRONGEST:.0e} times the gas's friction, which is too strong "
                "to solve for. Check its units."
            )
        return drive

    def damping(self, nu: Array) -> Array:
        """The paper's G(nu), away from nu = 0."""
        self.require_finite(nu)
        return -self.acceleration(nu) / nu

    def acceleration(self, nu: Array) -> Array:
        """Always finite, since the solver surveys speeds that the body never reaches."""
        return np.clip(np.nan_to_num(self._unchecked(nu)), -1e100, 1e100)

    def require_finite(self, nu: Array) -> None:
        if not np.isfinite(self._unchecked(nu)).all():
            raise NoPredictionError(
                "The force is infinite or NaN at velocities that the body can reach. "
                "Change the formula so that it holds for every v."
            )

    @cached_property
    def at_rest(self) -> Array:
        """The acceleration just below nu = 0, and just above."""
        return self.force.at_rest() / (self.gamma * self.force.speed_unit)

    @cached_property
    def sticks(self) -> bool:
        """Whether the force holds a body that has come to rest."""
        return self.force.jumps() and bool(self.at_rest[1] <= 0 <= self.at_rest[0])

    @cached_property
    def landmarks(self) -> list[float]:
        """Where the acceleration changes sign or has a kink. P(nu) can be singular only there."""
        found = _zeros(self.acceleration)
        for part in parts(self.force.expression):
            if isinstance(part, Operation) and part.name in ("abs", "sign", "min", "max"):
                gap = Operation("-", (*part.arguments, 0.0)[:2])
                found |= _zeros(
                    lambda nu, gap=gap: evaluate(gap, {"v": nu * self.force.speed_unit})  # type: ignore[misc]
                )
        if self.force.jumps() or not self.acceleration(np.zeros(1)).any():
            found.add(0.0)
        distinct = {f"{nu:.9g}": nu for nu in found}.values()
        return sorted(sorted(distinct, key=abs)[:MOST_LANDMARKS])

    def _unchecked(self, nu: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.force(nu * self.force.speed_unit) / (self.gamma * self.force.speed_unit)


def sign_changes(is_positive: Callable[[Array], np.ndarray], nu: Array, halvings: int) -> Array:
    """Each place between two of these velocities at which a function's sign changes."""
    signs = is_positive(nu)
    changes = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = nu[changes], nu[changes + 1]
    for _ in range(halvings):
        middle = (low + high) / 2
        is_before = is_positive(middle) == signs[changes]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2


def _zeros(function: Callable[[Array], Array]) -> set[float]:
    zeros = sign_changes(lambda nu: function(nu) > 0, _NU, 50)
    return set(np.where(np.abs(zeros) < 1e-9, 0.0, zeros).tolist())


def critical_gamma_hat(point: Point | Grid, friction: float | None = None) -> float | None:
    """The gamma_hat below which the body propels itself [mass/time].

    It is 0 for Schienbein-Gruler, None for a drive with no gamma_hat, and otherwise -gamma.
    """
    point = single_point(point)
    gamma = checked_friction(point, friction)
    if "gamma_hat" not in point.drive.key_names:
        return None
    return 0.0 if point.with_values(gamma_hat=gamma).drive_force.jumps() else -gamma


def mode(point: Point | Grid, friction: float | None = None) -> str | None:
    """Either "active" or "passive". None under a drive that has no gamma_hat."""
    point = single_point(point)
    critical = critical_gamma_hat(point, friction)
    if critical is None:
        return None if point.is_driven else "passive"
    return "active" if point.gamma_hat < critical else "passive"
