"""Straight flight through one step, with every collision at its exact time and in time order."""

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Status
from gpusim.backends.numpy import _body, _fields, _outline
from gpusim.backends.numpy._arrays import Floats, Indices, State, blocks, dot, wrapped
from gpusim.backends.numpy._contacts import next_edge, next_pair
from gpusim.backends.numpy._gases import Gas, gases_of
from gpusim.backends.numpy._rules import edge_impulse, pair_impulse
from gpusim.model import Point, scales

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
    fastest_part = _body.top_speed(point, _body.placement(point, state, flying))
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
                edge_wait, edge = _outline.next_outline_edge(
                    own, state, replica[rows], disk[rows], dt
                )
            wait[rows] = np.minimum(pair_wait, edge_wait)
            partner[rows] = np.where(pair_wait < edge_wait, other, point.disks_held + edge)
    return wait, partner


def _drift(point: Point, state: State, replica: Indices, time: Floats) -> None:
    moved = state["disk_position"][replica] + state["disk_velocity"][replica] * time[:, None, None]
    state["disk_position"][replica] = wrapped(moved, point.box)
    _body.drift(point, state, replica, time)


def _collide_pairs(
    gas: Gas, state: State, replica: Indices, first: Indices, second: Indices
) -> None:
    point, position, velocity = gas.point, state["disk_position"], state["disk_velocity"]
    separation = wrapped(position[replica, first] - position[replica, second], point.box)
    impulse = pair_impulse(point, separation, velocity[replica, first] - velocity[replica, second])
    velocity[replica, first] += impulse / point.disk_mass
    velocity[replica, second] -= impulse / point.disk_mass
    if gas.members.start == 0:
        state["disk_collisions"][replica] += 1
        state["virial"][replica] += dot(separation, impulse)


def _collide_with_body(
    gas: Gas,
    state: State,
    replica: Indices,
    disk: Indices,
    edge: Indices,
    earlier_repeats: Floats,
) -> None:
    velocity, is_repeat = state["disk_velocity"], state["last_hitter"][replica] == disk
    state["repeat_collisions"][replica] += is_repeat
    point = gas.point
    if gas.has_simple_hits:
        normal, lever = point.polygon.normals[edge], np.zeros(len(edge))
        closing = state["velocity"][replica] * normal[:, 0] - dot(velocity[replica, disk], normal)
        impulse = edge_impulse(point, closing, normal[:, 0])
    else:
        normal, lever, _ = touch = _outline.touch(point, state, replica, disk, edge)
        cascade = is_repeat * (state["repeat_collisions"] - earlier_repeats)[replica]
        impulse = _outline.impulse_of(point, touch, cascade)
        edge = _outline.strips_of(point).edges[edge]
    _fields.add_hits(point, state, replica, gas.first_edge + edge, impulse)
    velocity[replica, disk] += impulse[:, None] * normal / point.disk_mass
    before = _body.kinetic_energy(point, _body.placement(point, state, replica))
    _body.recoil(point, state, replica, -impulse[:, None] * normal, -impulse * lever)
    after = _body.kinetic_energy(point, _body.placement(point, state, replica))
    state[gas.heat][replica] += after - before
    state["body_collisions"][replica] += 1
    state["last_hitter"][replica] = disk
