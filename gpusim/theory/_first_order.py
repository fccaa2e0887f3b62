"""The steady state to first order in epsilon = sqrt(m/M), by two theories.

`FirstOrder` is the paper's, for elastic hits in one gas under any force -gamma G(nu) v with an even
G. Its density is P0 (1 + a-bar epsilon g), with integrals from 0 to nu:

    P0 ~ exp(-integral of (1 + G) nu)
    g = 2 G nu - integral of G (1 + 2 G) nu^2

`heavy_body_moments` needs a linear force, but allows inelastic hits and two reservoirs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpusim.errors import InputError
from gpusim.model import Point, checked_asymmetry
from gpusim.model.capabilities import LINEAR_FIRST_ORDER, PAPERS_EXPANSION
from gpusim.scan import Scan
from gpusim.theory._inputs import (
    Array,
    NoPredictionError,
    checked_friction,
    checked_order,
    single_point,
)
from gpusim.theory._legendre import LegendreCells, fit, gauss
from gpusim.theory._scaled_force import ScaledForce

NODES = 20  # Gauss nodes in a cell
DEPTH = 750.0  # P0 underflows this far above the minimum of its exponent
EXPONENT_STEP = 8.0  # largest change of the exponent within a cell that carries weight
SMALLEST, LARGEST = 2.0**-40, 2.0**30  # the range of nu that is searched
MOST_CELLS = 20_000
# A cell is halved while its polynomial misses G nu by more than the first share, and that changes
# the exponent by more than the second. Both are a little above rounding.
FORCE_TOLERANCE, EXPONENT_TOLERANCE = 1e-13, 1e-14
NARROWEST = 1e-13  # width of a cell that is halved, relative to its nu
LAST_CELL_SHARE = 1e-12  # of an integral that has converged, at most


class FirstOrder:
    """The first-order steady state under the force -gamma G(nu) v.

    It is P(nu) = P0(nu) (1 + asymmetry * epsilon * g(nu)).

    `G` is any even function of one number; it is called with nu > 0 only. The general formulas,
    Eqs. 12 to 14, are integrated numerically: the closed forms overflow or cancel at strong drive.
    With the default asymmetry and epsilon, `moment(1)` is the paper's scaled velocity.
    """

    def __init__(
        self, G: Callable[[float], float], asymmetry: float = 1.0, epsilon: float = 1.0
    ) -> None:
        self.asymmetry, self.epsilon = asymmetry, epsilon
        self._damping = _on_arrays(G)
        self._cells = cells = _resolve(self._damping)
        self._nu, weights = cells.quadrature(NODES)
        damping = self._damping(self._nu)
        self._exponent = _exponent(cells, damping)
        self._g_integral = _g_integral(cells, self._nu, damping)

        # The cells cover nu > 0 only. P0 is even, hence the factors of 2.
        exponent = cells.evaluate(self._exponent, self._nu)
        self._lowest = exponent.min()
        weights = weights * np.exp(self._lowest - exponent)
        self._norm = 2 * _converged_sum(weights, "There is no first-order steady state")
        self._weights = 2 * weights / self._norm
        self._g = 2 * damping * self._nu - cells.evaluate(self._g_integral, self._nu)

    def p0(self, nu: ArrayLike) -> Array:
        """The zeroth-order density of nu, Eq. 12."""
        speed = np.abs(np.asarray(nu, dtype=float))
        return np.exp(self._lowest - self._cells.evaluate(self._exponent, speed)) / self._norm

    def g(self, nu: ArrayLike) -> Array:
        """The odd function of Eq. 13."""
        nu = np.asarray(nu, dtype=float)
        speed = np.maximum(np.abs(nu), SMALLEST)
        cells, integral = self._cells, self._g_integral
        if speed.size and speed.max() > cells.edges[-1]:  # the cells end where P0 underflows
            beyond = np.geomspace(cells.edges[-1], speed.max(), 200)[1:]
            cells = LegendreCells(np.unique(np.concatenate([cells.edges, beyond])))
            nodes = cells.quadrature(NODES)[0]
            integral = _g_integral(cells, nodes, self._damping(nodes))
        return np.sign(nu) * (2 * self._damping(speed) * speed - cells.evaluate(integral, speed))

    def p1(self, nu: ArrayLike) -> Array:
        """The coefficient of epsilon in P(nu), Eq. 13."""
        return self.asymmetry * self.g(nu) * self.p0(nu)

    def pdf(self, nu: ArrayLike) -> Array:
        """The density P0 + epsilon P1. It is negative where the expansion has broken down."""
        return self.p0(nu) + self.epsilon * self.p1(nu)

    def moment(self, order: int) -> float:
        """The mean of nu^order, Eq. 14."""
        order = checked_order(order)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = np.where(self._weights > 0, self._weights * self._nu**order, 0)
            if order % 2:  # P0 is even and g odd, so each order has only one of the two terms
                terms = terms * self._g * self.asymmetry * self.epsilon
        return _converged_sum(terms, f"Moment {order} diverges or overflows") + 0.0  # never -0.0


def first_order(
    point: Point | Scan, friction: float | None = None, asymmetry: float | None = None
) -> FirstOrder:
    """The paper's theory at one grid point, with a measured `friction` and `asymmetry` if given."""
    point, asymmetry = single_point(point), checked_asymmetry(asymmetry)
    gamma = checked_friction(point, friction)
    drive = ScaledForce.of(point, gamma)
    PAPERS_EXPANSION.require(point, NoPredictionError)
    if drive.force.outweighs(gamma):
        raise NoPredictionError(
            f"There is no first-order steady state once the drive outweighs gamma = {gamma:.4g}: "
            "the body runs away until ram drag holds it, which only the exact solution includes."
        )
    asymmetry = point.asymmetry if asymmetry is None else asymmetry
    return FirstOrder(_ArrayFunction(drive.damping), asymmetry, point.epsilon)


