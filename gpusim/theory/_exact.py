"""The steady state of the master equation at finite m/M, refined until two resolutions agree.

A surface with many levers is first replaced by a Gaussian quadrature over them, with as many nodes
as it takes on the coarsest mesh. Then the polynomials' degree, the number of cells and the range of
v grow together. A solution is accepted when its moments agree with the previous one's, and its
outermost cells are empty. See `_quasipotential` for the cells and `_flux` for the equations.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpusim.model import Point
from gpusim.scan import Scan
from gpusim.theory._flux import Flux
from gpusim.theory._inputs import Array, NoPredictionError, checked_order, single_point
from gpusim.theory._jumps import Jumps, time_unit
from gpusim.theory._quasipotential import Quasipotential
from gpusim.theory._scaled_force import ScaledForce
from gpusim.theory._steady_state import SteadyState

TOLERANCE = 1e-7  # relative change between two resolutions; the finer one is kept
MEAN_FLOOR = 1e-9  # of the rms velocity: a smaller mean cannot be told from 0
TAIL_SHARE = 1e-9  # of a moment, in the outermost cells
LONGEST_MEMORY = 1e12  # relaxation times; no run or experiment reaches a D that needs more
NOT_CONVERGED = (
    "The master equation did not converge as the mesh was refined. "
    'Simulate it with model = "ideal".'
)


class Resolution(NamedTuple):
    """How finely the master equation is solved."""

    degree: int  # of the polynomials
    fineness: float  # cells, relative to the coarsest mesh
    depth: float  # the mesh ends where P has fallen by about exp(-depth)


RESOLUTIONS = (
    Resolution(6, 1.0, 32),
    Resolution(7, 1.1, 38),
    Resolution(8, 1.4, 48),
    Resolution(9, 2.0, 64),
    Resolution(10, 3.0, 90),
)
LEVER_COUNTS = (4, 6, 9, 13, 18, 24, 32, 42)  # of each sign, tried in turn


class MeshSolution(NamedTuple):
    """The solution at one resolution."""

    state: SteadyState
    diffusion: float  # in kT / gamma; infinite if out of reach, and NaN if it failed


class ExactSolution:
    """The steady state in an ideal reservoir, with no expansion, as `exact` returns it."""

    def __init__(self, point: Point, state: SteadyState, diffusion: float) -> None:
        self.point, self._state, self._diffusion = point, state, diffusion

    @property
    def atoms(self) -> dict[float, float]:
        """Each velocity at which the force holds the body, with the probability of exactly that."""
        # Rounded, so that the 0.5 of a formula is 0.5 again after bisection and scaling.
        holds = (float(f"{nu * self.point.v0:.13g}") for nu in self._state.holds)
        return dict(zip(holds, self._state.atoms.tolist(), strict=True))

    @property
    def atom(self) -> float:
        """The probability that the force holds the body, as dry friction does at v = 0."""
        return float(self._state.atoms.sum())

    @property
    def diffusion(self) -> float:
        """The long-time diffusion coefficient D, about the drift [length^2/time]."""
        if math.isinf(self._diffusion):
            raise NoPredictionError(
                "The body reverses so rarely that D is astronomically large: it would take over "
                f"{LONGEST_MEMORY:.0e} relaxation times to show."
            )
        if math.isnan(self._diffusion):
            raise NoPredictionError("D did not converge as the mesh was refined.")
        return self._diffusion * self.point.kT / self.point.gamma

    @property
    def heat_flows(self) -> tuple[float, ...]:
        """For each reservoir, the energy that its hits give the body in unit time."""
        unit = self.point.kT / time_unit(self.point)
        floor = MEAN_FLOOR * self._state.moment(2)  # a smaller rate cannot be told from 0
        rates = self._state.heating_rates()
        return tuple(0.0 if abs(rate) <= floor else rate * unit for rate in rates)

    def pdf(self, v: ArrayLike) -> Array:
        """P(v) without the atoms, so that it integrates to 1 - atom [time/length]."""
        return self._state.pdf(np.asarray(v, dtype=float) / self.point.v0) / self.point.v0

    def cdf(self, v: ArrayLike) -> Array:
        """The probability of a velocity up to and including v, the atoms counted."""
        v = np.asarray(v, dtype=float)
        held = sum(np.where(v >= hold, atom, 0.0) for hold, atom in self.atoms.items())
        return np.clip(self._state.cdf(v / self.point.v0) + held, 0, 1)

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


def exact(point: Point | Scan) -> ExactSolution:
    """Solve the master equation for one grid point, or raise `NoPredictionError`."""
    point = single_point(point)
    solver = _Solver(point)
    coarse = None
    without_diffusion = None  # the finest state that has converged in all but D
    with np.errstate(all="ignore"):  # whatever overflows fails the comparisons below
        jumps = solver.with_enough_levers()
        for resolution in RESOLUTIONS:
            fine = solver.solve(jumps, resolution)
            if fine is None:
                continue
            if coarse and _same_moments(coarse, fine) and fine.state.tail_share(4) < TAIL_SHARE:
                if math.isclose(coarse.diffusion, fine.diffusion, rel_tol=TOLERANCE):
                    return ExactSolution(point, fine.state, fine.diffusion)
                without_diffusion = fine.state
            coarse = fine
    if without_diffusion is None:
        raise NoPredictionError(NOT_CONVERGED)
    return ExactSolution(point, without_diffusion, math.nan)


class _Solver:
    """Solves one grid point's master equation at any resolution."""

    def __init__(self, point: Point) -> None:
        self._jumps, self._drive = Jumps.of(point), ScaledForce.of(point, point.gamma)
        self._is_even = self._jumps.is_mirror_symmetric and self._drive.force.is_odd

    def with_enough_levers(self) -> Jumps:
        """The jumps from as few levers as give the same moments on the coarsest mesh."""
        # How long a weak force holds the body depends on the gentlest hits.
        is_held = any(map(self._drive.holds_at, self._drive.singular_points))
        coarse = None
        for count in LEVER_COUNTS:
            fewer = self._jumps.reduced(count, root=2 if is_held else 1)
            if len(fewer.tilts) == len(self._jumps.tilts):
                return fewer
            fine = self.solve(fewer, RESOLUTIONS[0])
            if coarse and fine and _same_moments(coarse, fine):
                return fewer
            coarse = fine
        raise NoPredictionError(NOT_CONVERGED)

    def solve(self, jumps: Jumps, resolution: Resolution) -> MeshSolution | None:
        """The solution at this resolution, or None if the solve breaks down there."""
        mesh = self._quasipotential.mesh(resolution.depth, resolution.fineness)
        try:
            state = SteadyState(Flux(jumps, self._drive, mesh, resolution.degree), self._is_even)
            variance = state.moment(2) - state.moment(1) ** 2
            if not variance > 0:
                return None
            diffusion = state.diffusion()
        except RuntimeError:  # a singular matrix
            return None
        state.release()
        if diffusion > LONGEST_MEMORY * variance:
            diffusion = math.inf
        return MeshSolution(state, diffusion if diffusion > 0 else math.nan)

    @cached_property
    def _quasipotential(self) -> Quasipotential:
        return Quasipotential(self._jumps, self._drive)


def _same_moments(first: MeshSolution, second: MeshSolution) -> bool:
    """Whether two solutions agree in <nu>, <nu^2> and the probability of being held."""
    coarse, fine = first.state, second.state
    floor = MEAN_FLOOR * math.sqrt(fine.moment(2))
    return (
        math.isclose(coarse.moment(1), fine.moment(1), rel_tol=TOLERANCE, abs_tol=floor)
        and math.isclose(coarse.moment(2), fine.moment(2), rel_tol=TOLERANCE)
        and math.isclose(coarse.atoms.sum(), fine.atoms.sum(), abs_tol=TOLERANCE)
    )
