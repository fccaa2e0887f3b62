"""How far the CPU kernel looks ahead. It changes the speed and never a result.

The rectangle that each disk will sweep in the next few steps, unless it collides.

The thermostat's noise is known ahead, so one neighbour search can serve all those steps.
Rectangles are kept in coarse units, 2^-16 of the box, with x and y packed into one integer.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int64, uint32

from gpusim.kernels.cpu.intrinsics import aligned_zeros
from gpusim.kernels.cpu.lanes import (
    Lanes,
    clipped_differences,
    clipped_sums,
    converted,
    copies,
    load,
    padded,
    wrapped_differences,
    wrapped_sums,
)
from gpusim.kernels.cpu.streaming import ThermostatNoise, bath_at
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import thermostat
from gpusim.kernels.records import BOX, Array, Record

MOST_STEPS = 16
MOST_CHECKS = 2.2  # of listed pairs, for each disk over a forecast: about what a new one costs
MOST_COLLISIONS = 0.1  # for each disk in a step; beyond it, repairing forecasts costs too much


def forecast_size(point: Record) -> tuple[int, int]:
    """The steps in a forecast, and the power of two of the strips that sort it."""
    disks = int(point["disks"]) // int(point["reservoirs"])  # in each, on average
    density, diameter = disks / BOX**2, float(point["diameter"])
    speed, retention = float(point["thermal_speed"]), float(point["retention"])

    def spread(steps: int) -> float:
        lags = sum((steps - lag) * retention**lag for lag in range(1, steps))
        return speed * math.sqrt(steps + 2 * lags)

    def checks(steps: int) -> float:
        return steps * 2 * density * (diameter + spread(steps)) ** 2 if diameter else 0

    steps = 1
    if 2 * math.sqrt(math.pi) * density * diameter * speed < MOST_COLLISIONS:
        while steps < MOST_STEPS and checks(steps + 1) < MOST_CHECKS:
            steps += 1
    # Narrow strips spare comparisons, but each forecast must clear and count them all.
    strips = disks * (4 if steps > MOST_STEPS // 2 else 1)
    return steps, min(strips.bit_length() - 1, 16)


COARSE = 2**16  # grid units in a coarse unit, and coarse units in the box
LOW_HALF = COARSE - 1

Rectangle = tuple[Lanes, Lanes]  # corner and extent


class Rectangles(NamedTuple):
    corner: Array  # lower left
    extent: Array


def new_rectangles(disks: int) -> Rectangles:
    return Rectangles(*(aligned_zeros(padded(disks), np.int32) for _ in range(2)))


@device
def forecast(point: Record, gas: Gas, noise: ThermostatNoise, rows: int, start: int) -> Rectangle:
    """For the WIDTH disks from `start`, over so many steps."""
    zero = copies(float32(0))
    return _swept(point, gas, noise, (0, rows), start, (zero, zero, zero), load)


@device
def forecast_one(
    point: Record, gas: Gas, noise: ThermostatNoise, row: int, rows: int, disk: uint32
) -> Rectangle:
    """Over the flight of the step that is under way, and the noise's later rows up to `rows`."""
    flight = gas.vx[disk], gas.vy[disk], float32(0)
    return _swept(point, gas, noise, (row + 1, rows), int64(disk), flight, _item)


@device
def _swept(
    point: Record,
    gas: Gas,
    noise: ThermostatNoise,
    rows: tuple[int, int],
    disk: int | int64,
    flight: tuple[Lanes, Lanes, Lanes],  # x and y so far, and a zero of their kind
    read: Callable[[Array, Any], Lanes],
) -> Rectangle:
    (retention, kick, diameter), length = bath_at(point, noise.baths, disk, read), noise.x.shape[1]
    (x, y, zero), vx, vy = flight, read(gas.vx, disk), read(gas.vy, disk)
    left, right, bottom, top = min(x, zero), max(x, zero), min(y, zero), max(y, zero)
    place, end = rows[0] * length + disk, rows[1] * length
    while place < end:
        vx = thermostat(vx, read(noise.x, place), retention, kick)
        vy = thermostat(vy, read(noise.y, place), retention, kick)
        x, y, place = x + vx, y + vy, place + length
        left, right = min(left, x), max(right, x)
        bottom, top = min(bottom, y), max(top, y)
    low_x, width = _coarse_span(read(gas.x, disk), left, right, diameter)
    low_y, height = _coarse_span(read(gas.y, disk), bottom, top, diameter)
    return low_x * COARSE | low_y, width * COARSE | height


@device
def _item(array: Array, index: int) -> Lanes:
    return array.flat[uint32(index)]


@device
def _coarse_span(position: Lanes, low: Lanes, high: Lanes, diameter: Lanes) -> tuple[Lanes, Lanes]:
    """Rounded outwards with room to spare, and at most the whole box."""
    offset = max((low - float32(0.5) * diameter) * float32(1 / COARSE), float32(-COARSE))
    length = min((high - low + diameter) * float32(1 / COARSE), float32(LOW_HALF - 5))
    return ((position >> 16) + converted(offset) - 2) & LOW_HALF, converted(length) + 5


@device
def overlap(corner: Lanes, extent: Lanes, other_corner: Lanes, other_extent: Lanes) -> Lanes:
    """Whether rectangles meet in the periodic box."""
    far_corner = wrapped_sums(other_corner, other_extent)
    span, room = wrapped_differences(far_corner, corner), clipped_sums(extent, other_extent)
    return clipped_differences(span, room) == 0


@device
def longer_side(extent: Lanes) -> Lanes:
    return max(extent >> 16, extent & LOW_HALF)
