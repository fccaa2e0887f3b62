"""The steady distribution P(v) of a body in ideal gases, with no expansion in m/M.

It solves  d/dv [F(v) P / M] = integral of W(v|w) P(w) dw - (rate of hits at v) P(v),  where W is
the rate at which hits take the body from w to v (see ideal_gas.py).

The method is upwind discontinuous Galerkin. The v axis is cut into cells, and the unknowns are the
moments of P against the Legendre polynomials of each cell. Moment 0 is the cell's probability.

- P can diverge where the force vanishes. Cell edges lie on those points, and crowd towards them.
- Dry friction adds a cell of no width, the atom, for the probability of being stuck at v = 0.
- Each cell's balance of probability is replaced by "no net flux through this edge". The two are
  equivalent, but only the second keeps the relative weight of two peaks when the valley between
  them is below rounding error.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import solve_banded

from .ideal_gas import TINY_SPEED, likely_range

DEGREE = 6
LARGEST_TAIL = 1e-17  # the probability allowed in an outermost cell
CROWDING = 0.3 ** np.arange(1, 7)  # extra edges beside a fixed point, in widths of a cell

SIZE = DEGREE + 1  # unknowns in a cell
NODES, WEIGHTS = legendre.leggauss(DEGREE + 6)  # across a cell, from -1 to 1
SPEED_NODES, SPEED_WEIGHTS = legendre.leggauss(28)  # over the closing speeds that land in a cell
VALUES = legendre.legvander(NODES, DEGREE)  # [node, polynomial]
SLOPES = legendre.legval(NODES, legendre.legder(np.eye(SIZE))).T
NORMS = 2 * np.arange(SIZE) + 1.0
NODE_SHARES = WEIGHTS[:, None] / 2 * VALUES * NORMS  # a node's probability, for a unit moment


@dataclass(frozen=True)
class SteadyState:
    velocities: np.ndarray  # [cell, node]
    probabilities: np.ndarray  # of each of those
    diffusion: float  # the limit of Var(x) / 2t; unreliable if the body hardly ever reverses

    def mean(self, function):
        return float((self.probabilities * function(self.velocities)).sum())


def solve(motor):
    """Widens the range of v until next to nothing lies at its ends."""
    low, likeliest, high = likely_range(motor)
    jump = max(min(motor.jump_sizes), max(motor.jump_sizes) / 8)  # a rotor's smallest is near 0
    width = min(2 * jump, motor.thermal_speed)
    for _ in range(20):
        state = _solve_on(motor, _cell_edges(motor, low, high, width), likeliest)
        first, last = abs(state.probabilities[[0, -1]].sum(axis=1))
        if max(first, last) < LARGEST_TAIL:
            return state
        if first >= LARGEST_TAIL:
            low *= 1.4
        if last >= LARGEST_TAIL:
            high *= 1.4
    raise RuntimeError("Found no range of velocities that holds the distribution.")


def _cell_edges(motor, low, high, width):
    special = sorted(v for v in [0.0, *motor.fixed_points] if low < v < high)
    knots = [low, *special, high]
    edges = [knots]
    for start, end in pairwise(knots):
        cells = max(2, math.ceil((end - start) / width))
        even, step = np.linspace(start, end, cells + 1, retstep=True)
        edges.append(even[1:-1])
        if start in special:
            edges.append(start + step * CROWDING)
        if end in special:
            edges.append(end - step * CROWDING)
    if motor.sticks:
        edges.append([0.0])  # a second edge there makes the atom
    return np.sort(np.concatenate(edges))


def _velocities(start, end):
    return (start + end) / 2 + (end - start) / 2 * NODES


def _add_hits(rates, element, edges, cell):
    """Adds what one element's hits take from `cell`, and give to the cells where they land."""
    v = _velocities(edges[cell], edges[cell + 1])[:, None]
    fastest = element.top_closing_speed(v)
    reached = np.append(v, v - element.recoil * fastest)
    starts, ends = edges[:-1], edges[1:]
    targets = np.flatnonzero((ends > reached.min()) & (starts < reached.max()) & (ends > starts))

    # From here on, arrays are [target, node of v, node of the closing speed].
    start, end = starts[targets, None, None], ends[targets, None, None]
    to_start = np.clip((v - start) / element.recoil, 0, fastest)
    to_end = np.clip((v - end) / element.recoil, 0, fastest)
    closing_speed = (to_start + to_end) / 2 + (to_end - to_start) / 2 * SPEED_NODES
    rate = element.hit_rate(v, closing_speed) * abs(to_end - to_start) / 2 * SPEED_WEIGHTS
    landing = v - element.recoil * closing_speed
    place_in_target = np.clip((2 * landing - start - end) / (end - start), -1, 1)

    gain = np.einsum("tvu,tvup->tpv", rate, legendre.legvander(place_in_target, DEGREE))
    rates[targets] += gain @ NODE_SHARES
    rates[cell] -= (VALUES.T * rate.sum(axis=(0, 2))) @ NODE_SHARES


