"""The control variate: what each kick adds to the impulse that the body can expect.

The table is the kernels' own, in its units: thermal speeds, and memory lengths.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from gpusim import control
from gpusim.backends.numpy import _state
from gpusim.backends.numpy._collisions import edge_impulse
from gpusim.backends.numpy._contacts import time_to_edge
from gpusim.backends.numpy._state import Floats, Gas, State, dot, wrapped
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.kernels.control.innovation import KICK_COPIES, KICK_TURN
from gpusim.measurements import CONTROLS
from gpusim.model import Point, Setup
from gpusim.model.geometry import cross


class _Bath(NamedTuple):
    point: Point  # with this reservoir alone
    table: control.Table
    dt: float
    kick: float
    normals: Floats  # of the lines that bound the body in the kernels

    @property
    def retention(self) -> float:
        return math.exp(-self.point.gamma_th * self.dt / self.point.disk_mass)


class _Kicks(NamedTuple):
    """A vector for each disk, along the body's axes."""

    place: Floats
    velocity: Floats  # damped, and about to be kicked
    body_velocity: Floats  # at that place
    normals: Floats

    def of(self, chosen: NDArray[np.bool_]) -> "_Kicks":
        return _Kicks(*(vectors[chosen] for vectors in self))


def add_innovations(setup: Setup, state: State, gas: Gas, kick: float, normals: Floats) -> None:
    """For one reservoir's disks, which are damped and about to gain kick * normals."""
    own, body = gas.point, _state.in_box(setup.point, state, np.arange(len(normals)))
    table = control.table_of(control.table_key(own, setup.dt))
    bath = _Bath(own, table, setup.dt, kick, kind_of_body(setup.point).normals(own))
    mesh, unit = table.mesh, control.memory_length(own)
    apart = wrapped(state["disk_position"][:, gas.members] - body.centre[:, None], own.box)
    replica, disk = np.nonzero((np.abs(apart) / unit < mesh.reach_in_box).all(axis=-1))
    apart, velocity = apart[replica, disk], state["disk_velocity"][:, gas.members][replica, disk]
    turning = body.angular_velocity[replica, None] * apart[:, ::-1] * [-1, 1]
    vectors = apart, velocity, body.velocity[replica] + turning, normals[replica, disk]
    kicks = _Kicks(*(_state.turned(each, -body.angle[replica]) for each in vectors))

    innovation, expected = np.zeros((2, len(replica)))
    is_far = np.logical_or(*(np.abs(kicks.place) / unit > [axis.far for axis in mesh.axes]).T)
    innovation[is_far] = _far_innovation(bath, kicks.of(is_far))
    innovation[~is_far], expected[~is_far] = _near_innovation(bath, kicks.of(~is_far))

    weights, recoil = control.weights_of(setup.point), control.recoil(own)
    weight = weights.values[weights.cell_of(state["velocity"][replica] + recoil * expected)]
    np.add.at(state["control_sums"], replica, weight * (recoil * innovation)[:, None])


def totals(setup: Setup, state: State) -> dict[str, Floats]:
    ends = state["origin_velocity"], state["velocity"]
    lengths = control.weights_of(setup.point).controls(state["control_sums"], *ends)
    return dict(zip(CONTROLS, lengths.T, strict=True))


def _far_innovation(bath: _Bath, kicks: _Kicks) -> Floats:
    """A disk counts as at rest where it would coast to. Two turned copies give the mean."""
    coast, at_rest, values = bath.dt / (1 - bath.retention), bath.table.part("at_rest"), []
    for third in range(3):
        normals = _state.turned(kicks.normals, np.array([math.tau * third / 3]))
        goal = kicks.place + coast * (kicks.velocity + bath.kick * normals)
        values.append(at_rest[*_part_of_reach(bath, goal, len(at_rest)).T].astype(np.float64))
    return values[0] - sum(values) / len(values)


