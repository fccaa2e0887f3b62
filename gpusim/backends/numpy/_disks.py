"""Straight flight through one step, with every collision at its exact time and in time order.

One step of the body among hard disks.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import CheckIn, Status
from gpusim.backends.numpy import _contacts, _innovations, _random, _state
from gpusim.backends.numpy._coasting import (
    driven_velocity,
    kinetic_gain,
)
from gpusim.backends.numpy._collisions import (
    _collide_pairs,
    _collide_with_body,
)
from gpusim.backends.numpy._contacts import next_edge, next_pair
from gpusim.backends.numpy._runge_kutta import Rules, Start, plan_substep
from gpusim.backends.numpy._state import Floats, Gas, Indices, State, blocks, gases_of, wrapped
from gpusim.backends.schemes import HARD_DISKS
from gpusim.backends.schemes.programs import features_to_resolve
from gpusim.kernels.formula.step import MOST_SUBSTEPS, SHORTEST_SUBSTEP, TICKS_PER_HALF_STEP
from gpusim.kernels.physics.random import DRIVE_ANGLE, THERMOSTAT, TUMBLING, TURNING
from gpusim.model import Point, Setup, scales

PATIENCE = 1000  # collisions in one step, for each disk, beyond which a replica is jammed


def fly(point: Point, state: State, dt: float) -> None:
    """Each round takes every replica to its own next collision, or to the end of the step."""
    flying, disks = np.arange(len(state["velocity"])), point.disks_held
    time_left = np.full(len(flying), dt)
    # Each disk's next collision. A partner from `disks` up is an edge of the body.
    wait = np.zeros((len(flying), disks))
    partner = np.zeros(wait.shape, np.intp)
    stale, earlier_repeats = np.ones(wait.shape, bool), state["repeat_collisions"].copy()

    for _ in range(PATIENCE * disks):
        flying = _halt_the_fast(point, state, flying, dt)
        wait[stale], partner[stale] = _predict(point, state, stale, dt)
        stale[:] = False

        disk = wait[flying].argmin(axis=1)
        collides = wait[flying, disk] < time_left[flying]
        time = np.minimum(wait[flying, disk], time_left[flying])
        _drift(point, state, flying, time)
        time_left[flying] -= time
        wait[flying] -= time[:, None]
        flying, disk = flying[collides], disk[collides]
        if len(flying) == 0:
            return

        other = partner[flying, disk]
        pair, hit = other < disks, other >= disks
        for gas in gases_of(point):
            own = pair & gas.holds(disk)
            _collide_pairs(gas, state, flying[own], disk[own], other[own])
            own = hit & gas.holds(disk)
            edge = other[own] - disks
            _collide_with_body(gas, state, flying[own], disk[own], edge, earlier_repeats)
        # Both partners have new paths, and so whoever expected to meet them must look again.
        stale[flying] = (partner[flying] == disk[:, None]) | (partner[flying] == other[:, None])
        stale[flying, disk] = stale[flying[pair], other[pair]] = stale[flying[hit]] = True
    state["status"][flying] = Status.JAMMED


def _halt_the_fast(point: Point, state: State, flying: Indices, dt: float) -> Indices:
    """Those left are slow enough that nothing can meet any periodic image but the nearest."""
    fastest_disk = np.abs(state["disk_velocity"][flying]).max(axis=(1, 2))
    fastest_part = _state.top_speed(point, _state.placement(point, state, flying))
    travel = np.maximum(fastest_disk, fastest_part) * dt
    safe = travel <= 0.49 * scales.flight_room(point)
    state["status"][flying[~safe]] = Status.TOO_FAST
    return flying[safe]


def _predict(
    point: Point, state: State, chosen: NDArray[np.bool_], dt: float
) -> tuple[Floats, Indices]:
    replica, disk = np.nonzero(chosen)
    wait, partner = np.empty(len(disk)), np.empty(len(disk), np.intp)
    for gas in gases_of(point):
        own, (members,) = gas.point, np.nonzero(gas.holds(disk))
        for block in blocks(len(members), own.disks + len(own.polygon.vertices)):
            rows = members[block]
            pair_wait, other = next_pair(gas, state, replica[rows], disk[rows], dt)
            if gas.has_simple_hits:
                edge_wait, edge = next_edge(own, state, replica[rows], disk[rows])
            else:
                edge_wait, edge = _contacts.next_outline_edge(
                    own, state, replica[rows], disk[rows], dt
                )
            wait[rows] = np.minimum(pair_wait, edge_wait)
            partner[rows] = np.where(pair_wait < edge_wait, other, point.disks_held + edge)
    return wait, partner


def _drift(point: Point, state: State, replica: Indices, time: Floats) -> None:
    moved = state["disk_position"][replica] + state["disk_velocity"][replica] * time[:, None, None]
    state["disk_position"][replica] = wrapped(moved, point.box)
    _state.drift(point, state, replica, time)


def start(setup: Setup, first_replica: int, count: int) -> State:
    """The very replicas that the other backends start from."""
    placed = HARD_DISKS.start(setup, first_replica, count)
    snapshot = HARD_DISKS.snapshot(setup, placed)
    return {
        "disk_position": snapshot.disk_position,
        "disk_velocity": snapshot.disk_velocity,
        **_state.start(setup.point, snapshot.body),
        "angle": _random.angle(placed["angle"]),
        "last_hitter": np.full(count, -1),
        **({"heading": _random.angle(placed["headings"][..., 0])} if "headings" in placed else {}),
    }


def replicas_at_once(setup: Setup) -> int:
    return max(2**14 // setup.point.disks_held, 1)


def take_step(
    setup: Setup, state: State, numbers: _random.RandomNumbers, check_in: CheckIn
) -> None:
    """The thermostat and then the flight, between two halves of the drive."""
    point, dt = setup.point, setup.dt
    if not point.drive.closed_form:
        check_in()
    _drive_for_half_a_step(setup, state, setup.time_at(numbers.step))
    _kick(setup, state, numbers)
    _state.push_by_load(point, state, dt / 2)
    fly(point, state, dt)
    _state.push_by_load(point, state, dt / 2)
    if point.drive.has_angle:
        state["angle"] += math.sqrt(2 * point.d_phi * dt) * numbers.normals(DRIVE_ANGLE, 1)[:, 0]
    _drive_for_half_a_step(setup, state, setup.time_at(numbers.step) + dt / 2)
    state["square_velocity_integral"] += _state.measured_velocity(point, state) ** 2 * dt
    if point.body.moves_in_y:
        state["square_angular_velocity_integral"] += state["spin"] ** 2 * dt


def _drive_for_half_a_step(setup: Setup, state: State, time: float) -> None:
    point, before = setup.point, state["velocity"]
    if form := point.drive.closed_form:
        mass = point.body.generalised_mass
        after = driven_velocity(form, mass, before, state["angle"], setup.dt / 2)
    else:
        after = _pushed_in_substeps(setup, state, time)
    state["status"][~np.isfinite(after)] = Status.NOT_FINITE
    state["velocity"] = np.where(np.isfinite(after), after, before)
    state["drive_work"] += kinetic_gain(point, before, state["velocity"])
    state["driven_distance"] += (before + state["velocity"]) / 2 * setup.dt / 2


def _pushed_in_substeps(setup: Setup, state: State, time: float) -> Floats:
    """The velocity after the half step that begins at this time, with x held still."""
    point, span, velocity = setup.point, setup.dt / 2, state["velocity"].copy()
    features = features_to_resolve(point, setup.dt, moves_body=False)
    tick = span / TICKS_PER_HALF_STEP
    rules = Rules(features, SHORTEST_SUBSTEP * tick, tick, swing_time=0.0, moves_body=False)
    left, reach = np.full((2, len(velocity)), span)
    for _ in range(MOST_SUBSTEPS):
        rows = np.flatnonzero((left > 0) & (state["status"] == Status.OK))
        if not rows.size:
            return velocity
        at = Start(velocity[rows], state["position"][rows], time + (span - left[rows]))
        substep, reach[rows], state["status"][rows] = plan_substep(
            point, rules, at, left[rows], reach[rows]
        )
        velocity[rows] = substep.velocity_at(substep.duration)
        left[rows] -= substep.duration
    state["status"][left > 0] = Status.TOO_STIFF
    return velocity


def _kick(setup: Setup, state: State, numbers: _random.RandomNumbers) -> None:
    """Exact over a step: m du = -gamma_th (u - swim) dt + sqrt(2 gamma_th kT) dW."""
    shape = state["disk_velocity"].shape
    normals = numbers.normals(THERMOSTAT, 2 * shape[1]).reshape(shape)
    for gas in gases_of(setup.point):
        own, velocity = gas.point, state["disk_velocity"][:, gas.members]
        lapse = own.gamma_th * setup.dt / own.disk_mass
        velocity *= math.exp(-lapse)
        kick = own.reservoir.noise_speed * math.sqrt(-math.expm1(-2 * lapse))
        if HARD_DISKS.is_controlled(setup):
            _innovations.add_innovations(setup, state, gas, kick, normals[:, gas.members])
        velocity += kick * normals[:, gas.members]
        if own.swim_speed:
            heading = state["heading"][:, gas.members]
            swim = own.swim_speed * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
            velocity += -math.expm1(-lapse) * swim
            heading += _turns(setup, gas, numbers)


def _turns(setup: Setup, gas: Gas, numbers: _random.RandomNumbers) -> Floats:
    """Of the headings. A uniform number below the chance of a tumble gives its angle too."""
    disks = setup.point.disks_held
    normals = numbers.normals(TURNING, disks)[:, gas.members]
    turns = math.sqrt(2 * gas.point.turn_rate * setup.dt) * normals
    if chance := -math.expm1(-gas.point.tumble_rate * setup.dt):
        share = numbers.uniforms(TUMBLING, disks)[:, gas.members] / chance
        turns += np.where(share < 1, math.tau * share, 0)
    return turns
