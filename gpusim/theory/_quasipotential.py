"""Cells for the master equation, placed with the help of a rough estimate of P(nu).

The estimate is the large-deviation one, P ~ exp(-U), whose slope U' makes the flux vanish. The
solver only uses it as a scale: a poor estimate costs refinement, not accuracy.

Cells shrink geometrically towards the force's zeros and kinks, where P can diverge. They are also
halved where the force is smooth but steep. For run times, the mesh also reaches past two
thresholds, shrinks towards each, and follows every change of U between them.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import erfcx, ndtr

from gpusim.theory._cells import Cells, fit
from gpusim.theory._inputs import Array, NoPredictionError
from gpusim.theory._jumps import Jumps, normal_density
from gpusim.theory._scaled_force import ScaledForce, sign_changes

SURVEY = np.geomspace(1e-9, 1e10, 191)  # distances in nu from each landmark
MOST_CELLS = 3000  # at fineness 1
MOST_HALVINGS = 100  # for a steep force. The solver's memory grows as the square of the cells.
ROUGHEST = 1e-5  # share of the force in a cell that a polynomial may miss, at fineness 1
WIDEST_RANGE = 1e100  # of P between two thresholds, which bounds the cells there


@dataclass(frozen=True, eq=False)
class Mesh(Cells):
    """Cells, with U at their edges. U is linear in each, and its minimum is 0."""

    heights: Array

    def height(self, nu: Array) -> Array:
        return np.interp(nu, self.edges, self.heights)


class Quasipotential:
    """The wells and barriers of U."""

    def __init__(
        self, jumps: Jumps, drive: ScaledForce, thresholds: tuple[float, float] | None = None
    ) -> None:
        self._jumps, self._drive, self._thresholds = jumps.reduced(2), drive, thresholds
        self._singular = np.union1d(drive.landmarks, thresholds or [])
        self._extrema = self._find_extrema()
        landmarks = np.concatenate([self._extrema, self._singular])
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
        covered, levels = self._places_to_cover()
        left = (self._nu < covered[0]) & (self._heights > levels[0] + depth)
        right = (self._nu > covered[-1]) & (self._heights > levels[-1] + depth)
        if not (left.any() and right.any()):
            raise _out_of_range()
        inside = slice(np.flatnonzero(left)[-1], np.flatnonzero(right)[0] + 1)
        nu, slopes, heights = self._nu[inside], self._slopes[inside], self._heights[inside]

        # How many cells each step of the survey needs: for the curvature of U, for its slope near
        # wells and barriers, and to close in geometrically on each singular point.
        need = 0.9 * np.sqrt(np.abs(np.diff(slopes)) * np.diff(nu))
        from_extremum = np.abs(heights[:, None] - levels).min(axis=1)
        need += np.abs(np.diff(np.minimum(from_extremum, 2 * depth))) / 6
        if self._thresholds:
            need += _need_between(self._thresholds, nu, heights)
        singular = [point for point in self._singular if nu[0] < point < nu[-1]]
        innermost = 1e-4 * min(np.abs(self._jumps.kicks).max(), nu[-1] - nu[0]) / fineness
        for point in singular:
            # Under a root, the cell's error falls only in proportion to its width.
            width = innermost * (1e-4 if self._drive.is_root_beside(point).any() else 1)
            need = np.hypot(need, 0.8 * np.diff(np.log(np.abs(nu - point) + width)))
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
        cells = self._resolving_force(cells, innermost, ROUGHEST / fineness**4)
        nodes, weights = cells.quadrature(2)
        self._drive.require_finite(nodes)
        heights = np.concatenate([[0], np.cumsum(np.sum(weights * self._slope(nodes), axis=1))])
        return Mesh(cells.edges, heights - heights.min())

    def _resolving_force(self, cells: Cells, narrowest: float, tolerance: float) -> Cells:
        """With cells halved where the force is smooth but steep, as tanh(30 v) is near rest."""
        most = len(cells) + MOST_HALVINGS
        while True:
            acceleration = self._drive.acceleration(cells.quadrature(10)[0])
            missed = np.abs(fit(acceleration)[:, -2:]).max(axis=1)
            # A force hardly matters in a cell if a hit comes before it has taken the body across.
            scale = np.abs(acceleration).max(axis=1) + self._jumps.rates.sum() * cells.widths
            is_rough = (missed > tolerance * scale) & (cells.widths > 10 * narrowest)
            if not is_rough.any() or len(cells) + is_rough.sum() > most:
                return cells
            cells = Cells(np.union1d(cells.edges, cells.at(np.zeros(1))[is_rough]))

    def _places_to_cover(self) -> tuple[Array, Array]:
        """With their heights: the extrema and any thresholds, less a well that nothing needs."""
        if self._thresholds:
            places = np.union1d(self._extrema, self._thresholds)
            return places, np.interp(places, self._nu, self._heights)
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
        drag = np.sum(self._jumps.rates * self._jumps.bare_kicks * square_speed, axis=-1)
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
            gain = _biased_rate(mean, -self._jumps.bare_kicks * slope[..., None]) - unbiased
            flux = acceleration + np.sum(rates * gain, axis=-1) / slope
            log_size, step = log_size - np.where(sign * flux > 0, step, -step), step / 2
        return sign * np.exp(log_size)


def _need_between(thresholds: tuple[float, float], nu: Array, heights: Array) -> Array:
    """Cells for each step of the survey. Past a barrier, a run's P over exp(-U) goes as exp(U)."""
    low, high = thresholds
    is_between = (low <= nu) & (nu <= high)
    if not np.ptp(heights[is_between]) < math.log(WIDEST_RANGE):
        raise NoPredictionError(
            f"P(v) changes by a factor of over {WIDEST_RANGE:.0e} between the thresholds, so "
            "reversals are too rare to solve for. Try a lower threshold."
        )
    return np.where(is_between[1:] & is_between[:-1], np.abs(np.diff(heights)) / 4, 0)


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
