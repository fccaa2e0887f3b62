"""Which disks of a window are *replayed*, that is, stepped again with their collisions.

A disk can join at any moment of a window. Nothing has touched it yet, so it catches up alone, by
repeating the kicks of its forecast. It then stays to the window's end, where its replayed state
replaces the forecast.

`work.replayed` lists those disks, so that the lanes can share them out evenly.
`work.is_replayed_bits` sees to it that none is listed twice.
"""

from numpy import float32, int32, uint32

from gpusim.kernels.bodies.answers import Region
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, ONE
from gpusim.kernels.cuda.short_code import do_not_unroll
from gpusim.kernels.cuda.thermostat import bath_of, heated, noise_of
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.cuda.window.forecast import with_swimming
from gpusim.kernels.cuda.window.pair_list import disks_of
from gpusim.kernels.cuda.window.rectangles import get_rectangle, meets_region
from gpusim.kernels.cuda.window.workspace import (
    PAIRS,
    REPLAYED,
    StepWindow,
    WindowWorkspace,
    step_of,
)
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair, flown
from gpusim.kernels.records import BOX, Record
from gpusim.kernels.reservoirs import Reservoirs

WHOLE_BOX = float32(BOX)


@device
def add_listed_to_replay(work: WindowWorkspace) -> None:
    """Add the disks of the neighbour list to the replay, before the window's first kick."""
    index = warp.own_lane()
    while index < work.counts[PAIRS]:
        do_not_unroll()
        for disk in disks_of(work.pairs[index]):
            bit = uint32(ONE << uint32(disk // LANES))
            bits_before = cuda.atomic.or_(work.is_replayed_bits, uint32(disk % LANES), bit)
            if uint32(bits_before & bit) == uint32(0):
                work.replayed[uint32(cuda.atomic.add(work.counts, REPLAYED, ONE))] = disk
        index = uint32(index + LANES)


@device
def add_to_replay(
    point: Record,
    reservoirs: Reservoirs | None,
    work: WindowWorkspace,
    window: StepWindow,
    disk: uint32,
    kicks: uint32,
) -> None:
    """Add one of this lane's disks to the replay, unless it is there already.

    It catches up with the `kicks` that the others have had in this window.
    """
    lane, bit = warp.own_lane(), uint32(ONE << uint32(disk // LANES))
    if uint32(work.is_replayed_bits[lane] & bit) != uint32(0):
        return
    work.is_replayed_bits[lane] |= bit
    work.replayed[uint32(cuda.atomic.add(work.counts, REPLAYED, ONE))] = disk
    given = uint32(0)
    while given < kicks:
        do_not_unroll()
        kick(point, reservoirs, work, window, disk, given)
        given = uint32(given + ONE)


@device
def add_region_to_replay(
    point: Record,
    reservoirs: Reservoirs | None,
    work: WindowWorkspace,
    window: StepWindow,
    region: Region,
    kicks: uint32,
) -> None:
    """Add every disk whose rectangle meets a region to the replay."""
    warp.meet()
    disk = warp.own_lane()
    while disk < point.disks:
        do_not_unroll()
        if meets_region(get_rectangle(work.rectangles, disk), region):
            add_to_replay(point, reservoirs, work, window, disk, kicks)
        disk = uint32(disk + LANES)
    warp.meet()


@device
def everywhere() -> Region:
    """A region that every rectangle meets."""
    return Region(int32(0), int32(0), WHOLE_BOX, WHOLE_BOX)


@device
def kick(
    point: Record,
    reservoirs: Reservoirs | None,
    work: WindowWorkspace,
    window: StepWindow,
    disk: uint32,
    given: uint32,
) -> tuple[Disk, Pair, Disk]:
    """End a disk's flight, and give it the kick that follows the `given` ones of this window.

    Returns the disk just before that, the kick's noise, and the disk after it.
    """
    bath, step = bath_of(point, reservoirs, disk), step_of(window, given)
    before = flown(get_disk(work.flights, disk))
    noise = noise_of(bath.kick, window.stream, step, disk)
    change = with_swimming(point, reservoirs, work, bath, noise, disk, given)
    after = heated(bath, before, change)
    set_disk(work.flights, disk, after)
    return before, noise, after


@device
def keep_replayed(work: WindowWorkspace) -> None:
    """Replace the replayed disks' forecasts by their states at the end of their flights.

    After a pause within a step, that flight is not over, and the next `forecast` flies them back.
    """
    index = warp.own_lane()
    while index < work.counts[REPLAYED]:
        do_not_unroll()
        disk = uint32(work.replayed[index])
        set_disk(work.disks, disk, flown(get_disk(work.flights, disk)))
        index = uint32(index + LANES)
