"""The body's motion under a force F(v, x, t) that has no closed form, a substep at a time.

A *substep* is one Runge-Kutta step of fourth order. Its four stages also give v all along it, as a
cubic in time. That bounds the speed, and lets a hit cut the substep short. A substep is shortened
until three things hold:

1. It is smooth: its stages scatter little, compared with the speeds along it.
2. It resolves every *feature* of the force: each argument of a function such as sign or exp
   changes so little that no pulse or barrier can hide between the stages. See `formula.features`.
3. It ends at the first *jump* that it meets: a velocity at which the force is discontinuous, as
   dry friction is at v = 0.

The tolerances are the kernels' own, which `kernels.formula.substeps` explains.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Status
from gpusim.backends.numpy._coasting import Coasted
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

# Four Gauss-Legendre nodes, between -1 and 1, integrate the square of a cubic exactly.
NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
BISECTIONS = 30  # which find the time of a jump to a billionth of the substep


class PathStart(NamedTuple):
    """The body's v, x and t where a substep begins, for each replica."""

    velocity: Floats
    position: Floats
    time: Floats


class SubstepRules(NamedTuple):
    """What a model of the gas asks of its substeps."""

    features: tuple[Feature, ...]  # those to resolve
    shortest_substep: float  # for a body that chatters or creeps, which would need ever shorter
    tick: float  # the shortest substep of all. A force that needs less halts the replica.
    swing_time: float  # shorter substeps must be smoother, or an oscillating body loses energy
    moves_body: bool  # or else x stands still, as it does between two flights among disks


class CubicSubstep(NamedTuple):
    """The body's velocity along one substep, as a cubic in time.

    The cubic is given by its four Bezier points. It runs from the first to the last, and never
    leaves their range.
    """

    points: Floats  # (replica, 4)
    span: Floats  # the time from the first point to the last
    duration: Floats  # of the substep: the span, or less if the velocity meets a jump
    jump: Floats  # that velocity, or NaN

    @classmethod
    def uniform(cls, velocity: Floats, span: Floats) -> "CubicSubstep":
        """A substep at constant velocity."""
        return cls(np.tile(velocity[:, None], 4), span, span, np.full(len(span), np.nan))

    @property
    def top_speed(self) -> Floats:
        """A bound on |v| along the substep."""
        return np.abs(self.points).max(axis=1)

    def velocity_at(self, time: Floats) -> Floats:
        """The velocity at a time since the substep began. It arrives on a jump exactly."""
        a, b, c, d = (self.points - self.points[:, :1]).T
        share = time / self.span
        rest = 1 - share
        change = rest**3 * a + 3 * rest * share * (rest * b + share * c) + share**3 * d
        has_arrived = (time >= self.duration) & ~np.isnan(self.jump)
        return np.where(has_arrived, self.jump, self.points[:, 0] + change)

    def travel(self, time: Floats) -> Coasted:
        """The body's motion from the substep's beginning, for this long."""
        path = self.velocity_at(time * (1 + NODES[:, None]) / 2)
        weights = WEIGHTS[:, None] / 2
        return Coasted(
            velocity=self.velocity_at(time),
            distance=time * (weights * path).sum(axis=0),
            square_integral=time * (weights * path**2).sum(axis=0),
        )


def plan_substep(
    point: Point, rules: SubstepRules, start: PathStart, span: Floats, trial_span: Floats
) -> tuple[CubicSubstep, Floats, NDArray[np.int64]]:
    """Each replica's next substep, which lasts `span` at most.

    `trial_span` is the length to try first, as the substep before has found it. The results are
    the substep, the next `trial_span`, and a `Status` that is not OK if no substep can follow F.
    """
    span = np.minimum(span, trial_span)
    substep = CubicSubstep.uniform(start.velocity, span)  # a first guess at the path
    is_smooth = np.zeros(len(span), bool)  # whether `substep` is a smooth one, and no mere guess
    status = np.full(len(span), Status.OK)
    while True:
        span = _resolving_span(point, rules, start, substep, span)
        is_settled = is_smooth & (span == substep.span)
        is_open = ~is_settled & (status == Status.OK)
        if not is_open.any():
            return _until_jump(point, substep), trial_span, status

        points, scatter = _runge_kutta(point, rules, start, span)
        # v changes by linear s + quadratic s^2 + ..., as s runs from 0 to 1.
        linear = 3 * (points[:, 1] - points[:, 0])
        quadratic = 3 * (points[:, 2] - points[:, 1]) - linear
        speed_scale = np.abs(start.velocity) + np.abs(linear) + AT_REST * point.v0
        if rules.swing_time:
            speed_scale *= np.sqrt(span / rules.swing_time).clip(STRICTEST, 1)
        # A force like sign(v - sin(t)) is rough on any substep, so a short and gentle one passes.
        is_slight = np.abs(linear) + np.abs(quadratic) + scatter < SLIGHT * point.v0
        is_chatter = is_slight & (span <= rules.shortest_substep)

        # Keep the smooth ones. After a very smooth one, the next may be twice as long.
        is_kept = is_open & ((scatter < ROUGH * speed_scale) | is_chatter)
        kept_points = np.where(is_kept[:, None], points, substep.points)
        kept_span = np.where(is_kept, span, substep.span)
        substep = CubicSubstep(kept_points, kept_span, kept_span, substep.jump)
        is_smooth |= is_kept
        may_grow = is_kept & (scatter < SMOOTH * speed_scale)
        trial_span = np.where(may_grow, np.maximum(trial_span, 2 * span), trial_span)

        # Halve the rough ones, and halt those that are as short as can be.
        is_rough = is_open & ~is_kept
        fault = np.where(np.isfinite(scatter), Status.TOO_STIFF, Status.NOT_FINITE)
        status = np.where(is_rough & (span <= rules.tick), fault, status)
        span = np.where(is_rough, np.maximum(span / 2, rules.tick), span)
        trial_span = np.where(is_rough, span, trial_span)


