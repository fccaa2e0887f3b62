"""A grid point's windows, and where a replica keeps their arrays in its shared memory.

The memory is sized at the launch, so one kernel serves any number of disks, and a small gas leaves
room for more replicas. The host imports this module, and it needs no CUDA compiler.
"""

from typing import Any, NamedTuple

import numpy as np

from gpusim.kernels.records import DISK

WARP = 32
MOST_STEPS = 32  # in a window
ALIGNMENT = DISK.itemsize
GROUP = 4  # rectangles that the search compares at a time
MOST_NOTES, NOTE_LENGTH = 2 * WARP, 10  # see `control`

RECTANGLE = np.dtype([("low", np.uint32), ("high", np.uint32)], align=True)  # see `rectangles`
NOISE = np.dtype([("x", np.float32), ("y", np.float32)], align=True)


class Sizes(NamedTuple):
    steps: int  # in a window
    pair_room: int  # in the neighbour list
    event_room: int  # for the contacts that are foreseen within a step
    strip_bits: int  # the cell list has 2 to this power of strips, and at least one for each lane


class _Array(NamedTuple):
    kind: Any
    length: int


ARRAYS = (
    *("disks", "flights", "rectangles", "pairs", "replayed", "headings"),
    *("noise", "strips", "ranked", "disk_at_rank", "events", "notes"),
)
LAYOUT = np.dtype(
    [
        *((name, np.uint32) for name in Sizes._fields),
        ("shared_couples", np.uint32),  # see `forecast`
        ("bytes", np.uint32),
        *((name, np.uint32) for name in ARRAYS),  # where each starts, in units of ALIGNMENT
        ("padding", np.uint32, (2,)),  # the compiler may read ALIGNMENT bytes at a time
    ],
    align=True,
)


def lay_out(sizes: Sizes, disks: int, has_swimmers: bool, has_control: bool) -> np.void:
    """`workspace` and the stages say what each array holds."""
    couples, in_fours = (disks + 1) // 2, 4 * -(-disks // 4)
    shared_couples = couples % WARP if couples % WARP <= WARP // 2 else 0
    kept = {
        "disks": _Array(DISK, in_fours),
        "flights": _Array(DISK, disks),
        "rectangles": _Array(RECTANGLE, disks + WARP),
        "pairs": _Array(np.uint32, sizes.pair_room),
        "replayed": _Array(np.uint16, disks),
        "headings": _Array(np.uint32, in_fours * (sizes.steps + 1) if has_swimmers else 0),
    }
    # A window's three stages use the rest in turn.
    forecast = {"noise": _Array(NOISE, 2 * shared_couples * sizes.steps)}
    search = {
        "strips": _Array(np.uint32, 2**sizes.strip_bits),
        "ranked": _Array(RECTANGLE, disks + GROUP),
        "disk_at_rank": _Array(np.uint16, disks),
    }
    replay = {
        "events": _Array(np.int64, sizes.event_room),
        "notes": _Array(np.float32, MOST_NOTES * NOTE_LENGTH if has_control else 0),
    }
    layout = np.zeros(1, LAYOUT)[0]
    for name, value in sizes._asdict().items():
        layout[name] = value
    layout["shared_couples"] = shared_couples
    end = _place(layout, kept, 0)
    layout["bytes"] = max(_place(layout, stage, end) for stage in (forecast, search, replay))
    return layout


def _place(layout: np.void, arrays: dict[str, _Array], start: int) -> int:
    """One after another, from this byte on. Returns the byte after them."""
    for name, (kind, length) in arrays.items():
        layout[name] = start // ALIGNMENT
        start += -(-length * np.dtype(kind).itemsize // ALIGNMENT) * ALIGNMENT
    return start
