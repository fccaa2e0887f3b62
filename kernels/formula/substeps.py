"""The body's motion under a program, a substep at a time.

A substep is one Runge-Kutta step of fourth order. Its stages also give the velocity all along it,
as a cubic: that bounds the speed, shows which features it passes, and lets a hit cut it short.
`plan_substep` finds one in this order:

1. It shortens the substep until the body's path resolves every feature of the force.
2. It takes the Runge-Kutta step, and halves it if the four stages disagree.
3. It checks the features again along the cubic, and starts over if that shortens the substep.
4. It ends the substep where the velocity first meets a jump of the force.

So no substep crosses a jump, or steps over a pulse or a barrier. `travel` then reads the cubic.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, uint32

from gpusim.kernels import records
from gpusim.kernels.formula import rows
from gpusim.kernels.formula.machine import Variables, acceleration, first_jump_between, floor, run
from gpusim.kernels.jit import device, strict_device
from gpusim.kernels.physics.motion import Travel
from gpusim.kernels.portable import HALF, THIRD, TWO
from gpusim.kernels.records import Array, Record

# A substep is halved until its stages scatter by less than this share of the speeds along it. That
# leaves an error of some 1e-6. The scatter goes as the cube of its length.
ROUGH = 1e-3
SMOOTH = ROUGH / 10  # below it, the next substep may be twice as long
# A body that swings loses energy in every substep, as the square of the scatter. So those
# shorter than `point.swing_time`, of which it takes many to relax, must be smoother still, down to
# this factor.
STRICTEST = 0.03
# In the body's thermal speeds:
AT_REST = 1e-4  # the least speed that the scatter is compared with
CREEPING = 0.01  # a slower body's shortest substeps need not resolve the features in x
SLIGHT = 0.03  # a change in the velocity that a rough substep may make; see `_is_chatter`

DEEPEST_CUT = 1 / 16  # of a substep in one try, since a feature's share is only an estimate
LARGEST = 1e30  # change in the velocity. Anything beyond it counts as infinite.
HALVINGS = 20  # to find where a substep meets a jump
# Three-point Gauss-Legendre quadrature over (0, 1): the outer nodes' offset from 1/2, and weight.
_GAUSS_NODE, _GAUSS_WEIGHT = float32(0.5 * 0.6**0.5), float32(5 / 18)


class Substep(NamedTuple):
    """The body's velocity along one substep.

    It has changed by linear s + quadratic s^2 + cubic s^3 [length/time], as s runs from 0 to 1.
    """

    linear: float32
    quadratic: float32
    cubic: float32
    ticks: int32  # in which s reaches 1
    duration: int32  # fewer, if the velocity meets a jump of the force
    jump: float64  # that velocity, or NaN


class Clock(NamedTuple):
    """What a tick does to the program's t and x."""

    tick: float  # its length, in the program's unit of time
    moves_body: bool  # or x stands still, as it does between the flights among disks


@strict_device
def plan_substep(
    point: Record,
    program: Array,
    replica: Record,
    clock: Clock,
    start: Variables,
    ticks: int32,
    trial_ticks: int32,
) -> tuple[Substep, int32]:
    """The next substep from `start`, of `ticks` at most, and the `trial_ticks` for the one after.

    `trial_ticks` is the length to try first, which the substep before found. If no substep can
    follow the force, the replica is halted.
    """
    ticks = int32(min(ticks, trial_ticks))
    substep, is_planned = uniform_substep(ticks), False
    while True:
        ticks = _resolving_ticks(point, program, replica, clock, start, substep, ticks)
        if is_planned and ticks == substep.ticks:
            return _until_jump(point, program, substep, start.velocity), trial_ticks
        tried, scatter = _runge_kutta(point, program, replica, clock, start, ticks)
        scale = abs(start.velocity) + abs(tried.linear) + AT_REST * point.body_speed
        if ticks < point.swing_time:
            scale *= max(math.sqrt(float32(ticks) / point.swing_time), STRICTEST)
        if scatter < ROUGH * scale or _is_chatter(point, tried, scatter):
            substep, is_planned = tried, True
            if scatter < SMOOTH * scale:
                trial_ticks = int32(max(trial_ticks, int32(2 * ticks)))
        elif ticks > 1:
            ticks = trial_ticks = int32(ticks >> 1)
        else:
            replica.status = records.TOO_STIFF if scatter < LARGEST else records.NOT_FINITE
            return uniform_substep(ticks), trial_ticks


@device
def uniform_substep(ticks: int32) -> Substep:
    """A substep in which the velocity does not change."""
    return Substep(float32(0), float32(0), float32(0), ticks, ticks, float64(math.nan))


@strict_device
def ends_on_jump(substep: Substep, ticks: int32) -> bool:
    """Whether the velocity is at `substep.jump` after so many ticks. That is NaN for no jump."""
    return ticks == substep.duration and substep.jump == substep.jump


@device
def top_speed(substep: Substep, velocity: float32) -> float32:
    """A bound on the speed along a substep that starts at this velocity [length/time].

    A cubic stays within its four Bezier points.
    """
    second = velocity + THIRD * substep.linear
    third = velocity + THIRD * (TWO * substep.linear + substep.quadratic)
    last = velocity + (substep.linear + substep.quadratic + substep.cubic)
    return max(max(abs(velocity), abs(last)), max(abs(second), abs(third)))


