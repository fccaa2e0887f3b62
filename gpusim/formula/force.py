"""The force on the body at one grid point, as a function that the host can call and examine."""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusim.formula.expression import Expression, evaluate, names_in
from gpusim.formula.features import Feature, Kind, features_of, mesh_along, switching_points
from gpusim.formula.overflow import without_overflow
from gpusim.kernels import records

TINY = 1e-30  # thermal speeds: the force there stands for its limit as v goes to 0
NUDGE = 1e-12  # the relative shift in x and t that steps off a 0/0
HUGE_OCTAVES = 100  # the force at 2^this thermal speeds stands for its limit at high speed


class Flow(IntEnum):
    """The forces under which the motion between two hits has a closed form."""

    LINEAR = records.LINEAR  # -rate v
    CUBIC = records.CUBIC  # -(rate + nonlinearity v^2) v
    SATURATING = records.SATURATING  # -rate v / (1 + nonlinearity v^2)
    DRY = records.DRY  # -rate sign(v)
    UNIFORM = records.UNIFORM  # rate
    TURNING = records.TURNING  # rate cos(phi) + load, where phi diffuses at d_phi


class ClosedForm(NamedTuple):
    """A force that needs no program: its flow, and that flow's coefficients in the scan's units."""

    flow: Flow
    rate: float
    nonlinearity: float = 0.0
    load: float = 0.0  # only the turning flow has room for one


class LinearForce(NamedTuple):
    """The force push - friction v."""

    push: float
    friction: float


@dataclass(frozen=True)
class Force:
    """A force as a function of the body's v and x, the time t, and the active Brownian angle phi.

    Every constant of its formula is already a number. For a rotor it is a torque, and x is the
    angle.
    """

    expression: Expression
    speed_unit: float  # the body's thermal speed [length/time]
    force_unit: float  # the gas's friction at that speed [force]
    time_unit: float  # in which that friction would stop the body [time]

    def __call__(
        self, v: ArrayLike, x: ArrayLike = 0.0, t: ArrayLike = 0.0, phi: ArrayLike = 0.0
    ) -> NDArray[np.float64]:
        """The force, broadcast over its arguments.

        Where the formula is 0/0, as x/abs(x) is at x = 0, this is its value close by.
        """
        values = {
            "v": np.asarray(v),
            "x": np.asarray(x),
            "t": np.asarray(t),
            "phi": np.asarray(phi),
        }
        force = evaluate(self.computed, values) + np.zeros(np.broadcast(v, x, t, phi).shape)
        if not (self.variables & {"x", "t"} and np.isnan(force).any()):
            return force
        for name, unit in (("x", self.speed_unit * self.time_unit), ("t", self.time_unit)):
            values[name] = values[name] + NUDGE * (np.abs(values[name]) + unit)
        return np.where(np.isnan(force), evaluate(self.computed, values), force)

    @cached_property
    def computed(self) -> Expression:
        """The expression in the form in which every backend computes it."""
        return without_overflow(self.expression)

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        """Where the force can change abruptly: see `formula.features`."""
        return features_of(self.expression)

    @cached_property
    def kinks(self) -> set[float]:
        """The velocities at which the force may jump or have a corner, if they are constant."""
        of_velocity = [each for each in self.features if each.variables == {"v"}]
        mesh = mesh_along("v", self.speed_unit, of_velocity)
        switches = (each for each in of_velocity if each.kind != Kind.SMOOTH)
        return {velocity for each in switches for velocity in switching_points("v", each, mesh)}

    @cached_property
    def variables(self) -> set[str]:
        return names_in(self.expression)

    @cached_property
    def is_odd(self) -> bool:
        """Whether the force favours no direction: F(-v) = -F(v), and it depends on no x or t."""
        speeds = self.speed_unit * np.geomspace(1e-6, 1e3, 400)
        forward, backward = self(speeds), self(-speeds, phi=math.pi)
        is_mirrored = np.allclose(forward, -backward, rtol=1e-9, atol=1e-14 * self.force_unit)
        return is_mirrored and not self.variables & {"x", "t"}

    @cached_property
    def line(self) -> LinearForce | None:
        """The force as push - friction v, or None if it has no such form.

        That is tested on numbers, at speeds from 0.001 to 1,000 times the thermal speed.
        """
        if self.variables - {"v"}:
            return None
        speeds = self.speed_unit * np.geomspace(1e-3, 1e3, 61)
        velocities = np.append(-speeds, speeds)
        push, at_thermal_speed = self(np.array([0, self.speed_unit])).tolist()
        line = LinearForce(push, (push - at_thermal_speed) / self.speed_unit)
        with np.errstate(all="ignore"):  # whatever overflows fails the comparison
            expected = line.push - line.friction * velocities
            misfit = np.abs(self(velocities) - expected) - 1e-9 * np.abs(expected)
        return line if (misfit <= 1e-12 * self.force_unit).all() else None

    def at_rest(self, x: ArrayLike = 0.0, t: ArrayLike = 0.0) -> NDArray[np.float64]:
        """The force's limits as v goes to 0, from below and from above, along a new first axis."""
        return np.array([self(side * TINY * self.speed_unit, x, t) for side in (-1, 1)])

    def outweighs(self, friction: float) -> bool:
        """Whether the force overcomes this friction [mass/time] however fast the body goes."""
        fast = np.array([-1, 1]) * 2.0 ** round(math.log2(self.speed_unit) + HUGE_OCTAVES)
        return bool((self(fast) / fast >= friction).any())
