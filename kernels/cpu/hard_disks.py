"""The CPU kernel for disks that are all stepped."""

from numpy import uint32

from gpusim.kernels import records
from gpusim.kernels.arguments import ABSENT, State, System, Tables, system_of
from gpusim.kernels.cpu import neighbours, streaming
from gpusim.kernels.cpu.backlog import add_innovations, new_backlog, settle
from gpusim.kernels.cpu.event_loop import Workspace, clear, new_queue, take_collisions
from gpusim.kernels.cpu.forecast import forecast_size
from gpusim.kernels.cpu.intrinsics import use_wide_vectors
from gpusim.kernels.cpu.lanes import padded
from gpusim.kernels.cpu.streaming import keep_headings, load_headings, new_baths
from gpusim.kernels.cpu.sweep import NO_ROOM
from gpusim.kernels.flight.gas import get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.maps import map_disks
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics.step import begin_step, end_step, take_sample
from gpusim.kernels.records import Array, Record
from gpusim.kernels.reservoirs import disks_in_first

PAIRS_PER_DISK = 8  # at first


def advance(tables: Tables, state: State, samples: Array) -> None:
    """Advance replicas, all of one grid point, each to its `stop` or the end of its budget."""
    row, baths = state.replicas[0]["point"], None
    disks, (steps, strip_bits) = int(tables.points[row]["disks"]), forecast_size(tables.points[row])
    gases = [range(disks)]
    if tables.reservoirs is not ABSENT:
        baths = new_baths(tables.reservoirs.points[row], padded(disks), steps)
        in_first = int(tables.reservoirs.points[row, 0]["disks"])
        gases = [range(in_first), range(in_first, disks)]
    gas, noise = streaming.new_gas(disks), streaming.new_noise(disks, steps, baths)
    queue, backlog = new_queue(disks), new_backlog()
    room = PAIRS_PER_DISK * disks
    while True:
        work = Workspace(gas, noise, neighbours.new_list(gases, strip_bits, room), queue, backlog)
        if _advance(tables, state, samples, work):
            return
        room *= 2


@cpu_kernel
def _advance(tables: Tables, state: State, samples: Array, work: Workspace) -> bool:
    """Returns False, between two steps, if the list of pairs needs more room."""
    use_wide_vectors()
    point, gas = tables.points[state.replicas[0].point], work.gas
    system = system_of(tables, state.replicas[0].point, point)
    for row in range(len(state.replicas)):
        replica, has_room = state.replicas[row], True
        for disk in range(point.disks):
            set_disk(gas, uint32(disk), read_record(state.disks[row, disk]))
        load_headings(work.noise.baths, state.headings, row)
        clear(work.queue)
        while has_room and replica.status == records.OK:
            if replica.step == replica.next_sample_step:
                square_speed = streaming.square_speed(disks_in_first(point, system.reservoirs), gas)
                map_disks(system, system.fields, replica, gas, uint32(0), uint32(1))
                settle(system, system.control, replica, work.backlog)
                take_sample(system, replica, samples, square_speed)
            if replica.step == replica.stop or replica.budget <= 0:
                break
            first_step, has_room = replica.step, _run_forecast(system, replica, work)
            keep_headings(point, work.noise.baths, state.headings, row, replica.step - first_step)
        settle(system, system.control, replica, work.backlog)
        for disk in range(point.disks):
            write_record(state.disks[row, disk], get_disk(gas, uint32(disk)))
        if not has_room:
            return False
    return True


@device
def _run_forecast(system: System, replica: Record, work: Workspace) -> bool:
    """Take the steps of one forecast, which ends early for a sample."""
    point, gas, noise, header = system.point, work.gas, work.noise, work.neighbours.headers[0]
    rows = min(len(noise.x), min(replica.stop, replica.next_sample_step) - replica.step)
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
