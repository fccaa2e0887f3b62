"""The layout of a replica's shared memory, in the kernel that takes a window of steps at a time.

`__init__` defines a *window* and its three stages.

The host chooses the `WindowSizes`, and `lay_out` turns them into a LAYOUT record for the kernel.
The memory is sized at the launch, so one kernel serves any number of disks, and a small gas leaves
room for more replicas. This module needs no CUDA compiler.
"""

from typing import Any, NamedTuple

import numpy as np

from gpusim.kernels.control.counting import MOVE_LENGTH
from gpusim.kernels.cuda.constants import ALIGNMENT, WARP
from gpusim.kernels.records import DISK

# The most steps in a window. `WindowWorkspace.coasts` has an entry for each, which one lane sets.
STEP_CAPACITY = WARP
GROUP = 4  # rectangles that the search compares at a time
# A *note* is a kick that waits to be added to the control variate: see `kick_backlog`.
MOST_NOTES = 2 * WARP  # WARP may be waiting when each lane adds one more
NOTE_LENGTH = MOVE_LENGTH + 1  # floats: the kick, and its disk's number

RECTANGLE = np.dtype([("low", np.uint32), ("high", np.uint32)], align=True)  # see `rectangles`


class WindowSizes(NamedTuple):
    """What the host chooses for a grid point. It affects the running time, and never a result."""

    steps: int  # in a window
    pair_room: int  # the capacity of the neighbour list
    event_room: int  # the capacity of the list of a step's predicted contacts
    strip_bits: int  # the cell list cuts the box into 2**strip_bits strips, WARP or more


class _Allocation(NamedTuple):
    dtype: Any
    length: int


ARRAYS = (
    *("disks", "flights", "rectangles", "pairs", "replayed", "headings"),
    *("strips", "ranked", "disk_at_rank", "events", "notes"),
)
# Its size is a multiple of ALIGNMENT, since the compiler may read so many bytes at a time.
LAYOUT = np.dtype(
    [
        *((name, np.uint32) for name in WindowSizes._fields),
        ("bytes", np.uint32),
        *((name, np.uint32) for name in ARRAYS),  # where each starts, in units of ALIGNMENT
    ],
    align=True,
)


def lay_out(sizes: WindowSizes, disks: int, has_swimmers: bool, has_control: bool) -> np.void:
    """The LAYOUT of a gas. `WindowWorkspace` and the stages say what each array holds."""
    in_fours = _rounded_up(disks, 4)  # a lane draws the headings of four disks at a time
    kept = {
        "disks": _Allocation(DISK, in_fours),
        "flights": _Allocation(DISK, disks),
        "rectangles": _Allocation(RECTANGLE, disks + WARP),  # empty ones pad the end
        "pairs": _Allocation(np.uint32, sizes.pair_room),
        "replayed": _Allocation(np.uint16, disks),
        # At the window's start, and after each step.
        "headings": _Allocation(np.uint32, in_fours * (sizes.steps + 1) if has_swimmers else 0),
    }
    # The search and the replay use the rest in turn.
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
    end = _place(layout, kept, 0)
    layout["bytes"] = max(_place(layout, stage, end) for stage in (search, replay))
    return layout


def _place(layout: np.void, arrays: dict[str, _Allocation], start: int) -> int:
    """Enter arrays in the layout one after another, from the byte `start`. Returns their end."""
    for name, (dtype, length) in arrays.items():
        layout[name] = start // ALIGNMENT
        start += _rounded_up(length * np.dtype(dtype).itemsize, ALIGNMENT)
    return start


def _rounded_up(number: int, unit: int) -> int:
    return (number + unit - 1) // unit * unit
