"""What every stage of a window works on: its steps, and the arrays that `shared_memory` sizes."""

from typing import NamedTuple

from numpy import float32, int64, uint16, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import WARP
from gpusim.kernels.cuda.short_code import address_in_register
from gpusim.kernels.cuda.thermostat import PhiloxStream
from gpusim.kernels.cuda.toolkit import array_at, launch_memory, shared_array
from gpusim.kernels.cuda.window.shared_memory import RECTANGLE, STEP_CAPACITY
from gpusim.kernels.jit import device
from gpusim.kernels.records import DISK, Array, Record

PAIRS, REPLAYED, EVENTS = range(3)  # the lists whose lengths are in `counts`


class StepWindow(NamedTuple):
    """The steps of one window, and the stream from which their kicks come."""

    stream: PhiloxStream
    first_step: int64
    steps: uint32


class WindowWorkspace(NamedTuple):
    """The arrays that several stages use. Each stage makes its others from the layout."""

    disks: Array  # their states between windows; within one, as forecast for its end
    flights: Array  # a replayed disk in its latest flight, and any other in that before the window
    rectangles: Array  # round each disk's path
    pairs: Array  # the neighbour list
    replayed: Array  # the numbers of the replayed disks
    headings: Array  # of the swimmers; see `forecast`
    events: Array  # see `contacts`
    counts: Array  # the lengths of `pairs`, `replayed` and `events`
    is_replayed_bits: Array  # for each lane, a bit for each of its disks that is replayed
    coasts: Array  # r + r^2 + ... + r^n, with r the retention: a unit velocity's travel in n steps


@device
def shared_workspace(layout: Record) -> WindowWorkspace:
    """A replica's arrays in shared memory, at the places that its layout gives."""
    memory = launch_memory()
    return WindowWorkspace(
        array_at(memory, layout.disks, DISK),
        array_at(memory, layout.flights, DISK),
        array_at(memory, layout.rectangles, RECTANGLE),
        array_at(memory, layout.pairs, uint32),
        array_at(memory, layout.replayed, uint16),
        array_at(memory, layout.headings, uint32),
        array_at(memory, layout.events, int64),
        address_in_register(shared_array(3, uint32)),
        address_in_register(shared_array(WARP, uint32)),
        address_in_register(shared_array(STEP_CAPACITY, float32)),
    )


@device
def empty_lists(work: WindowWorkspace) -> None:
    """Start a window with no pair, no replayed disk and no event."""
    work.is_replayed_bits[warp.own_lane()] = 0
    if warp.is_first_lane():
        work.counts[PAIRS] = work.counts[REPLAYED] = work.counts[EVENTS] = 0


@device
def step_of(window: StepWindow, steps_taken: uint32) -> int64:
    """The number of the step that follows `steps_taken` of a window's.

    No window spans a change in the number's upper 32 bits, which leaves Philox less to do in each
    step.
    """
    low = uint32(uint32(window.first_step) + steps_taken)
    return int64(window.first_step >> 32 << 32 | int64(low))