class _ArrayFunction:
    """Marks a G that takes whole arrays, and so need not be called number by number."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self.function = function

    def __call__(self, nu: float) -> float:
        return float(self.function(np.array(nu)))


def _on_arrays(G: Callable[[float], float]) -> Callable[[Array], Array]:
    if not callable(G):
        raise InputError(f"G must be a function of nu, such as lambda nu: 1 + nu**2, not {G!r}.")
    return G.function if isinstance(G, _ArrayFunction) else np.vectorize(G, otypes=[float])


def _exponent(cells: LegendreCells, damping: Array) -> Array:
    """Coefficients of -log P0, up to a constant, from G at the Gauss nodes."""
    if not np.isfinite(damping).all():
        raise InputError("G must be finite for every nu > 0.")
    return cells.antiderivative(fit((1 + damping) * cells.quadrature(NODES)[0]))


def _g_integral(cells: LegendreCells, nu: Array, damping: Array) -> Array:
    """Coefficients of the integral of G (1 + 2 G) nu^2, from G at the Gauss nodes `nu`."""
    return cells.antiderivative(fit(damping * (1 + 2 * damping) * nu**2))


def _resolve(damping: Callable[[Array], Array]) -> LegendreCells:
    """Cells from 0 to where P0 underflows, halved until they resolve both G and P0."""
    edges = np.array([0.0, SMALLEST])
    exponent = lowest = 0.0
    while exponent - lowest < DEPTH and edges[-1] < LARGEST:
        edges = np.append(edges, 2 * edges[-1])
        nu, weights = LegendreCells(edges[-2:]).quadrature(NODES)
        exponent += np.sum(weights * (1 + damping(nu)) * nu)
        lowest = min(lowest, exponent)

    while len(edges) < MOST_CELLS:
        cells = LegendreCells(edges)
        is_coarse = _are_too_coarse(cells, damping)
        if not is_coarse.any():
            return cells
        if edges[1] < SMALLEST**3:
            break
        edges = np.sort(np.append(edges, cells.middles[is_coarse]))
    raise NoPredictionError("G is too rough, or too singular at nu = 0, to be integrated.")


def _are_too_coarse(cells: LegendreCells, damping: Callable[[Array], Array]) -> np.ndarray:
    """For each cell, whether G is too rough in it for a polynomial, or P0 too steep."""
    ends_and_nodes = np.concatenate([[-1], gauss(NODES)[0], [1]])
    nu = cells.quadrature(NODES)[0]
    values = damping(nu)
    exponents = cells.evaluate(_exponent(cells, values), cells.at(ends_and_nodes))
    heights = exponents - exponents.min()
    is_steep = (np.ptp(heights, axis=1) > EXPONENT_STEP) & (heights.min(axis=1) < DEPTH)

    force = fit(values * nu)
    error = np.abs(force[:, -3:]).max(axis=1)  # the last coefficients show what is missed
    # A step in G could hide between a cell's end and its outermost node.
    ends = cells.at(np.array([-1 + 1e-9, 1 - 1e-9]))[1:]
    missed = np.abs(cells.evaluate(force, ends) - damping(ends) * ends).max(axis=1)
    error[1:] += missed * (1 + ends_and_nodes[1])
    is_rough = error > FORCE_TOLERANCE * np.abs(force).max(axis=1)
    is_rough &= error * cells.widths > EXPONENT_TOLERANCE * (1 + np.abs(exponents[:, 0]))
    return (is_rough | is_steep) & (cells.widths > NARROWEST * cells.edges[1:])


def _converged_sum(terms: Array, failure: str) -> float:
    """The sum of a quadrature's terms, over (cell, node), unless the last cell still counts."""
    total = float(terms.sum())
    if not np.isfinite(total) or np.abs(terms[-1]).sum() > LAST_CELL_SHARE * np.abs(terms).sum():
        raise NoPredictionError(f"{failure}: P0 does not fall fast enough at large nu.")
    return total


