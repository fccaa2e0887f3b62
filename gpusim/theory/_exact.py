"""The master equation at finite m/M, refined until two resolutions agree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpusim.model import Point
from gpusim.theory._drive import Drive
from gpusim.theory._flux import Flux
from gpusim.theory._inputs import Array, Grid, NoPredictionError, checked_order, single_point
from gpusim.theory._jumps import Jumps
from gpusim.theory._mesh import Landscape
from gpusim.theory._steady_state import SteadyState

TOLERANCE = 1e-7  # relative change between two resolutions; the finer one is kept
MEAN_FLOOR = 1e-9  # of the rms velocity: a smaller mean cannot be told from 0
TAIL_SHARE = 1e-9  # of a moment, in the outermost cells
LONGEST_MEMORY = 1e12  # relaxation times; no run or experiment reaches a D that needs more


class Resolution(NamedTuple):
    degree: int
    fineness: float  # cells, relative to the coarsest mesh
    depth: float  # the mesh ends where P has fallen by about exp(-depth)
    edges: int  # that stand in for a polygon's many, on each side


RESOLUTIONS = (
    Resolution(6, 1.0, 32, 4),
    Resolution(7, 1.1, 38, 5),
    Resolution(8, 1.4, 48, 7),
    Resolution(9, 2.0, 64, 10),
    Resolution(10, 3.0, 90, 14),
)


class ExactSolution:
    """The steady state in an ideal reservoir, with no expansion. Made by `exact`."""

    def __init__(self, point: Point, state: SteadyState, diffusion: float) -> None:
        self.point, self._state, self._diffusion = point, state, diffusion

    @property
    def atom(self) -> float:
        """The probability that dry friction holds the body at exactly v = 0."""
        return self._state.atom

    @property
    def diffusion(self) -> float:
        """Long-time D with the drift removed [length^2/time]."""
        if math.isinf(self._diffusion):
            raise NoPredictionError(
                "The body reverses so rarely that D is astronomically large: it would take over "
                f"{LONGEST_MEMORY:.0e} relaxation times to show."
            )
        if math.isnan(self._diffusion):
            raise NoPredictionError("D did not converge as the mesh was refined.")
        return self._diffusion * self.point.kT / self.point.gamma

    def pdf(self, v: ArrayLike) -> Array:
        """P(v) without the atom, so that it integrates to 1 - atom [time/length]."""
        return self._state.pdf(np.asarray(v, dtype=float) / self.point.v0) / self.point.v0

    def cdf(self, v: ArrayLike) -> Array:
        """The probability of a velocity up to and including v, the atom counted."""
        return self._state.cdf(np.asarray(v, dtype=float) / self.point.v0)

    def moment(self, order: int) -> float:
        """The mean of v^order [(length/time)^order]."""
        order, state = checked_order(order), self._state
        with np.errstate(all="ignore"):
            if not state.tail_share(order) < TAIL_SHARE:
                raise NoPredictionError(
                    f"Moment {order} lies too far out in the tails of P(v). Ask for a lower one."
                )
        value = state.moment(order)
        if order == 1 and abs(value) < MEAN_FLOOR * math.sqrt(state.moment(2)):
            return 0.0
        return value * self.point.v0**order


def exact(point: Point | Grid) -> ExactSolution:
    """Solve the master equation for one point. Raises `NoPredictionError` if that fails."""
    point = single_point(point)
    best = coarse = None
    with np.errstate(all="ignore"):  # whatever overflows fails the comparisons below
        for state, diffusion in _refinements(Jumps.of(point), Drive.of(point, point.gamma)):
            if coarse and _same_moments(coarse[0], state):
                if math.isclose(coarse[1], diffusion, rel_tol=TOLERANCE):
                    return ExactSolution(point, state, diffusion)
                best = state
            coarse = state, diffusion
    if best is None:
        raise NoPredictionError(
            "The master equation did not converge as the mesh was refined. "
            'Simulate it with model = "ideal".'
        )
    return ExactSolution(point, best, math.nan)


def _refinements(jumps: Jumps, drive: Drive) -> Iterator[tuple[SteadyState, float]]:
    landscape = Landscape(jumps, drive)
    is_even = jumps.is_mirror_symmetric and drive.force.is_odd
    for degree, fineness, depth, edges in RESOLUTIONS:
        flux = Flux(jumps.reduced(edges), drive, landscape.mesh(depth, fineness), degree)
        try:
            state = SteadyState(flux, is_even)
            variance = state.moment(2) - state.moment(1) ** 2
            if not variance > 0:
                continue
            diffusion = state.diffusion()
        except RuntimeError:  # a singular matrix
            continue
        state.release()
        if diffusion > LONGEST_MEMORY * variance:
            diffusion = math.inf
        yield state, diffusion if diffusion > 0 else math.nan


def _same_moments(coarse: SteadyState, fine: SteadyState) -> bool:
    floor = MEAN_FLOOR * math.sqrt(fine.moment(2))
    return (
        math.isclose(coarse.moment(1), fine.moment(1), rel_tol=TOLERANCE, abs_tol=floor)
        and math.isclose(coarse.moment(2), fine.moment(2), rel_tol=TOLERANCE)
        and math.isclose(coarse.atom, fine.atom, abs_tol=TOLERANCE)
        and fine.tail_share(4) < TAIL_SHARE
    )
