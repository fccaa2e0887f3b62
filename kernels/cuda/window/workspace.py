"""What every stage of a window works on: its steps, and the arrays that `layout` has sized."""

from typing import NamedTuple

from numpy import float32, int64, uint16, uint32

from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.thermostat import Stream
from gpusim.kernels.cuda.toolkit import array_at, launch_memory, shared_array
from gpusim.kernels.cuda.window.layout import MOST_STEPS, RECTANGLE, WARP
from gpusim.kernels.jit import device
from gpusim.kernels.records import DISK, Array, Record

PAIRS, REPLAYED, EVENTS = range(3)  # the lists whose lengths are in `counts`


class Window(NamedTuple):
    stream: Stream
    first_step: int64
    steps: uint32


class Workspace(NamedTuple):
    """The arrays that several stages use. Each stage makes its others from the layout."""

    disks: Array  # between windows; within one, as they are forecast for its end
    flights: Array  # a replayed disk in its latest flight, and any other in that before the window
    rectangles: Array
    pairs: Array  # the neighbour list
    replayed: Array  # the numbers of those disks
    headings: Array  # see `swimmers`
    events: Array  # see `events`
    counts: Array
    marks: Array  # for each lane, a bit for each of its disks that is replayed
    coasts: Array  # how far a unit of velocity carries a disk in so many further steps


@device
def shared_workspace(layout: Record) -> Workspace:
    memory = launch_memory()
    return Workspace(
        array_at(memory, layout.disks, DISK),
        array_at(memory, layout.flights, DISK),
        array_at(memory, layout.rectangles, RECTANGLE),
        array_at(memory, layout.pairs, uint32),
        array_at(memory, layout.replayed, uint16),
        array_at(memory, layout.headings, uint32),
        array_at(memory, layout.events, int64),
        shared_array(3, uint32),
        shared_array(WARP, uint32),
        shared_array(MOST_STEPS, float32),
    )


@device
def empty_lists(work: Workspace) -> None:
    work.marks[warp.own_lane()] = 0
    if warp.is_first_lane():
        work.counts[PAIRS] = work.counts[REPLAYED] = work.counts[EVENTS] = 0


@device
def step_of(window: Window, steps_taken: uint32) -> int64:
    """No window spans a change in the step's high word, which leaves Philox less to do in each."""
    low = uint32(uint32(window.first_step) + steps_taken)
    return int64(window.first_step >> 32 << 32 | int64(low))
