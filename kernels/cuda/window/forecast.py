"""A window's first stage: each disk's path through it, as if the disk were alone.

1. `draw_headings` turns the swimmers through all steps, since no collision changes a heading.
   `work.headings` is over (step, disk), with the disks filled up to whole fours.
2. `forecast` runs a couple of disks, 2n and 2n + 1, in each lane at a time. For each disk it stores
   the state at the window's end, the rectangle round its path, and the state from which a replay
   would start.

Throughout, `taken` counts the window's steps before the one in hand.
"""

from typing import NamedTuple

from numpy import float32, int32, int64, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import FOUR, LANES, ONE, TWO
from gpusim.kernels.cuda.short_code import do_not_unroll
from gpusim.kernels.cuda.thermostat import (
    Bath,
    bath_of,
    baths_of_four,
    couple_words,
    has_swimmers,
    heated,
    normal_pair,
    turn_four,
    with_propulsion,
)
from gpusim.kernels.cuda.window.rectangles import WIDEST, Extent, set_rectangle, swept
from gpusim.kernels.cuda.window.workspace import StepWindow, WindowWorkspace, step_of
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair, flown
from gpusim.kernels.portable import nearest_integer
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import Reservoirs, diameter_of

SPEED_SAFETY = float32(0.99)  # a path this near to the top speed in length counts as too long


class FreePath(NamedTuple):
    """A disk's forecast so far."""

    disk: Disk  # placed relative to its start, so that the extent does not wrap round the box
    extent: Extent


@device
def draw_headings(
    point: Record, reservoirs: Reservoirs | None, work: WindowWorkspace, window: StepWindow
) -> None:
    """Fill in the swimmers' headings after each step of a window, from those at its start."""
    if reservoirs is None or not has_swimmers(point, reservoirs):
        return
    first, all_headings = uint32(FOUR * warp.own_lane()), work.headings
    while first < point.disks:
        do_not_unroll()
        baths = baths_of_four(point, reservoirs, first)
        taken, at = uint32(0), int64(first)
        headings = (
            all_headings[at],
            all_headings[at + 1],
            all_headings[at + 2],
            all_headings[at + 3],
        )
        while taken < window.steps:
            do_not_unroll()
            step = step_of(window, taken)
            headings = turn_four(point, baths, headings, window.stream, step, first)
            taken = uint32(taken + ONE)
            at = int64(_heading_index(point, first, taken))
            all_headings[at], all_headings[at + 1] = headings[0], headings[1]
            all_headings[at + 2], all_headings[at + 3] = headings[2], headings[3]
        first = uint32(first + FOUR * LANES)
    warp.meet()


@device
def with_swimming(
    point: Record,
    reservoirs: Reservoirs | None,
    work: WindowWorkspace,
    bath: Bath,
    noise: Pair,
    disk: uint32,
    taken: uint32,
) -> Pair:
    """The thermostat's `noise`, plus the disk's own push if it swims [length/time]."""
    if reservoirs is None or not has_swimmers(point, reservoirs):
        return noise
    return with_propulsion(bath, noise, work.headings[_heading_index(point, disk, taken)])


@device
def keep_headings(
    point: Record, reservoirs: Reservoirs | None, work: WindowWorkspace, taken: uint32
) -> None:
    """Make the headings after `taken` steps those with which the next window starts."""
    if reservoirs is None or not has_swimmers(point, reservoirs):
        return
    disk = warp.own_lane()
    while disk < point.disks:
        do_not_unroll()
        work.headings[disk] = work.headings[_heading_index(point, disk, taken)]
        disk = uint32(disk + LANES)


@device
def in_fours(disks: uint32) -> uint32:
    """A number of disks, rounded up to a multiple of four."""
    return uint32(uint32(disks + uint32(3)) & ~uint32(3))


@device
def _heading_index(point: Record, disk: uint32, taken: uint32) -> uint32:
    return uint32(taken * in_fours(point.disks) + disk)


@device
def forecast(
    point: Record, reservoirs: Reservoirs | None, work: WindowWorkspace, window: StepWindow
) -> bool:
    """Forecast every disk through a window.

    Returns whether any path is too long for a rectangle, or may be too fast for the box.
    """
    first, longest = uint32(TWO * warp.own_lane()), uint32(0)
    while first < point.disks:
        do_not_unroll()
        longest = max(longest, _run_couple(point, reservoirs, work, window, first))
        first = uint32(first + TWO * LANES)
    limit = min(WIDEST - point.diameter, SPEED_SAFETY * point.top_speed)
    return warp.any_lane(float32(longest) >= limit)


@device
def _run_couple(
    point: Record,
    reservoirs: Reservoirs | None,
    work: WindowWorkspace,
    window: StepWindow,
    first: uint32,
) -> uint32:
    """Forecast the disk `first` and the next. Returns the longest side of their extents.

    An odd number of disks ends with a spare one, whose forecast is not stored.
    """
    second = uint32(first + ONE)
    bath, next_bath = bath_of(point, reservoirs, first), bath_of(point, reservoirs, second)
    start, next_start = get_disk(work.disks, first), get_disk(work.disks, second)
    path, next_path = _set_out(start), _set_out(next_start)
    taken = uint32(0)
    while taken < window.steps:
        do_not_unroll()
        step = step_of(window, taken)
        words = couple_words(window.stream, step, first)
        change = normal_pair(bath.kick, words[0], words[1])
        next_change = normal_pair(next_bath.kick, words[2], words[3])
        change = with_swimming(point, reservoirs, work, bath, change, first, taken)
        next_change = with_swimming(point, reservoirs, work, next_bath, next_change, second, taken)
        path, next_path = _stepped(bath, path, change), _stepped(next_bath, next_path, next_change)
        taken = uint32(taken + ONE)
    longest = _store_forecast(point, reservoirs, work, first, start, path)
    if second < point.disks:
        longest = max(
            longest, _store_forecast(point, reservoirs, work, second, next_start, next_path)
        )
    return longest


@device
def _set_out(start: Disk) -> FreePath:
    """A path of no steps yet."""
    zero = int32(0)
    return FreePath(Disk(zero, zero, start.vx, start.vy), Extent(zero, zero, zero, zero))


@device
def _stepped(bath: Bath, path: FreePath, change: Pair) -> FreePath:
    """A path after one more kick and flight."""
    disk = flown(heated(bath, path.disk, change))
    left, right, bottom, top = path.extent
    extent = Extent(min(left, disk.x), max(right, disk.x), min(bottom, disk.y), max(top, disk.y))
    return FreePath(disk, extent)


@device
def _store_forecast(
    point: Record,
    reservoirs: Reservoirs | None,
    work: WindowWorkspace,
    disk: uint32,
    start: Disk,
    path: FreePath,
) -> uint32:
    """Store a disk's forecast. Returns the longer side of its extent."""
    (x, y, vx, vy), extent = path
    set_disk(work.flights, disk, _flown_back(start))
    set_disk(work.disks, disk, Disk(int32(start.x + x), int32(start.y + y), vx, vy))
    diameter = diameter_of(point.diameter, reservoirs, disk)
    set_rectangle(work.rectangles, disk, swept(start, extent, diameter))
    return max(uint32(extent.right - extent.left), uint32(extent.top - extent.bottom))


@device
def _flown_back(disk: Disk) -> Disk:
    """A disk one flight earlier. It exactly undoes `flown`, with which a replayed step begins."""
    x, y, vx, vy = disk
    return Disk(int32(x - nearest_integer(vx)), int32(y - nearest_integer(vy)), vx, vy)
