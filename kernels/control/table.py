"""A disk's random moves as the body sees them, and reading the table of Q for them.

Places and velocities are relative to the body and along its own axes, in grid units. All tables lie
in one flat array, and an *entry* is an index into that. Each node in space has a *plane* of
entries, over the nodes of (vx, vy). Q is read at the nearest node in space, and is interpolated
linearly in velocity.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import (
    BodyFrame,
    Disk,
    Pair,
    along_axes,
    from_centre,
    velocity_at,
)
from gpusim.kernels.portable import HALF, ONE, TWO, ZERO
from gpusim.kernels.records import Array, Record

VELOCITY_NODES = 19  # along each axis
# In space, cells are equal near the body. Beyond, each is longer than the last by 1 / this of one.
GROWTH_CELLS = 2.0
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
        ("coast_of_kick", np.float32),  # and that times the kick's standard deviation
        ("far_cells_per_length_x", np.float32),
        ("far_cells_per_length_y", np.float32),
        ("cells_per_length_x", np.float32),  # near the body
        ("cells_per_length_y", np.float32),
        ("equal_cells_x", np.float32),  # on either side of the centre
        ("equal_cells_y", np.float32),
        ("half_nodes_x", np.float32),  # half the number of nodes
        ("half_nodes_y", np.float32),
        ("cells_per_speed", np.float32),
        ("kick_cells", np.float32),  # a kick's standard deviation, in cells of velocity
        ("normal_lever", np.float32),  # a hit's lever is normal_lever n_x + moment_lever r x n
        ("moment_lever", np.float32),
        ("recoil", np.float32),  # what a unit of Q adds to the body's velocity
        ("weights_per_speed", np.float32),  # cells of the weights, for a unit of the body's speed
        ("first_weight", np.uint32),  # where this reservoir's weights start
        ("copies", np.uint32),  # of a kick. Were it a constant, its loop would unroll and spill.
        ("at_rest", np.uint32),  # where the far cells start, over (x, y)
        ("after_kick", np.uint32),  # where Q starts, over (x, y, vx, vy)
        ("before_kick", np.uint32),  # and where its mean over a kick about each velocity does
        ("deepest_level", np.uint32),  # of the sleeps that count
    ],
    align=True,
)

_ROW, _PLANE = uint32(VELOCITY_NODES), uint32(VELOCITY_NODES**2)  # strides along vx and y
# The numbers of the nodes at the velocity 0 and at the highest velocity.
_MIDDLE, _TOP = float32((VELOCITY_NODES - 1) / 2), float32(VELOCITY_NODES - 1)


class Kick(NamedTuple):
    """A disk about to be kicked. Its velocity is damped, and is about to gain kick * normals."""

    place: Pair
    velocity: Pair  # relative to the body
    body_velocity: Pair  # at that place
    normals: Pair
    measured_velocity: float32  # the body's, along x or angular


class Jump(NamedTuple):
    """What a whole sleep does to a particle, along the box's axes."""

    travel: Pair  # the mean change in its place
    velocity: Pair  # its mean velocity on waking
    shift: Pair  # the random change in each of those
    kick: Pair


class Sleep(NamedTuple):
    """Where a sleeper wakes and its damped velocity there, each as a mean and a random change."""

    place: Pair
    velocity: Pair  # relative to the body
    shift: Pair
    kick: Pair
    measured_velocity: float32


class ControlTables(NamedTuple):
    """What the control variate needs for a whole batch."""

    layouts: Array  # (grid point, reservoir)
    values: Array  # every table of the batch, flat
    weights: Array  # (grid point, cell of the body's velocity for each reservoir in turn, sum)


class Control(NamedTuple):
    """One grid point's share of the `ControlTables`."""

    layout: Record  # the first reservoir's, unless `in_reservoir` has chosen the other
    layouts: Array
    values: Array
    weights: Array


class VelocityCell(NamedTuple):
    """A velocity among four nodes: two entries, and the one after each."""

    low: uint32  # at the lower vx and the lower vy
    high: uint32  # at the higher vx
    along_vx: float32  # how far the velocity lies across the cell, from 0 to 1
    along_vy: float32


@device
def kick_as_seen(body: BodyFrame, damped: Disk, normals: Pair) -> Kick:
    """A kick in the body's frame, given the disk with its velocity already damped."""
    apart = from_centre(body, damped)
    body_vx, body_vy = velocity_at(body, apart)
    return Kick(
        along_axes(body, apart[0], apart[1]),
        along_axes(body, damped.vx - body_vx, damped.vy - body_vy),
        along_axes(body, body_vx, body_vy),
        along_axes(body, normals[0], normals[1]),
        _measured_velocity(body),
    )


@device
def sleep_as_seen(point: Record, body: BodyFrame, mean_place: Pair, jump: Jump) -> Sleep:
    """A sleep in the body's frame. `mean_place` is from the body's centre, along the box's axes."""
    retention = point.retention
    body_vx, body_vy = velocity_at(body, mean_place)
    vx, vy = retention * jump.velocity[0] - body_vx, retention * jump.velocity[1] - body_vy
    return Sleep(
        along_axes(body, mean_place[0], mean_place[1]),
        along_axes(body, vx, vy),
        along_axes(body, jump.shift[0], jump.shift[1]),
        along_axes(body, retention * jump.kick[0], retention * jump.kick[1]),
        _measured_velocity(body),
    )


