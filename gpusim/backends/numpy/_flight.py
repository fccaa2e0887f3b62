"""Straight flight through one step, with every collision at its exact time and in time order."""

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Status
from gpusim.backends.numpy._arrays import Floats, Indices, State, blocks, dot, wrapped
from gpusim.backends.numpy._contacts import next_edge, next_pair
from gpusim.backends.numpy._rules import edge_impulse, pair_impulse
from gpusim.model import Point, scales

PATIENCE = 1000  # collisions in one step, for each disk, beyond which a replica is jammed


def fly(point: Point, state: State, dt: float) -> None:
    """Each round takes every replica to its own next collision, or to the end of the step."""
    flying = np.arange(len(state["velocity"]))
    time_left = np.full(len(flying), dt)
    # Each disk's next collision. A partner from `point.disks` up is an edge of the body.
    wait = np.zeros((len(flying), point.disks))
    partner = np.zeros(wait.shape, np.intp)
    stale = np.ones(wait.shape, bool)

    for _ in range(PATIENCE * point.disks):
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
        pair, hit = other < point.disks, other >= point.disks
        _collide_pairs(point, state, flying[pair], disk[pair], other[pair])
        _collide_with_body(point, state, flying[hit], disk[hit], other[hit] - point.disks)
        # Both partners have new paths, and so whoever expected to meet them must look again.
        stale[flying] = (partner[flying] == disk[:, None]) | (partner[flying] == other[:, None])
        stale[flying, disk] = stale[flying[pair], other[pair]] = stale[flying[hit]] = True
    state["status"][flying] = Status.JAMMED


def _halt_the_fast(point: Point, state: State, flying: Indices, dt: float) -> Indices:
    """Those left are slow enough that nothing can meet any periodic image but the nearest."""
    fastest_disk = np.abs(state["disk_velocity"][flying]).max(axis=(1, 2))
    travel = np.maximum(fastest_disk, np.abs(state["velocity"][flying])) * dt
    safe = travel <= 0.49 * scales.flight_room(point)
    state["status"][flying[~safe]] = Status.TOO_FAST
    return flying[safe]


def _predict(
    point: Point, state: State, chosen: NDArray[np.bool_], dt: float
) -> tuple[Floats, Indices]:
    replica, disk = np.nonzero(chosen)
    wait, partner = np.empty(len(disk)), np.empty(len(disk), np.intp)
    for rows in blocks(len(disk), point.disks + len(point.polygon.vertices)):
        pair_wait, other = next_pair(point, state, replica[rows], disk[rows], dt)
        edge_wait, edge = next_edge(point, state, replica[rows], disk[rows])
        wait[rows] = np.minimum(pair_wait, edge_wait)
        partner[rows] = np.where(pair_wait < edge_wait, other, point.disks + edge)
    return wait, partner


def _drift(point: Point, state: State, replica: Indices, time: Floats) -> None:
    moved = state["disk_position"][replica] + state["disk_velocity"][replica] * time[:, None, None]
    state["disk_position"][replica] = wrapped(moved, point.box)
    distance = state["velocity"][replica] * time
    state["place"][replica] = wrapped(state["place"][replica] + distance, point.box)
    state["position"][replica] += distance


def _collide_pairs(
    point: Point, state: State, replica: Indices, first: Indices, second: Indices
) -> None:
    position, velocity = state["disk_position"], state["disk_velocity"]
    separation = wrapped(position[replica, first] - position[replica, second], point.box)
    impulse = pair_impulse(point, separation, velocity[replica, first] - velocity[replica, second])
    velocity[replica, first] += impulse / point.disk_mass
    velocity[replica, second] -= impulse / point.disk_mass
    state["disk_collisions"][replica] += 1
    state["virial"][replica] += dot(separation, impulse)


def _collide_with_body(
    point: Point, state: State, replica: Indices, disk: Indices, edge: Indices
) -> None:
    normal, velocity = point.polygon.normals[edge], state["disk_velocity"]
    closing = state["velocity"][replica] * normal[:, 0] - dot(velocity[replica, disk], normal)
    impulse = edge_impulse(point, closing, normal[:, 0])[:, None] * normal
    velocity[replica, disk] += impulse / point.disk_mass
    state["velocity"][replica] -= impulse[:, 0] / point.mass
    state["body_collisions"][replica] += 1
    state["repeat_collisions"][replica] += state["last_hitter"][replica] == disk
    state["last_hitter"][replica] = disk
