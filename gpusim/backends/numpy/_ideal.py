"""One step of the body in the ideal reservoir, where each hit comes from a fresh Maxwellian disk.

An edge of length L advances along its normal at a = v lever, where the lever is n_x for a slider
and (place x n) for a rotor. Disks that move towards the edge at the speed w hit it at the rate

    density L max(w + a, 0) Maxwell(w) dw

The drive changes v between hits, and so that rate. Hits are therefore sampled by *thinning*:

1. Find a bound on |v| that holds for a while.
2. Draw the wait for a *proposal*. Proposals come at the rate above, but with max(w, 0) + max(a, 0)
   in place of max(w + a, 0), and with the body at its bound. That rate is greater, and constant.
3. Move the body under the drive until then. If the bound expires first, stop there and go to 1.
4. Accept the proposal as a hit, with the chance (true rate) / (proposal rate).

The term max(w, 0) gives the *thermal* proposals: disks that would reach a body at rest. The term
max(a, 0) gives the *swept* ones: disks that the edge runs into.

This is exact. A step is only a stretch of time with random numbers of its own.
"""

from typing import NamedTuple

import numpy as np

from gpusim.backends.base import CheckIn, Status
from gpusim.backends.numpy import _field_sums, _random
from gpusim.backends.numpy._coasting import coast, kinetic_gain, propel
from gpusim.backends.numpy._collisions import edge_impulse, hit_held_body
from gpusim.backends.numpy._random import RandomNumbers, Words
from gpusim.backends.numpy._runge_kutta import PathStart, SubstepRules, plan_substep
from gpusim.backends.numpy._state import Floats, GasInState, Indices, Mask, State, gases_of
from gpusim.backends.schemes.programs import features_to_resolve
from gpusim.backends.schemes.subdivision import Subdivision, sweep_rate
from gpusim.kernels.ideal.records import LOOK_AHEAD, MOST_SUBSTEPS, TOP_SPEED
from gpusim.kernels.physics.random import DRIVE_ANGLE, IDEAL_RESERVOIR, START_BODY
from gpusim.model import Point, Setup, scales

# A batch has fewer replicas if each needs a long array, for the turns of an active Brownian angle.
REPLICAS_IN_A_BATCH, TURNS_IN_A_BATCH = 2**10, 2**18


class SurfacePlace(NamedTuple):
    """A place on the body's surface, for each replica."""

    reservoir: Indices  # whose outline it is on
    edge: Indices
    lever: Floats  # the speed of that place along its normal, over the body's velocity


def start(setup: Setup, first_replica: int, count: int) -> State:
    """Replicas at step 0, with a Maxwellian velocity unless the scan gives one."""
    point = setup.point
    numbers = RandomNumbers(setup.key, first_replica + np.arange(count), step=0)
    radial_word, angular_word, phi_word, _ = numbers.words(START_BODY, 0)[..., 0]
    if point.given_velocity is None:
        velocity = point.v0 * _random.normal_pair(radial_word, angular_word)[0]
    else:
        velocity = np.full(count, point.given_velocity)
    return {"position": np.zeros(count), "velocity": velocity, "angle": _random.angle(phi_word)}


