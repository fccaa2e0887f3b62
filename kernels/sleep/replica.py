"""The time loop of one replica whose far points sleep."""

from numpy import float32, int32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.flight.events import PATIENCE
from gpusim.kernels.flight.gas import read_record, write_record
from gpusim.kernels.jit import device
from gpusim.kernels.physics.body import begin_step, end_step, halt_if_too_fast, take_sample
from gpusim.kernels.physics.collisions import body_contact, collide_with_body, top_component
from gpusim.kernels.physics.motion import moved, thermostat
from gpusim.kernels.records import Array, Record
from gpusim.kernels.sleep.naps import deepest_due, put_to_sleep, square_speed, wake
from gpusim.kernels.sleep.noise import draw, refill


@device
def advance_replica(
    point: Record,
    edges: Array,
    naps: Array,
    body: Record,
    disks: Array,
    levels: Array,
    samples: Array,
    noise: Array,
    stop: int64,
) -> None:
    """Advance to step `stop`. `noise` is working space, whose size changes no result."""
    refill(point, body, noise)
    while body.status == records.OK:
        if body.step == body.next_sample_step:
            take_sample(point, body, samples, square_speed(point, body, disks, levels))
        if body.step == stop:
            break
        begin_step(point, body)
        due = deepest_due(point, body, levels)
        if levels[due].end > 0:
            wake(point, naps, body, disks, levels, due, noise)
            put_to_sleep(point, naps, body, disks, levels, due)
            if levels[0].end > 0:
                _step_awake(point, edges, body, disks, uint32(levels[0].end), noise)
        end_step(point, body)


@device
def _step_awake(
    point: Record, edges: Array, body: Record, disks: Array, awake: uint32, noise: Array
) -> None:
    for index in range(awake):
        disk, normals = disks[index], draw(point, body, noise)
        disk.vx = thermostat(disk.vx, normals[0], point.retention, point.kick)
        disk.vy = thermostat(disk.vy, normals[1], point.retention, point.kick)
        halt_if_too_fast(point, body, top_component(read_record(disk)))
    _take_hits(point, edges, body, disks, awake)
    for index in range(awake):
        disk = disks[index]
        disk.x, disk.y = moved(disk.x, disk.vx), moved(disk.y, disk.vy)


@device
def _take_hits(point: Record, edges: Array, body: Record, disks: Array, awake: uint32) -> None:
    """Every hit on the body in this step, in time order."""
    now, patience = float32(0), int32(PATIENCE)
    while body.status == records.OK:
        earliest, hitter, hit_edge = float32(1), uint32(0), uint32(0)
        for index in range(awake):
            time, edge = body_contact(point, edges, body, read_record(disks[index]), now)
            if time < earliest:
                earliest, hitter, hit_edge = time, index, edge
        if earliest >= float32(1):
            return
        now, disk = earliest, disks[hitter]
        state = collide_with_body(point, edges[hit_edge], body, read_record(disk), hitter, now)
        write_record(disk, state)
        halt_if_too_fast(point, body, max(top_component(state), abs(float32(body.velocity))))
        patience = int32(patience - 1)
        if patience == 0:
            body.status = records.JAMMED
