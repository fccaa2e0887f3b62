"""When two disks collide, and what a collision does."""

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
    elastic_below: float32  # their closing speed times their diameter


@device
def pair_contact(first: Disk, second: Disk, diameter: float32, now: float32) -> float32:
    """When two disks touch, or NEVER. A pair that overlaps and approaches touches now.

    It has no branch, since in a dense gas a processor would often mispredict it.
    """
    x, y, vx, vy = relative(first, second, now)
    approach, gap = -(x * vx + y * vy), x * x + y * y - diameter * diameter
    discriminant = approach * approach - (vx * vx + vy * vy) * gap
    is_grazing = approach <= GRAZING * diameter * _speeds(first, second)
    closing = max(approach + float32(math.sqrt(abs(discriminant))), SLOWEST_CLOSING)
    miss = NEVER * float32((discriminant <= float32(0)) | is_grazing)
    return min(now + miss + max(gap, float32(0)) / closing, NEVER)


@device
def are_far(first: Disk, second: Disk, diameter: float32, now: float32) -> bool:
    """Too far apart to touch within a step, which is quicker to tell."""
    x, y, vx, vy = relative(first, second, now)
    return bool(x * x + y * y - diameter * diameter > float32(-2) * (x * vx + y * vy))


@device
def are_meeting(first: Disk, second: Disk, diameter: float32, time: float32) -> bool:
    """Whether two disks approach and, but for rounding, touch at this time."""
    x, y, vx, vy = relative(first, second, time)
    gap, speeds = x * x + y * y - diameter * diameter, _speeds(first, second)
    rounding = GRAZING * diameter
    return bool((gap <= rounding * (diameter + speeds)) & (-(x * vx + y * vy) > rounding * speeds))


@device
def collide_pair(
    first: Disk, second: Disk, time: float32, bounce: Bounce
) -> tuple[Disk, Disk, float32]:
    """Elastic disks swap their velocities along the line of centres. Also gives the virial."""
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
    """1 + r, for a hit on the body."""
    return point.rebound


@device
def body_impulse(point: Record, closing_speed: float32, normal_x: float32) -> float32:
    """Change in a disk's speed along an edge's outward normal [length/time].

    Only the normal's x part recoils the body: (1 + r) u / (1 + (m/M) n_x^2).
    """
    softness = float32(1) + point.mass_ratio * normal_x * normal_x
    return rebound_of(point, closing_speed) * closing_speed / softness


@device
def kinetic_gain(point: Record, velocity: float32, recoil: float32) -> float32:
    """Of a body with one velocity, over the mass of the disk that hits it [length^2/time^2]."""
    return recoil * (velocity + float32(0.5) * recoil) / point.mass_ratio


@device
def top_component(disk: Disk) -> float32:
    """The larger of a disk's speeds along x and y."""
    return max(abs(disk.vx), abs(disk.vy))


@device
def relative(first: Disk, second: Disk, time: float32) -> tuple[float32, float32, float32, float32]:
    """The first one's x, y, vx and vy at this time, as the second one sees them."""
    vx, vy = first.vx - second.vx, first.vy - second.vy
    x, y = separation(first.x, second.x), separation(first.y, second.y)
    return x + vx * time, y + vy * time, vx, vy


@device
def deflected(disk: Disk, change_x: float32, change_y: float32, time: float32) -> Disk:
    """With its velocity changed at this time, and its position shifted so that the paths join."""
    x, y = moved(disk.x, -change_x * time), moved(disk.y, -change_y * time)
    return Disk(x, y, disk.vx + change_x, disk.vy + change_y)


@device
def _speeds(first: Disk, second: Disk) -> float32:
    return (abs(first.vx) + abs(first.vy)) + (abs(second.vx) + abs(second.vy))
