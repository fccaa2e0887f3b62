"""What a collision does. Both kinds act along the normal.

How long until a disk in straight flight meets another, or the body.

Disks and an outline that may turn or be concave. `kernels.bodies.rigid` explains the method.
"""

import numpy as np

from gpusim.backends.numpy import _contacts, _field_sums, _state
from gpusim.backends.numpy._contacts import Touch
from gpusim.backends.numpy._state import Floats, Gas, Indices, State, dot, wrapped
from gpusim.kernels.bodies.rigid.hits import LONGEST_CASCADE, SLOWEST_REBOUND
from gpusim.model import Point


def pair_impulse(point: Point, separation: Floats, relative_velocity: Floats) -> Floats:
    """The momentum that a disk gains, given its position and velocity relative to its partner.

    A very slow collision is elastic, or a cluster of inelastic disks would collapse.
    """
    along = dot(relative_velocity, separation) / dot(separation, separation)
    is_slow = -along * 2 * point.radius <= SLOWEST_REBOUND * point.disk_speed
    share = np.where(is_slow, 1, (1 + point.disk_restitution) / 2)
    return -point.disk_mass * (share * along)[:, None] * separation


def edge_impulse(point: Point, closing_speed: Floats, lever: Floats) -> Floats:
    """The momentum that a disk gains along an edge's outward normal.

    It reverses the closing speed, less what restitution loses. The body loses that momentum times
    the lever, which is n_x for a slider. Its track or its axle takes the rest.
    """
    softness = 1 / point.disk_mass + lever**2 / point.body.generalised_mass
    return (1 + point.restitution) * closing_speed / softness


def impulse_of(point: Point, touch: Touch, cascade: Floats) -> Floats:
    """The momentum that the disk gains along the normal.

    `cascade` counts this step's repeated hits, and is 0 unless this hit is one.
    """
    body, (normal_x, normal_y) = point.body, touch.normal.T
    softness = 1 / point.disk_mass + body.turns * touch.lever**2 / body.moment_of_inertia
    softness += (body.moves_in_x * normal_x**2 + body.moves_in_y * normal_y**2) / point.mass
    restitution = np.where(cascade > LONGEST_CASCADE, 1, point.restitution)
    rebound = (restitution * touch.closing_speed).clip(min=SLOWEST_REBOUND * point.disk_speed)
    return (touch.closing_speed + rebound) / softness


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
        normal, lever, _ = touch = _contacts.touch(point, state, replica, disk, edge)
        cascade = is_repeat * (state["repeat_collisions"] - earlier_repeats)[replica]
        impulse = impulse_of(point, touch, cascade)
        edge = _contacts.strips_of(point).edges[edge]
    _field_sums.add_hits(point, state, replica, gas.first_edge + edge, impulse)
    velocity[replica, disk] += impulse[:, None] * normal / point.disk_mass
    before = _state.kinetic_energy(point, _state.placement(point, state, replica))
    _state.recoil(point, state, replica, -impulse[:, None] * normal, -impulse * lever)
    after = _state.kinetic_energy(point, _state.placement(point, state, replica))
    state[gas.heat][replica] += after - before
    state["body_collisions"][replica] += 1
    state["last_hitter"][replica] = disk
