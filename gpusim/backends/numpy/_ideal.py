"""One step of the body in the ideal reservoir.

Disks that approach an edge of length L at the speed w hit it at the rate
density L max(w + a, 0) Maxwell(w) dw, where a, the edge's own advance, is v times its lever.
Proposals come at a greater rate that stays constant for a while, and each is a hit with the ratio
of the two.
"""

from typing import NamedTuple

import numpy as np

from gpusim.backends.base import CheckIn, Status
from gpusim.backends.numpy import _field_sums, _random
from gpusim.backends.numpy._coasting import coast, kinetic_gain, propel
from gpusim.backends.numpy._collisions import edge_impulse
from gpusim.backends.numpy._random import Words
from gpusim.backends.numpy._runge_kutta import Rules, Start, plan_substep
from gpusim.backends.numpy._state import Floats, Gas, Indices, State, gases_of
from gpusim.backends.schemes.programs import features_to_resolve
from gpusim.backends.schemes.subdivision import Subdivision, sweep_rate
from gpusim.kernels.ideal.records import LOOK_AHEAD, MOST_SUBSTEPS, TOP_SPEED
from gpusim.kernels.physics.random import DRIVE_ANGLE, IDEAL_RESERVOIR, START_BODY
from gpusim.model import Point, Setup, scales


class Element(NamedTuple):
    """A place on the body's surface, for each replica."""

    reservoir: Indices
    edge: Indices
    lever: Floats


def start(setup: Setup, first_replica: int, count: int) -> State:
    numbers = _random.RandomNumbers(setup.key, first_replica + np.arange(count), 0)
    words = numbers.words(START_BODY, 0)[..., 0]
    thermal = setup.point.v0 * _random.normal_pair(words[0], words[1])[0]
    given = setup.point.start_velocity
    return {
        "position": np.zeros(count),
        "velocity": thermal if given is None else np.full(count, given),
        "angle": _random.angle(words[2]),
    }


