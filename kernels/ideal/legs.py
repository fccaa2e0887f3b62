"""The body's motion between hits under a program, a leg at a time.

A leg is one Runge-Kutta step of fourth order. Its stages also give the velocity all along it, as
a cubic: that bounds the speed, and lets a candidate cut the leg short at no cost.
"""

import math

from numpy import float32, float64, int32

from gpusim.kernels import records
from gpusim.kernels.formula.functions import sign
from gpusim.kernels.formula.machine import acceleration, halt_unless_finite, moment_at
from gpusim.kernels.ideal.flows import HALF, ONE, THIRD, TWO, ZERO, Flight
from gpusim.kernels.jit import device, strict_device
from gpusim.kernels.records import Array, Record

# A leg is halved until its stages scatter by less than this share of the speeds along it. That
# leaves an error of some 1e-6. The scatter goes as the cube of its length.
ROUGH = 1e-3
SMOOTH = ROUGH / 10  # below it, the next leg may be twice as long
AT_REST = 1e-4  # of the body's thermal speed
HALVINGS = 16  # to find a stop

# The change in v is a s + b s^2 + c s^3, where s runs from 0 to 1. Here are a, b, c, the ticks
# that s counts in, and the tick at which the body stops, if it does.
Leg = tuple[float32, float32, float32, int32, int32]
NEVER = int32(2**31 - 1)
_GAUSS_NODE, _GAUSS_WEIGHT = float32(0.5 * 0.6**0.5), float32(5 / 18)


@strict_device
def plan_leg(
    point: Record,
    program: Array,
    body: Record,
    start: tuple[float64, float64, int32],
    ticks: int32,
    reach: int32,
) -> tuple[Leg, int32]:
    """From a velocity, a distance into the step and a tick. Also gives the next leg's `reach`.

    It lasts `ticks` at most, and no more than the `reach` that the last leg found.
    """
    velocity, place = start[0], body.origin + body.position + start[1]
    time = float64(body.step - point.burn_in_steps) * point.ticks_per_step + start[2]
    side = sign(velocity)
    least = abs(velocity) + AT_REST * float32(math.sqrt(point.mass_ratio))
    ticks = int32(min(ticks, reach))
    while True:
        first = second = third = last = speed = float64(0)
        for stage in range(4):
            share = 0.5 * ((stage + 1) >> 1)
            moment = moment_at(
                point, program, body, place + share * ticks * speed, time + share * ticks
            )
            speed = velocity + share * last
            first, second, third = second, third, last
            last = ticks * acceleration(point, program, body, moment, speed, side)
        bend = first - second - third + last
        scatter = abs(bend) + abs(second - third)
        scale = least + abs(first)
        if scatter < ROUGH * scale or ticks <= point.shortest_leg:
            break
        ticks = reach = int32(ticks >> 1)
    if scatter < SMOOTH * scale:
        reach = int32(max(reach, int32(2 * ticks)))
    if halt_unless_finite(body, scatter + abs(first)):
        return still_leg(ticks), reach
    curve = second + third - 1.5 * first - 0.5 * last
    leg = float32(first), float32(curve), float32(bend * (2 / 3)), ticks, NEVER
    if point.drive == records.STICKY_PROGRAM:
        return _until_stop(leg, float32(velocity), float32(side)), reach
    return leg, reach


@device
def still_leg(ticks: int32) -> Leg:
    return ZERO, ZERO, ZERO, ticks, NEVER


@device
def duration(leg: Leg) -> int32:
    return int32(min(leg[3], leg[4]))


@device
def top_speed(leg: Leg, velocity: float32) -> float32:
    """A cubic stays within its Bezier points."""
    a, b, c = leg[0], leg[1], leg[2]
    inner = max(abs(velocity + THIRD * a), abs(velocity + THIRD * (TWO * a + b)))
    return max(max(abs(velocity), abs(velocity + (a + b + c))), inner)


@device
def leg_flight(leg: Leg, velocity: float32, ticks: int32) -> Flight:
    time = float32(ticks)
    share = time / float32(leg[3])
    early = velocity + _change(leg, share * (HALF - _GAUSS_NODE))
    middle = velocity + _change(leg, share * HALF)
    late = velocity + _change(leg, share * (HALF + _GAUSS_NODE))
    rest = ONE - TWO * _GAUSS_WEIGHT
    mean = _GAUSS_WEIGHT * (early + late) + rest * middle
    square = _GAUSS_WEIGHT * (early * early + late * late) + rest * middle * middle
    return -velocity if ticks == leg[4] else _change(leg, share), mean * time, square * time


@device
def _change(leg: Leg, share: float32) -> float32:
    return share * (leg[0] + share * (leg[1] + share * leg[2]))


@device
def _until_stop(leg: Leg, velocity: float32, side: float32) -> Leg:
    if side == ZERO or side * (velocity + _change(leg, ONE)) > ZERO:
        return leg
    share, width = HALF, HALF
    for _ in range(HALVINGS):
        width *= HALF
        share += width if side * (velocity + _change(leg, share)) > ZERO else -width
    return leg[0], leg[1], leg[2], leg[3], int32(max(int32(share * float32(leg[3])), int32(1)))
