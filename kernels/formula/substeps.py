"""Whether a stretch of the body's path resolves the force's features: see `formula.substeps`.

The body's motion under a program, a substep at a time.

A substep is one Runge-Kutta step of fourth order. Its stages also give the velocity all along it,
as a cubic: that bounds the speed, shows which features it passes, and lets a hit cut it short.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, uint32

from gpusim.kernels import records
from gpusim.kernels.formula import rows
from gpusim.kernels.formula.machine import Variables, acceleration, first_jump_between, floor, run
from gpusim.kernels.jit import device, strict_device
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.records import Array, Record


@strict_device
def resolved_share(
    point: Record,
    program: Array,
    replica: Record,
    start: Variables,
    middle: Variables,
    end: Variables,
) -> float64:
    """Roughly how much of the stretch through these three states does. 1 if all of it does."""
    share, row = float64(1), point.first_feature
    while row < point.first_jump:
        feature, first_row = program[row], uint32(row + uint32(1))
        row = uint32(first_row + feature.place)
        first = second = third = float64(0)
        for place in range(3):  # a loop, so that the machine is compiled only once here
            state = start if place == 0 else middle if place == 1 else end
            first, second, third = second, third, run(program, replica, first_row, row, state)
        if abs(first) < math.inf:
            # A parabola stays within its ends and its Bezier point.
            to_end = third - first
            to_bezier_point = 2 * (second - first) - 0.5 * to_end
            share = min(share, _share_of_move(feature, first, to_end))
            share = min(share, _share_of_move(feature, first, to_bezier_point))
    return share


@strict_device
def _share_of_move(feature: Record, value: float64, move: float64) -> float64:
    """How much of a move from this value the feature's argument may make."""
    if move != move:
        return float64(0)
    if feature.operation == rows.SWITCH:
        if (value > 0 and move > 0) or (value < 0 and move < 0):
            return float64(1)
        room = float64(abs(value))
    elif feature.operation == rows.STAIRS:
        fraction, rounding = value - floor(value), rows.ROUNDING * abs(value)
        is_clear = min(fraction, 1 - fraction) >= rounding
        room = (fraction if move < 0 else 1 - fraction) - rounding if is_clear else float64(0)
    else:
        room = feature.constant + feature.scale * abs(value)
    return float64(1) if move == 0 or abs(move) < room else rows.MARGIN * room / abs(move)


# A substep is halved until its stages scatter by less than this share of the speeds along it. That
# leaves an error of some 1e-6. The scatter goes as the cube of its length.
ROUGH = 1e-3
SMOOTH = ROUGH / 10  # below it, the next substep may be twice as long
# A body that swings loses energy in every substep, as the square of the scatter. So those
# shorter than `point.swing_time`, of which it takes many to relax, must be smoother still, down to
# this factor.
STRICTEST = 0.03
# In the body's thermal speeds:
AT_REST = 1e-4
CREEPING = 0.01
SLIGHT = 0.03  # a change in the velocity

DEEPEST_CUT = 1 / 16  # of a substep in one try, since a feature's share is only an estimate
LARGEST = 1e30  # change in the velocity. Anything beyond it counts as infinite.
HALVINGS = 20  # to find where a substep meets a jump
HALF, THIRD, TWO = float32(0.5), float32(1 / 3), float32(2)
_GAUSS_NODE, _GAUSS_WEIGHT = float32(0.5 * 0.6**0.5), float32(5 / 18)


class Substep(NamedTuple):
    """The change in v is linear s + quadratic s^2 + cubic s^3, as s runs from 0 to 1."""

    linear: float32
    quadratic: float32
    cubic: float32
    ticks: int32  # in which s reaches 1
    duration: int32  # fewer, if the velocity meets a jump of the force
    jump: float64  # that velocity, or NaN


class Clock(NamedTuple):
    tick: float  # in the program's unit of time
    moves_body: bool  # or x stands still


@strict_device
def plan_substep(
    point: Record,
    program: Array,
    replica: Record,
    clock: Clock,
    start: Variables,
    ticks: int32,
    reach: int32,
) -> tuple[Substep, int32]:
    """A substep of `ticks` at most, and no more than the `reach` that the last substep found.

    Also gives the next substep's `reach`. If none can follow the force, the replica is halted.
    """
    ticks = int32(min(ticks, reach))
    substep, is_planned = uniform_substep(ticks), False
    while True:
        ticks = _resolving_ticks(point, program, replica, clock, start, substep, ticks)
        if is_planned and ticks == substep.ticks:
            return _until_jump(point, program, substep, start.velocity), reach
        tried, scatter = _runge_kutta(point, program, replica, clock, start, ticks)
        scale = abs(start.velocity) + abs(tried.linear) + AT_REST * point.body_speed
        if ticks < point.swing_time:
            scale *= max(math.sqrt(float32(ticks) / point.swing_time), STRICTEST)
        if scatter < ROUGH * scale or _is_chatter(point, tried, scatter):
            substep, is_planned = tried, True
            if scatter < SMOOTH * scale:
                reach = int32(max(reach, int32(2 * ticks)))
        elif ticks > 1:
            ticks = reach = int32(ticks >> 1)
        else:
            replica.status = records.TOO_STIFF if scatter < LARGEST else records.NOT_FINITE
            return uniform_substep(ticks), reach


