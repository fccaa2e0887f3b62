"""The innovation in a kick or a sleep: Q after it, less the mean of that [thermal impulses].

How the mean is found depends on where the disk is:

- *Near* the body, the mean over a kick is tabulated exactly.
- So *close* that the kick may decide between a hit and a miss, no table holds that jump. The step
  is flown, for the kick and for some copies of it. That flight is only a guess at the real one: it
  is straight, as the body sees it.
- *Far* from the body, Q depends only on where the disk would coast to, and that table is small
  enough for a processor's cache. There, and for sleeps, the mean is taken over the move and two
  copies of it, turned by a third of a circle.

Each *copy* of a move is as likely as the move itself. So any function of the move, less its mean
over the copies, has mean zero.
"""

import math
from typing import NamedTuple

from numpy import float32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Contact
from gpusim.kernels.control import table
from gpusim.kernels.control.table import Control, Kick, Sleep, VelocityCell
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import NEVER, body_impulse
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.portable import ONE, ZERO, can_prefetch, prefetch
from gpusim.kernels.records import Array, Record

# A kick's copies make a lattice in the two uniform numbers behind it: each has the radial one
# moved on by 1 / KICK_COPIES, and is turned by KICK_TURN of a circle.
KICK_COPIES = 5
KICK_TURN = 2 / 5
_RADIAL_STRIDE = uint32(2**32 // KICK_COPIES)
_LARGEST_WORD = 2**32 - 256  # that a float32 holds
# Turns, as their cosine and sine.
_KICK_TURN = float32(math.cos(math.tau * KICK_TURN)), float32(math.sin(math.tau * KICK_TURN))


_THIRD_TURN = float32(math.cos(math.tau / 3)), float32(math.sin(math.tau / 3))


Entries = tuple[uint32, uint32, uint32]  # of the table, which one move reads

Draw = tuple[uint32, Pair]  # two normals: the random word behind their length, and their direction


class Innovation(NamedTuple):
    """What a move adds to the impulse that is expected of a disk [thermal impulses]."""

    value: float32
    expected: float32  # the impulse, before the move; 0 where that is not tabulated


class _NearestNode(NamedTuple):
    """A kick is taken about the node nearest its velocity, where its mean is tabulated exactly."""

    plane: uint32
    velocity: Pair  # in nodes
    mean: uint32  # the entry of that mean


class _TrialFlight(NamedTuple):
    """What one step's flight would do to a disk after some kick."""

    impulse: float32  # of the disk's hit in this step, if any
    end: VelocityCell  # where the table has what is still expected of it afterwards


@device
def of_any_kick(system: System, control: Control, kick: Kick) -> Innovation:
    """The innovation in a kick to a disk anywhere within the table's reach."""
    if table.is_far(control.layout, kick.place):
        return of_far_kick(control, kick)
    if not may_hit(system, control.layout, kick):
        return of_near_kick(control, kick)
    return of_close_kick(system, control, kick)


@device
def of_close_kick(system: System, control: Control, kick: Kick) -> Innovation:
    """The innovation in a kick that may decide between a hit and a miss."""
    node = _nearest_node(control.layout, kick)
    prefetch(control.values, node.mean)
    after = _value_with_hits(system, control, kick, node.plane, node.velocity)
    return Innovation(after - control.values[node.mean], control.values[node.mean])


@device
def of_near_kick(control: Control, kick: Kick) -> Innovation:
    """The innovation in a kick that is not far, but cannot lead to a hit in this step."""
    node = _nearest_node(control.layout, kick)
    cell = table.cell_after_kick(control.layout, node.plane, node.velocity, kick.normals)
    mean = control.values[node.mean]
    return Innovation(table.interpolated(control.values, cell) - mean, mean)


@device
def entries_of_near_kick(layout: Record, kick: Kick) -> Entries:
    """The entries that `of_near_kick` will read, for a CPU to fetch ahead."""
    node = _nearest_node(layout, kick)
    cell = table.cell_after_kick(layout, node.plane, node.velocity, kick.normals)
    return node.mean, cell.low, cell.high


@device
def of_far_kick(control: Control, kick: Kick) -> Innovation:
    """The innovation in a far kick, which only shifts the place that the disk will coast to."""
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
    """The innovation in a whole sleep."""
    return of_sleep_entries(control, entries_of_sleep(control.layout, sleep))


@device
def of_sleep_entries(control: Control, entries: Entries) -> Innovation:
    """The innovation in a sleep, given its `entries_of_sleep`."""
    first, second, third = entries
    return _above_mean(control.values[first], control.values[second], control.values[third])


@device
def entries_of_sleep(layout: Record, sleep: Sleep) -> Entries:
    """The entries of Q on waking, after a sleep and after each of its two copies."""
    first = _on_waking(layout, sleep, sleep.shift, sleep.kick)
    shift, kick = turned(sleep.shift, _THIRD_TURN), turned(sleep.kick, _THIRD_TURN)
    second = _on_waking(layout, sleep, shift, kick)
    shift, kick = turned(shift, _THIRD_TURN), turned(kick, _THIRD_TURN)
    return first, second, _on_waking(layout, sleep, shift, kick)


@device
def _nearest_node(layout: Record, kick: Kick) -> _NearestNode:
    centre = table.rounded(table.velocity_nodes(layout, kick.velocity))
    plane = table.plane_at(layout, kick.place)
    return _NearestNode(plane, centre, table.nearest_entry(layout, plane, centre))


@device
def _on_waking(layout: Record, sleep: Sleep, shift: Pair, kick: Pair) -> uint32:
    """The entry of Q for a sleeper that wakes with these random changes in place and velocity."""
    (x, y), (vx, vy) = sleep.place, sleep.velocity
    plane = table.plane_at(layout, (x + shift[0], y + shift[1]))
    velocity = table.velocity_nodes(layout, (vx + kick[0], vy + kick[1]))
    return table.nearest_entry(layout, plane, velocity)


@device
def _above_mean(first: float32, second: float32, third: float32) -> Innovation:
    """The innovation of a move with the Q `first`, whose two copies have the other two."""
    return Innovation(((first - second) + (first - third)) * float32(1 / 3), ZERO)


@device
def may_hit(system: System, layout: Record, kick: Kick) -> bool:
    """Whether a kick is close: no edge's line keeps the unkicked path well clear of the body."""
    (x, y), (vx, vy) = kick.place, kick.velocity
    if (abs(x) > layout.close_x) | (abs(y) > layout.close_y):
        return False
    clearance, index = ZERO, uint32(0)
    while index < system.point.edges:
        normal_x, normal_y, offset = bodies.line_of_edge(system, index)
        lowest = normal_x * x + normal_y * y - offset + min(normal_x * vx + normal_y * vy, ZERO)
        clearance = max(clearance, lowest)
        index = uint32(index + uint32(1))
    return bool(clearance < layout.close_margin)


@device
def _value_with_hits(
    system: System, control: Control, kick: Kick, plane: uint32, centre: Pair
) -> float32:
    """Q after a close kick: <table> + flown - <flown>, where <> is the mean over its copies.

    "Flown" is the impulse in a trial flight, and the Q that is left after it. The loops are apart
    so that a GPU's registers can hold each. The first only spares a CPU from waiting for each cell
    in turn.
    """
    layout, values = control.layout, control.values
    draw, total = _polar(kick.normals), ZERO
    for _ in range(layout.copies if can_prefetch() else 0):
        _prefetch(values, table.cell_after_kick(layout, plane, centre, _normals(draw)))
        _prefetch(values, _flight(system, layout, kick, _normals(draw)).end)
        draw = _next_copy(draw)
    copy = uint32(0)
    while copy < layout.copies:
        cell = table.cell_after_kick(layout, plane, centre, _normals(draw))
        total += table.interpolated(values, cell) * float32(1 / KICK_COPIES)
        draw, copy = _next_copy(draw), uint32(copy + uint32(1))
    while copy > uint32(0):  # the copies have come full circle, so the kick itself is first
        share = (ONE if copy == uint32(KICK_COPIES) else ZERO) - float32(1 / KICK_COPIES)
        impulse, end = _flight(system, layout, kick, _normals(draw))
        total += share * (impulse + table.interpolated(values, end))
        draw, copy = _next_copy(draw), uint32(copy - uint32(1))
    return total


@device
def turned(vector: Pair, turn: Pair) -> Pair:
    """A vector turned by the angle that has this cosine and sine."""
    (x, y), (cosine, sine) = vector, turn
    return cosine * x - sine * y, sine * x + cosine * y


@device
def _prefetch(values: Array, cell: VelocityCell) -> None:
    prefetch(values, cell.low)
    prefetch(values, cell.high)


@device
def _flight(system: System, layout: Record, kick: Kick, normals: Pair) -> _TrialFlight:
    """Fly a disk for one step after a kick by these normals, with one hit at most."""
    point, impulse = system.point, ZERO
    x, y = kick.place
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
    # The next kick damps the velocity towards the box's frame, not the body's.
    retention = point.retention
    body_vx, body_vy = kick.body_velocity
    centre = retention * (vx + body_vx) - body_vx, retention * (vy + body_vy) - body_vy
    plane = uint32(layout.before_kick + table.plane_at(layout, (x + vx, y + vy)))
    return _TrialFlight(impulse, table.cell_in_plane(plane, table.velocity_nodes(layout, centre)))


@device
def _entry(system: System, place: Pair, velocity: Pair) -> Contact:
    """When a straight path enters a convex body within a step, and through which edge.

    That is the last line that it crosses inwards, unless it has crossed another outwards by then.
    """
    entry, exit = -ONE, ONE
    edge, index = uint32(0), uint32(0)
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
    """The draw behind two normals. It inverts Box-Muller: the uniform is exp(-length^2 / 2)."""
    square = normals[0] * normals[0] + normals[1] * normals[1]
    uniform = float32(math.exp(float32(-0.5) * square))
    scale = ONE / float32(math.sqrt(max(square, float32(1e-20))))
    return uint32(int64(uniform * float32(_LARGEST_WORD))), (scale * normals[0], scale * normals[1])


@device
def _normals(draw: Draw) -> Pair:
    """The two normals of a draw."""
    length = random.radius_of(draw[0])
    return length * draw[1][0], length * draw[1][1]


@device
def _next_copy(draw: Draw) -> Draw:
    """The draw of a kick's next copy. After KICK_COPIES of them, it is the kick's own again."""
    return uint32(draw[0] + _RADIAL_STRIDE), turned(draw[1], _KICK_TURN)
