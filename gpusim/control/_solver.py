"""Q, the impulse that a disk just kicked will still give a body at rest: along x, or angular.

It solves Q = the impulse in this step + the mean of Q after the flight and the next kick, on a mesh
of places and velocities, with linear interpolation between nodes. Units are those of `_mesh`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gpusim.control._nodes import Floats, Mesh
from gpusim.model import Polygon, scales
from gpusim.model.geometry import cross

Floats32 = NDArray[np.float32]

STEP = scales.THERMOSTAT_STEP  # Q hardly depends on it, so the default step's serves for any
SOLVED_SPEEDS = np.linspace(-3.3, 3.3, 13)  # one more step then gives Q on a finer mesh
OUTSKIRTS = (1.3, 1.7, 2.3, 3.2, 4.5)  # of the last node: Q is taken to vanish at the last of these
# The far field converges last, but solving twenty times as closely removes only 2% more variance.
TOLERANCE, MOST_ITERATIONS = 4e-4, 45


def solve(mesh: Mesh, speeds: Floats) -> Floats32:
    """Q over (x, y, vx, vy), at the mesh's nodes and these speeds."""
    inner = [axis.nodes for axis in mesh.axes]
    wide = [
        np.concatenate([x[0] * np.flip(OUTSKIRTS), x, x[-1] * np.array(OUTSKIRTS)]) for x in inner
    ]
    flight = _Flight(mesh, wide, SOLVED_SPEEDS, wide)
    kick = _kick(SOLVED_SPEEDS, SOLVED_SPEEDS)
    solution = _bicgstab(lambda q: q - flight(kick @ q @ kick.T), flight.impulse)
    kick, last_flight = _kick(speeds, SOLVED_SPEEDS), _Flight(mesh, inner, speeds, wide)
    return last_flight.impulse + last_flight(kick @ solution @ kick.T)


def _kick(before: Floats, after: Floats) -> Floats32:
    """The chance of each speed after a kick, for each one before it."""
    retention = math.exp(-STEP)
    chances = np.exp(-((after - retention * before[:, None]) ** 2) / (2 - 2 * retention**2))
    return (chances / chances.sum(axis=1, keepdims=True)).astype(np.float32)


class _Flight:
    """Reads a function over (*ends, speeds, speeds) where a step from each start leads."""

    def __init__(
        self, mesh: Mesh, starts: list[Floats], speeds: Floats, ends: list[Floats]
    ) -> None:
        polygon = mesh.polygon
        # A free flight moves along each axis by itself: (speed, start, end).
        self._free = [
            _hats(x + STEP * speeds[:, None], to) for x, to in zip(starts, ends, strict=True)
        ]
        for hats in self._free:
            hats[..., [0, -1]] = 0
        self.impulse = np.zeros((*map(len, starts), len(speeds), len(speeds)), np.float32)

        places = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2)
        normals, offsets = _sides(polygon)
        heights = places @ normals.T - offsets
        in_box = (np.abs(places) < np.add(polygon.half_extent, STEP * speeds[-1])).all(axis=1)
        near = np.flatnonzero(in_box & (heights.max(axis=1) < 1.5 * STEP * speeds[-1]))
        velocities = np.stack(np.meshgrid(speeds, speeds, indexing="ij"), axis=-1).reshape(-1, 2)
        end, velocity, impulse, is_changed = _fly(mesh, places[near], velocities)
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


class _Step(NamedTuple):
    """Over (place, velocity)."""

    end: Floats
    velocity: Floats  # at the end
    impulse: Floats  # that the body gets
    is_changed: NDArray[np.bool_]  # by the body


def _fly(mesh: Mesh, places: Floats, velocities: Floats) -> _Step:
    """A node inside the body stands for the nearest place on its outline, to keep Q smooth."""
    normals, offsets = _sides(mesh.polygon)
    heights = places @ normals.T - offsets
    depth = np.maximum(-heights.max(axis=1, keepdims=True), 0)
    places = places + (depth + 1e-9) * normals[heights.argmax(axis=1)]
    shape = len(places), len(velocities)
    entry, exit, edge = np.full(shape, -1.0), np.full(shape, STEP), np.zeros(shape, int)
    for index, (normal, offset) in enumerate(zip(normals, offsets, strict=True)):
        height, closing = (places @ normal - offset)[:, None], -(velocities @ normal)
        crossing = height / np.where(closing == 0, -1e-30, closing)
        is_later = (closing > 0) & (crossing > entry)
        entry, edge = np.where(is_later, crossing, entry), np.where(is_later, index, edge)
        exit = np.where(closing <= 0, np.minimum(exit, crossing), exit)
    is_hit = (entry >= 0) & (entry < exit)
    normal = normals[edge] * is_hit[..., None]
    change = -mesh.rebound * (velocities * normal).sum(axis=-1, keepdims=True) * normal
    end = places[:, None] + velocities * STEP + change * (STEP - entry[..., None])
    contact = places[:, None] + velocities * entry[..., None]
    impulse = -cross(contact, change) / mesh.arm if mesh.turns else -change[..., 0]
    return _Step(end, velocities + change, impulse, is_hit | (depth > 0))


def _sides(polygon: Polygon) -> tuple[Floats, Floats]:
    """Normals and offsets, with a top, a bottom and a little thickness to give a rod an inside."""
    normals = np.vstack([polygon.normals, [[0, 1], [0, -1]]])
    return normals, (normals @ polygon.corners.T).max(axis=1) + 1e-6


def _bracket(values: Floats, nodes: Floats) -> tuple[NDArray[np.intp], Floats]:
    """The node below each value, and the share of the one above."""
    place = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(place.astype(np.intp), len(nodes) - 2)
    return below, place - below


def _hats(values: Floats, nodes: Floats) -> Floats32:
    """Each node's weight in interpolating at each value."""
    place = np.interp(values, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(place[..., None] - np.arange(len(nodes))), 0).astype(np.float32)


def _interpolation(coordinates: list[Floats], axes: list[Floats]) -> sparse.csr_array:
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
    """Van der Vorst's method, written out because SciPy's last bits depend on BLAS's threads."""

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
