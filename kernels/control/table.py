"""Reading a table of Q. Places and velocities are as the body sees them, in grid units."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.records import Array, Record

VELOCITY_NODES = 19  # along each axis
# Nodes in space are uneven. A ruler gives the nearest node at so many even marks across the reach.
RULER_MARKS = 1024
# Q for a disk at rest is also kept in so many equal cells along each axis of the reach.
FAR_CELLS = 128

# For one reservoir of a grid point: where its table lies, and how to find a node in it.
LAYOUT = np.dtype(
    [
        ("reach_x", np.float32),  # along the box's axes; the other lengths are along the body's
        ("reach_y", np.float32),
        ("far_x", np.float32),  # a disk beyond these forgets its velocity before it can hit
        ("far_y", np.float32),
        ("close_x", np.float32),  # and only one within these can hit in this step
        ("close_y", np.float32),
        ("close_margin", np.float32),  # how near to the body its unkicked path must then pass
        ("coast", np.float32),  # steps' worth of its velocity that a free disk still travels
        ("marks_per_length_x", np.float32),
        ("marks_per_length_y", np.float32),
        ("cells_per_speed", np.float32),
        ("kick_cells", np.float32),
        ("normal_lever", np.float32),  # a hit's lever is normal_lever n_x + moment_lever r x n
        ("moment_lever", np.float32),
        ("recoil", np.float32),  # what a unit of Q adds to the body's velocity
        ("weights_per_speed", np.float32),
        ("first_weight", np.uint32),
        ("copies", np.uint32),  # of a kick. Were it a constant, its loop would unroll and spill.
        ("column", np.float32),  # nodes along y
        ("rulers", np.uint32),  # where they start, for x and then for y
        ("at_rest", np.uint32),  # where those cells start, over (x, y)
        ("after_kick", np.uint32),  # where Q starts, over (x, y, vx, vy)
        ("before_kick", np.uint32),  # and where its mean over a kick about each velocity does
        ("deepest_level", np.uint32),  # of the sleeps that count
    ],
    align=True,
)

ZERO, HALF, ONE = float32(0), float32(0.5), float32(1)
_ROW, _PLANE = uint32(VELOCITY_NODES), uint32(VELOCITY_NODES**2)
_MIDDLE, _TOP = float32((VELOCITY_NODES - 1) / 2), float32(VELOCITY_NODES - 1)


class ControlTables(NamedTuple):
    layouts: Array  # (grid point, reservoir)
    values: Array  # every table of the batch, flat
    weights: Array  # (grid point, cell of the body's velocity for each reservoir in turn, sum)


class Control(NamedTuple):
    """One grid point's share of them."""

    layout: Record  # the first reservoir's, unless `in_reservoir` has chosen the other
    layouts: Array
    values: Array
    weights: Array


@device
def in_reach(layout: Record, place: Pair) -> Any:
    """Takes single values or lanes."""
    return (abs(place[0]) < layout.reach_x) & (abs(place[1]) < layout.reach_y)


@device
def is_far(layout: Record, place: Pair) -> bool:
    return bool((abs(place[0]) > layout.far_x) | (abs(place[1]) > layout.far_y))


@device
def at_rest(control: Control, place: Pair) -> float32:
    """Q for a far disk that will coast to this place."""
    layout, marks_per_cell = control.layout, uint32(RULER_MARKS // FAR_CELLS)
    column = uint32(_mark(place[0] * layout.marks_per_length_x) // marks_per_cell)
    row = uint32(_mark(place[1] * layout.marks_per_length_y) // marks_per_cell)
    return control.values[uint32(layout.at_rest + uint32(column * uint32(FAR_CELLS)) + row)]


@device
def plane_at(control: Control, place: Pair) -> uint32:
    """Where the values over velocity begin in a table, for the nearest node in reach."""
    layout = control.layout
    x = uint32(layout.rulers + _mark(place[0] * layout.marks_per_length_x))
    y = uint32(layout.rulers + uint32(RULER_MARKS) + _mark(place[1] * layout.marks_per_length_y))
    return uint32(uint32(int32(control.values[x] * layout.column + control.values[y])) * _PLANE)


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
def nearest_entry(layout: Record, plane: uint32, velocity: Pair) -> uint32:
    """Of the mean over a kick."""
    p, q = uint32(int32(velocity[0] + HALF)), uint32(int32(velocity[1] + HALF))
    return uint32(layout.before_kick + plane + uint32(p * _ROW) + q)


@device
def within_plane(values: Array, plane: uint32, velocity: Pair) -> float32:
    """Linear in each velocity."""
    p, q = min(int32(velocity[0]), int32(_TOP - ONE)), min(int32(velocity[1]), int32(_TOP - ONE))
    at, along_q = uint32(plane + uint32(uint32(p) * _ROW) + uint32(q)), velocity[1] - float32(q)
    low = _between(values[at], values[uint32(at + 1)], along_q)
    high = _between(values[uint32(at + _ROW)], values[uint32(at + _ROW + 1)], along_q)
    return _between(low, high, velocity[0] - float32(p))


@device
def after_kick(control: Control, plane: uint32, centre: Pair, normals: Pair) -> float32:
    """Q in that plane, after a kick about a node of velocity."""
    velocity = moved_nodes(centre, control.layout.kick_cells, normals)
    return within_plane(control.values, uint32(control.layout.after_kick + plane), velocity)


@device
def _mark(from_middle: float32) -> uint32:
    mark = from_middle + float32(RULER_MARKS / 2)
    return uint32(int32(min(max(mark, ZERO), float32(RULER_MARKS - 1))))


@device
def _between(first: float32, second: float32, share: float32) -> float32:
    return first + share * (second - first)
