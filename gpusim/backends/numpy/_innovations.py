"""The control variate: how much each kick adds to the impulse that the body can expect.

Let Q(place, velocity) be the impulse that one disk is expected to give the body from now on. A
kick's *innovation* is

    Q after this kick - the mean of Q over all the kicks that the disk could have had

It has mean zero whatever Q is, yet its weighted sum follows the noise in the body's displacement.
The summary subtracts that sum from the drift. See docs/variance-reduction.md. Nothing here changes
a trajectory.

Q comes from the kernels' own table, in `gpusim.control`. Its units are the disks' thermal speed,
and the *memory length* sqrt(m kT) / gamma_th, over which a disk forgets its velocity. The table has
three parts: Q "after_kick", its mean "before_kick", and Q for a disk "at_rest".
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from gpusim import control
from gpusim.backends.numpy import _state
from gpusim.backends.numpy._collisions import edge_impulse
from gpusim.backends.numpy._contacts import time_to_edge
from gpusim.backends.numpy._state import Floats, GasInState, Indices, Mask, State, dot, wrapped
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.kernels.control.innovation import KICK_COPIES, KICK_TURN
from gpusim.measurements import response_of
from gpusim.model import Point, Setup
from gpusim.model.geometry import cross

FAR_COPIES = 3  # of a kick far from the body, evenly turned; the kick itself is the first


class _TabulatedGas(NamedTuple):
    """One reservoir, with its table of Q and the constants of its kicks."""

    point: Point  # with this reservoir alone
    table: control.Table
    dt: float
    kick: float  # the standard deviation of a kick along one axis [length/time]
    edge_normals: Floats  # of the lines that bound the body in the kernels

    @property
    def retention(self) -> float:
        """The share of its velocity that a disk keeps through one step's damping."""
        return math.exp(-self.point.gamma_th * self.dt / self.point.disk_mass)


class _Kicks(NamedTuple):
    """Disks that are about to be kicked. Each field has a vector for each, on the body's axes."""

    place: Floats  # from the body's centre
    velocity: Floats  # already damped
    body_velocity: Floats  # at that place
    noise: Floats  # two standard normal numbers: the kick, in its standard deviations

    def of(self, is_chosen: Mask) -> "_Kicks":
        return _Kicks(*(vectors[is_chosen] for vectors in self))


def add_innovations(
    setup: Setup, state: State, gas: GasInState, kick: float, noise: Floats
) -> None:
    """Add one reservoir's innovations to the sums. Its damped disks are about to gain kick * noise.

    An impulse counts with weights that depend on the body's velocity, one for each of `CONTROLS`.
    """
    own, memory_length = gas.point, control.memory_length(gas.point)
    table = control.table_of(control.table_key(own, setup.dt))
    tabulated = _TabulatedGas(own, table, setup.dt, kick, kind_of_body(setup.point).normals(own))

    # Only the disks within the table's reach count.
    body = _state.placement_in_box(setup.point, state, np.arange(len(noise)))
    apart = wrapped(state["disk_position"][:, gas.members] - body.centre[:, None], own.box)
    is_in_reach = (np.abs(apart) / memory_length < table.mesh.reach_in_box).all(axis=-1)
    replica, disk = np.nonzero(is_in_reach)
    apart, velocity = apart[replica, disk], state["disk_velocity"][:, gas.members][replica, disk]
    turning = body.angular_velocity[replica, None] * _state.quarter_turned(apart)
    on_box_axes = _Kicks(apart, velocity, body.velocity[replica] + turning, noise[replica, disk])
    kicks = _Kicks(*(_state.turned(each, -body.angle[replica]) for each in on_box_axes))

    innovation, expected = np.zeros(len(replica)), np.zeros(len(replica))
    near_limits = [axis.far for axis in table.mesh.axes]
    is_far_in_x, is_far_in_y = (np.abs(kicks.place) / memory_length > near_limits).T
    is_far = is_far_in_x | is_far_in_y
    innovation[is_far] = _far_innovation(tabulated, kicks.of(is_far))
    innovation[~is_far], expected[~is_far] = _near_innovation(tabulated, kicks.of(~is_far))

    # `recoil` turns an impulse in the table's units into a change of the body's velocity.
    weights, unit = control.weights_of(setup.point), control.innovation_unit(own)
    expected_velocity = state["velocity"][replica] + control.recoil(own) * expected
    weight = weights.values[weights.cell_of(expected_velocity)]
    np.add.at(state["control_sums"], replica, weight * (unit * innovation)[:, None])


def totals(setup: Setup, state: State) -> dict[str, Floats]:
    """The control variates since the end of burn-in, by name."""
    weights = control.weights_of(setup.point)
    controls = weights.controls(state["control_sums"], state["origin_velocity"], state["velocity"])
    return dict(zip(response_of(setup.point).controls, controls.T, strict=False))


def _far_innovation(gas: _TabulatedGas, kicks: _Kicks) -> Floats:
    """The innovations of disks so far away that they forget their velocity before they can hit.

    Such a disk counts as at rest at the place where damping alone would stop it. The mean is over
    the kick and turned copies of it, which are just as likely.
    """
    coasting_time = gas.dt / (1 - gas.retention)
    at_rest = gas.table.part("at_rest")
    values = []
    for copy in range(FAR_COPIES):
        noise = _state.turned(kicks.noise, np.array([math.tau * copy / FAR_COPIES]))
        resting_place = kicks.place + coasting_time * (kicks.velocity + gas.kick * noise)
        cell_x, cell_y = _far_cell(gas, resting_place, len(at_rest)).T
        values.append(at_rest[cell_x, cell_y].astype(np.float64))
    return values[0] - sum(values) / len(values)


