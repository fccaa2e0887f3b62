"""When things collide, and what a collision does.

Arguments are relative: a disk's position and velocity as seen from its partner.
"""

import math

from numpy import float32, float64, int32, uint32

from gpusim.kernels.jit import device
from gpusim.kernels.physics.motion import body_moved, moved, separation
from gpusim.kernels.records import Array, Record

NEVER = float32(2)  # later than the end of any step

# An approach slower than this share of the speeds involved is rounding left by the last collision.
GRAZING = float32(2.0**-20)
SLOWEST_CLOSING = float32(2.0**-40)  # keeps a quotient finite

DiskState = tuple[int32, int32, float32, float32]
BodyState = tuple[int32, float32]  # x and v


@device
def pair_contact(first: DiskState, second: DiskState, diameter: float32, now: float32) -> float32:
    """When two disks touch, or NEVER. A pair that overlaps and approaches touches now.

    It has no branch, since in a dense gas a processor would often mispredict it.
    """
    x, y, vx, vy = _relative(first, second, now)
    approach, gap = -(x * vx + y * vy), x * x + y * y - diameter * diameter
    discriminant = approach * approach - (vx * vx + vy * vy) * gap
    is_grazing = approach <= GRAZING * diameter * _speeds(first, second)
    closing = max(approach + float32(math.sqrt(abs(discriminant))), SLOWEST_CLOSING)
    miss = NEVER * float32((discriminant <= float32(0)) | is_grazing)
    return min(now + miss + max(gap, float32(0)) / closing, NEVER)


@device
def are_far(first: DiskState, second: DiskState, diameter: float32, now: float32) -> bool:
    """Too far apart to touch within a step, which is quicker to tell."""
    x, y, vx, vy = _relative(first, second, now)
    return bool(x * x + y * y - diameter * diameter > float32(-2) * (x * vx + y * vy))


@device
def are_meeting(first: DiskState, second: DiskState, diameter: float32, time: float32) -> bool:
    """Whether two disks approach and, but for rounding, touch at this time."""
    x, y, vx, vy = _relative(first, second, time)
    gap, speeds = x * x + y * y - diameter * diameter, _speeds(first, second)
    rounding = GRAZING * diameter
    return bool((gap <= rounding * (diameter + speeds)) & (-(x * vx + y * vy) > rounding * speeds))


@device
def collide_pair(
    first: DiskState, second: DiskState, time: float32
) -> tuple[DiskState, DiskState, float32]:
    """Two equal disks swap their velocities along the line of centres. Also gives the virial."""
    x, y, vx, vy = _relative(first, second, time)
    approach = -(x * vx + y * vy)
    strength = approach / (x * x + y * y)
    return (
        _deflected(first, strength * x, strength * y, time),
        _deflected(second, -strength * x, -strength * y, time),
        approach,
    )


@device
def near_body(point: Record, disk: DiskState, body_x: int32, body_velocity: float32) -> bool:
    """Whether a disk's path in this step can reach the body's bounding box."""
    x, y, vx, vy = disk
    within_x = abs(separation(x, body_x)) <= point.half_width + abs(vx - body_velocity)
    return bool(within_x & (abs(float32(y)) <= point.half_height + abs(vy)))


@device
def body_state(body: Record) -> BodyState:
    return int32(body.position), float32(body.velocity)


@device
def body_contact(
    point: Record, edges: Array, body: BodyState, disk: DiskState, now: float32
) -> tuple[float32, uint32]:
    """When a disk's centre enters the body, and through which edge.

    The edges lie a thin skin outside the true outline. A disk that rounding has left within the
    skin is turned back at once, and so can neither enter the body nor cross a rod.
    """
    body_x, body_velocity = body
    if not near_body(point, disk, body_x, body_velocity):
        return NEVER, uint32(0)
    x, y, vx, vy = _relative(disk, (body_x, int32(0), body_velocity, float32(0)), now)
    slowest = GRAZING * (abs(disk[2]) + abs(disk[3]) + abs(body_velocity))
    entry, exit, entry_edge, index = float32(-1), NEVER, uint32(0), uint32(0)
    while index < point.edges:
        edge = edges[index]
        height = edge.normal_x * x + edge.normal_y * y - edge.offset
        closing = -(edge.normal_x * vx + edge.normal_y * vy)
        if closing > slowest:
            crossing = max(height, float32(0)) / closing
            if height > -point.skin and crossing > entry:
                entry, entry_edge = crossing, index
        elif height > float32(0):
            return NEVER, uint32(0)
        elif closing < float32(0):
            exit = min(exit, height / closing)
        index = uint32(index + uint32(1))
    return (now + entry if float32(0) <= entry <= exit else NEVER), entry_edge


@device
def body_impulse(point: Record, closing_speed: float32, normal_x: float32) -> float32:
    """Change in a disk's speed along an edge's outward normal [length/time].

    Only the normal's x part recoils the body: (1 + r) u / (1 + (m/M) n_x^2).
    """
    return point.rebound * closing_speed / (float32(1) + point.mass_ratio * normal_x * normal_x)


@device
def collide_with_body(
    point: Record, edge: Record, body: Record, disk: DiskState, index: uint32, time: float32
) -> DiskState:
    """Bounce disk number `index` off an edge, and recoil the body."""
    closing = (float32(body.velocity) - disk[2]) * edge.normal_x - disk[3] * edge.normal_y
    impulse = body_impulse(point, closing, edge.normal_x)
    recoil = -point.mass_ratio * impulse * edge.normal_x
    body.velocity += float64(recoil)
    body.position = body_moved(body.position, float64(-recoil * time))
    body.body_collisions += 1
    if body.last_hitter == int32(index):
        body.repeat_collisions += 1
    body.last_hitter = int32(index)
    return _deflected(disk, impulse * edge.normal_x, impulse * edge.normal_y, time)


@device
def top_component(disk: DiskState) -> float32:
    """The larger of a disk's speeds along x and y."""
    return max(abs(disk[2]), abs(disk[3]))


@device
def _speeds(first: DiskState, second: DiskState) -> float32:
    return (abs(first[2]) + abs(first[3])) + (abs(second[2]) + abs(second[3]))


@device
def _relative(
    first: DiskState, second: DiskState, time: float32
) -> tuple[float32, float32, float32, float32]:
    vx, vy = first[2] - second[2], first[3] - second[3]
    x, y = separation(first[0], second[0]), separation(first[1], second[1])
    return x + vx * time, y + vy * time, vx, vy


@device
def _deflected(disk: DiskState, change_x: float32, change_y: float32, time: float32) -> DiskState:
    """Positions stand for the step's start, so a new velocity shifts them to match at `time`."""
    x, y, vx, vy = disk
    return moved(x, -change_x * time), moved(y, -change_y * time), vx + change_x, vy + change_y
