"""The rectangle that each disk will sweep in the next few steps, unless it collides.

The thermostat's noise is known ahead, so each disk's free path is too. That is a *forecast*. Only
disks whose rectangles overlap can meet, so one search for neighbours serves all its steps. Its
length changes the speed and never a result.

A rectangle is its lower left *corner* and its *extent*, the width and height. Both are in *coarse
units*, 2^-16 of the box, with x in the upper half of a 32-bit word and y in the lower. Every
rounding makes a rectangle larger, so no overlap is missed.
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
from gpusim.kernels.physics.motion import thermostat, travel_variance
from gpusim.kernels.records import BOX, Array, Record

MOST_STEPS = 16  # in a forecast
MOST_CHECKS = 2.2  # of listed pairs, for each disk over a forecast: about what a new one costs
MOST_COLLISIONS = 0.1  # for each disk in a step; beyond it, repairing forecasts costs too much

COARSE = 2**16  # grid units in a coarse unit, and coarse units in the box
LOW_HALF = COARSE - 1  # picks y out of a word
# What a span gains below its start, and in length, to cover all rounding [coarse units].
SPARE_BELOW, SPARE_LENGTH = 2, 5
MOST_STRIP_BITS = 16  # no strip is narrower than a coarse unit

CornerAndExtent = tuple[Lanes, Lanes]


class Rectangles(NamedTuple):
    """The rectangle of each disk [coarse units]."""

    corner: Array  # lower left
    extent: Array


def forecast_size(point: Record) -> tuple[int, int]:
    """The steps in a forecast, and log2 of the number of strips into which `sweep` sorts it.

    All quantities are in grid units, in which a step lasts 1.
    """
    disks = int(point["disks"]) // int(point["reservoirs"])  # in each, on average
    density, diameter = disks / BOX**2, float(point["diameter"])
    speed, retention = float(point["thermal_speed"]), float(point["retention"])

    def spread(steps: int) -> float:
        """The standard deviation of a free disk's travel along x, as <v v'> = v^2 retention^lag."""
        return speed * math.sqrt(travel_variance(retention, steps))

    def checks(steps: int) -> float:
        """Tests of listed pairs, for each disk. A rectangle's side is a diameter and a spread."""
        if not diameter:
            return 0
        return steps * 2 * density * (diameter + spread(steps)) ** 2

    steps = 1
    collision_rate = 2 * math.sqrt(math.pi) * density * diameter * speed  # of a disk, if dilute
    if collision_rate < MOST_COLLISIONS:
        while steps < MOST_STEPS and checks(steps + 1) < MOST_CHECKS:
            steps += 1
    # Narrow strips spare comparisons, but each forecast must clear and count them all.
    strips_per_disk = 4 if steps > MOST_STEPS // 2 else 1
    strips = disks * strips_per_disk
    return steps, min(strips.bit_length() - 1, MOST_STRIP_BITS)


def new_rectangles(disks: int) -> Rectangles:
    return Rectangles(*(aligned_zeros(padded(disks), np.int32) for _ in range(2)))


@device
def forecast(
    point: Record, gas: Gas, noise: ThermostatNoise, rows: int, start: int
) -> CornerAndExtent:
    """The rectangles of the WIDTH disks from `start`, over the noise's first `rows` steps."""
    zero = copies(float32(0))
    return _swept(point, gas, noise, (0, rows), start, (zero, zero, zero), load)


@device
def forecast_one(
    point: Record, gas: Gas, noise: ThermostatNoise, row: int, rows: int, disk: uint32
) -> CornerAndExtent:
    """One disk's rectangle, over its present flight in step `row` and the steps up to `rows`."""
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
) -> CornerAndExtent:
    """The rectangle round a free path through a range of the noise's rows.

    It serves a vector of disks if `read` is `load`, and a single disk if that is `_item`.
    """
    retention, kick, diameter = bath_at(point, noise.baths, disk, read)
    length = noise.x.shape[1]
    x, y, zero = flight
    vx, vy = read(gas.vx, disk), read(gas.vy, disk)
    left, right, bottom, top = min(x, zero), max(x, zero), min(y, zero), max(y, zero)
    place, end = rows[0] * length + disk, rows[1] * length  # in the noise, as a flat array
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
    """The start and length of what a disk covers along one axis [coarse units].

    Its centre stays between `position` + `low` and `position` + `high` [grid units]. The span is
    rounded outwards, and is at most the whole box.
    """
    offset = max((low - float32(0.5) * diameter) * float32(1 / COARSE), float32(-COARSE))
    length = min((high - low + diameter) * float32(1 / COARSE), float32(LOW_HALF - SPARE_LENGTH))
    start = ((position >> 16) + converted(offset) - SPARE_BELOW) & LOW_HALF
    return start, converted(length) + SPARE_LENGTH


@device
def overlap(corner: Lanes, extent: Lanes, other_corner: Lanes, other_extent: Lanes) -> Lanes:
    """Whether rectangles meet in the periodic box.

    Along each axis they do if the other's far edge lies beyond this one's corner by no more than
    their two extents together. Both axes are tested at once, as the halves of a word.
    """
    far_corner = wrapped_sums(other_corner, other_extent)
    span, room = wrapped_differences(far_corner, corner), clipped_sums(extent, other_extent)
    return clipped_differences(span, room) == 0


@device
def longer_side(extent: Lanes) -> Lanes:
    """The greater of a rectangle's width and height [coarse units]."""
    return max(extent >> 16, extent & LOW_HALF)
