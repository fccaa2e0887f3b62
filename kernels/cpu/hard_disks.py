"""The CPU kernel for disks that are all stepped."""

from typing import NamedTuple

from numpy import uint32

from gpusim.kernels import records
from gpusim.kernels.control.table import Control
from gpusim.kernels.cpu import streaming
from gpusim.kernels.cpu.control import add_surprises
from gpusim.kernels.cpu.events import take_collisions
from gpusim.kernels.cpu.hints import use_wide_vectors
from gpusim.kernels.cpu.queue import clear, new_queue
from gpusim.kernels.cpu.streaming import Noise
from gpusim.kernels.cpu.sweep import NO_ROOM
from gpusim.kernels.cpu.tuning import forecast_size
from gpusim.kernels.cpu.watch import Watch, begin_watch, new_watch
from gpusim.kernels.flight.gas import Gas, get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.queue import Queue
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics.body import begin_step, end_step, take_sample
from gpusim.kernels.records import Array, Record

PAIRS_PER_DISK = 8  # at first


class Workspace(NamedTuple):
    gas: Gas
    noise: Noise
    queue: Queue


def advance(
    points: Array,
    edges: Array,
    programs: Array,
    layouts: Array,
    values: Array,
    weights: Array,
    replicas: Array,
    disks: Array,
    samples: Array,
) -> None:
    """Advance replicas, all of one point, each to its `stop`."""
    row = int(replicas[0]["point"])
    count, (steps, bits) = int(points[row]["disks"]), forecast_size(points[row])
    work = Workspace(streaming.new_gas(count), streaming.new_noise(count, steps), new_queue(count))
    room = PAIRS_PER_DISK * count
    tables = points[row:], edges[row], programs[row], layouts[row:], values, weights[row]
    while not _advance(*tables, replicas, disks, samples, work, new_watch(count, bits, room)):
        room *= 2


@cpu_kernel
def _advance(
    points: Array,
    edges: Array,
    program: Array,
    layouts: Array,
    values: Array,
    weights: Array,
    replicas: Array,
    disks: Array,
    samples: Array,
    work: Workspace,
    watch: Watch,
) -> bool:
    """Returns False, between two steps, if the list of pairs needs more room."""
    use_wide_vectors()
    point, gas, control = points[0], work.gas, Control(layouts[0], values, weights)
    for row in range(len(replicas)):
        body, has_room = replicas[row], True
        for disk in range(point.disks):
            set_disk(gas, uint32(disk), read_record(disks[row, disk]))
        clear(work.queue)
        while has_room and body.status == records.OK:
            if body.step == body.next_sample_step:
                take_sample(point, body, samples, streaming.square_speed(point, gas))
            if body.step == body.stop:
                break
            has_room = _run_forecast(point, edges, program, control, body, work, watch)
        for disk in range(point.disks):
            write_record(disks[row, disk], get_disk(gas, uint32(disk)))
        if not has_room:
            return False
    return True


@device
def _run_forecast(
    point: Record,
    edges: Array,
    program: Array,
    control: Control,
    body: Record,
    work: Workspace,
    watch: Watch,
) -> bool:
    """Take the steps of one forecast, which ends early for a sample."""
    gas, noise, ledger = work.gas, work.noise, watch.ledgers[0]
    rows = min(len(noise.x), min(body.stop, body.next_sample_step) - body.step)
    streaming.draw_noise(point, body, noise, rows)
    begin_watch(point, gas, noise, rows, watch)
    for row in range(rows):
        if ledger.pairs == NO_ROOM or body.status != records.OK:
            break
        begin_step(point, body)
        ledger.row = row
        if control.layout.reach_x > 0:
            add_surprises(point, edges, control, body, gas, noise, row, watch.chosen)
        streaming.apply_thermostat(point, gas, noise, row)
        take_collisions(point, edges, body, gas, noise, watch, work.queue)
        streaming.drift(gas)
        end_step(point, program, body)
    return bool(ledger.pairs != NO_ROOM)
