"""The time loop of one replica whose far points sleep."""

from numpy import float32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.control.naps import Backlog, clear_backlog
from gpusim.kernels.control.sums import add_kick
from gpusim.kernels.control.table import Control
from gpusim.kernels.flight.events import PATIENCE
from gpusim.kernels.flight.gas import get_disk, set_disk
from gpusim.kernels.jit import device
from gpusim.kernels.physics.body import begin_step, end_step, halt_if_too_fast, take_sample
from gpusim.kernels.physics.collisions import (
    body_contact,
    body_state,
    collide_with_body,
    top_component,
)
from gpusim.kernels.physics.motion import moved, thermostat
from gpusim.kernels.records import Array, Record
from gpusim.kernels.sleep.crowd import Crowd
from gpusim.kernels.sleep.naps import deepest_due, put_to_sleep, square_speed, wake
from gpusim.kernels.sleep.noise import Noise, forget, reserve


@device
def advance_replica(
    point: Record,
    edges: Array,
    program: Array,
    control: Control,
    naps: Array,
    body: Record,
    levels: Array,
    stack: Crowd,
    samples: Array,
    woken: Crowd,
    noise: Noise,
    backlog: Backlog,
    stop: int64,
) -> None:
    """Advance to step `stop`. `woken`, `noise` and `backlog` are working space."""
    forget(body, noise)
    while body.status == records.OK:
        if body.step == body.next_sample_step:
            clear_backlog(control, body, backlog)
            take_sample(point, body, samples, square_speed(point, body, levels, stack))
        if body.step == stop:
            break
        begin_step(point, body)
        due = deepest_due(point, body, levels)
        if levels[due].first < point.disks:
            if due > 0:
                wake(point, control, naps, body, levels, due, stack, woken, noise, backlog)
                put_to_sleep(point, naps, body, levels, due, stack, woken)
            if levels[0].first < point.disks:
                _step_awake(point, edges, control, body, stack, uint32(levels[0].first), noise)
        end_step(point, program, body)
    clear_backlog(control, body, backlog)


@device
def _step_awake(
    point: Record,
    edges: Array,
    control: Control,
    body: Record,
    stack: Crowd,
    first: uint32,
    noise: Noise,
) -> None:
    x, y, vx, vy, _ = stack
    for index in range(first, point.disks):
        draw = uint32(reserve(point, body, noise, 1))
        normals = noise.kick_x[draw], noise.kick_y[draw]
        add_kick(point, edges, control, body, get_disk(stack, index), normals)
        vx[index] = thermostat(vx[index], normals[0], point.retention, point.kick)
        vy[index] = thermostat(vy[index], normals[1], point.retention, point.kick)
        halt_if_too_fast(point, body, top_component(get_disk(stack, index)))
    _take_hits(point, edges, body, stack, first)
    for index in range(first, point.disks):
        x[index], y[index] = moved(x[index], vx[index]), moved(y[index], vy[index])


@device
def _take_hits(point: Record, edges: Array, body: Record, stack: Crowd, first: uint32) -> None:
    """Every hit on the body in this step, in time order."""
    now, patience = float32(0), int64(point.disks) * PATIENCE
    while body.status == records.OK:
        earliest, hitter, hit_edge = float32(1), uint32(0), uint32(0)
        for index in range(first, point.disks):
            time, edge = body_contact(point, edges, body_state(body), get_disk(stack, index), now)
            if time < earliest:
                earliest, hitter, hit_edge = time, uint32(index), edge
        if earliest >= float32(1):
            return
        now, label = earliest, uint32(stack.label[hitter])
        state = collide_with_body(point, edges[hit_edge], body, get_disk(stack, hitter), label, now)
        set_disk(stack, hitter, state)
        halt_if_too_fast(point, body, max(top_component(state), abs(float32(body.velocity))))
        patience -= 1
        if patience == 0:
            body.status = records.JAMMED
