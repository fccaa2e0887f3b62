"""A grid point's windows, and where a replica keeps their arrays in its shared memory.

The host chooses the `WindowSizes`, and `lay_out` turns them into a LAYOUT record for the kernel.
The memory is sized at the launch, so one kernel serves any number of disks, and a small gas leaves
room for more replicas. This module needs no CUDA compiler.
"""

from typing import Any, NamedTuple

import numpy as np

from gpusim.kernels.control.counting import MOVE_LENGTH
from gpusim.kernels.cuda.constants import ALIGNMENT, HALF_WARP, WARP
from gpusim.kernels.records import DISK

STEP_CAPACITY = WARP  # the longest window that the kernel can take: each lane fills one of `coasts`
GROUP = 4  # rectangles that the search compares at a time
# See `kick_backlog`. Up to a warp's worth of notes may wait, when another is added.
MOST_NOTES, NOTE_LENGTH = 2 * WARP, MOVE_LENGTH + 1

RECTANGLE = np.dtype([("low", np.uint32), ("high", np.uint32)], align=True)  # see `rectangles`
NOISE = np.dtype([("x", np.float32), ("y", np.float32)], align=True)


class WindowSizes(NamedTuple):
    """What the host chooses for a grid point. It changes the speed, and never a result."""

    steps: int  # in a window
    pair_room: int  # in the neighbour list
    event_room: int  # for the contacts that are predicted within a step
    strip_bits: int  # the cell list has 2 to this power of strips, and at least one for each lane


class _Allocation(NamedTuple):
    dtype: Any
    length: int


ARRAYS = (
    *("disks", "flights", "rectangles", "pairs", "replayed", "headings"),
    *("noise", "strips", "ranked", "disk_at_rank", "events", "notes"),
)
LAYOUT = np.dtype(
    [
        *((name, np.uint32) for name in WindowSizes._fields),
        ("shared_couples", np.uint32),  # see `forecast`
        ("bytes", np.uint32),
        *((name, np.uint32) for name in ARRAYS),  # where each starts, in units of ALIGNMENT
        ("padding", np.uint32, (2,)),  # the compiler may read ALIGNMENT bytes at a time
    ],
    align=True,
)


def lay_out(sizes: WindowSizes, disks: int, has_swimmers: bool, has_control: bool) -> np.void:
    """The LAYOUT of a gas. `WindowWorkspace` and the stages say what each array holds."""
    in_fours = _rounded_up(disks, 4)
    couples = (disks + 1) // 2
    # Those that are left when each lane has had equally many are shared, if each disk gets a lane.
    left_over = couples % WARP
    shared_couples = left_over if left_over <= HALF_WARP else 0
    kept = {
        "disks": _Allocation(DISK, in_fours),
        "flights": _Allocation(DISK, disks),
        "rectangles": _Allocation(RECTANGLE, disks + WARP),
        "pairs": _Allocation(np.uint32, sizes.pair_room),
        "replayed": _Allocation(np.uint16, disks),
        "headings": _Allocation(np.uint32, in_fours * (sizes.steps + 1) if has_swimmers else 0),
    }
    # A window's three stages use the rest in turn.
    forecast = {"noise": _Allocation(NOISE, 2 * shared_couples * sizes.steps)}
    search = {
        "strips": _Allocation(np.uint32, 2**sizes.strip_bits),
        "ranked": _Allocation(RECTANGLE, disks + GROUP),
        "disk_at_rank": _Allocation(np.uint16, disks),
    }
    replay = {
        "events": _Allocation(np.int64, sizes.event_room),
        "notes": _Allocation(np.float32, MOST_NOTES * NOTE_LENGTH if has_control else 0),
    }
    layout = np.zeros(1, LAYOUT)[0]
    for name, value in sizes._asdict().items():
        layout[name] = value
    layout["shared_couples"] = shared_couples
    end = _place(layout, kept, 0)
    layout["bytes"] = max(_place(layout, stage, end) for stage in (forecast, search, replay))
    return layout


def _place(layout: np.void, arrays: dict[str, _Allocation], start: int) -> int:
    """Enter arrays in the layout one after another, from the byte `start`. Returns their end."""
    for name, (dtype, length) in arrays.items():
        layout[name] = start // ALIGNMENT
        start += _rounded_up(length * np.dtype(dtype).itemsize, ALIGNMENT)
    return start


def _rounded_up(number: int, unit: int) -> int:
    return (number + unit - 1) // unit * unit