class HeavyBodyMoments(NamedTuple):
    velocity: float
    square_velocity: float


def heavy_body_moments(point: Point, gamma: float, asymmetry: float) -> HeavyBodyMoments | None:
    """<v> and <v^2> of a heavy body under a linear force f - gamma_hat v, to first order.

    The body then has a Maxwellian velocity, at a temperature kT* of its own. With each reservoir's
    friction g = gamma (1 + r) / 2, where r is the restitution, and sums over the reservoirs:

        kT* = sum(g kT (1 + r) / 2) / (sum(g) + gamma_hat)
        <v> = (f + sum(g a-bar epsilon v0 (1 - kT*/kT))) / (sum(g) + gamma_hat)

    For one reservoir, elastic hits and no load, this is the paper's Eq. 15. The result is None if
    the theory does not apply, or the force leaves the body no steady state. The argument `gamma`
    [mass/time] is that of all the reservoirs together, and `asymmetry` the first one's a-bar.
    """
    line = point.total_force.line if LINEAR_FIRST_ORDER.allows(point) else None
    if line is None:
        return None
    gases = point.per_reservoir
    frictions = np.array([own.inelastic_gamma for own in gases]) * gamma / point.gamma
    if (friction := float(frictions.sum()) + line.friction) <= 0:
        return None
    temperatures = np.array([own.kT for own in gases])
    own_kT = float(frictions * [own.body.impulse_share for own in gases] @ temperatures) / friction
    asymmetries = np.array([asymmetry, *(own.asymmetry for own in gases[1:])])
    speeds = asymmetries * [own.epsilon * own.v0 for own in gases]
    rectified = float(frictions * speeds @ (1 - own_kT / temperatures))
    square = own_kT / point.body.generalised_mass + (line.push / friction) ** 2
    return HeavyBodyMoments((line.push + rectified) / friction, square)
