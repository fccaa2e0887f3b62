"""The time loop of one replica whose far points sleep."""

from numpy import float32, int64, uint32

from gpusim.kernels import records
from gpusim.kernels.control.naps import Backlog, clear_backlog
from gpusim.kernels.control.sums import add_kick
from gpusim.kernels.control.table import Control
from gpusim.kernels.flight.effort import finish_flight, spend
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
    """Advance to step `stop`, within the allowance. The three before it are working space."""
    forget(body, noise)
    while body.status == records.OK:
        if body.step == body.next_sample_step:
            clear_backlog(control, body, backlog)
            take_sample(point, body, samples, square_speed(point, body, levels, stack))
        if body.step == stop or body.allowance <= 0:
            break
        if body.effort == 0:
            begin_step(point, body)
            due = deepest_due(point, body, levels)
            if due > 0 and levels[due].first < point.disks:
                wake(point, control, naps, body, levels, due, stack, woken, noise, backlog)
                put_to_sleep(point, naps, body, levels, due, stack, woken)
        awake = uint32(levels[0].first)
        if awake < point.disks:
            if body.effort == 0:
                _heat(point, edges, control, body, stack, awake, noise)
            if not _fly(point, edges, body, stack, awake):
                break
        end_step(point, program, body)
    clear_backlog(control, body, backlog)


@device
def _heat(
    point: Record,
    edges: Array,
    control: Control,
    body: Record,
    stack: Crowd,
    first: uint32,
    noise: Noise,
) -> None:
    for index in range(first, point.disks):
        draw, (x, y, vx, vy) = uint32(reserve(point, body, noise, 1)), get_disk(stack, index)
        normals = noise.kick_x[draw], noise.kick_y[draw]
        add_kick(point, edges, control, body, (x, y, vx, vy), normals)
        stack.vx[index] = vx = thermostat(vx, normals[0], point.retention, point.kick)
        stack.vy[index] = vy = thermostat(vy, normals[1], point.retention, point.kick)
        halt_if_too_fast(point, body, top_component((x, y, vx, vy)))


@device
def _fly(point: Record, edges: Array, body: Record, stack: Crowd, first: uint32) -> bool:
    """Take every hit on the body in time order, and drift. Says whether it got to the end."""
    while body.status == records.OK and body.allowance > 0:
        earliest, hitter, hit_edge, now = float32(1), uint32(0), uint32(0), body.reached
        for index in range(first, point.disks):
            time, edge = body_contact(point, edges, body_state(body), get_disk(stack, index), now)
            if time < earliest:
                earliest, hitter, hit_edge = time, uint32(index), edge
        if earliest >= float32(1):
            for index in range(first, point.disks):
                x, y, vx, vy = get_disk(stack, index)
                stack.x[index], stack.y[index] = moved(x, vx), moved(y, vy)
            finish_flight(body)
            return True
        now, label = earliest, uint32(stack.label[hitter])
        state = collide_with_body(point, edges[hit_edge], body, get_disk(stack, hitter), label, now)
        set_disk(stack, hitter, state)
        halt_if_too_fast(point, body, max(top_component(state), abs(float32(body.velocity))))
        spend(point, body, int64(point.disks - first), now)
    return False
