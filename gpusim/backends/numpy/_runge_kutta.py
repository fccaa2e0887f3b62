"""The body's motion under a force with no closed flow, by Runge-Kutta steps of fourth order."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Status
from gpusim.backends.numpy._state import Floats
from gpusim.formula.expression import evaluate
from gpusim.formula.features import Feature
from gpusim.formula.survey import jump_gap
from gpusim.kernels.formula.substeps import (
    AT_REST,
    CREEPING,
    DEEPEST_CUT,
    ROUGH,
    SLIGHT,
    SMOOTH,
    STRICTEST,
)
from gpusim.model import Point, landscape_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Start(NamedTuple):
    velocity: Floats
    position: Floats
    time: Floats


class Rules(NamedTuple):
    """What a scheme asks of its substeps."""

    features: tuple[Feature, ...]
    shortest_substep: float  # for a body that chatters or creeps
    tick: float  # the shortest of all
    swing_time: float  # see kernels.formula.substeps
    moves_body: bool  # or x stands still


class Substep(NamedTuple):
    """The velocity along one step: the cubic with these Bezier points."""

    points: Floats  # (replica, 4)
    span: Floats  # of the cubic
    duration: Floats  # less, if the velocity meets a jump of the force
    jump: Floats  # that velocity, or NaN

    @classmethod
    def uniform(cls, velocity: Floats, span: Floats) -> "Substep":
        return cls(np.tile(velocity[:, None], 4), span, span, np.full(len(span), np.nan))

    @property
    def top_speed(self) -> Floats:
        return np.abs(self.points).max(axis=1)

    def velocity_at(self, time: Floats) -> Floats:
        share, (a, b, c, d) = time / self.span, (self.points - self.points[:, :1]).T
        rest = 1 - share
        change = rest**3 * a + 3 * rest * share * (rest * b + share * c) + share**3 * d
        has_arrived = (time >= self.duration) & ~np.isnan(self.jump)
        return np.where(has_arrived, self.jump, self.points[:, 0] + change)

    def travel(self, time: Floats) -> tuple[Floats, Floats, Floats]:
        """The new velocity, and the integrals of v and of v^2."""
        path, weights = self.velocity_at(time * (1 + _NODES[:, None]) / 2), _WEIGHTS[:, None] / 2
        distance, square = (time * (weights * path**power).sum(axis=0) for power in (1, 2))
        return self.velocity_at(time), distance, square


class Plan(NamedTuple):
    substep: Substep
    reach: Floats  # the longest that the next substep should try
    status: NDArray[np.int64]


def plan_substep(point: Point, rules: Rules, start: Start, span: Floats, reach: Floats) -> Plan:
    """A substep of `span` at most, shortened until it is smooth and resolves every feature."""
    span = np.minimum(span, reach)
    substep, is_planned = Substep.uniform(start.velocity, span), np.zeros(len(span), bool)
    status = np.full(len(span), Status.OK)
    while True:
        span = _resolving_span(point, rules, start, substep, span)
        is_open = ~(is_planned & (span == substep.span)) & (status == Status.OK)
        if not is_open.any():
            return Plan(_until_jump(point, substep), reach, status)
        points, scatter = _runge_kutta(point, rules, start, span)
        linear = 3 * (points[:, 1] - points[:, 0])
        quadratic = 3 * (points[:, 2] - points[:, 1]) - linear
        scale = np.abs(start.velocity) + np.abs(linear) + AT_REST * point.v0
        if rules.swing_time:
            scale *= np.sqrt(span / rules.swing_time).clip(STRICTEST, 1)
        is_slight = np.abs(linear) + np.abs(quadratic) + scatter < SLIGHT * point.v0
        is_kept = is_open & (
            (scatter < ROUGH * scale) | (is_slight & (span <= rules.shortest_substep))
        )
        kept_span = np.where(is_kept, span, substep.span)
        substep = Substep(
            np.where(is_kept[:, None], points, substep.points), kept_span, kept_span, substep.jump
        )
        is_planned |= is_kept
        reach = np.where(is_kept & (scatter < SMOOTH * scale), np.maximum(reach, 2 * span), reach)

        is_rough = is_open & ~is_kept
        fault = np.where(np.isfinite(scatter), Status.TOO_STIFF, Status.NOT_FINITE)
        status = np.where(is_rough & (span <= rules.tick), fault, status)
        span = np.where(is_rough, np.maximum(span / 2, rules.tick), span)
        reach = np.where(is_rough, span, reach)


def _runge_kutta(point: Point, rules: Rules, start: Start, span: Floats) -> tuple[Floats, Floats]:
    """The substep's Bezier points, and the scatter of its stages."""

    def change(velocity: Floats, earlier_velocity: Floats, lapse: Floats) -> Floats:
        x = start.position + lapse * earlier_velocity if rules.moves_body else start.position
        force = _force(point, start.velocity, velocity, x, start.time + lapse)
        return force * span / point.body.generalised_mass

    velocity = start.velocity
    first = change(velocity, velocity, 0 * span)
    second = change(velocity + first / 2, velocity, span / 2)
    third = change(velocity + second / 2, velocity + first / 2, span / 2)
    last = change(velocity + third, velocity + second / 2, span)
    end = velocity + (first + 2 * second + 2 * third + last) / 6
    points = np.column_stack([velocity, velocity + first / 3, end - last / 3, end])
    return points, np.abs(first - second - third + last) + np.abs(second - third)


