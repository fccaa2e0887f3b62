"""The exact law of a free particle under the thermostat, over any number of steps.

A *state* is (x, u) along one axis, with the step as the unit of time. With the retention
c = exp(-gamma_th dt / m) and a Gaussian kick xi, one step does

    u' = c u + xi        x' = x + u'

That is linear, so any stretch of the path is Gaussian. Sleeping particles skip steps by this law,
and a replay fills in what they skipped.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model import Point

Floats = NDArray[np.float64]


class TransitionLaw(NamedTuple):
    """The Gaussian distribution of a state after some steps, given the state before them."""

    mean: Floats  # the 2 x 2 matrix that turns the state before into the mean state after
    covariance: Floats


@lru_cache(maxsize=4096)
def transition_law(retention: float, kick_variance: float, steps: int) -> TransitionLaw:
    """The law of one step or more, put together from those of its two halves.

    The arrays are cached, and must not be changed.
    """
    if steps == 1:
        mean = np.array([[1, retention], [0, retention]])
        return TransitionLaw(mean, np.full((2, 2), kick_variance))
    first = transition_law(retention, kick_variance, steps // 2)
    second = transition_law(retention, kick_variance, steps - steps // 2)
    covariance = second.mean @ first.covariance @ second.mean.T + second.covariance
    return TransitionLaw(second.mean @ first.mean, covariance)


class Bridge:
    """A Gaussian bridge: draws a free particle's state, given an earlier state and a later one."""

    def __init__(self, gas: Point, dt: float, random: np.random.Generator) -> None:
        self._box, self._random = gas.box, random
        self._retention = math.exp(-gas.gamma_th * dt / gas.disk_mass)
        self._kick = gas.disk_speed * dt * math.sqrt(1 - self._retention**2)  # [length]

    def draw(self, start: Floats, end: Floats, since_start: int, until_end: int) -> Floats:
        """Random states that lie so many steps after `start`, and so many before `end`.

        The last axis is (x, u), both as lengths. Positions count modulo the box.
        """
        if not until_end:
            return end
        # For kicks of variance 1, so that the regression exists even with no thermostat.
        first, second, whole = (
            transition_law(self._retention, 1.0, steps)
            for steps in (since_start, until_end, since_start + until_end)
        )
        # The particle went to the periodic image that is nearest to its mean path.
        residual = end - start @ whole.mean.T
        residual[..., 0] -= self._box * np.rint(residual[..., 0] / self._box)
        # Draw a free path, and correct it by the regression of its middle on its end.
        middle = self._noise(first, start.shape)
        residual -= middle @ second.mean.T + self._noise(second, start.shape)
        regression = np.linalg.solve(whole.covariance, second.mean @ first.covariance)
        return start @ first.mean.T + middle + residual @ regression

    def _noise(self, law: TransitionLaw, shape: tuple[int, ...]) -> Floats:
        """Random departures from the law's mean, through a Cholesky root of its covariance."""
        (xx, xu), (_, uu) = law.covariance
        root = np.array([[math.sqrt(max(xx * uu - xu**2, 0)), 0], [xu, uu]]) / math.sqrt(uu)
        return self._kick * self._random.standard_normal(shape) @ root