def _near_innovation(gas: _TabulatedGas, kicks: _Kicks) -> tuple[Floats, Floats]:
    """The innovations of disks near the body, and the Q that was expected before their kicks."""
    table, place_node = gas.table, _nearest_node(gas, kicks.place)
    velocity_node = np.floor(_velocity_nodes(gas, kicks.velocity - kicks.body_velocity) + 0.5)
    expected = _read(table, "before_kick", place_node, velocity_node)
    after = _read(table, "after_kick", place_node, velocity_node + table.kick_cells * kicks.noise)

    # Close by, a kick decides between a hit and a miss, and no table holds that jump. So fly the
    # step, and add what the table lacks, less the mean of that over copies of the kick.
    is_close = _may_hit(gas, kicks)
    close, corrections = kicks.of(is_close), []
    for noise in _equally_likely(close.noise):
        kicked_node = velocity_node[is_close] + table.kick_cells * noise
        from_table = _read(table, "after_kick", place_node[is_close], kicked_node)
        corrections.append(_q_by_flying(gas, close._replace(noise=noise)) - from_table)
    after[is_close] += corrections[0] - sum(corrections) / len(corrections)
    return after - expected, expected


def _may_hit(gas: _TabulatedGas, kicks: _Kicks) -> Mask:
    """Which disks may hit in this step: no edge's line keeps their unkicked path well clear."""
    memory_length, normals = control.memory_length(gas.point), gas.edge_normals
    line_offsets = (gas.point.polygon.corners @ normals.T).max(axis=0)
    end = kicks.place + (kicks.velocity - kicks.body_velocity) * gas.dt
    first_height = dot(kicks.place[:, None], normals) - line_offsets
    last_height = dot(end[:, None], normals) - line_offsets
    clearance = np.minimum(first_height, last_height).max(axis=1)

    close_limits = [axis.fine for axis in gas.table.mesh.axes]
    is_close = (np.abs(kicks.place) / memory_length <= close_limits).all(axis=1)
    return is_close & (clearance / memory_length < control.CLOSE_MARGIN)


def _equally_likely(noise: Floats) -> list[Floats]:
    """Each kick's noise itself, and then copies of it that were just as likely.

    A pair of normal numbers comes from two uniform ones, for its length and its direction. The
    copies have those moved on, modulo 1, along a lattice.
    """
    radial_uniform = np.exp(-dot(noise, noise) / 2)
    angle = np.arctan2(noise[:, 1], noise[:, 0])
    copies = []
    for copy in range(KICK_COPIES):
        length = np.sqrt(-2 * np.log((radial_uniform + copy / KICK_COPIES) % 1))
        direction = _state.unit_vectors(angle + 2 * np.pi * KICK_TURN * copy)
        copies.append(length[:, None] * direction)
    return copies


def _q_by_flying(gas: _TabulatedGas, kicks: _Kicks) -> Floats:
    """Q after each kick: the impulse of a hit in this step, if any, plus Q at the step's end."""
    own, velocity = gas.point, kicks.velocity + gas.kick * kicks.noise
    relative = velocity - kicks.body_velocity
    wait, edge = time_to_edge(own, kicks.place, relative)
    time_left = np.maximum(gas.dt - wait, 0)[:, None]
    contact = kicks.place + relative * (gas.dt - time_left)  # or the step's end, after a miss

    normal = own.polygon.normals[edge]
    lever = cross(contact, normal) if own.body.turns else normal[:, 0]
    speed_gain = edge_impulse(own, -dot(relative, normal), lever) / own.disk_mass
    speed_gain = np.where(wait < gas.dt, speed_gain, 0)
    impulse_on_body = -speed_gain / own.disk_speed * lever / own.body.surface.arm

    change = speed_gain[:, None] * normal
    end = contact + (relative + change) * time_left
    damped = gas.retention * (velocity + change) - kicks.body_velocity
    nodes = _nearest_node(gas, end), _velocity_nodes(gas, damped)
    return impulse_on_body + _read(gas.table, "before_kick", *nodes)


def _far_cell(gas: _TabulatedGas, place: Floats, cells: int) -> Indices:
    """The cell of each place, when each axis of the table's reach is cut into equal cells."""
    reach = [axis.reach for axis in gas.table.mesh.axes]
    share = (place / control.memory_length(gas.point) / reach + 1) / 2
    return np.clip(share * cells, 0, cells - 1).astype(np.intp)


def _nearest_node(gas: _TabulatedGas, place: Floats) -> Floats:
    """The numbers, along x and y, of the table's node that is nearest to each place."""
    x_axis, y_axis = gas.table.mesh.axes
    x, y = place.T / control.memory_length(gas.point)
    return np.column_stack([x_axis.nearest_node(x), y_axis.nearest_node(y)])


def _velocity_nodes(gas: _TabulatedGas, velocity: Floats) -> Floats:
    """Where velocities lie among the table's speeds, as fractional numbers of nodes."""
    return np.interp(velocity / gas.point.disk_speed, control.SPEEDS, range(len(control.SPEEDS)))


def _read(table: control.Table, part: str, place_nodes: Floats, velocity_nodes: Floats) -> Floats:
    """Q from one part of the table: linear between its nodes, and constant beyond the last."""
    nodes = np.hstack([place_nodes, velocity_nodes]).T
    return map_coordinates(table.part(part), nodes, np.float64, order=1, mode="nearest")
