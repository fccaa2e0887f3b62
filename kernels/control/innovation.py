"""The innovation in a kick that may decide between a hit and a miss.

No table holds that jump, so the step is flown, for the kick and for some copies of it. Each copy is
as likely as the kick itself. So any function of the kick, less its mean over the copies, has mean
zero. This flight is only a guess at the real one: it is straight, as the body sees it.

The innovation in a kick or a sleep, in thermal impulses.

Far from the body, Q depends only on where a disk would coast to, and that table is small enough for
a processor's cache. There, and for sleeps, no mean is tabulated. The mean over three moves stands
in for it: the random move, and two copies turned by a third of a circle, which are just as likely.
"""

import math
from typing import NamedTuple

from numpy import float32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Contact
from gpusim.kernels.control import table
from gpusim.kernels.control.table import ONE, ZERO, Cell, Control, Kick, Sleep
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import NEVER, body_impulse
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.portable import can_prefetch, prefetch
from gpusim.kernels.records import Array, Record

# A kick's copies make a lattice in the two uniform numbers behind it: each has the radial one
# moved on by 1 / KICK_COPIES, and is turned by KICK_TURN of a circle.
KICK_COPIES, KICK_TURN = 5, 2 / 5
_RADIAL_STRIDE = uint32(2**32 // KICK_COPIES)
_KICK_TURN = float32(math.cos(math.tau * KICK_TURN)), float32(math.sin(math.tau * KICK_TURN))

Draw = tuple[uint32, Pair]  # two normals: the random word behind their length, and their direction


class _Flight(NamedTuple):
    impulse: float32  # of the disk's hit in this step, if any
    end: Cell  # of what is still expected of it


@device
def may_hit(system: System, layout: Record, kick: Kick) -> bool:
    """Whether no edge's line keeps the disk's unkicked path well clear of the body."""
    (x, y), (vx, vy), index = kick.place, kick.velocity, uint32(0)
    if (abs(x) > layout.close_x) | (abs(y) > layout.close_y):
        return False
    clearance = ZERO
    while index < system.point.edges:
        normal_x, normal_y, offset = bodies.line_of_edge(system, index)
        lowest = normal_x * x + normal_y * y - offset + min(normal_x * vx + normal_y * vy, ZERO)
        clearance, index = max(clearance, lowest), uint32(index + uint32(1))
    return bool(clearance < layout.close_margin)


@device
def value_with_hits(
    system: System, control: Control, kick: Kick, plane: uint32, centre: Pair
) -> float32:
    """What the table gives after the kick, and what a flight shows that to lack.

    The loops are apart so that a GPU's registers can hold each. The first only spares a CPU from
    waiting for each cell in turn.
    """
    layout, values, draw, total = control.layout, control.values, _polar(kick.normals), ZERO
    for _ in range(layout.copies if can_prefetch() else 0):
        _prefetch(values, table.cell_after_kick(layout, plane, centre, _normals(draw)))
        _prefetch(values, _flight(system, layout, kick, _normals(draw)).end)
        draw = _next_copy(draw)
    copy = uint32(0)
    while copy < layout.copies:
        cell = table.cell_after_kick(layout, plane, centre, _normals(draw))
        total += table.interpolated(values, cell) * float32(1 / KICK_COPIES)
        draw, copy = _next_copy(draw), uint32(copy + uint32(1))
    while copy > uint32(0):  # the copies have come full circle
        share = (ONE if copy == uint32(KICK_COPIES) else ZERO) - float32(1 / KICK_COPIES)
        impulse, end = _flight(system, layout, kick, _normals(draw))
        total += share * (impulse + table.interpolated(values, end))
        draw, copy = _next_copy(draw), uint32(copy - uint32(1))
    return total


@device
def turned(vector: Pair, turn: Pair) -> Pair:
    (x, y), (cosine, sine) = vector, turn
    return cosine * x - sine * y, sine * x + cosine * y


@device
def _prefetch(values: Array, cell: Cell) -> None:
    prefetch(values, cell.low)
    prefetch(values, cell.high)


@device
def _flight(system: System, layout: Record, kick: Kick, normals: Pair) -> _Flight:
    point, (x, y), impulse = system.point, kick.place, ZERO
    vx, vy = kick.velocity[0] + point.kick * normals[0], kick.velocity[1] + point.kick * normals[1]
    time, index = _entry(system, kick.place, (vx, vy))
    if time < ONE:
        normal_x, normal_y, _ = bodies.line_of_edge(system, index)
        moment = (x + vx * time) * normal_y - (y + vy * time) * normal_x
        lever = layout.normal_lever * normal_x + layout.moment_lever * moment
        change = body_impulse(point, -(vx * normal_x + vy * normal_y), lever)
        vx, vy = vx + change * normal_x, vy + change * normal_y
        x, y = x - change * normal_x * time, y - change * normal_y * time
        impulse = -change * lever / point.thermal_speed
    retention, (body_vx, body_vy) = point.retention, kick.body_velocity
    centre = retention * (vx + body_vx) - body_vx, retention * (vy + body_vy) - body_vy
    plane = uint32(layout.before_kick + table.plane_at(layout, (x + vx, y + vy)))
    return _Flight(impulse, table.cell_in_plane(plane, table.velocity_nodes(layout, centre)))


@device
def _entry(system: System, place: Pair, velocity: Pair) -> Contact:
    """A straight path enters a convex body through the last line that it crosses inwards."""
    entry, exit, edge, index = -ONE, ONE, uint32(0), uint32(0)
    while index < system.point.edges:
        normal_x, normal_y, offset = bodies.line_of_edge(system, index)
        height = normal_x * place[0] + normal_y * place[1] - offset
        closing = -(normal_x * velocity[0] + normal_y * velocity[1])
        if height >= max(closing, ZERO):
            return Contact(NEVER, edge)
        if closing < ZERO:
            exit = min(exit, height / closing)
        elif height > entry * closing:
            entry, edge = height / closing, index
        index = uint32(index + uint32(1))
    return Contact(entry if ZERO <= entry < exit else NEVER, edge)


@device
def _polar(normals: Pair) -> Draw:
    square = normals[0] * normals[0] + normals[1] * normals[1]
    uniform = float32(math.exp(float32(-0.5) * square))
    scale = ONE / float32(math.sqrt(max(square, float32(1e-20))))
    return uint32(int64(uniform * float32(2**32 - 256))), (scale * normals[0], scale * normals[1])


@device
def _normals(draw: Draw) -> Pair:
    length = random.radius_of(draw[0])
    return length * draw[1][0], length * draw[1][1]


@device
def _next_copy(draw: Draw) -> Draw:
    return uint32(draw[0] + _RADIAL_STRIDE), turned(draw[1], _KICK_TURN)


_THIRD_TURN = float32(math.cos(math.tau / 3)), float32(math.sin(math.tau / 3))


class Innovation(NamedTuple):
    value: float32
    expected: float32  # the impulse, before the move; 0 where that is not tabulated


class _Node(NamedTuple):
    """A kick is taken about the node nearest its velocity, where its mean is tabulated exactly."""

    plane: uint32
    velocity: Pair
    mean: uint32  # its entry


Entries = tuple[uint32, uint32, uint32]


@device
def of_any_kick(system: System, control: Control, kick: Kick) -> Innovation:
    if table.is_far(control.layout, kick.place):
        return of_far_kick(control, kick)
    if not may_hit(system, control.layout, kick):
        return of_near_kick(control, kick)
    return of_close_kick(system, control, kick)


@device
def of_close_kick(system: System, control: Control, kick: Kick) -> Innovation:
    """For one that may decide between a hit and a miss."""
    node = _nearest_node(control.layout, kick)
    prefetch(control.values, node.mean)
    after = value_with_hits(system, control, kick, node.plane, node.velocity)
    return Innovation(after - control.values[node.mean], control.values[node.mean])


@device
def of_near_kick(control: Control, kick: Kick) -> Innovation:
    """For one that is not far, but cannot lead to a hit in this step."""
    node = _nearest_node(control.layout, kick)
    cell = table.cell_after_kick(control.layout, node.plane, node.velocity, kick.normals)
    mean = control.values[node.mean]
    return Innovation(table.interpolated(control.values, cell) - mean, mean)


@device
def entries_of_near_kick(layout: Record, kick: Kick) -> Entries:
    node = _nearest_node(layout, kick)
    cell = table.cell_after_kick(layout, node.plane, node.velocity, kick.normals)
    return node.mean, cell.low, cell.high


@device
def of_far_kick(control: Control, kick: Kick) -> Innovation:
    """The kick shifts the place that the disk will coast to."""
    coast, travel = control.layout.coast, control.layout.coast_of_kick
    x = kick.place[0] + coast * (kick.velocity[0] + kick.body_velocity[0])
    y = kick.place[1] + coast * (kick.velocity[1] + kick.body_velocity[1])
    shift = travel * kick.normals[0], travel * kick.normals[1]
    first = table.at_rest(control, (x + shift[0], y + shift[1]))
    shift = turned(shift, _THIRD_TURN)
    second = table.at_rest(control, (x + shift[0], y + shift[1]))
    shift = turned(shift, _THIRD_TURN)
    return _above_mean(first, second, table.at_rest(control, (x + shift[0], y + shift[1])))


@device
def of_sleep(control: Control, sleep: Sleep) -> Innovation:
    return of_sleep_entries(control, entries_of_sleep(control.layout, sleep))


@device
def of_sleep_entries(control: Control, entries: Entries) -> Innovation:
    first, second, third = entries
    return _above_mean(control.values[first], control.values[second], control.values[third])


@device
def entries_of_sleep(layout: Record, sleep: Sleep) -> Entries:
    first = _on_waking(layout, sleep, sleep.shift, sleep.kick)
    shift, kick = turned(sleep.shift, _THIRD_TURN), turned(sleep.kick, _THIRD_TURN)
    second = _on_waking(layout, sleep, shift, kick)
    shift, kick = turned(shift, _THIRD_TURN), turned(kick, _THIRD_TURN)
    return first, second, _on_waking(layout, sleep, shift, kick)


@device
def _nearest_node(layout: Record, kick: Kick) -> _Node:
    centre = table.rounded(table.velocity_nodes(layout, kick.velocity))
    plane = table.plane_at(layout, kick.place)
    return _Node(plane, centre, table.nearest_entry(layout, plane, centre))


@device
def _on_waking(layout: Record, sleep: Sleep, shift: Pair, kick: Pair) -> uint32:
    (x, y), (vx, vy) = sleep.place, sleep.velocity
    plane = table.plane_at(layout, (x + shift[0], y + shift[1]))
    velocity = table.velocity_nodes(layout, (vx + kick[0], vy + kick[1]))
    return table.nearest_entry(layout, plane, velocity)


@device
def _above_mean(first: float32, second: float32, third: float32) -> Innovation:
    """By how much the first exceeds the mean of all three."""
    return Innovation(((first - second) + (first - third)) * float32(1 / 3), ZERO)
