"""The drives in the paper's dimensionless variables."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from gpusim.model import DRIVE_KEYS, Point
from gpusim.theory._inputs import (
    Array,
    Grid,
    NoPredictionError,
    checked_friction,
    single_point,
)

STRONGEST = 1e12


@dataclass(frozen=True)
class Drive:
    """d nu / d tau = push - dry sign(nu) - (linear / (1 + saturation nu^2) + cubic nu^2) nu.

    One form covers five drives, so omega = 0 and zeta = 0 are the simple drive by construction.
    """

    linear: float = 0.0
    cubic: float = 0.0
    saturation: float = 0.0
    dry: float = 0.0
    push: float = 0.0

    def __post_init__(self) -> None:
        if not all(abs(strength) < STRONGEST for strength in astuple(self)):
            raise NoPredictionError(
                f"The drive is over {STRONGEST:.0e} times the gas's friction, which is too strong "
                "to solve for. Check its units."
            )

    @classmethod
    def of(cls, point: Point, gamma: float) -> "Drive":
        if not point.is_driven:
            return cls()
        if point.kind == "active-brownian":
            raise NoPredictionError(
                "The active Brownian force depends on an angle, which a theory of the velocity "
                'alone leaves out. Simulate it with model = "ideal".'
            )
        if point.kind == "constant":
            return cls(push=point.force / (gamma * point.v0))
        if point.kind == "schienbein-gruler":
            return cls(dry=point.gamma_hat / gamma)
        keys = DRIVE_KEYS[point.kind]
        omega = point.omega if "omega" in keys else 0.0
        zeta = point.zeta if "zeta" in keys else 0.0
        if omega < 0 or zeta < 0:
            raise NoPredictionError("There is no steady state with a negative omega or zeta.")
        return cls(point.gamma_hat / gamma, omega * point.v0**2 / gamma, zeta * point.v0**2)

    def damping(self, nu: Array) -> Array:
        """The paper's G(nu), away from nu = 0."""
        return self._smooth_damping(nu) + self.dry / np.abs(nu)

    def acceleration(self, nu: Array) -> Array:
        return self.push - self.dry * np.sign(nu) - self._smooth_damping(nu) * nu

    @property
    def fixed_points(self) -> list[float]:
        """Where the acceleration changes sign. P(nu) can be singular only there."""
        if self.push:
            return []
        if self.linear < 0 < self.cubic:
            top_speed = math.sqrt(-self.linear / self.cubic)
            return [-top_speed, 0.0, top_speed]
        return [0.0]

    def _smooth_damping(self, nu: Array) -> Array:
        return self.linear / (1 + self.saturation * nu**2) + self.cubic * nu**2


def critical_gamma_hat(point: Point | Grid, friction: float | None = None) -> float | None:
    """The gamma_hat below which the body propels itself [mass/time].

    It is 0 for Schienbein-Gruler, None for a drive with no gamma_hat, and otherwise -gamma.
    """
    point = single_point(point)
    gamma = checked_friction(point, friction)
    if "gamma_hat" not in DRIVE_KEYS[point.kind]:
        return None
    return 0.0 if point.kind == "schienbein-gruler" else -gamma


def mode(point: Point | Grid, friction: float | None = None) -> str | None:
    """Either "active" or "passive". None under a constant or active Brownian force."""
    point = single_point(point)
    critical = critical_gamma_hat(point, friction)
    if critical is None:
        return None if point.is_driven else "passive"
    return "active" if point.gamma_hat < critical else "passive"