def replicas_at_once(setup: Setup) -> int:
    return max(2**18 // max(Subdivision.of(setup).turns, 256), 1)


def take_step(
    setup: Setup, state: State, numbers: _random.RandomNumbers, check_in: CheckIn
) -> None:
    """Each round takes every replica to its next proposal, or to the end of its bound."""
    point, subdivision, velocity = setup.point, Subdivision.of(setup), state["velocity"]
    forces = _propulsion(subdivision, state, numbers) if point.drive.has_angle else None
    now, reach, draw = np.zeros(len(velocity)), np.full(len(velocity), setup.dt), 0
    features = features_to_resolve(point, subdivision.horizon, moves_body=True)
    rules = Rules(
        features,
        subdivision.shortest_substep,
        subdivision.tick,
        subdivision.swing_time,
        moves_body=True,
    )
    while True:
        state["status"][np.abs(velocity) > TOP_SPEED * point.gas_velocity] = Status.TOO_FAST
        rows = np.flatnonzero((now < setup.dt) & (state["status"] == Status.OK))
        if len(rows) == 0:
            return
        words = numbers.of(rows).words(IDEAL_RESERVOIR, [draw, draw + 1])
        before, begin = velocity[rows], now[rows]

        span = np.minimum(LOOK_AHEAD / _proposal_rate(point, np.abs(before)), subdivision.horizon)
        expiry = np.minimum(begin + span, setup.dt)
        bound = np.abs(before) + (expiry - begin) * (
            subdivision.growth * np.abs(before) + subdivision.push
        )
        if not point.drive.closed_form:
            check_in()
            at = Start(before, state["position"][rows], setup.time_at(numbers.step) + begin)
            substep, next_reach, status = plan_substep(
                point, rules, at, expiry - begin, reach[rows]
            )
            state["status"][rows] = Status.TOO_STIFF if draw > 2 * MOST_SUBSTEPS else status
            if state["status"][rows].any():
                continue
            bound, reach[rows] = substep.top_speed, next_reach
            expiry = np.where(substep.duration < expiry - begin, begin + substep.duration, expiry)
        arrival = begin - np.log(_random.uniform(words[0, :, 0])) / _proposal_rate(point, bound)
        end = np.minimum(arrival, expiry)

        if not point.drive.closed_form:
            after, distance, square = substep.travel(
                np.where(end < expiry, end - begin, substep.duration)
            )
        elif forces is None:
            after, distance, square = coast(
                point.drive.closed_form, point.body.generalised_mass, before, end - begin
            )
        else:
            after, distance, square = propel(point, before, forces[rows], setup.dt, begin, end)
        state["position"][rows] += distance
        state["square_velocity_integral"][rows] += square
        state["drive_work"][rows] += kinetic_gain(point, before, after)

        velocity[rows], now[rows], draw = after, end, draw + 2
        is_hit, element, closing = _try_proposals(point, after, bound, words)
        for index, gas in enumerate(gases_of(point)):
            own = is_hit & (arrival < expiry) & (element.reservoir == index)
            _collide(gas, state, rows[own], Element(*(each[own] for each in element)), closing[own])


def _collide(gas: Gas, state: State, replica: Indices, element: Element, closing: Floats) -> None:
    impulse, before = edge_impulse(gas.point, closing, element.lever), state["velocity"][replica]
    _field_sums.add_hits(gas.point, state, replica, gas.first_edge + element.edge, impulse)
    state["velocity"][replica] -= impulse * element.lever / gas.point.body.generalised_mass
    state[gas.heat][replica] += kinetic_gain(gas.point, before, state["velocity"][replica])
    state["body_collisions"][replica] += 1


def _propulsion(subdivision: Subdivision, state: State, numbers: _random.RandomNumbers) -> Floats:
    """Turn the angle through the whole step, and give the force before each turn."""
    turns = subdivision.angle_spread * numbers.normals(DRIVE_ANGLE, subdivision.turns)
    angles = np.cumsum(np.column_stack([state["angle"], turns]), axis=1)
    state["angle"] = angles[:, -1] % (2 * np.pi)
    return subdivision.propulsion * np.cos(angles[:, :-1])


def _proposal_rate(point: Point, bound: Floats | float) -> Floats:
    """The disks that reach a body at rest, and those that one as fast as `bound` would sweep up."""
    return np.add(scales.body_collision_rate(point), sweep_rate(point) * bound)


def _try_proposals(
    point: Point, velocity: Floats, bound: Floats, words: Words
) -> tuple[np.ndarray, Element, Floats]:
    """Which are hits, where each is, and its closing speed.

    Together, the two kinds of proposal have max(w, 0) + max(a, 0) in place of max(w + a, 0).
    """
    (_, kind_word, edge_word, luck_word), (radial, angular, place_word, _) = words.transpose(
        2, 0, 1
    )
    swept = _random.uniform(kind_word) * _proposal_rate(point, bound) > _proposal_rate(point, 0)
    side = np.where(velocity > 0, 1, -1)
    element = _random_element(point, swept, side, edge_word, place_word)
    disk_speed = np.array([own.disk_speed for own in point.per_reservoir])[element.reservoir]
    standard = np.where(swept, _random.normal_pair(radial, angular)[0], _random.rayleigh(radial))
    approach, advance = disk_speed * standard, velocity * element.lever

    # Swept proposals came as if the body moved at its bound.
    share = np.divide(np.abs(velocity), bound, out=np.ones(len(bound)), where=swept)
    envelope = np.maximum(approach, 0) + np.maximum(advance, 0)
    is_hit = _random.uniform(luck_word) * envelope < share * (approach + advance)
    return is_hit, element, approach + advance


def _random_element(
    point: Point, swept: np.ndarray, side: Indices, edge_word: Words, place_word: Words
) -> Element:
    """Chosen by its hits at rest or, if `swept`, by the disks that it sweeps up on this side."""
    weights, pieces = [], []
    for index, own in enumerate(point.per_reservoir):
        surface = own.body.surface
        facing = np.maximum(side[:, None] * surface.arm * surface.mean_levers, 0)
        speeds = np.where(swept[:, None], facing, own.disk_speed)
        weights.append(own.density * surface.lengths * speeds)
        ends = surface.arm * surface.first_levers, surface.arm * surface.last_levers
        pieces.append([np.full(len(surface.lengths), index), surface.edges, *ends])
    reservoir, edge, first, last = np.hstack(pieces)[:, _choose(np.hstack(weights), edge_word)]
    share = _random.uniform(place_word)
    by_lever = side * np.sqrt(first**2 + share * (last**2 - first**2))
    lever = np.where(swept, by_lever, first + share * (last - first))
    return Element(reservoir.astype(np.intp), edge.astype(np.intp), lever)


def _choose(weights: Floats, words: Words) -> Indices:
    """A column of each row, with chances in proportion to the weights."""
    running = np.cumsum(weights, axis=1)
    return np.argmax(running > _random.uniform(words)[:, None] * running[:, -1:], axis=1)
