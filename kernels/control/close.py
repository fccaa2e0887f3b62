"""The innovation in a kick that may decide between a hit and a miss.

No table holds that jump, so the step is flown, for the kick and for some copies of it. Each copy is
as likely as the kick itself. So any function of the kick, less its mean over the copies, has mean
zero. This flight is only a guess at the real one: it is straight, as the body sees it.
"""

import math
from typing import NamedTuple

from numpy import float32, int64, uint32

from gpusim.kernels import bodies
from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Contact
from gpusim.kernels.control import table
from gpusim.kernels.control.moves import Kick
from gpusim.kernels.control.table import ONE, ZERO, Cell, Control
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
