"""The CPU kernel for hard disks, and for point particles that never sleep.

A thread takes its replicas one after another. Time passes in *forecasts* of a few steps:

1. `streaming` draws the thermostat's noise for all of them.
2. `forecast` finds the rectangle that each disk would sweep, and `neighbours` lists the overlaps.
3. In each step the body's drive acts, all disks are kicked, `event_loop` takes the collisions, and
   all disks and the body make their flights.

What stays true: every pair that can touch before the forecast ends is listed. If the list has no
room, the kernel returns between two steps, and is called again with a longer one. No result depends
on where forecasts or calls end.
"""

from numpy import uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import ABSENT, State, System, Tables, system_of
from gpusim.kernels.cpu import neighbours, streaming
from gpusim.kernels.cpu.backlog import add_innovations, new_backlog, settle_all
from gpusim.kernels.cpu.event_loop import CpuWorkspace, clear_queue, new_queue, take_collisions
from gpusim.kernels.cpu.forecast import forecast_size
from gpusim.kernels.cpu.intrinsics import use_wide_vectors
from gpusim.kernels.cpu.lanes import padded
from gpusim.kernels.cpu.streaming import keep_headings, load_headings, new_baths
from gpusim.kernels.cpu.sweep import NO_ROOM
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.maps import map_disks
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics.step import begin_step, end_step, take_sample
from gpusim.kernels.physics.sums import add_square_speed
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import disks_of, reservoir_count

PAIRS_PER_DISK = 8  # the neighbour list's room at first. It doubles whenever it runs out.


def advance(tables: Tables, state: State, samples: Array) -> None:
    """Advance replicas, all of one grid point, each to its `stop` or the end of its budget."""
    row = state.replicas[0]["point"]
    disks = int(tables.points[row]["disks"])
    steps, strip_bits = forecast_size(tables.points[row])
    baths = None
    gases = [range(disks)]  # the numbers of each reservoir's disks
    if tables.reservoirs is not ABSENT:
        baths = new_baths(tables.reservoirs.points[row], padded(disks), steps)
        in_first = int(tables.reservoirs.points[row, 0]["disks"])
        gases = [range(in_first), range(in_first, disks)]
    gas, noise = streaming.new_gas(disks), streaming.new_noise(disks, steps, baths)
    queue, backlog = new_queue(disks), new_backlog()
    room = PAIRS_PER_DISK * disks
    while True:
        neighbour_list = neighbours.new_list(gases, strip_bits, room)
        work = CpuWorkspace(gas, noise, neighbour_list, queue, backlog)
        if _advance(tables, state, samples, work):
            return
        room *= 2


@cpu_kernel
def _advance(tables: Tables, state: State, samples: Array, work: CpuWorkspace) -> bool:
    """Advance each replica. Returns False, between two steps, if the pairs need more room."""
    use_wide_vectors()
    point, gas = tables.points[state.replicas[0].point], work.gas
    system = system_of(tables, state.replicas[0].point, point)
    for row in range(len(state.replicas)):
        replica, has_room = state.replicas[row], True
        for disk in range(point.disks):
            set_disk(gas, uint32(disk), read_record(state.disks[row, disk]))
        load_headings(work.noise.baths, state.headings, row)
        clear_queue(work.queue)
        while has_room and replica.status == records.OK:
            if replica.step == replica.next_sample_step:
                for reservoir in range(reservoir_count(point, system.reservoirs)):
                    first, end = disks_of(point, system.reservoirs, reservoir)
                    add_square_speed(replica, reservoir, streaming.square_speed(gas, first, end))
                map_disks(system, system.fields, replica, gas, uint32(0), uint32(1))
                settle_all(system, system.control, replica, work.backlog)
                take_sample(system, replica, samples)
            if replica.step == replica.stop or replica.budget <= 0:
                break
            first_step = replica.step
            has_room = _run_forecast(system, replica, work)
            keep_headings(point, work.noise.baths, state.headings, row, replica.step - first_step)
        settle_all(system, system.control, replica, work.backlog)
        for disk in range(point.disks):
            write_record(state.disks[row, disk], get_disk(gas, uint32(disk)))
        if not has_room:
            return False
    return True


@device
def _run_forecast(system: System, replica: Record, work: CpuWorkspace) -> bool:
    """Take the steps of one forecast, which ends early for a sample.

    Returns False if the list of pairs has run out of room.
    """
    point, gas, noise = system.point, work.gas, work.noise
    header = work.neighbours.headers[0]
    last_step = min(replica.stop, replica.next_sample_step)
    rows = min(len(noise.x), last_step - replica.step)  # of the noise, one for each step
    chosen = work.neighbours.chosen
    streaming.draw_noise(point, replica, noise, rows)
    neighbours.build(point, gas, noise, rows, work.neighbours)
    for row in range(rows):
        if header.pairs == NO_ROOM or replica.status != records.OK:
            break
        begin_step(system, replica)
        header.row = row
        kicks = noise.x[row], noise.y[row]
        add_innovations(system, system.control, replica, gas, kicks, chosen, work.backlog)
        streaming.apply_thermostat(point, gas, noise, row)
        take_collisions(system, replica, work)
        streaming.drift(gas)
        end_step(system, replica)
    return bool(header.pairs != NO_ROOM)
