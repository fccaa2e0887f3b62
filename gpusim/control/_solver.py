"""Solves for Q, the impulse that a disk just kicked will still give a body at rest.

The impulse is along x, or angular for a rotor. Q obeys the backward equation of one step,

    Q = the impulse in this step's flight + the mean of Q after that flight and the next kick

which is linear in Q. It is solved on a mesh of places and velocities, with linear interpolation
between nodes. The units are a disk's mass and thermal speed, and the time m / gamma_th.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpusim.control._nodes import Floats, TableMesh
from gpusim.model import Polygon, scales
from gpusim.model.geometry import cross

Floats32 = NDArray[np.float32]

STEP = scales.THERMOSTAT_STEP  # Q hardly depends on it, so the default step's serves for any
SOLVED_SPEEDS = np.linspace(-3.3, 3.3, 13)  # one more step then gives Q on a finer mesh
OUTSKIRTS = (1.3, 1.7, 2.3, 3.2, 4.5)  # of the last node: Q is taken to vanish at the last of these
# The far field converges last, but solving twenty times as closely removes only 2% more variance.
TOLERANCE = 4e-4
MOST_ITERATIONS = 45


def solve(mesh: TableMesh, speeds: Floats) -> Floats32:
    """Q over (x, y, vx, vy), at the mesh's nodes and these speeds [thermal impulses]."""
    inner = [axis.nodes for axis in mesh.axes]
    wide = [
        np.concatenate([x[0] * np.flip(OUTSKIRTS), x, x[-1] * np.array(OUTSKIRTS)]) for x in inner
    ]
    flight = _FlightOperator(mesh, wide, SOLVED_SPEEDS, wide)
    kick = _kick_matrix(SOLVED_SPEEDS, SOLVED_SPEEDS)
    solution = _bicgstab(lambda q: q - flight(kick @ q @ kick.T), flight.impulse)
    # One more step of the equation gives Q at the speeds that are wanted.
    kick = _kick_matrix(speeds, SOLVED_SPEEDS)
    last_flight = _FlightOperator(mesh, inner, speeds, wide)
    return last_flight.impulse + last_flight(kick @ solution @ kick.T)


def _kick_matrix(before: Floats, after: Floats) -> Floats32:
    """The chance of each velocity component after a kick, over (before, after).

    It is a Gaussian of mean c v and variance 1 - c^2, with the retention c = exp(-STEP).
    """
    retention = math.exp(-STEP)
    chances = np.exp(-((after - retention * before[:, None]) ** 2) / (2 - 2 * retention**2))
    return (chances / chances.sum(axis=1, keepdims=True)).astype(np.float32)


class _FlightOperator:
    """One step's flight, as the linear map from f to f(where the flight ends).

    f is given over (*ends, speeds, speeds), and the result is over (*starts, speeds, speeds).
    `impulse` is what the body gets in each of those flights. Most flights are free, and the few
    that the body changes are then overwritten from a sparse matrix.
    """

    def __init__(
        self, mesh: TableMesh, starts: list[Floats], speeds: Floats, ends: list[Floats]
    ) -> None:
        polygon = mesh.polygon
        # A free flight moves along each axis by itself: (speed, start, end).
        self._free = [
            _node_weights(x + STEP * speeds[:, None], to)
            for x, to in zip(starts, ends, strict=True)
        ]
        for weights in self._free:
            weights[..., [0, -1]] = 0  # Q vanishes at the outermost nodes
        self.impulse = np.zeros((*map(len, starts), len(speeds), len(speeds)), np.float32)

        # Only a disk within one flight of the body can hit it. 1.5 covers the diagonal's sqrt(2).
        places = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2)
        normals, offsets = _sides(polygon)
        heights = places @ normals.T - offsets
        in_box = (np.abs(places) < np.add(polygon.half_extent, STEP * speeds[-1])).all(axis=1)
        near = np.flatnonzero(in_box & (heights.max(axis=1) < 1.5 * STEP * speeds[-1]))
        velocities = np.stack(np.meshgrid(speeds, speeds, indexing="ij"), axis=-1).reshape(-1, 2)
        end, velocity, impulse, is_changed = _fly_one_step(mesh, places[near], velocities)
        self._rows = (near[:, None] * len(velocities) + np.arange(len(velocities)))[is_changed]
        self.impulse.flat[self._rows] = impulse[is_changed]
        finishes = [*end[is_changed].T, *velocity[is_changed].T]
        self._changed = _interpolation(finishes, [*ends, speeds, speeds])

    def __call__(self, values: Floats32) -> Floats32:
        along_x, along_y = self._free
        by_speed = np.ascontiguousarray(values.transpose(2, 3, 0, 1))
        moved = along_x[:, None] @ by_speed @ along_y.transpose(0, 2, 1)[None]
        result = np.ascontiguousarray(moved.transpose(2, 3, 0, 1))
        result.reshape(-1)[self._rows] = self._changed @ values.reshape(-1)
        return result


