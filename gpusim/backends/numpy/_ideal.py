"""One step of the body in the ideal reservoir.

Disks that approach an edge of length L at the speed w hit it at the rate
density L max(w + a, 0) Maxwell(w) dw, where a = v n_x is the edge's own advance. Candidates come
at a greater rate that stays constant for a while, and each is a hit with the ratio of the two.
"""

import numpy as np

from gpusim.backends.base import Status
from gpusim.backends.numpy import _random
from gpusim.backends.numpy._arrays import BODY_SUMS, Floats, Indices, State
from gpusim.backends.numpy._coasting import coast, propel
from gpusim.backends.numpy._drives import kinetic_gain
from gpusim.backends.numpy._legs import plan_leg
from gpusim.backends.numpy._rules import edge_impulse
from gpusim.backends.schemes.ideal import Pace
from gpusim.kernels.ideal.records import LOOK_AHEAD, TOP_SPEED
from gpusim.kernels.physics.random import DRIVE_ANGLE, IDEAL_RESERVOIR, START_BODY
from gpusim.model import Point, Setup


def start(setup: Setup, first_replica: int, count: int) -> State:
    noise = _random.Noise(setup.key, first_replica + np.arange(count), 0)
    words = noise.words(START_BODY, 0)[..., 0]
    return {
        "position": np.zeros(count),
        "velocity": setup.point.v0 * _random.normal_pair(words[0], words[1])[0],
        "angle": _random.angle(words[2]),
        **{name: np.zeros(count) for name in (*BODY_SUMS, "status")},
    }


def replicas_at_once(setup: Setup) -> int:
    return max(2**18 // max(Pace.of(setup).turns, 256), 1)


def take_step(setup: Setup, state: State, noise: _random.Noise) -> None:
    """Each round takes every replica to its next candidate, or to the end of its bound."""
    point, pace, velocity = setup.point, Pace.of(setup), state["velocity"]
    forces = _propulsion(pace, state, noise) if point.has_angle else None
    now, reach, draw = np.zeros(len(velocity)), np.full(len(velocity), setup.dt), 0
    while True:
        state["status"][np.abs(velocity) > TOP_SPEED * point.disk_speed] = Status.TOO_FAST
        rows = np.flatnonzero((now < setup.dt) & (state["status"] == Status.OK))
        if len(rows) == 0:
            return
        words = noise.of(rows).words(IDEAL_RESERVOIR, [draw, draw + 1])
        before, begin = velocity[rows], now[rows]

        span = np.minimum(LOOK_AHEAD / _candidate_rate(point, np.abs(before)), pace.horizon)
        expiry = np.minimum(begin + span, setup.dt)
        bound = np.abs(before) + (expiry - begin) * (pace.growth * np.abs(before) + pace.push)
        if not point.closed_form:
            x, t = state["position"][rows], setup.time_at(noise.step) + begin
            span = np.minimum(expiry - begin, reach[rows])
            leg = plan_leg(point, before, x, t, span, pace.shortest_leg, moves=True)
            bound = np.abs(leg.points).max(axis=1)
            if not np.isfinite(bound).all():
                state["status"][rows[~np.isfinite(bound)]] = Status.NOT_FINITE
                continue
            longest = np.where(leg.span < span, leg.span, reach[rows])
            reach[rows] = np.maximum(longest, 2 * leg.span * leg.is_smooth)
            expiry = np.where(leg.duration < expiry - begin, begin + leg.duration, expiry)
        arrival = begin - np.log(_random.uniform(words[0, :, 0])) / _candidate_rate(point, bound)
        end = np.minimum(arrival, expiry)

        if not point.closed_form:
            after, distance, square = leg.flight(np.where(end < expiry, end - begin, leg.duration))
        elif forces is None:
            after, distance, square = coast(point.closed_form, point.mass, before, end - begin)
        else:
            after, distance, square = propel(point, before, forces[rows], setup.dt, begin, end)
        state["position"][rows] += distance
        state["square_velocity_integral"][rows] += square
        state["drive_work"][rows] += kinetic_gain(point, before, after)

        is_hit, recoil = _try_candidates(point, after, bound, words)
        is_hit &= arrival < expiry
        state["body_collisions"][rows] += is_hit
        velocity[rows], now[rows], draw = after + is_hit * recoil, end, draw + 2


def _propulsion(pace: Pace, state: State, noise: _random.Noise) -> Floats:
    """Turn the angle through the whole step, and give the force before each turn."""
    turns = pace.angle_spread * noise.normals(DRIVE_ANGLE, pace.turns)
    angles = np.cumsum(np.column_stack([state["angle"], turns]), axis=1)
    state["angle"] = angles[:, -1] % (2 * np.pi)
    return pace.propulsion * np.cos(angles[:, :-1])


def _candidate_rate(point: Point, bound: Floats | float) -> Floats:
    """The disks that reach a body at rest, and those that one as fast as `bound` would sweep up."""
    thermal_flux = point.polygon.moment(0) * point.disk_speed / np.sqrt(2 * np.pi)
    return point.density * (thermal_flux + np.ptp(point.polygon.corners[:, 1]) * bound)


def _try_candidates(
    point: Point, velocity: Floats, bound: Floats, words: _random.Words
) -> tuple[np.ndarray, Floats]:
    """Which are hits, and how each would change the body's velocity.

    Together, the two kinds of candidate have max(w, 0) + max(a, 0) in place of max(w + a, 0).
    """
    (_, kind_word, edge_word, luck_word), (radial, angular, _, _) = words[..., 0], words[..., 1]
    lengths, normals_x = point.polygon.lengths, point.polygon.normals[:, 0]
    swept = _random.uniform(kind_word) * _candidate_rate(point, bound) > _candidate_rate(point, 0)

    facing = np.maximum(np.where(velocity > 0, 1, -1)[:, None] * normals_x, 0)
    normal_x = normals_x[_choose(lengths * np.where(swept[:, None], facing, 1), edge_word)]
    standard = np.where(swept, _random.normal_pair(radial, angular)[0], _random.rayleigh(radial))
    approach, advance = point.disk_speed * standard, velocity * normal_x

    # Swept candidates came as if the body moved at its bound.
    share = np.divide(np.abs(velocity), bound, out=np.ones(len(bound)), where=swept)
    envelope = np.maximum(approach, 0) + np.maximum(advance, 0)
    is_hit = _random.uniform(luck_word) * envelope < share * (approach + advance)
    return is_hit, -edge_impulse(point, approach + advance, normal_x) * normal_x / point.mass


def _choose(weights: Floats, words: _random.Words) -> Indices:
    """A column of each row, with chances in proportion to the weights."""
    running = np.cumsum(weights, axis=1)
    return np.argmax(running > _random.uniform(words)[:, None] * running[:, -1:], axis=1)
