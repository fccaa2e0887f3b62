"""The swimmers' headings through a window. No collision changes them, so they are drawn ahead.

`work.headings` is over (step, disk), with the disks filled up to whole fours.
"""

from numpy import int64, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.thermostat import (
    Bath,
    baths_of_four,
    has_swimmers,
    turn_four,
    with_propulsion,
)
from gpusim.kernels.cuda.window.workspace import Window, Workspace, step_of
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Pair
from gpusim.kernels.records import Record
from gpusim.kernels.reservoirs import Reservoirs

ONE, WARP = uint32(1), uint32(warp.WARP)
FOUR = uint32(4)


@device
def draw_headings(
    point: Record, reservoirs: Reservoirs | None, work: Workspace, window: Window
) -> None:
    if reservoirs is None or not has_swimmers(point, reservoirs):
        return
    first, all_headings = uint32(FOUR * warp.own_lane()), work.headings
    while first < point.disks:
        baths, taken, at = baths_of_four(point, reservoirs, first), uint32(0), int64(first)
        headings = (
            all_headings[at],
            all_headings[at + 1],
            all_headings[at + 2],
            all_headings[at + 3],
        )
        while taken < window.steps:
            headings = turn_four(
                point, baths, headings, window.stream, step_of(window, taken), first
            )
            taken = uint32(taken + ONE)
            at = int64(_index(point, first, taken))
            all_headings[at], all_headings[at + 1], all_headings[at + 2], all_headings[at + 3] = (
                headings
            )
        first = uint32(first + FOUR * WARP)
    warp.meet()


@device
def with_swimming(
    point: Record,
    reservoirs: Reservoirs | None,
    work: Workspace,
    bath: Bath,
    noise: Pair,
    disk: uint32,
    taken: uint32,
) -> Pair:
    """The change in a disk's velocity, in the step after so many."""
    if reservoirs is None or not has_swimmers(point, reservoirs):
        return noise
    return with_propulsion(bath, noise, work.headings[_index(point, disk, taken)])


@device
def keep_headings(
    point: Record, reservoirs: Reservoirs | None, work: Workspace, taken: uint32
) -> None:
    """Those after so many steps begin the next window."""
    if reservoirs is None or not has_swimmers(point, reservoirs):
        return
    disk = warp.own_lane()
    while disk < point.disks:
        work.headings[disk] = work.headings[_index(point, disk, taken)]
        disk = uint32(disk + WARP)


@device
def in_fours(disks: uint32) -> uint32:
    return uint32(uint32(disks + uint32(3)) & ~uint32(3))


@device
def _index(point: Record, disk: uint32, taken: uint32) -> uint32:
    return uint32(taken * in_fours(point.disks) + disk)