class _Flown(NamedTuple):
    """What one step's flight does, over (starting place, starting velocity)."""

    end: Floats
    velocity: Floats  # at the end
    impulse: Floats  # that the body gets
    is_changed: NDArray[np.bool_]  # by the body


def _fly_one_step(mesh: TableMesh, places: Floats, velocities: Floats) -> _Flown:
    """Fly a disk from each place at each velocity, and bounce it off the body if it hits.

    A node inside the body stands for the nearest place on its outline, to keep Q smooth.
    """
    normals, offsets = _sides(mesh.polygon)
    heights = places @ normals.T - offsets
    depth = np.maximum(-heights.max(axis=1, keepdims=True), 0)
    places = places + (depth + 1e-9) * normals[heights.argmax(axis=1)]

    # A path enters a convex body through the last line that it crosses inwards, unless it has
    # crossed one outwards by then.
    shape = len(places), len(velocities)
    entry, exit, edge = np.full(shape, -1.0), np.full(shape, STEP), np.zeros(shape, int)
    for index, (normal, offset) in enumerate(zip(normals, offsets, strict=True)):
        height, closing = (places @ normal - offset)[:, None], -(velocities @ normal)
        crossing = height / np.where(closing == 0, -1e-30, closing)
        is_later = (closing > 0) & (crossing > entry)
        entry, edge = np.where(is_later, crossing, entry), np.where(is_later, index, edge)
        exit = np.where(closing <= 0, np.minimum(exit, crossing), exit)
    is_hit = (entry >= 0) & (entry < exit)

    # A hit changes the velocity by -(1 + r) (v . n) n. A miss has n = 0.
    normal = normals[edge] * is_hit[..., None]
    change = -mesh.rebound * (velocities * normal).sum(axis=-1, keepdims=True) * normal
    end = places[:, None] + velocities * STEP + change * (STEP - entry[..., None])
    contact = places[:, None] + velocities * entry[..., None]
    impulse = -cross(contact, change) / mesh.arm if mesh.turns else -change[..., 0]
    return _Flown(end, velocities + change, impulse, is_hit | (depth > 0))


def _sides(polygon: Polygon) -> tuple[Floats, Floats]:
    """The lines normal . r = offset that bound the body.

    They include a top, a bottom and a little thickness, to give a rod an inside.
    """
    normals = np.vstack([polygon.normals, [[0, 1], [0, -1]]])
    return normals, (normals @ polygon.corners.T).max(axis=1) + 1e-6


def _bracket(values: Floats, nodes: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The node below each value, and the share of the one above."""
    index = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(index.astype(np.intp), len(nodes) - 2)
    return below, index - below


def _node_weights(values: Floats, nodes: Floats) -> Floats32:
    """Each node's weight in interpolating at each value."""
    index = np.interp(values, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(index[..., None] - np.arange(len(nodes))), 0).astype(np.float32)


def _interpolation(coordinates: list[Floats], axes: list[Floats]) -> sparse.csr_array:
    """The matrix that interpolates a flattened array over these axes, at these points."""
    count = len(coordinates[0])
    columns, weights = np.zeros((count, 1), np.int32), np.ones((count, 1), np.float32)
    for values, nodes in zip(coordinates, axes, strict=True):
        below, share = _bracket(values, nodes)
        first = columns * len(nodes) + below[:, None].astype(np.int32)
        upper = weights * share[:, None].astype(np.float32)
        columns, weights = np.hstack([first, first + 1]), np.hstack([weights - upper, upper])
    starts = np.arange(count + 1, dtype=np.int32) * columns.shape[1]
    shape = count, math.prod(map(len, axes))
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)


def _bicgstab(operator: Callable[[Floats32], Floats32], source: Floats32) -> Floats32:
    """Solve operator(q) = source, by van der Vorst's BiCGSTAB.

    It is written out because the last bits of SciPy's depend on BLAS's threads. In the usual
    symbols, `stride` is alpha, `smoothing` is omega, `memory` is beta and `overlap` is rho.
    """

    def dot(first: Floats32, second: Floats32) -> float:
        return float(np.sum(first * second)) or 1e-30  # each is divided by

    solution, residual, direction = np.zeros_like(source), source, source
    overlap = start = dot(source, source)
    for _ in range(MOST_ITERATIONS):
        image = operator(direction)
        stride = overlap / dot(source, image)
        halfway = residual - stride * image
        correction = operator(halfway)
        smoothing = dot(correction, halfway) / dot(correction, correction)
        solution += stride * direction + smoothing * halfway
        residual = halfway - smoothing * correction
        if dot(residual, residual) < TOLERANCE**2 * start:
            break
        previous, overlap = overlap, dot(source, residual)
        memory = overlap / previous * stride / smoothing
        direction = residual + memory * (direction - smoothing * image)
    return solution
