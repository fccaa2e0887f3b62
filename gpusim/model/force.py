"""A force on the body, with every number put in."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpusim.kernels.records import TINY
from gpusim.model.drives import Flow
from gpusim.model.expression import Expression, evaluate, names_in


class ClosedForm(NamedTuple):
    """A fast path with its coefficients, in the scan's units."""

    flow: Flow
    rate: float
    bend: float


@dataclass(frozen=True)
class Force:
    """A function of the body's v and x, the time t, and the active Brownian angle phi."""

    expression: Expression
    speed_unit: float  # the body's thermal speed
    force_unit: float  # the gas's friction at that speed

    def __call__(
        self, v: ArrayLike, x: ArrayLike = 0.0, t: ArrayLike = 0.0, phi: ArrayLike = 0.0
    ) -> NDArray[np.float64]:
        values = {"v": v, "x": x, "t": t, "phi": phi}
        return evaluate(self.expression, values) + np.zeros(np.broadcast(v, x, t, phi).shape)

    @cached_property
    def variables(self) -> set[str]:
        return names_in(self.expression)

    @cached_property
    def is_odd(self) -> bool:
        """Whether it favours no direction: it depends on no x or t, and reverses with the body."""
        speeds = self.speed_unit * np.geomspace(1e-6, 1e3, 400)
        forward, backward = self(speeds), self(-speeds, phi=math.pi)
        is_mirrored = np.allclose(forward, -backward, rtol=1e-9, atol=1e-14 * self.force_unit)
        return is_mirrored and not self.variables & {"x", "t"}

    def at_rest(self, x: ArrayLike = 0.0, t: ArrayLike = 0.0) -> NDArray[np.float64]:
        """Its limits as v goes to 0, from below and from above."""
        return np.array([self(side * TINY * self.speed_unit, x, t) for side in (-1, 1)])

    def jumps(self, x: ArrayLike = 0.0, t: ArrayLike = 0.0) -> bool:
        """Whether those limits differ anywhere."""
        below, above = self.at_rest(x, t)
        with np.errstate(invalid="ignore"):
            return bool((np.abs(above - below) > 1e-9 * self.force_unit).any())

    def outweighs(self, friction: float) -> bool:
        """Whether it overcomes a linear friction however fast the body goes."""
        fast = np.array([-1, 1]) * 2.0 ** round(math.log2(self.speed_unit) + 100)
        return bool((self(fast) / fast >= friction).any())