def _add_flow(rates, motor, edges, cell):
    """Adds how the force moves probability within `cell`, and out through its two ends."""
    start, end = edges[cell], edges[cell + 1]
    width = end - start
    rates[cell] += (
        SLOPES.T * motor.acceleration(_velocities(start, end)) * 2 / width
    ) @ NODE_SHARES
    for side, edge in ((-1, start), (1, end)):
        outflow = side * motor.acceleration(edge - side * TINY_SPEED)
        neighbour = cell + side
        if outflow <= 0 or edge in motor.fixed_points or not 0 <= neighbour < len(rates):
            continue
        at_own_end, at_neighbours_end = side ** np.arange(SIZE), (-side) ** np.arange(SIZE)
        flux = outflow * at_own_end * NORMS / width
        rates[cell] -= np.outer(at_own_end, flux)
        rates[neighbour] += np.outer(at_neighbours_end, flux)


def _rates_from(motor, edges, cell):
    """[i, p, q] is the rate of change of moment p of cell i, for a unit moment q of `cell`."""
    rates = np.zeros((len(edges) - 1, SIZE, SIZE))
    for element in motor.elements:
        _add_hits(rates, element, edges, cell)
    if edges[cell + 1] > edges[cell]:
        _add_flow(rates, motor, edges, cell)
    return rates


def _outward_fluxes(gains, source, anchor):
    """From each cell's gain of probability, the gain of that cell and all beyond it from `anchor`.

    The gains add up to zero, so either side of an edge gives the flux through it. The side without
    the cell `source` is taken, because its sum does not cancel.
    """
    nothing = np.zeros_like(gains[:1])
    left_of_edge = np.concatenate([nothing, np.cumsum(gains, axis=0)])
    right_of_edge = np.concatenate([np.cumsum(gains[::-1], axis=0)[::-1], nothing])
    leftwards = np.concatenate([left_of_edge[: source + 1], -right_of_edge[source + 1 :]])
    return np.concatenate([leftwards[1 : anchor + 1], nothing, -leftwards[anchor + 1 : -1]])


def _column(motor, edges, cell, anchor):
    """What each moment of `cell` adds to each equation. The anchor's sets its own probability."""
    rates = _rates_from(motor, edges, cell)
    rates[:, 0] = _outward_fluxes(rates[:, 0], cell, anchor)
    is_atom = np.diff(edges) == 0
    rates[is_atom, 1:] = 0
    if is_atom[cell]:  # it has a probability, and its higher moments are set to zero
        rates[:, :, 1:] = 0
        rates[cell, 1:, 1:] = np.eye(DEGREE)
    if cell == anchor:
        rates[cell, 0, 0] = 1
    return rates.reshape(-1, SIZE)


def _banded_matrix(motor, edges, anchor):
    """The first two arguments of `solve_banded`. Hits reach only so far, hence the band."""
    rows, columns, values = [], [], []
    for cell in range(len(edges) - 1):
        block = _column(motor, edges, cell, anchor)
        row, moment = np.nonzero(block)
        rows.append(row)
        columns.append(cell * SIZE + moment)
        values.append(block[row, moment])
    rows, columns, values = map(np.concatenate, (rows, columns, values))
    lower, upper = (rows - columns).max(), (columns - rows).max()
    band = np.zeros((lower + upper + 1, (len(edges) - 1) * SIZE))
    band[upper + rows - columns, columns] = values
    return (lower, upper), band


def _solve_on(motor, edges, likeliest):
    anchor = int(np.searchsorted(edges, likeliest, side="right")) - 1
    matrix = _banded_matrix(motor, edges, anchor)
    v = _velocities(edges[:-1, None], edges[1:, None])

    def solved_at_nodes(right_side):
        return solve_banded(*matrix, right_side.ravel()).reshape(-1, SIZE) @ NODE_SHARES.T

    right_side = np.zeros((len(v), SIZE))
    right_side[anchor, 0] = 1
    probabilities = solved_at_nodes(right_side)
    probabilities /= probabilities.sum()

    # Green-Kubo: if the master operator takes h to -(v - <v>) P, then D = integral of (v - <v>) h.
    deviation = v - (probabilities * v).sum()
    right_side = -(probabilities * deviation) @ VALUES
    right_side[:, 0] = _outward_fluxes(right_side[:, 0], anchor, anchor)
    right_side[np.diff(edges) == 0, 1:] = 0
    diffusion = (solved_at_nodes(right_side) * deviation).sum()
    return SteadyState(v, probabilities, float(diffusion))
