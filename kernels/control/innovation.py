"""The innovation in a kick or a sleep, in thermal impulses.

Far from the body, Q depends only on where a disk would coast to, and that table is small enough for
a processor's cache. There, and for sleeps, no mean is tabulated. The mean over three moves stands
in for it: the random move, and two copies turned by a third of a circle, which are just as likely.
"""

import math

from numpy import float32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.control import table
from gpusim.kernels.control.close import Seen, innovation_with_hits, may_hit, turned
from gpusim.kernels.control.table import ZERO, Control
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import (
    Disk,
    Frame,
    Pair,
    along_axes,
    from_centre,
    velocity_at,
)

_THIRD_TURN = float32(math.cos(math.tau / 3)), float32(math.sin(math.tau / 3))


@device
def kick_innovation(
    system: System, control: Control, body: Frame, disk: Disk, normals: Pair
) -> Pair:
    """The innovation, and the impulse expected before it, of a change in v by kick * normals.

    The kick is taken about the node nearest that velocity, where its mean is tabulated exactly.
    """
    layout, apart = control.layout, from_centre(body, disk)
    place, normals = along_axes(body, apart[0], apart[1]), along_axes(body, normals[0], normals[1])
    if table.is_far(layout, place):
        goal = along_axes(
            body, apart[0] + layout.coast * disk.vx, apart[1] + layout.coast * disk.vy
        )
        travel = layout.coast * system.point.kick
        return far_innovation(control, goal, (travel * normals[0], travel * normals[1])), ZERO

    body_vx, body_vy = velocity_at(body, apart)
    velocity = along_axes(body, disk.vx - body_vx, disk.vy - body_vy)
    centre = table.rounded(table.velocity_nodes(layout, velocity))
    plane = table.plane_at(control, place)
    mean = control.values[table.nearest_entry(layout, plane, centre)]
    seen = Seen(place, velocity, along_axes(body, body_vx, body_vy))
    if may_hit(system, layout, seen):
        return innovation_with_hits(system, control, seen, plane, centre, normals) - mean, mean
    return table.after_kick(control, plane, centre, normals) - mean, mean


@device
def far_innovation(control: Control, goal: Pair, shift: Pair) -> float32:
    """In a shift of the place that a far disk will coast to."""
    first = table.at_rest(control, (goal[0] + shift[0], goal[1] + shift[1]))
    shift = turned(shift, _THIRD_TURN)
    second = table.at_rest(control, (goal[0] + shift[0], goal[1] + shift[1]))
    shift = turned(shift, _THIRD_TURN)
    third = table.at_rest(control, (goal[0] + shift[0], goal[1] + shift[1]))
    return above_mean(first, second, third)


@device
def sleep_entries(
    control: Control, place: Pair, centre: Pair, shift: Pair, kick: Pair
) -> tuple[uint32, uint32, uint32]:
    """For a sleeper that wakes at place + shift, with its next kick about centre + kick.

    The entries are for that jump, and for its two copies.
    """
    first = _entry(control, place, centre, shift, kick)
    shift, kick = turned(shift, _THIRD_TURN), turned(kick, _THIRD_TURN)
    second = _entry(control, place, centre, shift, kick)
    shift, kick = turned(shift, _THIRD_TURN), turned(kick, _THIRD_TURN)
    return first, second, _entry(control, place, centre, shift, kick)


@device
def above_mean(first: float32, second: float32, third: float32) -> float32:
    """By how much the first exceeds the mean of all three."""
    return ((first - second) + (first - third)) * float32(1 / 3)


@device
def _entry(control: Control, place: Pair, centre: Pair, shift: Pair, kick: Pair) -> uint32:
    plane = table.plane_at(control, (place[0] + shift[0], place[1] + shift[1]))
    velocity = table.velocity_nodes(control.layout, (centre[0] + kick[0], centre[1] + kick[1]))
    return table.nearest_entry(control.layout, plane, velocity)
