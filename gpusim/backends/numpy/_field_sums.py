"""The sums behind the maps of the gas round the body, and behind the forces on its edges.

`gpusim.fields` defines them. They are kept apart for each group of replicas and each direction of
the body's motion. They are integers, so that they add up alike in any order: a speed is counted in
*quanta* of about a thousandth of the thermal speed.
"""

import numpy as np

from gpusim import fields
from gpusim.backends.base import Status
from gpusim.backends.numpy import _state
from gpusim.backends.numpy._state import Floats, Indices, State, dot, gases_of, turned, wrapped
from gpusim.kernels.records import QUANTA
from gpusim.model import Point, Setup


def blank_edge_sums(setup: Setup, count: int) -> State:
    """Zeros over (replica, direction, edge, hits or impulse), if the scan asks for fields.

    They are in the state only during a call, at whose end they join the sums of the groups.
    """
    if not setup.field_bins:
        return {}
    shape_for_one = fields.blank_sums(setup)["edges"].shape[1:]
    return {"edge_sums": np.zeros((count, *shape_for_one), np.int64)}


def add_hits(own: Point, state: State, replica: Indices, edge: Indices, impulse: Floats) -> None:
    """Add hits from one reservoir to their edges' sums. Call it before the body recoils."""
    if "edge_sums" not in state:
        return
    direction = _direction_index(_state.measured_velocity(own, state)[replica])
    quanta = np.rint(impulse / own.disk_mass / fields.speed_quantum(own)).astype(np.int64)
    state["edge_sums"][replica, direction, edge] += np.column_stack([np.ones_like(quanta), quanta])


def add_sample(setup: Setup, state: State, groups: Indices, sums: fields.Sums) -> None:
    """Add each disk, as it is now, to its cell of the maps. `groups` has each replica's group."""
    point = setup.point
    running = np.flatnonzero(state["status"] == Status.OK)
    direction = np.zeros(len(groups), np.intp)
    direction[running] = _direction_index(_state.measured_velocity(point, state)[running])
    np.add.at(sums["samples"], (groups[running], direction[running]), 1)
    if not point.reservoir.has_disks:
        return
    for reservoir, gas in enumerate(gases_of(point)):
        replica = np.repeat(running, gas.point.disks)  # of each disk
        body = _state.placement_in_box(point, state, replica)
        position = state["disk_position"][running, gas.members].reshape(-1, 2)
        velocity = state["disk_velocity"][running, gas.members].reshape(-1, 2)
        apart = wrapped(position - body.centre, point.box)
        turning = body.angular_velocity[:, None] * _state.quarter_turned(apart)

        # The maps move and turn with the body. The flow is the velocity relative to it.
        quantum = fields.speed_quantum(gas.point)
        place = turned(apart, -body.angle)
        flow = turned(velocity - (body.velocity + turning), -body.angle) / quantum
        velocity = turned(velocity, -body.angle) / quantum
        square_speed = dot(velocity, velocity) / QUANTA
        # In the order of `fields.CELL_SUMS`.
        values = np.rint(np.column_stack([np.ones(len(replica)), flow, velocity, square_speed]))

        cell = np.floor((place / setup.field_side + 0.5) * setup.field_bins).astype(np.intp)
        is_inside = ((cell >= 0) & (cell < setup.field_bins)).all(axis=1)
        replica, cell = replica[is_inside], cell[is_inside]
        index = groups[replica], direction[replica], np.full(len(replica), reservoir), *cell.T
        np.add.at(sums["cells"], index, values[is_inside].astype(np.int64))


def _direction_index(velocity: Floats) -> Indices:
    """The place of each velocity in `fields.DIRECTIONS`: backward, at rest or forward."""
    return np.sign(velocity).astype(np.intp) + 1