def replicas_at_once(setup: Setup) -> int:
    """How many replicas to advance together."""
    return max(min(REPLICAS_IN_A_BATCH, TURNS_IN_A_BATCH // Subdivision.of(setup).turns), 1)


def take_step(setup: Setup, state: State, numbers: RandomNumbers, check_in: CheckIn) -> None:
    """Advance the state by dt, in place.

    Each pass of the loop takes every replica to its next proposal, or to where its bound expires.
    """
    point, subdivision, velocity = setup.point, Subdivision.of(setup), state["velocity"]
    form = point.drive.closed_form
    forces = _propulsion(subdivision, state, numbers) if point.drive.has_angle else None
    rules = _substep_rules(point, subdivision)
    now = np.zeros(len(velocity))  # since the step began
    trial_span = np.full(len(velocity), setup.dt)
    passes = 0
    while True:
        state["status"][np.abs(velocity) > TOP_SPEED * point.gas_velocity] = Status.TOO_FAST
        rows = np.flatnonzero((now < setup.dt) & (state["status"] == Status.OK))
        if len(rows) == 0:
            return
        before, begin = velocity[rows], now[rows]

        # 1. The bound. With no closed form it comes from one substep, and ends with that.
        bound, expiry = _speed_bound(setup, subdivision, np.abs(before), begin)
        if not form:
            check_in()
            here = PathStart(before, state["position"][rows], setup.time_at(numbers.step) + begin)
            substep, next_trial_span, status = plan_substep(
                point, rules, here, expiry - begin, trial_span[rows]
            )
            state["status"][rows] = Status.TOO_STIFF if passes > MOST_SUBSTEPS else status
            if (state["status"][rows] != Status.OK).any():
                continue  # begin this pass again, without the halted replicas
            bound, trial_span[rows] = substep.top_speed, next_trial_span
            expiry = np.where(substep.duration < expiry - begin, begin + substep.duration, expiry)

        # 2. The exponential wait for a proposal, which takes two draws of four words in all.
        words = numbers.of(rows).words(IDEAL_RESERVOIR, [2 * passes, 2 * passes + 1])
        wait_word = words[0, :, 0]
        arrival = begin - np.log(_random.uniform(wait_word)) / _proposal_rate(point, bound)
        end = np.minimum(arrival, expiry)

        # 3. The motion until then.
        if not form:
            moved = substep.travel(np.where(end < expiry, end - begin, substep.duration))
        elif forces is None:
            moved = coast(form, point.body.generalised_mass, before, end - begin)
        else:
            moved = propel(point, before, forces[rows], setup.dt, begin, end)
        state["position"][rows] += moved.distance
        state["square_velocity_integral"][rows] += moved.square_integral
        state["drive_work"][rows] += kinetic_gain(point, before, moved.velocity)
        velocity[rows], now[rows] = moved.velocity, end

        # 4. The hit, if the proposal came in time and is accepted.
        is_accepted, place, closing_speed = _try_proposals(point, moved.velocity, bound, words)
        is_hit = is_accepted & (arrival < expiry)
        for index, gas in enumerate(gases_of(point)):
            hits = is_hit & (place.reservoir == index)
            _hit(gas, state, rows[hits], place.edge[hits], place.lever[hits], closing_speed[hits])
        passes += 1


def _speed_bound(
    setup: Setup, subdivision: Subdivision, speed: Floats, now: Floats
) -> tuple[Floats, Floats]:
    """A bound on |v| under a built-in drive, and the time within the step at which it expires."""
    span = np.minimum(LOOK_AHEAD / _proposal_rate(setup.point, speed), subdivision.horizon)
    expiry = np.minimum(now + span, setup.dt)
    top_acceleration = subdivision.growth * speed + subdivision.push
    return speed + (expiry - now) * top_acceleration, expiry


def _proposal_rate(point: Point, bound: Floats | float) -> Floats:
    """The rate of thermal proposals, plus that of swept ones at the speed `bound` [1/time]."""
    return np.add(scales.body_collision_rate(point), sweep_rate(point) * bound)


def _try_proposals(
    point: Point, velocity: Floats, bound: Floats, words: Words
) -> tuple[Mask, SurfacePlace, Floats]:
    """Draw each replica's proposal: whether it is accepted, where, and its closing speed w + a."""
    _, kind_word, edge_word, acceptance_word = words[..., 0]
    radial_word, angular_word, place_word, _ = words[..., 1]
    thermal_rate = _proposal_rate(point, 0)
    is_swept = _random.uniform(kind_word) * _proposal_rate(point, bound) > thermal_rate
    direction = np.where(velocity > 0, 1, -1)
    place = _random_place(point, is_swept, direction, edge_word, place_word)

    # A swept disk's w is Maxwellian. A thermal one's is weighted by its flux: w Maxwell(w).
    maxwellian = _random.normal_pair(radial_word, angular_word)[0]
    standard_speed = np.where(is_swept, maxwellian, _random.rayleigh(radial_word))
    thermal_speed = np.array([own.disk_speed for own in point.per_reservoir])[place.reservoir]
    approach, advance = thermal_speed * standard_speed, velocity * place.lever  # w and a
    closing_speed = approach + advance

    # Swept proposals came as if the body moved at its bound, so only |v| / bound of them count.
    share = np.divide(np.abs(velocity), bound, out=np.ones(len(bound)), where=is_swept)
    envelope = np.maximum(approach, 0) + np.maximum(advance, 0)
    is_accepted = _random.uniform(acceptance_word) * envelope < share * closing_speed
    return is_accepted, place, closing_speed


def _random_place(
    point: Point, is_swept: Mask, direction: Indices, edge_word: Words, place_word: Words
) -> SurfacePlace:
    """Where each proposal falls. `direction` is the sign of the body's velocity.

    The surface is made of straight pieces, along each of which the lever is linear and keeps its
    sign. Thermal proposals are uniform along a piece, and swept ones go as max(direction lever, 0).
    """
    weights, pieces = [], []
    for index, own in enumerate(point.per_reservoir):
        surface = own.body.surface
        leading_lever = np.maximum(direction[:, None] * surface.arm * surface.mean_levers, 0)
        flux = np.where(is_swept[:, None], leading_lever, own.disk_speed)
        weights.append(own.density * surface.lengths * flux)
        end_levers = surface.arm * surface.first_levers, surface.arm * surface.last_levers
        pieces.append([np.full(len(surface.lengths), index), surface.edges, *end_levers])
    chosen = _choose(np.hstack(weights), edge_word)
    reservoir, edge, first, last = np.hstack(pieces)[:, chosen]

    share = _random.uniform(place_word)
    thermal_lever = first + share * (last - first)
    swept_lever = direction * np.sqrt(first**2 + share * (last**2 - first**2))
    lever = np.where(is_swept, swept_lever, thermal_lever)
    return SurfacePlace(reservoir.astype(np.intp), edge.astype(np.intp), lever)


def _choose(weights: Floats, words: Words) -> Indices:
    """A random column of each row, with chances in proportion to the weights."""
    running = np.cumsum(weights, axis=1)
    return np.argmax(running > _random.uniform(words)[:, None] * running[:, -1:], axis=1)


def _hit(
    gas: GasInState,
    state: State,
    replica: Indices,
    edge: Indices,
    lever: Floats,
    closing_speed: Floats,
) -> None:
    """Let the body of each of these replicas recoil from a disk, which is then forgotten."""
    own, before = gas.point, state["velocity"][replica]
    impulse = edge_impulse(own, closing_speed, lever)
    _field_sums.add_hits(own, state, replica, gas.first_edge + edge, impulse)
    if own.body.is_held:
        hit_held_body(gas, state, replica, impulse, lever)
    else:
        state["velocity"][replica] -= impulse * lever / own.body.generalised_mass
        state[gas.heat][replica] += kinetic_gain(own, before, state["velocity"][replica])
    state["body_collisions"][replica] += 1


def _propulsion(subdivision: Subdivision, state: State, numbers: RandomNumbers) -> Floats:
    """Turn the active Brownian angle through the whole step. Give the force before each turn."""
    turns = subdivision.angle_spread * numbers.normals(DRIVE_ANGLE, subdivision.turns)
    angles = np.cumsum(np.column_stack([state["angle"], turns]), axis=1)
    state["angle"] = angles[:, -1] % (2 * np.pi)
    return subdivision.propulsion * np.cos(angles[:, :-1])


def _substep_rules(point: Point, subdivision: Subdivision) -> SubstepRules:
    """The rules for a force with no closed form. Here the body moves while the force acts."""
    return SubstepRules(
        features=features_to_resolve(point, subdivision.horizon, moves_body=True),
        shortest_substep=subdivision.shortest_substep,
        tick=subdivision.tick,
        swing_time=subdivision.swing_time,
        moves_body=True,
    )
