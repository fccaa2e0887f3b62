"""A mesh over nu for the master equation, placed with the help of a rough estimate of P(nu).

The estimate is the large-deviation one, P ~ exp(-U). The slope of the *quasipotential* U is the one
at which the flux of probability vanishes. A peak of P is a well of U. The solver only uses U as a
scale: a poor estimate costs refinement, not accuracy.

Cells shrink geometrically towards the force's singular points, where P can diverge. They are also
halved where the force is smooth but steep. For run times, the mesh also reaches past two
thresholds, shrinks towards each, and follows every change of U between them.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import erfcx, ndtr

from gpusim.theory._inputs import Array, NoPredictionError
from gpusim.theory._jumps import Jumps, normal_density
from gpusim.theory._legendre import LegendreCells, fit
from gpusim.theory._scaled_force import FASTEST, NEAR_REST, ScaledForce, sign_changes

DISTANCES = np.geomspace(NEAR_REST, FASTEST, 191)  # at which U is tabulated: ten for each decade
WIDEST_RANGE = 1e100  # of P between two thresholds, which bounds the cells there

# These shape the coarsest mesh, of fineness 1. The solver refines it until two solutions agree, so
# they decide the cost, and whether it converges, but not the accuracy.
CELLS_PER_WIDTH = 0.9  # for each 1 / sqrt(U''), which is the width of a peak
RISE_PER_CELL = 6  # of U, near the level of a well or a barrier
RISE_BETWEEN_THRESHOLDS = 4  # the same there, in further cells
CELLS_PER_E_FOLD = 0.8  # of the distance from a singular point
INNERMOST = 1e-4  # width of the cell beside a singular point, relative to the largest kick
ROOT_NARROWING = 1e-4  # of that cell, where the force goes as distance^p with 0 < p < 1
ROUGHEST = 1e-5  # share of the force in a cell that a polynomial may miss
MOST_CELLS = 3000
MOST_HALVINGS = 100  # for a steep force. The solver's memory grows as the square of the cells.


@dataclass(frozen=True, eq=False)
class VelocityMesh(LegendreCells):
    """Cells, with U at their edges. U is linear in each, and its minimum is 0."""

    potentials: Array

    def potential(self, nu: Array) -> Array:
        """The quasipotential U at these velocities."""
        return np.interp(nu, self.edges, self.potentials)


class Quasipotential:
    """A table of U(nu), from which meshes are made.

    The table is densest around the extrema of U, the force's singular points and any `thresholds`,
    which are the lower and the upper nu at which a run ends.
    """

    def __init__(
        self, jumps: Jumps, drive: ScaledForce, thresholds: tuple[float, float] | None = None
    ) -> None:
        self._jumps, self._drive, self._thresholds = jumps.reduced(2), drive, thresholds
        self._singular = np.union1d(drive.singular_points, thresholds or [])
        self._extrema = self._find_extrema()
        centres = np.concatenate([self._extrema, self._singular])
        offsets = np.concatenate([-DISTANCES, [0], DISTANCES])
        self._nu = nu = np.unique(centres[:, None] + offsets)
        self._slopes = slopes = self._slope(nu)
        rises = np.diff(nu) * (slopes[1:] + slopes[:-1]) / 2
        # Summed outwards from a well, so that the far tails do not swamp the digits.
        well = np.searchsorted(nu, self._extrema[0])
        self._potentials = np.concatenate(
            [-np.cumsum(rises[:well][::-1])[::-1], [0], np.cumsum(rises[well:])]
        )

    def mesh(self, depth: float, fineness: float) -> VelocityMesh:
        """A mesh that covers the wells, out to where U is `depth` above the outer ones.

        `fineness` is its number of cells relative to the coarsest mesh.
        """
        covered, levels = self._places_to_cover()
        left = (self._nu < covered[0]) & (self._potentials > levels[0] + depth)
        right = (self._nu > covered[-1]) & (self._potentials > levels[-1] + depth)
        if not (left.any() and right.any()):
            raise _out_of_range()
        inside = slice(np.flatnonzero(left)[-1], np.flatnonzero(right)[0] + 1)
        nu, slopes, potentials = self._nu[inside], self._slopes[inside], self._potentials[inside]

        # How many cells each interval of the table needs: for the curvature of U, for its slope
        # near wells and barriers, and to close in geometrically on each singular point.
        need = CELLS_PER_WIDTH * np.sqrt(np.abs(np.diff(slopes)) * np.diff(nu))
        from_extremum = np.abs(potentials[:, None] - levels).min(axis=1)
        need += np.abs(np.diff(np.minimum(from_extremum, 2 * depth))) / RISE_PER_CELL
        if self._thresholds:
            need += _need_between(self._thresholds, nu, potentials)
        singular = [point for point in self._singular if nu[0] < point < nu[-1]]
        innermost = INNERMOST * min(np.abs(self._jumps.kicks).max(), nu[-1] - nu[0]) / fineness
        for point in singular:
            width = innermost
            if self._drive.has_fractional_power(point).any():
                width = innermost * ROOT_NARROWING  # its error falls only as fast as its width
            need = np.hypot(need, CELLS_PER_E_FOLD * np.diff(np.log(np.abs(nu - point) + width)))
        cells_below = fineness * np.concatenate([[0], np.cumsum(need)])
        if not cells_below[-1] < MOST_CELLS * fineness:
            raise _out_of_range()

        cells = _place_cells(nu, cells_below, singular)
        cells = self._resolving_force(cells, innermost, ROUGHEST / fineness**4)
        nodes, weights = cells.quadrature(2)
        self._drive.require_finite(nodes)
        rises = np.sum(weights * self._slope(nodes), axis=1)
        at_edges = np.concatenate([[0], np.cumsum(rises)])
        return VelocityMesh(cells.edges, at_edges - at_edges.min())

    def _resolving_force(
        self, cells: LegendreCells, narrowest: float, tolerance: float
    ) -> LegendreCells:
        """These cells, halved where the force is smooth but steep, as tanh(30 v) is near rest."""
        most = len(cells) + MOST_HALVINGS
        while True:
            acceleration = self._drive.acceleration(cells.quadrature(10)[0])
            # The last coefficients show what a polynomial misses.
            missed = np.abs(fit(acceleration)[:, -2:]).max(axis=1)
            # A force hardly matters in a cell if a hit comes before it has taken the body across.
            scale = np.abs(acceleration).max(axis=1) + self._jumps.rates.sum() * cells.widths
            is_rough = (missed > tolerance * scale) & (cells.widths > 10 * narrowest)
            if not is_rough.any() or len(cells) + is_rough.sum() > most:
                return cells
            cells = LegendreCells(np.union1d(cells.edges, cells.middles[is_rough]))

    def _places_to_cover(self) -> tuple[Array, Array]:
        """The nu that a mesh must reach, and U there: the extrema and any thresholds."""
        if self._thresholds:
            places = np.union1d(self._extrema, self._thresholds)
            return places, np.interp(places, self._nu, self._potentials)
        levels = np.interp(self._extrema, self._nu, self._potentials)
        barrier = levels.max() - levels.min()
        # The shallower of two wells adds to D its weight squared times the time to cross the
        # barrier, about exp(barrier - 2 * their difference). It is left out if that is nothing,
        # by a wide margin since U is rough.
        if len(levels) == 3 and 2 * abs(levels[0] - levels[2]) > 1.1 * barrier + 200:
            return self._extrema[[levels.argmin()]], levels[[levels.argmin()]]
        return self._extrema, levels

    def _find_extrema(self) -> Array:
        """The wells and barriers of U in order, which are where the mean force changes sign."""
        nu = np.geomspace(DISTANCES[0], DISTANCES[-1], 1000)
        nu = np.concatenate([-nu[::-1], nu])
        first, last = self._mean_force(nu[[0, -1]])
        if not first > 0 or last > 0:
            raise _out_of_range()
        return sign_changes(lambda nu: self._mean_force(nu) > 0, nu, halvings=30)

    def _mean_force(self, nu: Array) -> Array:
        """The mean of d nu / d tau: the force less the gas's drag, without the body's recoil."""
        mean = self._jumps.tilts * nu[..., None]
        square_speed = (1 + mean**2) * ndtr(mean) + mean * normal_density(mean)
        drag = np.sum(self._jumps.rates * self._jumps.bare_kicks * square_speed, axis=-1)
        return self._drive.acceleration(nu) - drag

    def _slope(self, nu: Array) -> Array:
        """U' at each nu, which is the slope at which a density exp(-U' nu) has no flux.

        That flux rises with U', so log|U'| is found by bisection, between -18 and 18.
        """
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
            log_size = log_size - np.where(sign * flux > 0, step, -step)
            step /= 2
        return sign * np.exp(log_size)


def _place_cells(nu: Array, cells_below: Array, singular: list[float]) -> LegendreCells:
    """Cells of which about `cells_below` lie below each nu, with an edge at each singular point."""
    stops = np.array([nu[0], *singular, nu[-1]])
    between = [
        np.linspace(start, stop, math.ceil(stop - start) + 1)[1:-1]
        for start, stop in pairwise(np.interp(stops, nu, cells_below))
    ]
    return LegendreCells(np.unique([*stops, *np.interp(np.concatenate(between), cells_below, nu)]))


def _need_between(thresholds: tuple[float, float], nu: Array, potentials: Array) -> Array:
    """How many more cells the run times need in each interval of a table of U.

    Past a barrier, the part of P that belongs to one kind of run, over exp(-U), goes as exp(U).
    """
    low, high = thresholds
    is_between = (low <= nu) & (nu <= high)
    if not np.ptp(potentials[is_between]) < math.log(WIDEST_RANGE):
        raise NoPredictionError(
            f"P(v) changes by a factor of over {WIDEST_RANGE:.0e} between the thresholds, so "
            "reversals are too rare to solve for. Try a lower threshold."
        )
    return np.where(
        is_between[1:] & is_between[:-1], np.abs(np.diff(potentials)) / RISE_BETWEEN_THRESHOLDS, 0
    )


def _biased_rate(mean: Array, bias: Array) -> Array:
    """The integral over x > 0 of x phi(x - mean) exp(bias x), capped short of overflow.

    It is the rate of hits, each weighted by exp(bias x) for its closing speed x.
    """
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
