"""What a collision does: between two disks, or between a disk and the body, which is a *hit*.

Surfaces are smooth, so the impulse is along the normal. With the restitution r, things that close
at the speed w part at r w. The impulse that does this is

    J = (1 + r) w / (the sum of the inverse masses that yield along the normal)

A disk hits the body with its centre. The hit's *lever* says how much of J the body's motion takes
up: it is n_x for a slider, and (place x n) for a body that turns, where n is the outward normal.

Inelastic collisions can come infinitely often in a finite time. `pair_impulse` and
`outline_impulse` have the rules that prevent this collapse.
"""

import numpy as np

from gpusim.backends.numpy import _contacts, _field_sums, _state
from gpusim.backends.numpy._contacts import Touch
from gpusim.backends.numpy._state import Floats, GasInState, Indices, State, dot, wrapped
from gpusim.kernels.bodies.rigid.hits import LONGEST_CASCADE, SLOWEST_REBOUND
from gpusim.model import Point


def pair_impulse(point: Point, separation: Floats, relative_velocity: Floats) -> Floats:
    """The momentum that a disk gains from its partner: -m (1 + r)/2 (v . s) s / s^2.

    s [length] and v [length/time] are its position and velocity relative to that partner. A very
    slow collision is elastic, or a cluster of inelastic disks would collapse.
    """
    along = dot(relative_velocity, separation) / dot(separation, separation)
    closing_speed = -along * 2 * point.radius
    is_slow = closing_speed <= SLOWEST_REBOUND * point.disk_speed
    share = np.where(is_slow, 1, (1 + point.disk_restitution) / 2)
    return -point.disk_mass * (share * along)[:, None] * separation


def edge_impulse(point: Point, closing_speed: Floats, lever: Floats) -> Floats:
    """The momentum that a disk gains along an edge's normal: (1 + r) w / (1/m + lever^2/M).

    It holds for a body with one degree of freedom; a rotor's M is its moment of inertia. The body
    loses that momentum times the lever, and its track or its axle takes the rest.
    """
    inverse_mass = 1 / point.disk_mass + lever**2 / point.body.generalised_mass
    return (1 + point.restitution) * closing_speed / inverse_mass


def outline_impulse(point: Point, touch: Touch, cascade: Floats) -> Floats:
    """The momentum that a disk gains along the normal from a body of any shape and motion.

    It is (w + r w) / (1/m + lever^2/I + n_x^2/M + n_y^2/M), less the terms for motions that the
    body lacks. Against collapse, the rebound r w has a least value, and a hit is elastic once
    `cascade` is large. That counts this step's repeated hits, and is 0 unless this hit is one.
    """
    body = point.body
    normal_x, normal_y = touch.normal.T
    inverse_mass = np.full(len(normal_x), 1 / point.disk_mass)
    if body.turns:
        inverse_mass += touch.lever**2 / body.moment_of_inertia
    if body.moves_in_y:
        inverse_mass += (normal_x**2 + normal_y**2) / body.mass
    elif body.moves_in_x:
        inverse_mass += normal_x**2 / body.mass
    restitution = np.where(cascade > LONGEST_CASCADE, 1, point.restitution)
    rebound = (restitution * touch.closing_speed).clip(min=SLOWEST_REBOUND * point.disk_speed)
    return (touch.closing_speed + rebound) / inverse_mass


def collide_pairs(
    gas: GasInState, state: State, replica: Indices, first: Indices, second: Indices
) -> None:
    """In each of these replicas, carry out the collision of two disks that touch."""
    own, position, velocity = gas.point, state["disk_position"], state["disk_velocity"]
    separation = wrapped(position[replica, first] - position[replica, second], own.box)
    impulse = pair_impulse(own, separation, velocity[replica, first] - velocity[replica, second])
    velocity[replica, first] += impulse / own.disk_mass
    velocity[replica, second] -= impulse / own.disk_mass
    if gas.members.start == 0:  # these sums are for the first reservoir only
        state["disk_collisions"][replica] += 1
        state["virial"][replica] += dot(separation, impulse)


def collide_with_body(
    gas: GasInState,
    state: State,
    replica: Indices,
    disk: Indices,
    edge: Indices,
    repeats_before_step: Floats,
) -> None:
    """In each of these replicas, carry out the hit of a disk on the edge that it touches.

    `edge` is as `_contacts.next_collisions` numbers it. A hit is a *repeat* if the same disk made
    the one before, and `repeats_before_step` is every replica's count of those when the step began.
    """
    own, velocity = gas.point, state["disk_velocity"]
    is_repeat = state["last_hitter"][replica] == disk
    state["repeat_collisions"][replica[is_repeat]] += 1

    if gas.has_simple_hits:
        normal = own.polygon.normals[edge]
        turning_lever = np.zeros(len(edge))
        edge_speed = state["velocity"][replica] * normal[:, 0]
        closing_speed = edge_speed - dot(velocity[replica, disk], normal)
        impulse = edge_impulse(own, closing_speed, lever=normal[:, 0])
    else:
        touch = _contacts.touch(own, state, replica, disk, edge)
        normal, turning_lever = touch.normal, touch.lever
        repeats_in_step = (state["repeat_collisions"] - repeats_before_step)[replica]
        impulse = outline_impulse(own, touch, cascade=np.where(is_repeat, repeats_in_step, 0))
        edge = _contacts.strips_of(own).edges[edge]  # from a strip of the skin to its edge
    _field_sums.add_hits(own, state, replica, gas.first_edge + edge, impulse)

    momentum = impulse[:, None] * normal
    velocity[replica, disk] += momentum / own.disk_mass
    if own.body.is_held:
        hit_held_body(
            gas, state, replica, impulse, turning_lever if own.body.turns else normal[:, 0]
        )
    else:
        energy_before = _state.kinetic_energy(own, _state.placement(own, state, replica))
        _state.recoil(own, state, replica, -momentum, -impulse * turning_lever)
        energy_after = _state.kinetic_energy(own, _state.placement(own, state, replica))
        state[gas.heat][replica] += energy_after - energy_before
    state["body_collisions"][replica] += 1
    state["last_hitter"][replica] = disk


def hit_held_body(
    gas: GasInState, state: State, replica: Indices, impulse: Floats, lever: Floats
) -> None:
    """Add up the impulse that a held body takes without recoil, and the work that it does."""
    state["impulse_sum"][replica] -= impulse * lever
    state[gas.heat][replica] -= impulse * lever * state["velocity"][replica]