def _runge_kutta(
    point: Point, rules: SubstepRules, start: PathStart, span: Floats
) -> tuple[Floats, Floats]:
    """One classical Runge-Kutta step: its Bezier points, and the scatter of its stages.

    The scatter is a velocity. It goes as the cube of the span, and stands for the error.
    """

    def stage(velocity: Floats, earlier_velocity: Floats, lapse: Floats) -> Floats:
        """The change in v over the whole span, were the force what it is at this stage."""
        x = start.position + lapse * earlier_velocity if rules.moves_body else start.position
        force = _one_sided_force(point, start.velocity, velocity, x, start.time + lapse)
        return force * span / point.body.generalised_mass

    velocity = start.velocity
    first = stage(velocity, velocity, np.zeros_like(span))
    second = stage(velocity + first / 2, velocity, span / 2)
    third = stage(velocity + second / 2, velocity + first / 2, span / 2)
    last = stage(velocity + third, velocity + second / 2, span)
    end = velocity + (first + 2 * second + 2 * third + last) / 6
    points = np.column_stack([velocity, velocity + first / 3, end - last / 3, end])
    scatter = np.abs(first - second - third + last) + np.abs(second - third)
    return points, scatter


def _one_sided_force(
    point: Point, start_velocity: Floats, velocity: Floats, x: Floats, t: Floats
) -> Floats:
    """The force, with v held on that side of each jump on which the substep began.

    A body that begins on a jump leaves it upwards if the force above is positive, or else downwards
    if the force below is negative. Otherwise it sticks, and the force is 0.
    """
    jumps = landscape_of(point).jumps
    # These two differ only for a body that begins on a jump.
    upper = lower = velocity
    for jump in jumps:
        above, below = jump + jump_gap(point, jump), jump - jump_gap(point, jump)
        upper = np.where(start_velocity >= jump, upper.clip(min=above), upper.clip(max=below))
        lower = np.where(start_velocity > jump, lower.clip(min=above), lower.clip(max=below))
    force = point.total_force(upper, x, t)
    is_on_jump = np.isin(start_velocity, jumps)
    if not is_on_jump.any():
        return force
    downward_force = np.minimum(point.total_force(lower, x, t), 0)
    return np.where(is_on_jump & (force <= 0), downward_force, force)


def _resolving_span(
    point: Point, rules: SubstepRules, start: PathStart, substep: CubicSubstep, span: Floats
) -> Floats:
    """The span, cut until the path along `substep` resolves every feature of the force."""
    if not rules.features:
        return span
    while True:
        # A body that settles on a feature would need ever shorter substeps. So in a short one, v
        # counts as constant, and so does the x of a body that creeps.
        is_short = span <= rules.shortest_substep
        is_creeping = substep.top_speed < CREEPING * point.v0
        follows_x = rules.moves_body & ~(is_short & is_creeping)

        lapses = [np.zeros_like(span), span / 2, span]
        travels = [substep.travel(lapse) for lapse in lapses]
        path = {
            "v": np.where(is_short, start.velocity, [each.velocity for each in travels]),
            "x": start.position + np.where(follows_x, [each.distance for each in travels], 0),
            "t": start.time + np.array(lapses),
        }
        shares = [each.resolved_share(*evaluate(each.argument, path)) for each in rules.features]
        share = np.where(span > rules.tick, np.min(shares, axis=0), 1)
        if (share == 1).all():
            return span
        least = np.minimum(np.where(is_short, rules.tick, rules.shortest_substep), span)
        span = np.maximum(span * np.maximum(share, DEEPEST_CUT), least)


def _until_jump(point: Point, substep: CubicSubstep) -> CubicSubstep:
    """The substep, ended where its velocity first meets a jump of the force, if it does."""
    start, end = substep.points[:, 0], substep.points[:, -1]
    first_met = substep.jump
    for jump in landscape_of(point).jumps:
        is_met = ((start < jump) & (jump <= end)) | ((end <= jump) & (jump < start))
        first_met = np.where(is_met, jump, first_met)
        end = np.where(is_met, jump, end)  # so that only a nearer jump can replace it
    if np.isnan(first_met).all():
        return substep

    early, late = np.zeros_like(substep.span), substep.span
    for _ in range(BISECTIONS):
        middle = (early + late) / 2
        is_short_of_it = (substep.velocity_at(middle) < first_met) == (start < first_met)
        early = np.where(is_short_of_it, middle, early)
        late = np.where(is_short_of_it, late, middle)
    duration = np.where(np.isnan(first_met), substep.span, late)
    return substep._replace(duration=duration, jump=first_met)
