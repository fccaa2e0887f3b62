"""The path of a free particle under the thermostat."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.model import Point

Floats = NDArray[np.float64]


class Propagator(NamedTuple):
    """What some steps do to a state."""

    mean: Floats  # the matrix that gives the mean state
    covariance: Floats  # in units of the variance of one kick


class Bridge:
    def __init__(self, gas: Point, dt: float, random: np.random.Generator) -> None:
        self._box, self._random = gas.box, random
        self._retention = math.exp(-gas.gamma_th * dt / gas.disk_mass)
        self._kick = gas.disk_speed * dt * math.sqrt(1 - self._retention**2)

    def draw(self, start: Floats, end: Floats, since_start: int, until_end: int) -> Floats:
        """States between these two, on the last axis. Positions count modulo the box."""
        if not until_end:
            return end
        first, second, whole = (
            _propagator(self._retention, steps)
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

    def _noise(self, propagator: Propagator, shape: tuple[int, ...]) -> Floats:
        (xx, xv), (_, vv) = propagator.covariance
        root = np.array([[math.sqrt(max(xx * vv - xv**2, 0)), 0], [xv, vv]]) / math.sqrt(vv)
        return self._kick * self._random.standard_normal(shape) @ root


@lru_cache(maxsize=4096)
def _propagator(retention: float, steps: int) -> Propagator:
    if steps == 1:
        return Propagator(np.array([[1, retention], [0, retention]]), np.ones((2, 2)))
    first, second = _propagator(retention, steps // 2), _propagator(retention, steps - steps // 2)
    covariance = second.mean @ first.covariance @ second.mean.T + second.covariance
    return Propagator(second.mean @ first.mean, covariance)