@device
def uniform_substep(ticks: int32) -> Substep:
    return Substep(float32(0), float32(0), float32(0), ticks, ticks, float64(math.nan))


@strict_device
def ends_on_jump(substep: Substep, ticks: int32) -> bool:
    return ticks == substep.duration and substep.jump == substep.jump


@device
def top_speed(substep: Substep, velocity: float32) -> float32:
    """A cubic stays within its Bezier points."""
    second = velocity + THIRD * substep.linear
    third = velocity + THIRD * (TWO * substep.linear + substep.quadratic)
    last = velocity + (substep.linear + substep.quadratic + substep.cubic)
    return max(max(abs(velocity), abs(last)), max(abs(second), abs(third)))


@device
def travel(substep: Substep, velocity: float32, ticks: int32) -> Travel:
    """Over the first so many of its ticks."""
    time = float32(ticks)
    share = time / float32(substep.ticks)
    early = velocity + _change(substep, share * (HALF - _GAUSS_NODE))
    middle = velocity + _change(substep, share * HALF)
    late = velocity + _change(substep, share * (HALF + _GAUSS_NODE))
    rest = float32(1) - TWO * _GAUSS_WEIGHT
    mean = _GAUSS_WEIGHT * (early + late) + rest * middle
    square = _GAUSS_WEIGHT * (early * early + late * late) + rest * middle * middle
    return Travel(_change(substep, share), mean * time, square * time)


@device
def _change(substep: Substep, share: float32) -> float32:
    return share * (substep.linear + share * (substep.quadratic + share * substep.cubic))


@strict_device
def _runge_kutta(
    point: Record, program: Array, replica: Record, clock: Clock, start: Variables, ticks: int32
) -> tuple[Substep, float64]:
    """The substep, and the scatter of its stages' changes in v. It is finite if they are."""
    span = ticks * clock.tick
    first = second = third = last = velocity = float64(0)
    for stage in range(4):
        share = 0.5 * ((stage + 1) >> 1)
        position = start.position + share * span * velocity if clock.moves_body else start.position
        velocity = start.velocity + share * last
        state = Variables(velocity, position, start.time + share * span)
        first, second, third = second, third, last
        last = span * acceleration(point, program, replica, state, start.velocity)
    curvature = first - second - third + last
    quadratic, cubic = second + third - 1.5 * first - 0.5 * last, curvature * (2 / 3)
    substep = Substep(
        float32(first), float32(quadratic), float32(cubic), ticks, ticks, float64(math.nan)
    )
    scatter = abs(curvature) + abs(second - third)
    return substep, scatter if abs(first) < LARGEST else float64(math.nan)


@strict_device
def _is_chatter(point: Record, substep: Substep, scatter: float64) -> bool:
    """Whether a rough substep is too short and gentle to matter.

    A force that holds v to a moving value, as sign(v - sin(t)) does, is rough on every substep.
    """
    change = abs(substep.linear) + abs(substep.quadratic) + scatter
    return substep.ticks <= point.shortest_substep and change < SLIGHT * point.body_speed


@strict_device
def _resolving_ticks(
    point: Record,
    program: Array,
    replica: Record,
    clock: Clock,
    start: Variables,
    substep: Substep,
    ticks: int32,
) -> int32:
    """For how many of these ticks the path along `substep` resolves every feature of the force."""
    while point.first_feature < point.first_jump and ticks > 1:
        # A body that settles on a feature would need ever shorter substeps, were these not exempt.
        is_short = ticks <= point.shortest_substep
        is_creeping = top_speed(substep, float32(start.velocity)) < CREEPING * point.body_speed
        follows = not is_short, clock.moves_body and not (is_short and is_creeping)
        middle = _state_after(clock, start, substep, 0.5 * ticks, *follows)
        end = _state_after(clock, start, substep, float64(ticks), *follows)
        share = resolved_share(point, program, replica, start, middle, end)
        if share >= 1:
            break
        fewest = int32(1) if is_short else point.shortest_substep
        ticks = int32(max(int32(ticks * max(share, DEEPEST_CUT)), fewest))
    return ticks


@strict_device
def _state_after(
    clock: Clock,
    start: Variables,
    substep: Substep,
    ticks: float64,
    follows_v: bool,
    follows_x: bool,
) -> Variables:
    span, share = ticks * clock.tick, float32(ticks) / float32(substep.ticks)
    mean_change = share * (
        HALF * substep.linear
        + share * (THIRD * substep.quadratic + share * HALF * HALF * substep.cubic)
    )
    return Variables(
        start.velocity + _change(substep, share) if follows_v else start.velocity,
        start.position + span * (start.velocity + mean_change) if follows_x else start.position,
        start.time + span,
    )


@strict_device
def _until_jump(point: Record, program: Array, substep: Substep, velocity: float64) -> Substep:
    jump = first_jump_between(point, program, velocity, velocity + _change(substep, float32(1)))
    if jump != jump:
        return substep
    needed, share, width = float32(jump - velocity), HALF, HALF
    for _ in range(HALVINGS):
        width *= HALF
        is_short_of_it = (_change(substep, share) < needed) == (jump > velocity)
        share += width if is_short_of_it else -width
    duration = int32(max(int32(share * float32(substep.ticks)), int32(1)))
    return Substep(substep.linear, substep.quadratic, substep.cubic, substep.ticks, duration, jump)
