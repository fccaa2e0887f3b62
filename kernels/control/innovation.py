"""The innovation in a kick or a sleep, in thermal impulses.

Far from the body, Q depends only on where a disk would coast to, and that table is small enough for
a processor's cache. There, and for sleeps, no mean is tabulated. The mean over three moves stands
in for it: the random move, and two copies turned by a third of a circle, which are just as likely.
"""

import math
from typing import NamedTuple

from numpy import float32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.control import table
from gpusim.kernels.control.close import may_hit, turned, value_with_hits
from gpusim.kernels.control.moves import Kick, Sleep
from gpusim.kernels.control.table import ZERO, Control
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.portable import prefetch
from gpusim.kernels.records import Record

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