def _near_innovation(bath: _Bath, kicks: _Kicks) -> tuple[Floats, Floats]:
    """And the impulse that was expected before the kick."""
    table, node = bath.table, _nearest_node(bath, kicks.place)
    centre = np.floor(_velocity_nodes(bath, kicks.velocity - kicks.body_velocity) + 0.5)
    expected = _read(table, "before_kick", node, centre)
    after = _read(table, "after_kick", node, centre + table.kick_cells * kicks.normals)

    # Close by, add what the table lacks after a flight, less its mean over like draws.
    close = _may_hit(bath, kicks)
    lacks = [
        _after_flight(bath, kicks.of(close)._replace(normals=copy))
        - _read(table, "after_kick", node[close], centre[close] + table.kick_cells * copy)
        for copy in _copies(kicks.normals[close])
    ]
    after[close] += lacks[0] - sum(lacks) / len(lacks)
    return after - expected, expected


def _may_hit(bath: _Bath, kicks: _Kicks) -> NDArray[np.bool_]:
    """Whether no edge's line keeps a disk's unkicked path well clear of the body."""
    unit, offsets = control.memory_length(bath.point), bath.point.polygon.corners @ bath.normals.T
    ends = kicks.place, kicks.place + (kicks.velocity - kicks.body_velocity) * bath.dt
    heights = [dot(end[:, None], bath.normals) - offsets.max(axis=0) for end in ends]
    in_box = np.abs(kicks.place) / unit <= [axis.fine for axis in bath.table.mesh.axes]
    return in_box.all(axis=1) & (np.minimum(*heights).max(axis=1) / unit < control.CLOSE_MARGIN)


def _copies(normals: Floats) -> list[Floats]:
    """The draw, and others as likely: its two uniform numbers, moved along a lattice."""
    radial, angle = np.exp(-dot(normals, normals) / 2), np.arctan2(normals[:, 1], normals[:, 0])
    copies = []
    for number in range(KICK_COPIES):
        length = np.sqrt(-2 * np.log((radial + number / KICK_COPIES) % 1))
        turned = angle + 2 * np.pi * KICK_TURN * number
        copies.append(length[:, None] * np.column_stack([np.cos(turned), np.sin(turned)]))
    return copies


def _after_flight(bath: _Bath, kicks: _Kicks) -> Floats:
    """The impulse of each disk's hit in this step, if any, and what is still expected of it."""
    own, velocity = bath.point, kicks.velocity + bath.kick * kicks.normals
    relative = velocity - kicks.body_velocity
    wait, edge = time_to_edge(own, kicks.place, relative)
    normal, left = own.polygon.normals[edge], np.maximum(bath.dt - wait, 0)[:, None]
    contact = kicks.place + relative * (bath.dt - left)
    lever = cross(contact, normal) if own.body.turns else normal[:, 0]
    gain = (wait < bath.dt) * edge_impulse(own, -dot(relative, normal), lever) / own.disk_mass
    change = gain[:, None] * normal
    end = contact + (relative + change) * left
    damped = bath.retention * (velocity + change) - kicks.body_velocity
    nodes = _nearest_node(bath, end), _velocity_nodes(bath, damped)
    impulse = -gain / own.disk_speed * lever / own.body.surface.arm
    return impulse + _read(bath.table, "before_kick", *nodes)


def _part_of_reach(bath: _Bath, place: Floats, parts: int) -> NDArray[np.intp]:
    """Along each axis, in which of so many equal parts a place lies."""
    reach = [axis.reach for axis in bath.table.mesh.axes]
    share = (place / control.memory_length(bath.point) / reach + 1) / 2
    return np.clip(share * parts, 0, parts - 1).astype(np.intp)


def _nearest_node(bath: _Bath, place: Floats) -> Floats:
    axes, coordinates = bath.table.mesh.axes, place.T / control.memory_length(bath.point)
    return np.column_stack(
        [axis.nearest_node(at) for axis, at in zip(axes, coordinates, strict=True)]
    )


def _velocity_nodes(bath: _Bath, velocity: Floats) -> Floats:
    return np.interp(velocity / bath.point.disk_speed, control.SPEEDS, range(len(control.SPEEDS)))


def _read(table: control.Table, name: str, place: Floats, velocity: Floats) -> Floats:
    """Linear between nodes, and constant beyond the last."""
    nodes = np.hstack([place, velocity]).T
    return map_coordinates(table.part(name), nodes, np.float64, order=1, mode="nearest")
