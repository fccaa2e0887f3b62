"""The rectangle that each disk will sweep in the next few steps, unless it collides.

The thermostat's noise is known ahead, so one neighbour search can serve all those steps.
Rectangles are kept in coarse units, 2^-16 of the box, with x and y packed into one integer.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32

from gpusim.kernels.cpu.lanes import Lanes, converted, copies, load, store, where
from gpusim.kernels.cpu.memory import aligned_zeros
from gpusim.kernels.cpu.streaming import Noise, padded
from gpusim.kernels.flight.gas import Gas
from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import thermostat
from gpusim.kernels.records import Array, Record

COARSE = 2**16  # grid units in a coarse unit, and coarse units in the box
LOW_HALF = COARSE - 1


class Rectangles(NamedTuple):
    corner: Array  # lower left
    extent: Array


def new_rectangles(disks: int) -> Rectangles:
    return Rectangles(*(aligned_zeros(padded(disks), np.int32) for _ in range(2)))


@device
def forecast(
    point: Record, gas: Gas, noise: Noise, row: int, rows: int, start: int, into: Rectangles
) -> None:
    """For the WIDTH disks from `start`, over the noise's rows from `row` up to `rows`."""
    retention, kick, length = point.retention, point.kick, noise.x.shape[1]
    vx, vy = load(gas.vx, start), load(gas.vy, start)
    x = y = left = right = bottom = top = copies(float32(0))
    place, end = row * length + start, rows * length
    while place < end:
        vx = thermostat(vx, load(noise.x, place), retention, kick)
        vy = thermostat(vy, load(noise.y, place), retention, kick)
        x, y, place = x + vx, y + vy, place + length
        left, right = min(left, x), max(right, x)
        bottom, top = min(bottom, y), max(top, y)
    low_x, width = _coarse_span(load(gas.x, start), left, right, point.diameter)
    low_y, height = _coarse_span(load(gas.y, start), bottom, top, point.diameter)
    store(into.corner, start, low_x * COARSE | low_y)
    store(into.extent, start, width * COARSE | height)


@device
def _coarse_span(
    position: Lanes, low: Lanes, high: Lanes, diameter: float32
) -> tuple[Lanes, Lanes]:
    """Rounded outwards with room to spare. One over a quarter of the box becomes the whole."""
    length = (high - low + diameter) * float32(1 / COARSE)
    is_short = length <= float32(COARSE / 4)
    offset = converted(where(is_short, low - float32(0.5) * diameter, float32(0)))
    return (position + offset - COARSE) >> 16, where(is_short, converted(length) + 4, LOW_HALF)


@device
def overlap(corner: Lanes, extent: Lanes, other_corner: Lanes, other_extent: Lanes) -> Lanes:
    """Whether rectangles meet in the periodic box. Takes lanes or single unsigned values."""
    in_x = spans_meet(corner >> 16, extent >> 16, other_corner >> 16, other_extent >> 16)
    return in_x & spans_meet(corner, extent & LOW_HALF, other_corner, other_extent & LOW_HALF)


@device
def spans_meet(low: Lanes, length: Lanes, other_low: Lanes, other_length: Lanes) -> Lanes:
    return ((other_low + other_length - low) & LOW_HALF) <= length + other_length


@device
def longer_side(extent: Lanes) -> Lanes:
    return max(extent >> 16, extent & LOW_HALF)
