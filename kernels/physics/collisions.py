"""When two disks collide, what a collision does to them, and the impulse of a hit on a slider.

Times run from 0 to 1 within a step. For a pair of disks of diameter d, r and v are the first one's
place and velocity relative to the second. Their *approach* is -r . v, and their *gap* is r^2 - d^2.

A collision keeps the pair's momentum, and an elastic one keeps its energy. Rounding can leave two
disks overlapping. They then collide at once if they approach, and are left alone if they separate.
"""

import math
from typing import NamedTuple

from numpy import float32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import Disk, moved, separation
from gpusim.kernels.records import Record

NEVER = float32(2)  # later than the end of any step

# An approach slower than this share of the speeds involved is rounding left by the last collision.
GRAZING = float32(2.0**-20)
SLOWEST_CLOSING = float32(2.0**-40)  # keeps a quotient finite


class Bounce(NamedTuple):
    """How two disks rebound. Slow collisions are elastic, or a cluster would collapse."""

    share: float32  # of the elastic impulse, (1 + restitution) / 2
    elastic_below: float32  # an approach: their closing speed times their diameter [length^2/time]


@device
def pair_contact(first: Disk, second: Disk, diameter: float32, now: float32) -> float32:
    """When two disks touch, or NEVER. A pair that overlaps and approaches touches now.

    The first root of |r + v t| = d is t = gap / (approach + sqrt(approach^2 - v^2 gap)).
    """
    x, y, vx, vy = relative(first, second, now)
    approach = -(x * vx + y * vy)
    gap = x * x + y * y - diameter * diameter
    discriminant = approach * approach - (vx * vx + vy * vy) * gap
    is_grazing = approach <= GRAZING * diameter * _speeds(first, second)
    closing = max(approach + float32(math.sqrt(abs(discriminant))), SLOWEST_CLOSING)
    # A miss is delayed by NEVER. In a dense gas, a processor would often mispredict an `if` here.
    is_miss = (discriminant <= float32(0)) | is_grazing
    delay = NEVER * float32(is_miss)
    return min(now + delay + max(gap, float32(0)) / closing, NEVER)


@device
def are_far(first: Disk, second: Disk, diameter: float32, now: float32) -> bool:
    """Whether two disks surely do not collide within a step: gap > 2 approach.

    It is quicker than `pair_contact`.
    """
    x, y, vx, vy = relative(first, second, now)
    return bool(x * x + y * y - diameter * diameter > float32(-2) * (x * vx + y * vy))


@device
def are_meeting(first: Disk, second: Disk, diameter: float32, time: float32) -> bool:
    """Whether two disks approach and, but for rounding, touch at this time."""
    x, y, vx, vy = relative(first, second, time)
    gap = x * x + y * y - diameter * diameter
    speeds = _speeds(first, second)
    rounding = GRAZING * diameter
    are_touching = gap <= rounding * (diameter + speeds)
    are_approaching = -(x * vx + y * vy) > rounding * speeds
    return bool(are_touching & are_approaching)


@device
def collide_pair(
    first: Disk, second: Disk, time: float32, bounce: Bounce
) -> tuple[Disk, Disk, float32]:
    """Two disks of equal mass after they collide at this time, and the collision's virial.

    The first one's velocity changes by -share (r . v) r / r^2, and the second one's by the
    opposite. So elastic disks swap their velocities along the line of centres. The virial is r .
    (that change) [length^2/time].
    """
    x, y, vx, vy = relative(first, second, time)
    approach = -(x * vx + y * vy)
    approach *= bounce.share if approach > bounce.elastic_below else float32(1)
    strength = approach / (x * x + y * y)
    return (
        deflected(first, strength * x, strength * y, time),
        deflected(second, -strength * x, -strength * y, time),
        approach,
    )


@device
def rebound_of(point: Record, closing_speed: float32) -> float32:
    """1 + r for a hit on the body at this closing speed [length/time], where r is restitution."""
    return point.rebound


@device
def body_impulse(point: Record, closing_speed: float32, normal_x: float32) -> float32:
    """Change in a disk's speed along an edge's outward normal [length/time].

    Only the normal's x part recoils the body: (1 + r) u / (1 + (m/M) n_x^2), for the closing speed
    u. For a rotor, the lever takes the place of n_x.
    """
    yielding = float32(1) + point.mass_ratio * normal_x * normal_x
    return rebound_of(point, closing_speed) * closing_speed / yielding


@device
def kinetic_gain(velocity: float32, recoil: float32, impulse: float32, lever: float32) -> float32:
    """The work that a hit does on the body, over the disk's mass [length^2/time^2].

    The body's velocity v changes by the recoil dv, so that is -impulse lever (v + dv/2).
    """
    return -impulse * lever * (velocity + float32(0.5) * recoil)


@device
def top_component(disk: Disk) -> float32:
    """The larger of a disk's speeds along x and y."""
    return max(abs(disk.vx), abs(disk.vy))


@device
def relative(first: Disk, second: Disk, time: float32) -> tuple[float32, float32, float32, float32]:
    """The first disk's x, y, vx and vy at this time, relative to the second disk."""
    vx, vy = first.vx - second.vx, first.vy - second.vy
    x, y = separation(first.x, second.x), separation(first.y, second.y)
    return x + vx * time, y + vy * time, vx, vy


@device
def deflected(disk: Disk, change_x: float32, change_y: float32, time: float32) -> Disk:
    """A disk whose velocity changes by this much [length/time] at this time within the step.

    A `Disk` holds its position at the step's start. That is shifted by -change * time, so that the
    new path joins the old one.
    """
    x, y = moved(disk.x, -change_x * time), moved(disk.y, -change_y * time)
    return Disk(x, y, disk.vx + change_x, disk.vy + change_y)


@device
def _speeds(first: Disk, second: Disk) -> float32:
    """A bound on the sum of two disks' speeds, which sets the scale of rounding [length/time]."""
    return (abs(first.vx) + abs(first.vy)) + (abs(second.vx) + abs(second.vy))
