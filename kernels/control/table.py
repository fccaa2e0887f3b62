"""Reading a table of Q. Places and velocities are as the body sees them, in grid units."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record

VELOCITY_NODES = 19  # along each axis
# Nodes in space are uneven. A ruler gives the node number at so many even marks across the reach.
RULER_MARKS = 1024

# Where a point's table lies, and how to find a node in it.
LAYOUT = np.dtype(
    [
        ("reach_x", np.float32),
        ("reach_y", np.float32),
        ("close_x", np.float32),  # a disk within these may hit the body in this step
        ("close_y", np.float32),
        ("far_x", np.float32),  # and one beyond these forgets its velocity before it can
        ("far_y", np.float32),
        ("coast", np.float32),  # steps' worth of its velocity that a free disk still travels
        ("marks_per_length_x", np.float32),
        ("marks_per_length_y", np.float32),
        ("cells_per_speed", np.float32),
        ("kick_cells", np.float32),
        ("weights_per_speed", np.float32),
        ("copies", np.uint32),  # of a kick. Were it a constant, its loop would unroll and spill.
        ("column", np.uint32),  # nodes along y
        ("rulers", np.uint32),  # where they start, for x and then for y
        ("after_kick", np.uint32),  # where Q starts, over (x, y, vx, vy)
        ("before_kick", np.uint32),  # and where its mean over a kick about each velocity does
        ("deepest_level", np.uint32),  # of the sleeps that count
    ],
    align=True,
)

Pair = tuple[float32, float32]

ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)
_ROW, _PLANE = uint32(VELOCITY_NODES), uint32(VELOCITY_NODES**2)
_MIDDLE, _TOP = float32((VELOCITY_NODES - 1) / 2), float32(VELOCITY_NODES - 1)


class ControlTables(NamedTuple):
    layouts: Array  # for each grid point
    values: Array  # every table of the batch, flat
    weights: Array  # (grid point, cell of the body's velocity, sum)


class Control(NamedTuple):
    """One grid point's share of them."""

    layout: Record
    values: Array
    weights: Array


@device
def in_reach(layout: Record, place: Pair) -> Any:
    """Takes single values or lanes."""
    return (abs(place[0]) < layout.reach_x) & (abs(place[1]) < layout.reach_y)


@device
def place_nodes(control: Control, place: Pair) -> Pair:
    """Node numbers, with their fractions, for the nearest place in reach."""
    layout = control.layout
    x = uint32(layout.rulers + _mark(place[0] * layout.marks_per_length_x))
    y = uint32(layout.rulers + uint32(RULER_MARKS) + _mark(place[1] * layout.marks_per_length_y))
    return control.values[x], control.values[y]


@device
def velocity_nodes(layout: Record, velocity: Pair) -> Pair:
    return moved_nodes((_MIDDLE, _MIDDLE), layout.cells_per_speed, velocity)


@device
def moved_nodes(nodes: Pair, scale: float32, change: Pair) -> Pair:
    """Of velocity, as far as the table goes."""
    p, q = nodes[0] + scale * change[0], nodes[1] + scale * change[1]
    return min(max(p, ZERO), _TOP), min(max(q, ZERO), _TOP)


@device
def rounded(nodes: Pair) -> Pair:
    return float32(int32(nodes[0] + HALF)), float32(int32(nodes[1] + HALF))


@device
def nearest_plane(layout: Record, start: uint32, place: Pair) -> uint32:
    """In the table at `start`, where the values over velocity begin for the nearest place."""
    i, j = uint32(int32(place[0] + HALF)), uint32(int32(place[1] + HALF))
    return uint32(start + uint32(uint32(i * layout.column) + j) * _PLANE)


@device
def nearest_entry(layout: Record, start: uint32, place: Pair, velocity: Pair) -> uint32:
    p, q = uint32(int32(velocity[0] + HALF)), uint32(int32(velocity[1] + HALF))
    return uint32(nearest_plane(layout, start, place) + uint32(p * _ROW) + q)


@device
def within_plane(values: Array, plane: uint32, velocity: Pair) -> float32:
    """Linear in each velocity."""
    p, q = min(int32(velocity[0]), int32(_TOP - ONE)), min(int32(velocity[1]), int32(_TOP - ONE))
    at, along_q = uint32(plane + uint32(uint32(p) * _ROW) + uint32(q)), velocity[1] - float32(q)
    low = _between(values[at], values[uint32(at + 1)], along_q)
    high = _between(values[uint32(at + _ROW)], values[uint32(at + _ROW + 1)], along_q)
    return _between(low, high, velocity[0] - float32(p))


@device
def blended(control: Control, start: uint32, place: Pair, velocity: Pair) -> float32:
    """Linear in each coordinate and each velocity."""
    layout, whole = control.layout, (float32(int32(place[0])), float32(int32(place[1])))
    plane, along_x, along_y = (
        nearest_plane(layout, start, whole),
        place[0] - whole[0],
        place[1] - whole[1],
    )
    total, corner = ZERO, uint32(0)
    while corner < uint32(4):
        right, up = uint32(corner >> uint32(1)), uint32(corner & uint32(1))
        share = (along_x if right else ONE - along_x) * (along_y if up else ONE - along_y)
        beside = uint32(plane + uint32(right * layout.column + up) * _PLANE)
        total += share * within_plane(control.values, beside, velocity)
        corner = uint32(corner + uint32(1))
    return total


@device
def _mark(from_middle: float32) -> uint32:
    mark = from_middle + float32(RULER_MARKS / 2)
    return uint32(int32(min(max(mark, ZERO), float32(RULER_MARKS - 1))))


@device
def _between(first: float32, second: float32, share: float32) -> float32:
    return first + share * (second - first)
