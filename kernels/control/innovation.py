"""The innovation in a kick or a sleep, in thermal impulses.

Where no mean is tabulated, copies of the draw stand in for it. Each copy is as likely as the draw
itself, so any function of the draw, less its mean over all of them, has mean zero too.
"""

import math

from numpy import float32, int64, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.slider import Pose, time_of_contact
from gpusim.kernels.control import table
from gpusim.kernels.control.table import ONE, ZERO, Control, Pair
from gpusim.kernels.jit import device
from gpusim.kernels.physics import random
from gpusim.kernels.physics.collisions import body_impulse
from gpusim.kernels.physics.motion import Disk, separation
from gpusim.kernels.records import Array

# A kick's copies make a lattice in the two uniform numbers behind it: each has the radial one
# moved on by 1 / KICK_COPIES, and is turned by KICK_TURN of a circle.
KICK_COPIES, KICK_TURN = 5, 2 / 5
_RADIAL_STRIDE = uint32(2**32 // KICK_COPIES)
_KICK_TURN, _THIRD_TURN = (
    (float32(math.cos(math.tau * turn)), float32(math.sin(math.tau * turn)))
    for turn in (KICK_TURN, 1 / 3)
)

Draw = tuple[uint32, Pair]  # two normals: the random word behind their length, and their direction


@device
def place_of(disk: Disk, pose: Pose) -> Pair:
    return separation(disk.x, pose.x), float32(disk.y)


@device
def kick_innovation(
    system: System, control: Control, pose: Pose, disk: Disk, normals: Pair
) -> Pair:
    """The innovation, and the impulse expected before it, of a change in v by kick * normals.

    The kick is taken about the node nearest that velocity, where its mean is tabulated exactly.
    """
    point, layout = system.point, control.layout
    x, y = place_of(disk, pose)
    velocity = disk.vx - pose.vx, disk.vy
    if (abs(x) > layout.far_x) | (abs(y) > layout.far_y):
        # Here Q depends only on where the disk would coast to. Reading it as at rest there keeps
        # to a part of the table that fits in a processor's cache.
        place = table.place_nodes(control, (x + layout.coast * disk.vx, y + layout.coast * disk.vy))
        velocity = ZERO, ZERO
    else:
        place = table.place_nodes(control, (x, y))
    centre = table.rounded(table.velocity_nodes(layout, velocity))
    plane = table.nearest_plane(layout, layout.after_kick, place)
    mean = control.values[table.nearest_entry(layout, layout.before_kick, place, centre)]
    if (abs(x) > layout.close_x) | (abs(y) > layout.close_y):
        return _kicked(control, plane, centre, normals) - mean, mean

    # No table holds the jump between a hit and a miss. Flying the step shows what it lacks.
    # The two loops are apart so that a GPU's registers can hold each.
    innovation, draw, copy = -mean, _polar(normals), uint32(0)
    while copy < layout.copies:
        innovation += _kicked(control, plane, centre, _normals(draw)) * float32(1 / KICK_COPIES)
        draw, copy = _next_copy(draw), uint32(copy + uint32(1))
    while copy > uint32(0):  # the copies have come full circle
        along_x, along_y = _normals(draw)
        kicked = Disk(
            disk.x, disk.y, disk.vx + point.kick * along_x, disk.vy + point.kick * along_y
        )
        share = (ONE if copy == uint32(KICK_COPIES) else ZERO) - float32(1 / KICK_COPIES)
        innovation += share * _after_flight(system, control, pose, kicked)
        draw, copy = _next_copy(draw), uint32(copy - uint32(1))
    return innovation, mean


@device
def sleep_entries(
    control: Control, place: Pair, centre: Pair, shift: Pair, kick: Pair
) -> tuple[uint32, uint32, uint32]:
    """For a sleeper that wakes at place + shift, with its next kick about centre + kick.

    The entries are for that jump, and for two copies turned by a third of a circle either way.
    """
    first = _entry(control, place, centre, shift, kick)
    shift, kick = _turned(shift, _THIRD_TURN), _turned(kick, _THIRD_TURN)
    second = _entry(control, place, centre, shift, kick)
    shift, kick = _turned(shift, _THIRD_TURN), _turned(kick, _THIRD_TURN)
    return first, second, _entry(control, place, centre, shift, kick)


@device
def sleep_innovation(values: Array, first: uint32, second: uint32, third: uint32) -> float32:
    return ((values[first] - values[second]) + (values[first] - values[third])) * float32(1 / 3)


@device
def _entry(control: Control, place: Pair, centre: Pair, shift: Pair, kick: Pair) -> uint32:
    nodes = table.place_nodes(control, (place[0] + shift[0], place[1] + shift[1]))
    velocity = table.velocity_nodes(control.layout, (centre[0] + kick[0], centre[1] + kick[1]))
    return table.nearest_entry(control.layout, control.layout.before_kick, nodes, velocity)


@device
def _kicked(control: Control, plane: uint32, centre: Pair, normals: Pair) -> float32:
    velocity = table.moved_nodes(centre, control.layout.kick_cells, normals)
    return table.within_plane(control.values, plane, velocity)


@device
def _after_flight(system: System, control: Control, pose: Pose, disk: Disk) -> float32:
    """The impulse of a disk's hit in this step, if any, and what is expected of it after that."""
    point, layout = system.point, control.layout
    x, y = place_of(disk, pose)
    body_velocity, vx, vy = pose.vx, disk.vx, disk.vy
    x, y, impulse = x + (vx - body_velocity), y + vy, ZERO
    time, index = time_of_contact(system, pose, disk, ZERO)
    if time < ONE:
        normal_x, normal_y = system.edges[index].normal_x, system.edges[index].normal_y
        closing = (body_velocity - vx) * normal_x - vy * normal_y
        change = body_impulse(point, closing, normal_x)
        vx, vy, left = vx + change * normal_x, vy + change * normal_y, change * (ONE - time)
        x, y = x + left * normal_x, y + left * normal_y
        impulse = -change * normal_x / point.thermal_speed
    centre = point.retention * vx - body_velocity, point.retention * vy
    place, velocity = table.place_nodes(control, (x, y)), table.velocity_nodes(layout, centre)
    return impulse + table.blended(control, layout.before_kick, place, velocity)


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
    return uint32(draw[0] + _RADIAL_STRIDE), _turned(draw[1], _KICK_TURN)


@device
def _turned(vector: Pair, turn: Pair) -> Pair:
    (x, y), (cosine, sine) = vector, turn
    return cosine * x - sine * y, sine * x + cosine * y
