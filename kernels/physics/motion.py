"""Straight flight on the fixed-point grid, and the thermostat that acts between flights.

A swimmer's heading, which is counted in 2^-32 turns.

In each step the thermostat's kick gains (1 - retention) swim_speed along the heading. Then the
heading diffuses, and may be drawn afresh. Hits never change it.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.portable import as_floats, multiply_add, nearest_integer, wrapped

Pair = tuple[float32, float32]  # along x and y


class Disk(NamedTuple):
    """In straight flight. Its position is where that flight would have it at the step's start."""

    x: int32
    y: int32
    vx: float32
    vy: float32


class Frame(NamedTuple):
    """Where the body is, which way its x axis points, and how it moves."""

    x: int32
    y: int32
    cos: float32
    sin: float32
    vx: float32
    vy: float32
    angular_velocity: float32


class Travel(NamedTuple):
    """Of the body under its drive, between two hits."""

    change: float32  # in v
    distance: float32
    square: float32  # the integral of v^2


@device
def thermostat(velocity: float32, normal: float32, retention: float32, kick: float32) -> float32:
    """The exact Ornstein-Uhlenbeck update of one velocity component [length/time].

    retention = exp(-gamma_th dt / m), and kick = sqrt(kT/m (1 - retention^2)).
    """
    return multiply_add(retention, velocity, kick * normal)


@device
def moved(position: int32, distance: float32) -> int32:
    """A disk's coordinate after moving less than half the box."""
    return wrapped(position + nearest_integer(distance))


@device
def flown(disk: Disk) -> Disk:
    """At the end of a step's flight."""
    return Disk(moved(disk.x, disk.vx), moved(disk.y, disk.vy), disk.vx, disk.vy)


@device
def body_moved(position: int64, distance: float64) -> int64:
    """The body's unwrapped position, an integer so that no run is long enough to lose digits."""
    return position + int64(distance + math.copysign(0.5, distance))


@device
def separation(first: int32, second: int32) -> float32:
    """From the second coordinate to the nearest image of the first [length]."""
    return as_floats(first - second)


@device
def from_centre(body: Frame, disk: Disk) -> Pair:
    return separation(disk.x, body.x), separation(disk.y, body.y)


@device
def velocity_at(body: Frame, apart: Pair) -> Pair:
    """Of a place that is so far from the body's centre, and moves with it."""
    return body.vx - body.angular_velocity * apart[1], body.vy + body.angular_velocity * apart[0]


@device
def along_axes(body: Frame, x: float32, y: float32) -> Pair:
    """A vector's components along the body's own axes."""
    return body.cos * x + body.sin * y, body.cos * y - body.sin * x


# Changes are worked out in 2^-24 turns, so that an int32 holds many whole turns.
COARSE_TURN, FINE_BITS = 2**24, uint32(8)
CERTAIN = 2**31 - 1  # as a chance of tumbling


@device
def propulsion(push: float32, direction: Pair) -> Pair:
    """What swimming adds to a disk's velocity in one step [length/time]."""
    return push * direction[0], push * direction[1]


@device
def diffused(heading: uint32, spread: float32, normal: float32) -> uint32:
    return _turned(heading, spread * normal)


@device
def tumbled(heading: uint32, chance: int32, word: uint32) -> uint32:
    """A word that falls below the chance is uniform there, and so gives the new heading too."""
    luck = int32(word >> uint32(1))
    share = float32(min(luck, chance)) / float32(max(chance, int32(1)))
    return _turned(heading, share * float32(COARSE_TURN)) if luck < chance else heading


@device
def _turned(heading: uint32, coarse_angle: float32) -> uint32:
    return uint32(heading + uint32(uint32(moved(int32(0), coarse_angle)) << FINE_BITS))