@device
def travel(substep: Substep, velocity: float32, ticks: int32) -> Travel:
    """The body's travel over the first so many ticks of a substep that starts at this velocity.

    The integrals of v and v^2 are taken by Gauss-Legendre quadrature.
    """
    time = float32(ticks)
    share = time / float32(substep.ticks)
    early = velocity + _change(substep, share * (HALF - _GAUSS_NODE))
    middle = velocity + _change(substep, share * HALF)
    late = velocity + _change(substep, share * (HALF + _GAUSS_NODE))
    middle_weight = float32(1) - TWO * _GAUSS_WEIGHT
    mean = _GAUSS_WEIGHT * (early + late) + middle_weight * middle
    square = _GAUSS_WEIGHT * (early * early + late * late) + middle_weight * middle * middle
    return Travel(_change(substep, share), mean * time, square * time)


@device
def _change(substep: Substep, share: float32) -> float32:
    """The change in v over this share of a substep [length/time]."""
    return share * (substep.linear + share * (substep.quadratic + share * substep.cubic))


@strict_device
def _runge_kutta(
    point: Record, program: Array, replica: Record, clock: Clock, start: Variables, ticks: int32
) -> tuple[Substep, float64]:
    """The classical Runge-Kutta step over so many ticks, and the scatter of its stages.

    Each stage gives a change in v, k1 to k4. The cubic is the method's continuous extension, which
    ends at (k1 + 2 k2 + 2 k3 + k4) / 6. The scatter is |k1 - k2 - k3 + k4| + |k2 - k3|
    [length/time], and is finite if the stages are.
    """
    span = ticks * clock.tick
    first = second = third = last = velocity = float64(0)
    for stage in range(4):  # a loop, so that the machine is compiled only once here
        share = 0.5 * ((stage + 1) >> 1)  # 0, 1/2, 1/2 and 1
        position = start.position + share * span * velocity if clock.moves_body else start.position
        velocity = start.velocity + share * last
        state = Variables(velocity, position, start.time + share * span)
        first, second, third = second, third, last
        last = span * acceleration(point, program, replica, state, start.velocity)
    curvature = first - second - third + last
    quadratic = second + third - 1.5 * first - 0.5 * last
    cubic = curvature * (2 / 3)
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
        follows_v = not is_short
        follows_x = clock.moves_body and not (is_short and is_creeping)
        middle = _state_after(clock, start, substep, 0.5 * ticks, follows_v, follows_x)
        end = _state_after(clock, start, substep, float64(ticks), follows_v, follows_x)
        share = resolved_share(point, program, replica, start, middle, end)
        if share >= 1:
            break
        fewest = int32(1) if is_short else point.shortest_substep
        ticks = int32(max(int32(ticks * max(share, DEEPEST_CUT)), fewest))
    return ticks


@strict_device
def resolved_share(
    point: Record,
    program: Array,
    replica: Record,
    start: Variables,
    middle: Variables,
    end: Variables,
) -> float64:
    """Roughly what share of a stretch of path resolves every feature; 1 if all of it does.

    The stretch is given by its start, middle and end. `gpusim.formula.features` has the same test.
    """
    share, row = float64(1), point.first_feature
    while row < point.first_jump:
        feature, first_row = program[row], uint32(row + uint32(1))
        row = uint32(first_row + feature.place)  # past the instructions for its argument
        first = second = third = float64(0)  # that argument, in the three states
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
    """What share of a move from this value a feature's argument may make; 1 for all of it."""
    if move != move:
        return float64(0)
    if feature.operation == rows.SWITCH:
        if (value > 0 and move > 0) or (value < 0 and move < 0):
            return float64(1)
        room = float64(abs(value))
    elif feature.operation == rows.STAIRS:
        fraction, rounding = value - floor(value), rows.ROUNDING * abs(value)
        # Within rounding of a whole number, the argument may be on either side of it.
        if min(fraction, 1 - fraction) >= rounding:
            room = (fraction if move < 0 else 1 - fraction) - rounding
        else:
            room = float64(0)
    else:  # SMOOTH: least + share |value|
        room = feature.constant + feature.scale * abs(value)
    return float64(1) if move == 0 or abs(move) < room else rows.MARGIN * room / abs(move)


@strict_device
def _state_after(
    clock: Clock,
    start: Variables,
    substep: Substep,
    ticks: float64,
    follows_v: bool,
    follows_x: bool,
) -> Variables:
    """v, x and t after so many ticks of a substep. What is not followed keeps its first value."""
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
    """The substep, cut short by bisection where its velocity first meets a jump, if it does."""
    jump = first_jump_between(point, program, velocity, velocity + _change(substep, float32(1)))
    if jump != jump:
        return substep
    needed = float32(jump - velocity)
    share, width = HALF, HALF
    for _ in range(HALVINGS):
        width *= HALF
        is_short_of_it = (_change(substep, share) < needed) == (jump > velocity)
        share += width if is_short_of_it else -width
    duration = int32(max(int32(share * float32(substep.ticks)), int32(1)))
    return Substep(substep.linear, substep.quadratic, substep.cubic, substep.ticks, duration, jump)
