"""The sums behind the maps of the gas, and the hits on each edge."""

import numpy as np

from gpusim import fields
from gpusim.backends.numpy import _state
from gpusim.backends.numpy._state import Floats, Indices, State, dot, gases_of, wrapped
from gpusim.kernels.records import QUANTA
from gpusim.model import Point, Setup


def blank_edge_sums(setup: Setup, count: int) -> State:
    """Each replica has its own, for the length of a call."""
    if not setup.field_bins:
        return {}
    return {"edge_sums": np.zeros((count, *fields.blank_sums(setup)["edges"].shape[1:]), np.int64)}


def add_hits(own: Point, state: State, replica: Indices, edge: Indices, impulse: Floats) -> None:
    """Before the body recoils. `own` is the point in the reservoir of these hits."""
    if "edge_sums" in state:
        direction = _directions(_state.measured_velocity(own, state)[replica])
        quanta = np.rint(impulse / own.disk_mass / fields.speed_quantum(own)).astype(np.int64)
        state["edge_sums"][replica, direction, edge] += np.column_stack([0 * quanta + 1, quanta])


def add_sample(setup: Setup, state: State, groups: Indices, sums: fields.Sums) -> None:
    point, (replica,) = setup.point, np.nonzero(state["status"] == 0)
    direction = _directions(_state.measured_velocity(point, state)[replica])
    np.add.at(sums["samples"], (groups[replica], direction), 1)
    if not point.reservoir.has_disks:
        return
    for reservoir, gas in enumerate(gases_of(point)):
        rows = np.repeat(replica, gas.point.disks)
        body = _state.in_box(point, state, rows)
        place, velocity = (
            state[name][replica, gas.members].reshape(-1, 2)
            for name in ("disk_position", "disk_velocity")
        )
        apart = wrapped(place - body.centre, point.box)
        carried = body.velocity + body.angular_velocity[:, None] * apart[:, ::-1] * [-1, 1]
        place, flow, velocity = (
            _state.turned(each, -body.angle) for each in (apart, velocity - carried, velocity)
        )
        cell = np.floor((place / setup.field_side + 0.5) * setup.field_bins).astype(np.intp)
        is_inside = ((cell >= 0) & (cell < setup.field_bins)).all(axis=1)
        flow, velocity = (each / fields.speed_quantum(gas.point) for each in (flow, velocity))
        square = dot(velocity, velocity) / QUANTA
        values = np.rint(np.column_stack([np.ones(len(rows)), flow, velocity, square]))
        where = groups[rows], np.repeat(direction, gas.point.disks), 0 * rows + reservoir, *cell.T
        inside = tuple(index[is_inside] for index in where)
        np.add.at(sums["cells"], inside, values[is_inside].astype(np.int64))


def _directions(velocity: Floats) -> Indices:
    return np.sign(velocity).astype(np.intp) + 1