def _force(point: Point, set_out_at: Floats, velocity: Floats, x: Floats, t: Floats) -> Floats:
    """It keeps to one side of each jump. From a jump, that is the side it pushes to, if any."""
    jumps = landscape_of(point).jumps
    going_up = going_down = velocity
    for jump in jumps:
        above, below = jump + jump_gap(point, jump), jump - jump_gap(point, jump)
        going_up = np.where(set_out_at >= jump, going_up.clip(min=above), going_up.clip(max=below))
        going_down = np.where(
            set_out_at > jump, going_down.clip(min=above), going_down.clip(max=below)
        )
    force, is_on_jump = point.total_force(going_up, x, t), np.isin(set_out_at, jumps)
    if not is_on_jump.any():
        return force
    downward = np.minimum(point.total_force(going_down, x, t), 0)
    return np.where(is_on_jump & (force <= 0), downward, force)


def _resolving_span(
    point: Point, rules: Rules, start: Start, substep: Substep, span: Floats
) -> Floats:
    """For how much of this span the path along `substep` resolves every feature."""
    while rules.features:
        is_short = span <= rules.shortest_substep
        follows_x = rules.moves_body & ~(is_short & (substep.top_speed < CREEPING * point.v0))
        lapses = [0 * span, span / 2, span]
        velocities, distances, _ = zip(*map(substep.travel, lapses), strict=True)
        path = {
            "v": np.where(is_short, start.velocity, velocities),
            "x": start.position + follows_x * np.array(distances),
            "t": start.time + np.array(lapses),
        }
        shares = [each.resolved_share(*evaluate(each.argument, path)) for each in rules.features]
        share = np.where(span > rules.tick, np.min(shares, axis=0), 1)
        if (share == 1).all():
            break
        least = np.minimum(np.where(is_short, rules.tick, rules.shortest_substep), span)
        span = np.maximum(span * np.maximum(share, DEEPEST_CUT), least)
    return span


def _until_jump(point: Point, substep: Substep) -> Substep:
    start, end, met = substep.points[:, 0], substep.points[:, -1], substep.jump
    for jump in landscape_of(point).jumps:
        is_met = ((start < jump) & (jump <= end)) | ((end <= jump) & (jump < start))
        met, end = np.where(is_met, jump, met), np.where(is_met, jump, end)
    if np.isnan(met).all():
        return substep
    early, late = 0 * substep.span, substep.span
    for _ in range(30):
        middle = (early + late) / 2
        is_short_of_it = (substep.velocity_at(middle) < met) == (start < met)
        early, late = (
            np.where(is_short_of_it, middle, early),
            np.where(is_short_of_it, late, middle),
        )
    return substep._replace(duration=np.where(np.isnan(met), substep.span, late), jump=met)
