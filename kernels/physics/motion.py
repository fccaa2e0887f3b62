"""How a disk moves by itself: straight flight, the thermostat's kick, and swimming.

Positions are integers that wrap round the box, and a flight moves a disk by its velocity. The kick
comes between flights. Each of the two keeps the equilibrium distribution exactly.

A swimmer has a *heading*, counted in 2^-32 turns. In each step its kick gains (1 - retention)
swim_speed along the heading. Then the heading diffuses, and may *tumble*: be drawn afresh. Hits
never change it.
"""

import math
from typing import NamedTuple

from numpy import float32, float64, int32, int64, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.portable import difference_as_floats, multiply_add, nearest_integer, wrapped

Pair = tuple[float32, float32]  # along x and y

# A heading's changes are worked out in 2^-24 turns, so that an int32 holds many whole turns.
COARSE_TURN = 2**24  # a whole turn, in that unit
FINE_BITS = uint32(8)  # from that unit to the heading's own
CERTAIN = 2**31 - 1  # as a chance of tumbling


class Disk(NamedTuple):
    """A disk in straight flight. Its position is where that flight has it at the step's start."""

    x: int32
    y: int32
    vx: float32
    vy: float32


class BodyFrame(NamedTuple):
    """Where the body is, which way its x axis points, and how it moves."""

    x: int32
    y: int32
    cos: float32  # of the angle from the box's x axis to the body's
    sin: float32
    vx: float32
    vy: float32
    angular_velocity: float32  # [radians/time]


class Travel(NamedTuple):
    """What the body does under its drive alone, in some time between two hits."""

    change: float32  # in v [length/time]
    distance: float32  # the integral of v [length]
    square: float32  # the integral of v^2 [length^2/time]


@device
def thermostat(velocity: float32, normal: float32, retention: float32, kick: float32) -> float32:
    """The exact Ornstein-Uhlenbeck update of one velocity component [length/time].

    v' = retention v + kick normal, where retention = exp(-gamma_th dt / m), and kick = sqrt(kT/m (1
    - retention^2)).
    """
    return multiply_add(retention, velocity, kick * normal)


def travel_variance(retention: float, steps: int) -> float:
    """The variance of a free disk's travel along x in so many steps, over that in one step.

    Its velocities k steps apart have the correlation retention^k. Only the host calls this, to
    choose how far the kernels look ahead.
    """
    return steps + 2 * sum((steps - lag) * retention**lag for lag in range(1, steps))


@device
def moved(position: int32, distance: float32) -> int32:
    """A disk's coordinate after moving less than half the box."""
    return wrapped(position + nearest_integer(distance))


@device
def flown(disk: Disk) -> Disk:
    """A disk at the end of a step's flight."""
    return Disk(moved(disk.x, disk.vx), moved(disk.y, disk.vy), disk.vx, disk.vy)


@device
def body_moved(position: int64, distance: float64) -> int64:
    """The body's unwrapped position after moving this distance [length].

    It is an integer, so that no run is long enough to lose digits.
    """
    return position + int64(distance + math.copysign(0.5, distance))


@device
def separation(first: int32, second: int32) -> float32:
    """From the second coordinate to the nearest image of the first [length]."""
    return difference_as_floats(first, second)


@device
def from_centre(body: BodyFrame, disk: Disk) -> Pair:
    """From the body's centre to a disk's nearest image, along the box's axes [length]."""
    return separation(disk.x, body.x), separation(disk.y, body.y)


@device
def velocity_at(body: BodyFrame, apart: Pair) -> Pair:
    """V + Omega x r: the velocity of the place r = `apart` if it moved with the body."""
    return body.vx - body.angular_velocity * apart[1], body.vy + body.angular_velocity * apart[0]


@device
def along_axes(body: BodyFrame, x: float32, y: float32) -> Pair:
    """A vector's components along the body's own axes."""
    return body.cos * x + body.sin * y, body.cos * y - body.sin * x


@device
def propulsion(push: float32, direction: Pair) -> Pair:
    """What swimming adds to a disk's velocity in one step [length/time].

    `push` is (1 - retention) swim_speed, and `direction` is the heading as a unit vector.
    """
    return push * direction[0], push * direction[1]


@device
def diffused(heading: uint32, spread: float32, normal: float32) -> uint32:
    """A heading after one step's diffusion, of standard deviation `spread` [2^-24 turns]."""
    return _turned(heading, spread * normal)


@device
def tumbled(heading: uint32, chance: int32, word: uint32) -> uint32:
    """A heading after one step, in which it is drawn afresh with this chance [2^-31].

    A random word that falls below the chance is uniform there, and so gives the new heading too.
    """
    draw = int32(word >> uint32(1))
    turns = float32(min(draw, chance)) / float32(max(chance, int32(1)))
    return _turned(heading, turns * float32(COARSE_TURN)) if draw < chance else heading


@device
def _turned(heading: uint32, coarse_angle: float32) -> uint32:
    """A heading turned by this angle [2^-24 turns]."""
    return uint32(heading + uint32(uint32(moved(int32(0), coarse_angle)) << FINE_BITS))
