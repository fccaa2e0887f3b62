"""The entry point of the kernel with windows: one replica's loop from window to window.

A warp copies its replica into shared memory, takes windows and samples in turn, and copies it back.
No window runs past a sample or the end of the launch, so both see the disks' true states.
"""

from functools import cache
from typing import Any

from numpy import float32, float64, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import State, System, Tables, system_of
from gpusim.kernels.cuda import warp
from gpusim.kernels.cuda.constants import LANES, ONE, WARP
from gpusim.kernels.cuda.launch import Launch, is_finished, report_if_unfinished
from gpusim.kernels.cuda.record_access import fetch_records, in_shared_memory
from gpusim.kernels.cuda.short_code import address_in_register
from gpusim.kernels.cuda.thermostat import PhiloxStream, has_swimmers, shared_stream
from gpusim.kernels.cuda.toolkit import ComputeCapability, Plan, cuda, gpu_kernel, shared_array
from gpusim.kernels.cuda.window.forecast import in_fours
from gpusim.kernels.cuda.window.pair_list import has_all_pairs
from gpusim.kernels.cuda.window.rectangles import Rectangle, set_rectangle
from gpusim.kernels.cuda.window.shared_memory import LAYOUT
from gpusim.kernels.cuda.window.steps import must_stop, run_window
from gpusim.kernels.cuda.window.workspace import (
    PAIRS,
    StepWindow,
    WindowWorkspace,
    shared_workspace,
)
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.flight.maps import map_disks
from gpusim.kernels.jit import device
from gpusim.kernels.physics.step import take_sample
from gpusim.kernels.physics.sums import add_square_speed
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import Reservoirs, disks_of, reservoir_count

# For each thread, with up to one extra option and with more. A multiprocessor holds 16 or 12 warps.
REGISTERS, REGISTERS_WITH_EXTRAS = 128, 168


def plan(disks: int, capability: ComputeCapability, extras: int) -> Plan:
    """How to launch this kernel. `extras` counts the options that need more registers."""
    return _plan(REGISTERS_WITH_EXTRAS if extras > 1 else REGISTERS)


@cache
def _plan(registers: int) -> Plan:
    kernel = gpu_kernel(advance_in_windows, registers, optimises_twice=False)
    return Plan(kernel, WARP, has_windows=True)


def advance_in_windows(
    tables: Tables, state: State, samples: Array, scratch: Any, launch: Launch
) -> None:
    """Advance this warp's replica as far as the launch allows. `scratch[0]` has the layouts."""
    row = cuda.blockIdx.x
    if is_finished(state.replicas[row]):
        return
    point_slot = address_in_register(shared_array(1, tables.points.dtype))
    layout_slot = address_in_register(shared_array(1, LAYOUT))
    replica_slot = address_in_register(shared_array(1, state.replicas.dtype))
    if warp.is_first_lane():
        fetch_records(point_slot, replica_slot, tables, state, row, launch)
        layout_slot[0] = scratch[0][state.replicas[row].point]
    warp.meet()
    replica, layout = replica_slot[0], layout_slot[0]
    point, edges, program, control, reservoirs, fields = system_of(
        tables, replica.point, point_slot[0]
    )
    system = System(point, edges, program, in_shared_memory(control), reservoirs, fields)
    work = shared_workspace(layout)
    read_in(point, reservoirs, state.disks[row], state.headings, work)
    keys, number = shared_stream(point, replica)
    stream = PhiloxStream(address_in_register(keys), number)
    _run(system, replica, stream, layout, work, samples, launch)
    write_out(point, reservoirs, state.disks[row], state.headings, work)
    if warp.is_first_lane():
        state.replicas[row] = replica
        report_if_unfinished(launch, replica)


@device
def read_in(
    point: Record,
    reservoirs: Reservoirs | None,
    disks: Array,
    headings: Array,
    work: WindowWorkspace,
) -> None:
    """Copy a replica's disks into shared memory, and fill the arrays' padding and `coasts`."""
    disk = warp.own_lane()
    while disk < in_fours(point.disks):
        source = min(disk, uint32(point.disks - ONE))
        set_disk(work.disks, disk, get_disk(disks, source))
        if reservoirs is not None and has_swimmers(point, reservoirs):
            work.headings[disk] = headings[cuda.blockIdx.x, source]
        disk = uint32(disk + LANES)
    set_rectangle(work.rectangles, uint32(point.disks + warp.own_lane()), Rectangle(ONE, ONE))
    coast = float32(0)
    for _ in range(warp.own_lane()):
        coast = point.retention * (float32(1) + coast)
    work.coasts[warp.own_lane()] = coast


@device
def write_out(
    point: Record,
    reservoirs: Reservoirs | None,
    disks: Array,
    headings: Array,
    work: WindowWorkspace,
) -> None:
    """Copy a replica's disks back into global memory."""
    disk = warp.own_lane()
    while disk < point.disks:
        set_disk(disks, disk, get_disk(work.disks, disk))
        if reservoirs is not None and has_swimmers(point, reservoirs):
            headings[cuda.blockIdx.x, disk] = work.headings[disk]
        disk = uint32(disk + LANES)


@device
def _run(
    system: System,
    replica: Record,
    stream: PhiloxStream,
    layout: Record,
    work: WindowWorkspace,
    samples: Array,
    launch: Launch,
) -> None:
    """Take windows and samples, until the launch's steps are done or the replica must stop."""
    stop, most_steps = min(replica.stop, replica.step + launch.steps), layout.steps
    while True:
        warp.meet()
        if (replica.step == replica.next_sample_step) & (replica.status == records.OK):
            _sample(system, replica, samples, work.disks)
        if (replica.step == stop) | must_stop(replica):
            return
        until_carry = 2**32 - int64(uint32(replica.step))  # see `step_of`
        steps = min(min(stop, replica.next_sample_step) - replica.step, until_carry)
        # A step that the last launch left unfinished is a window by itself.
        steps = min(steps, 1 if replica.spent > 0 else int64(most_steps))
        window = StepWindow(stream, replica.step, uint32(steps))
        run_window(system, replica, layout, work, window, launch.budget)
        most_steps = _next_length(layout, work, most_steps)


@device
def _next_length(layout: Record, work: WindowWorkspace, steps: uint32) -> uint32:
    """The most steps for the next window: half as many if this one had to test all pairs.

    A gas that is hotter or more clustered than the host expected needs shorter windows. They grow
    again, a step at a time, while the neighbour list is less than half full.
    """
    if has_all_pairs(layout, work):
        return max(uint32(steps >> ONE), ONE)
    is_half_empty = work.counts[PAIRS] < uint32(layout.pair_room >> ONE)
    return min(uint32(steps + ONE), layout.steps) if is_half_empty else steps


@device
def _sample(system: System, replica: Record, samples: Array, disks: Array) -> None:
    """Take a sample, with each reservoir's sum of v^2, and add to the maps of `fields`."""
    map_disks(system, system.fields, replica, disks, warp.own_lane(), LANES)
    for reservoir in range(reservoir_count(system.point, system.reservoirs)):
        first, end = disks_of(system.point, system.reservoirs, reservoir)
        disk, share = uint32(first + warp.own_lane()), float32(0)
        while disk < end:
            state = get_disk(disks, disk)
            share += state.vx * state.vx + state.vy * state.vy
            disk = uint32(disk + LANES)
        square_speed = float64(warp.total(share))
        if warp.is_first_lane():
            add_square_speed(replica, reservoir, square_speed)
    warp.meet()
    if warp.is_first_lane():
        take_sample(system, replica, samples)
    warp.meet()
