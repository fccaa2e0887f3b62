"""The control variate: what each kick adds to the impulse that the body can expect.

The table is the kernels' own, in its units: thermal speeds, and memory lengths.
"""

import math

import numpy as np
from scipy.ndimage import map_coordinates

from gpusim import control
from gpusim.backends.numpy._arrays import Floats, State, dot, wrapped
from gpusim.backends.numpy._contacts import next_edge
from gpusim.backends.numpy._rules import edge_impulse
from gpusim.kernels.control.innovation import KICK_COPIES, KICK_TURN
from gpusim.measurements import CONTROLS
from gpusim.model import Setup

ALONG_X = np.array([1.0, 0.0])


def add_innovations(
    setup: Setup, state: State, damped: Floats, kick: float, normals: Floats
) -> None:
    """For the velocities damped + kick * normals that the disks are about to have."""
    point, table = setup.point, control.table_of(setup)
    place = wrapped(state["disk_position"] - state["place"][:, None, None] * ALONG_X, point.box)
    distance = np.abs(place) / control.memory_length(point)
    replica, disk = np.nonzero((distance < [axis.reach for axis in table.mesh.axes]).all(axis=-1))
    place, distance, damped, normals = (
        a[replica, disk] for a in (place, distance, damped, normals)
    )
    body_velocity = state["velocity"][replica]

    # Far away, a disk counts as at rest where it would coast to.
    is_far = (distance > [axis.far for axis in table.mesh.axes]).any(axis=-1, keepdims=True)
    coast = setup.dt / -math.expm1(-point.gamma_th * setup.dt / point.disk_mass)
    node = np.floor(_place_nodes(setup, place + is_far * coast * damped) + 0.5)
    seen = ~is_far * (damped - body_velocity[:, None] * ALONG_X)
    centre = np.floor(_velocity_nodes(setup, seen) + 0.5)
    expected = _read(table, "before_kick", node, centre)
    innovation = _read(table, "after_kick", node, centre + table.kick_cells * normals) - expected

    # Close by, add what the table lacks after a real flight, less its mean over like draws.
    close = (distance <= [axis.fine for axis in table.mesh.axes]).all(axis=-1)
    lacks = [
        _after_flight(setup, place[close], damped[close] + kick * copy, body_velocity[close])
        - _read(table, "after_kick", node[close], centre[close] + table.kick_cells * copy)
        for copy in _copies(normals[close])
    ]
    innovation[close] += lacks[0] - sum(lacks) / len(lacks)

    weights, recoil = control.weights_of(point), point.epsilon**2 * point.disk_speed
    weight = weights.values[weights.cell_of(body_velocity + recoil * expected)]
    np.add.at(state["control_sums"], replica, weight * (recoil * innovation)[:, None])


def totals(setup: Setup, state: State) -> dict[str, Floats]:
    ends = state["origin_velocity"], state["velocity"]
    lengths = control.weights_of(setup.point).controls(state["control_sums"], *ends)
    return dict(zip(CONTROLS, lengths.T, strict=True))


def _copies(normals: Floats) -> list[Floats]:
    """The draw, and others as likely: its two uniform numbers, moved along a lattice."""
    radial, angle = np.exp(-dot(normals, normals) / 2), np.arctan2(normals[:, 1], normals[:, 0])
    copies = []
    for number in range(KICK_COPIES):
        length = np.sqrt(-2 * np.log((radial + number / KICK_COPIES) % 1))
        turned = angle + 2 * np.pi * KICK_TURN * number
        copies.append(length[:, None] * np.column_stack([np.cos(turned), np.sin(turned)]))
    return copies


def _after_flight(setup: Setup, place: Floats, velocity: Floats, body_velocity: Floats) -> Floats:
    """The impulse of each disk's hit in this step, if any, and what is still expected of it."""
    point, rows, body = setup.point, np.arange(len(place)), body_velocity[:, None] * ALONG_X
    alone = {
        "disk_position": place[:, None],
        "disk_velocity": velocity[:, None],
        "place": np.zeros(len(place)),
        "velocity": body_velocity,
    }
    wait, edge = next_edge(point, alone, rows, np.zeros_like(rows))
    normal, left = point.polygon.normals[edge], np.maximum(setup.dt - wait, 0)
    impulse = (left > 0) * edge_impulse(point, dot(body - velocity, normal), normal[:, 0])
    change = impulse[:, None] * normal / point.disk_mass
    end = place + (velocity - body) * setup.dt + change * left[:, None]
    damped = (velocity + change) * math.exp(-point.gamma_th * setup.dt / point.disk_mass)
    nodes = _place_nodes(setup, end), _velocity_nodes(setup, damped - body)
    return _read(control.table_of(setup), "before_kick", *nodes) - change[:, 0] / point.disk_speed


def _place_nodes(setup: Setup, place: Floats) -> Floats:
    table = control.table_of(setup)
    rulers, reach = table.part("rulers"), [axis.reach for axis in table.mesh.axes]
    share = (place / control.memory_length(setup.point) / reach + 1) / 2
    marks = np.clip(share * rulers.shape[1], 0, rulers.shape[1] - 1).astype(int)
    return rulers[[0, 1], marks].astype(np.float64)


def _velocity_nodes(setup: Setup, velocity: Floats) -> Floats:
    return np.interp(velocity / setup.point.disk_speed, control.SPEEDS, range(len(control.SPEEDS)))


def _read(table: control.Table, name: str, place: Floats, velocity: Floats) -> Floats:
    """Linear between nodes, and constant beyond the last."""
    nodes = np.hstack([place, velocity]).T
    return map_coordinates(table.part(name), nodes, np.float64, order=1, mode="nearest")
