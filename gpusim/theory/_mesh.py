"""Cells for the master equation, placed with the help of a rough estimate of P(nu).

The estimate is the large-deviation one, P ~ exp(-U), whose slope U' makes the flux vanish. The
solver only uses it as a scale: a poor estimate costs refinement, not accuracy.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import erfcx, ndtr

from gpusim.theory._cells import Cells
from gpusim.theory._drive import Drive, sign_changes
from gpusim.theory._gaussian import normal_density
from gpusim.theory._inputs import Array, NoPredictionError
from gpusim.theory._jumps import Jumps

SURVEY = np.geomspace(1e-9, 1e10, 191)  # distances in nu from each landmark
MOST_CELLS = 3000  # at fineness 1


@dataclass(frozen=True, eq=False)
class Mesh(Cells):
    """Cells, with U at their edges. U is linear in each, and its minimum is 0."""

    heights: Array

    def height(self, nu: Array) -> Array:
        return np.interp(nu, self.edges, self.heights)


class Landscape:
    """The wells and barriers of U."""

    def __init__(self, jumps: Jumps, drive: Drive) -> None:
        self._jumps, self._drive = jumps.reduced(2), drive
        self._extrema = self._find_extrema()
        landmarks = np.concatenate([self._extrema, drive.landmarks])
        offsets = np.concatenate([-SURVEY, [0], SURVEY])
        self._nu = nu = np.unique(landmarks[:, None] + offsets)
        self._slopes = slopes = self._slope(nu)
        rises = np.diff(nu) * (slopes[1:] + slopes[:-1]) / 2
        # Summed outwards from a well, so that the far tails do not swamp the digits.
        well = np.searchsorted(nu, self._extrema[0])
        self._heights = np.concatenate(
            [-np.cumsum(rises[:well][::-1])[::-1], [0], np.cumsum(rises[well:])]
        )

    def mesh(self, depth: float, fineness: float) -> Mesh:
        """Cover the wells, out to `depth` above the outer ones."""
        extrema, levels = self._extrema_that_matter()
        left = (self._nu < extrema[0]) & (self._heights > levels[0] + depth)
        right = (self._nu > extrema[-1]) & (self._heights > levels[-1] + depth)
        if not (left.any() and right.any()):
            raise _out_of_range()
        inside = slice(np.flatnonzero(left)[-1], np.flatnonzero(right)[0] + 1)
        nu, slopes, heights = self._nu[inside], self._slopes[inside], self._heights[inside]

        # How many cells each step of the survey needs: for the curvature of U, for its slope near
        # wells and barriers, and to close in geometrically on each singular point.
        need = 0.9 * np.sqrt(np.abs(np.diff(slopes)) * np.diff(nu))
        from_extremum = np.abs(heights[:, None] - levels).min(axis=1)
        need += np.abs(np.diff(np.minimum(from_extremum, 2 * depth))) / 6
        singular = [point for point in self._drive.landmarks if nu[0] < point < nu[-1]]
        innermost = 1e-4 * min(np.abs(self._jumps.kicks).max(), nu[-1] - nu[0]) / fineness
        for point in singular:
            need = np.hypot(need, 0.8 * np.diff(np.log(np.abs(nu - point) + innermost)))
        count = fineness * np.concatenate([[0], np.cumsum(need)])
        if not count[-1] < MOST_CELLS * fineness:
            raise _out_of_range()

        stops = np.array([nu[0], *singular, nu[-1]])
        marks = np.interp(stops, nu, count)
        between = [
            np.linspace(start, stop, math.ceil(stop - start) + 1)[1:-1]
            for start, stop in pairwise(marks)
        ]
        cells = Cells(np.unique([*stops, *np.interp(np.concatenate(between), count, nu)]))
        nodes, weights = cells.quadrature(2)
        self._drive.require_finite(nodes)
        heights = np.concatenate([[0], np.cumsum(np.sum(weights * self._slope(nodes), axis=1))])
        return Mesh(cells.edges, heights - heights.min())

    def _extrema_that_matter(self) -> tuple[Array, Array]:
        """Their places and heights, less a second well that adds nothing even to D."""
        levels = np.interp(self._extrema, self._nu, self._heights)
        barrier = levels.max() - levels.min()
        # That well's share of D is its weight squared times the time to cross the barrier.
        if len(levels) == 3 and 2 * abs(levels[0] - levels[2]) > 1.1 * barrier + 200:
            return self._extrema[[levels.argmin()]], levels[[levels.argmin()]]
        return self._extrema, levels

    def _find_extrema(self) -> Array:
        """Where the mean force changes sign."""
        nu = np.geomspace(SURVEY[0], SURVEY[-1], 1000)
        nu = np.concatenate([-nu[::-1], nu])
        first, last = self._mean_force(nu[[0, -1]])
        if not first > 0 or last > 0:
            raise _out_of_range()
        return sign_changes(lambda nu: self._mean_force(nu) > 0, nu, 30)

    def _mean_force(self, nu: Array) -> Array:
        tilts = self._jumps.tilts
        mean = tilts * nu[..., None]
        square_speed = (1 + mean**2) * ndtr(mean) + mean * normal_density(mean)
        drag = np.sum(self._jumps.rebound * self._jumps.rates * tilts * square_speed, axis=-1)
        return self._drive.acceleration(nu) - drag

    def _slope(self, nu: Array) -> Array:
        """U', at which the flux of exp(-U' nu) vanishes. That flux rises with U', so bisect."""
        tilts, rates = self._jumps.tilts, self._jumps.rates
        # Leaving out the recoil makes the undriven estimate the Maxwellian at every mass.
        mean = tilts * nu[..., None]
        unbiased = _biased_rate(mean, np.zeros(1))
        acceleration = self._drive.acceleration(nu)
        # The flux at zero slope is the mean force; near there the quotient below is all rounding.
        sign = np.where(self._mean_force(nu) > 0, -1, 1)
        log_size, step = np.zeros(nu.shape), 9.0
        for _ in range(24):
            slope = sign * np.exp(log_size)
            gain = _biased_rate(mean, -self._jumps.rebound * tilts * slope[..., None]) - unbiased
            flux = acceleration + np.sum(rates * gain, axis=-1) / slope
            log_size, step = log_size - np.where(sign * flux > 0, step, -step), step / 2
        return sign * np.exp(log_size)


def _biased_rate(mean: Array, bias: Array) -> Array:
    """The integral over x > 0 of x phi(x - mean) exp(bias x), capped short of overflow."""
    shifted = mean + bias
    size = np.abs(shifted)
    receding = normal_density(mean) * (1 - size * math.sqrt(math.pi / 2) * erfcx(size / 2**0.5))
    exponent = np.minimum(bias * (mean + bias / 2), 300)
    return np.maximum(receding, 0) + np.maximum(shifted, 0) * np.exp(exponent)


def _out_of_range() -> NoPredictionError:
    return NoPredictionError(
        "The velocity spans too many thermal speeds for the master equation to be solved. "
        'Simulate it with model = "ideal".'
    )