@device
def _measured_velocity(body: BodyFrame) -> float32:
    return body.vx + body.angular_velocity  # one of which is 0


@device
def in_reach(layout: Record, place: Pair) -> Any:
    """Whether a place, along the box's axes, is on the table. It takes lanes too."""
    return (abs(place[0]) < layout.reach_x) & (abs(place[1]) < layout.reach_y)


@device
def is_far(layout: Record, place: Pair) -> Any:
    """Whether a disk here forgets its velocity before it can hit. It takes lanes too."""
    return (abs(place[0]) > layout.far_x) | (abs(place[1]) > layout.far_y)


@device
def at_rest(control: Control, place: Pair) -> float32:
    """Q for a far disk that will coast to this place."""
    layout = control.layout
    column = _far_cell(place[0] * layout.far_cells_per_length_x)
    row = _far_cell(place[1] * layout.far_cells_per_length_y)
    return control.values[uint32(layout.at_rest + uint32(column * uint32(FAR_CELLS)) + row)]


@device
def plane_at(layout: Record, place: Pair) -> uint32:
    """Where the values over velocity begin in a table, for the nearest node in reach."""
    x = _node(place[0] * layout.cells_per_length_x, layout.equal_cells_x, layout.half_nodes_x)
    y = _node(place[1] * layout.cells_per_length_y, layout.equal_cells_y, layout.half_nodes_y)
    return uint32(uint32(x * uint32(int32(TWO * layout.half_nodes_y)) + y) * _PLANE)


@device
def velocity_nodes(layout: Record, velocity: Pair) -> Pair:
    """A velocity as fractional numbers of nodes along vx and vy, as far as the table goes."""
    return moved_nodes((_MIDDLE, _MIDDLE), layout.cells_per_speed, velocity)


@device
def moved_nodes(nodes: Pair, scale: float32, change: Pair) -> Pair:
    """Fractional numbers of velocity nodes, moved by scale * change as far as the table goes."""
    p, q = nodes[0] + scale * change[0], nodes[1] + scale * change[1]
    return min(max(p, ZERO), _TOP), min(max(q, ZERO), _TOP)


@device
def rounded(nodes: Pair) -> Pair:
    """The whole numbers of nodes nearest these fractional ones."""
    return float32(int32(nodes[0] + HALF)), float32(int32(nodes[1] + HALF))


@device
def nearest_entry(layout: Record, plane: uint32, velocity: Pair) -> uint32:
    """The entry of Q's mean over a kick, at the node nearest a velocity that is given in nodes."""
    p, q = uint32(int32(velocity[0] + HALF)), uint32(int32(velocity[1] + HALF))
    return uint32(layout.before_kick + plane + uint32(p * _ROW) + q)


@device
def cell_in_plane(plane: uint32, velocity: Pair) -> VelocityCell:
    """The cell of a velocity given in nodes. `plane` counts from the start of all tables."""
    p, q = min(int32(velocity[0]), int32(_TOP - ONE)), min(int32(velocity[1]), int32(_TOP - ONE))
    low = uint32(plane + uint32(uint32(p) * _ROW) + uint32(q))
    return VelocityCell(low, uint32(low + _ROW), velocity[0] - float32(p), velocity[1] - float32(q))


@device
def cell_after_kick(layout: Record, plane: uint32, centre: Pair, normals: Pair) -> VelocityCell:
    """The cell of Q after a kick by these normals about the node `centre`."""
    velocity = moved_nodes(centre, layout.kick_cells, normals)
    return cell_in_plane(uint32(layout.after_kick + plane), velocity)


@device
def interpolated(values: Array, cell: VelocityCell) -> float32:
    """The table's value within a cell, linear in each velocity."""
    low = _between(values[cell.low], values[uint32(cell.low + 1)], cell.along_vy)
    high = _between(values[cell.high], values[uint32(cell.high + 1)], cell.along_vy)
    return _between(low, high, cell.along_vx)


@device
def _node(cells: float32, equal_cells: float32, half_nodes: float32) -> uint32:
    """The nearest node along one axis, to a coordinate that is given in equal cells' lengths.

    It inverts the spacing of `gpusim.control._nodes.Axis`.
    """
    beyond, growth = max(abs(cells) - equal_cells, ZERO), float32(GROWTH_CELLS)
    grown = growth * (float32(math.sqrt(ONE + TWO / growth * beyond)) - ONE)
    number = min(min(abs(cells), equal_cells) + grown, half_nodes - HALF)
    return uint32(int32(half_nodes + float32(math.copysign(number, cells))))


@device
def _far_cell(from_middle: float32) -> uint32:
    """The far cell along one axis, for a coordinate that is given in those cells' lengths."""
    cell = from_middle + float32(FAR_CELLS / 2)
    return uint32(int32(min(max(cell, ZERO), float32(FAR_CELLS - 1))))


@device
def _between(first: float32, second: float32, share: float32) -> float32:
    return first + share * (second - first)
