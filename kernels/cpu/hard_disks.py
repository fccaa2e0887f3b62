"""The CPU kernel for disks that are all stepped."""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint32

from gpusim.kernels import records
from gpusim.kernels.control.table import Control
from gpusim.kernels.cpu import search, streaming
from gpusim.kernels.cpu.control import add_surprises
from gpusim.kernels.cpu.forecast import COARSE
from gpusim.kernels.cpu.hints import use_wide_vectors
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.sieve import NO_ROOM
from gpusim.kernels.cpu.streaming import Noise, padded
from gpusim.kernels.cpu.tuning import forecast_size
from gpusim.kernels.cpu.watch import Watch, begin_watch, follow_body, follow_deflected, new_watch
from gpusim.kernels.flight.events import take_collisions
from gpusim.kernels.flight.gas import Gas, get_disk, read_record, set_disk, write_record
from gpusim.kernels.flight.queue import ABSENT, Queue
from gpusim.kernels.jit import cpu_kernel, device
from gpusim.kernels.physics.body import begin_step, end_step, take_sample
from gpusim.kernels.records import Array, Record

PAIRS_PER_DISK = 8  # at first


class Workspace(NamedTuple):
    gas: Gas
    noise: Noise
    queue: Queue
    velocities_before: Array  # the step's collisions, (axis, disk)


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
    point, count = points[row : row + 1].copy(), int(points[row]["disks"])
    steps, side = forecast_size(point[0])
    point["cells_per_side"] = side
    work = Workspace(
        streaming.new_gas(count),
        streaming.new_noise(count, steps),
        Queue(*(aligned_zeros(count, kind) for kind in ("i4", "i4", "f4"))),
        aligned_zeros(2 * padded(count), np.float32).reshape(2, -1),
    )
    room = PAIRS_PER_DISK * count
    tables = point, edges[row], programs[row], layouts[row:], values, weights[row]
    while not _advance(*tables, replicas, disks, samples, work, new_watch(count, side, room)):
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
            work.queue.place[disk] = ABSENT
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
        follow_body(point, body, rows - row, watch)
        if control.layout.reach_x > 0:
            add_surprises(point, edges, control, body, gas, noise, row, watch.chosen)
        streaming.apply_thermostat(point, gas, noise, row)
        suspects, deflected = search.find_suspects(point, edges, body, gas, watch, work.queue), 0
        if suspects:
            search.remember_velocities(gas, work.velocities_before)
            listing = ledger.base, float32(ledger.over * COARSE), float32(ledger.under * COARSE)
            take_collisions(point, edges, body, gas, watch.cells, listing, work.queue, suspects)
            deflected = search.find_deflected(gas, work.velocities_before, watch)
        streaming.drift(gas)
        end_step(point, program, body)
        if deflected and row + 1 < rows:
            follow_deflected(point, gas, noise, row + 1, rows, watch, deflected)
    return bool(ledger.pairs != NO_ROOM)
