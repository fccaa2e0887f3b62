"""Which disks are stepped again, and their kicks.

A disk can join at any moment of a window. Nothing has touched it yet, so it catches up alone.
Lane n enrols the disks n, n + 32, and so on. Once enrolled, they are shared out evenly.
"""

from numpy import float32, int32, uint32

from gpusim.kernels.bodies.geometry import Region
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.thermostat import (
    bath_of,
    heated,
    noise_of,
)
from gpusim.kernels.cuda.toolkit import cuda
from gpusim.kernels.cuda.window.forecast import with_swimming
from gpusim.kernels.cuda.window.pair_list import disks_of
from gpusim.kernels.cuda.window.rectangles import get_rectangle, meets_region
from gpusim.kernels.cuda.window.workspace import PAIRS, REPLAYED, Window, Workspace, step_of
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, Pair, flown
from gpusim.kernels.records import BOX, Record
from gpusim.kernels.reservoirs import Reservoirs

ONE, WARP = uint32(1), uint32(warp.WARP)
WHOLE_BOX = float32(BOX)


@device
def enrol_listed(work: Workspace) -> None:
    """The disks of the neighbour list, before the window's first kick."""
    index = warp.own_lane()
    while index < work.counts[PAIRS]:
        for disk in disks_of(work.pairs[index]):
            bit = uint32(ONE << uint32(disk // WARP))
            if uint32(cuda.atomic.or_(work.marks, uint32(disk % WARP), bit) & bit) == uint32(0):
                work.replayed[uint32(cuda.atomic.add(work.counts, REPLAYED, ONE))] = disk
        index = uint32(index + WARP)


@device
def enrol(
    point: Record,
    reservoirs: Reservoirs | None,
    work: Workspace,
    window: Window,
    disk: uint32,
    kicks: uint32,
) -> None:
    """One of this lane's disks, unless it is replayed already. It gets so many kicks."""
    lane, bit = warp.own_lane(), uint32(ONE << uint32(disk // WARP))
    if uint32(work.marks[lane] & bit) != uint32(0):
        return
    work.marks[lane] |= bit
    work.replayed[uint32(cuda.atomic.add(work.counts, REPLAYED, ONE))] = disk
    given = uint32(0)
    while given < kicks:
        kick(point, reservoirs, work, window, disk, given)
        given = uint32(given + ONE)


@device
def enrol_within(
    point: Record,
    reservoirs: Reservoirs | None,
    work: Workspace,
    window: Window,
    region: Region,
    kicks: uint32,
) -> None:
    """Every disk whose rectangle meets the region."""
    warp.meet()
    disk = warp.own_lane()
    while disk < point.disks:
        if meets_region(get_rectangle(work.rectangles, disk), region):
            enrol(point, reservoirs, work, window, disk, kicks)
        disk = uint32(disk + WARP)
    warp.meet()


@device
def everywhere() -> Region:
    return Region(int32(0), int32(0), WHOLE_BOX, WHOLE_BOX)


@device
def kick(
    point: Record,
    reservoirs: Reservoirs | None,
    work: Workspace,
    window: Window,
    disk: uint32,
    given: uint32,
) -> tuple[Disk, Pair, Disk]:
    """End a disk's flight, and give it the kick that follows the `given` ones of this window.

    Returns the disk just before that, the kick's noise, and the disk after it.
    """
    bath, step = bath_of(point, reservoirs, disk), step_of(window, given)
    before = flown(get_disk(work.flights, disk))
    noise = noise_of(bath, window.stream, step, disk)
    change = with_swimming(point, reservoirs, work, bath, noise, disk, given)
    after = heated(bath, before, change)
    set_disk(work.flights, disk, after)
    return before, noise, after


@device
def keep_replayed(work: Workspace) -> None:
    """In place of their forecasts. After a pause in a step, `forecast` flies them back."""
    index = warp.own_lane()
    while index < work.counts[REPLAYED]:
        disk = uint32(work.replayed[index])
        set_disk(work.disks, disk, flown(get_disk(work.flights, disk)))
        index = uint32(index + WARP)
