"""When a disk meets an outline that may turn and may be concave, and what the hit does.

When. Each edge has a skin, a thin strip on its outer side. The strips overlap at the corners, and
so close round the body. A disk in the outer three quarters of a strip is hit, unless it is already
leaving. So the two faces of a rod never claim the same disk, and rounding cannot carry one across.

In the body's frame a disk's path is curved, but its acceleration has a bound. That gives a time for
which it surely stays clear of a strip. Stepping on by such times never passes a contact, and
converges on it quadratically.

What. With the edge's normal n, the lever b = r x n and the closing speed w, the disk gains the
velocity P n, and the body loses that momentum:

    P = (w + r w) / (1 + (m/M) n_x^2 + (m/M) n_y^2 + (m/I) b^2)

The rebound r w is never less than a thousandth of the gas's thermal speed. Otherwise inelastic hits
in a corner, or on an edge that turns after the disk, could go on without end. In a very narrow
notch they would still number millions, so after a thousand repeated hits in one step, that step's
further repeats are elastic.
"""

import math

from numpy import float32, float64, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.answers import Contact, EdgeLine, may_reach
from gpusim.kernels.bodies.rigid.motion import Velocities, recoil
from gpusim.kernels.bodies.rigid.pose import (
    RADIANS,
    TURN,
    DiskInBodyFrame,
    RigidPose,
    angular_velocity,
    axis_at,
    bounds,
    pose_of,
    seen_from,
    top_speed,
)
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import NEVER, deflected, rebound_of, relative, top_component
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.physics.sums import Hit, add_hit, add_if_repeated
from gpusim.kernels.portable import TWO, ZERO
from gpusim.kernels.records import Record

SLOWEST_REBOUND = 1e-3  # of the gas's thermal speed
LONGEST_CASCADE = 1000  # repeated hits in one step
ROUNDING = float32(2.0**-16)  # of the speeds in a hit: far more than it leaves in the closing speed


OVERSHOOT = 0.25  # of the skin. Each step aims so far into a strip, to get there despite rounding.
SHORTEST_STEP = float32(2.0**-23)  # which float32 can still add to a time
GENTLEST = float32(1e-6)  # acceleration: it keeps a quotient finite


@device
def slowest_rebound(system: System, pose: RigidPose, disk: Disk) -> float32:
    """The least speed at which a disk leaves an edge that it has hit [length/time]."""
    return system.point.slowest_rebound + ROUNDING * (top_component(disk) + top_speed(system, pose))


@device
def time_of_contact(system: System, pose: RigidPose, disk: Disk, now: float32) -> Contact:
    """When a disk's centre next reaches the body, and at which edge."""
    point, time = system.point, now
    if not may_reach(disk, bounds(system, pose)):
        return Contact(NEVER, uint32(0))
    acceleration = _greatest_acceleration(pose, disk, now)
    leaving_speed = float32(0.5) * slowest_rebound(system, pose, disk)
    while time < float32(1):
        seen = seen_from(pose, disk, time)
        wait, index = NEVER, uint32(0)
        while index < point.edges:
            clear = _time_clear(system.edges[index], point.skin, seen, acceleration, leaving_speed)
            if clear < ZERO:
                return Contact(time, index)
            wait = min(wait, clear)
            index = uint32(index + uint32(1))
        time += max(wait, SHORTEST_STEP)
    return Contact(NEVER, uint32(0))


@device
def collide(system: System, replica: Record, disk: Disk, label: uint32, contact: Contact) -> Disk:
    """Bounce the disk with this label off the body, and recoil the body. Returns the disk."""
    point, edge = system.point, system.edges[contact.edge]
    pose = pose_of(system, replica)
    seen = seen_from(pose, disk, contact.time)
    cos, sin = axis_at(pose, contact.time)
    closing = -(edge.normal_x * seen.vx + edge.normal_y * seen.vy)
    lever = (seen.x * edge.normal_y - seen.y * edge.normal_x) * float32(RADIANS)
    # The normal along the box's axes.
    normal_x = cos * edge.normal_x - sin * edge.normal_y
    normal_y = sin * edge.normal_x + cos * edge.normal_y

    # What the body loses for each unit of the impulse.
    loss_x, loss_y = point.recoil_x * normal_x, point.recoil_y * normal_y
    loss_spin = point.recoil_spin * lever
    yielding = loss_x * normal_x + loss_y * normal_y + loss_spin * lever
    restitution = rebound_of(point, closing) - float32(1)
    if replica.last_hitter == int32(label):
        replica.cascade += 1
        restitution = float32(1) if replica.cascade > LONGEST_CASCADE else restitution
    rebound = max(restitution * closing, slowest_rebound(system, pose, disk))
    impulse = (closing + rebound) / (float32(1) + yielding)

    # With the edge's own speed u along n, the body's energy gains m P (P yielding / 2 - u).
    edge_speed = pose.vx * normal_x + pose.vy * normal_y + pose.spin * lever
    heat = impulse * (float32(0.5) * impulse * yielding - edge_speed)
    hit = Hit(closing, impulse, heat, lever if point.freedom == TURN else normal_x)
    add_hit(point, replica, hit)
    add_if_repeated(replica, label)
    change = Velocities(
        float64(-impulse * loss_x), float64(-impulse * loss_y), float64(-impulse * loss_spin)
    )
    recoil(system, replica, change, contact.time)
    return deflected(disk, impulse * normal_x, impulse * normal_y, contact.time)


@device
def contains(system: System, x: int32, y: int32) -> bool:
    """Whether a place lies in the body or its skin.

    A ray from a place inside crosses the outline an odd number of times.
    """
    point, is_inside = system.point, False
    before = system.edges[uint32(point.edges - 1)]
    for index in range(point.edges):
        edge = system.edges[index]
        height, along = _from_corner(edge, float32(x), float32(y))
        if abs(height) <= point.skin and edge.start <= along <= edge.end:
            return True
        if (before.corner_y > float32(y)) != (edge.corner_y > float32(y)):
            slope = (edge.corner_x - before.corner_x) / (edge.corner_y - before.corner_y)
            is_inside ^= float32(x) < edge.corner_x + slope * (float32(y) - edge.corner_y)
        before = edge
    return is_inside


@device
def line_of_edge(system: System, index: uint32) -> EdgeLine:
    edge = system.edges[index]
    offset = edge.normal_x * edge.corner_x + edge.normal_y * edge.corner_y
    return EdgeLine(edge.normal_x, edge.normal_y, offset)


@device
def _greatest_acceleration(pose: RigidPose, disk: Disk, now: float32) -> float32:
    """A bound on a disk's acceleration in the body's frame, for the rest of the step.

    It is Coriolis and centrifugal: 2 |Omega| |u - V| + Omega^2 |r| [length/time^2].
    """
    x, y, vx, vy = relative(disk, Disk(pose.x, pose.y, pose.vx, pose.vy), now)
    speed = float32(math.sqrt(vx * vx + vy * vy))
    turning = abs(angular_velocity(pose))
    distance = float32(math.sqrt(x * x + y * y)) + speed
    return max(turning * (TWO * speed + turning * distance), GENTLEST)


@device
def _time_clear(
    edge: Record,
    skin: float32,
    seen: DiskInBodyFrame,
    acceleration: float32,
    leaving_speed: float32,
) -> float32:
    """For how long the disk surely does not hit this edge. It is negative for a hit now."""
    height, along = _from_corner(edge, seen.x, seen.y)
    rising = edge.normal_x * seen.vx + edge.normal_y * seen.vy
    overshoot, clear = float32(OVERSHOOT) * skin, float32(-1)
    if height < overshoot:  # behind the edge
        clear = _time_to_cover(TWO * overshoot - height, rising, acceleration)
    elif height > skin or rising > leaving_speed:  # above the strip, or leaving it
        clear = _time_to_cover(height - (skin - overshoot), -rising, acceleration)
    beyond = max(edge.start - along, along - edge.end)
    if beyond > ZERO:  # past an end of the strip
        onward = edge.normal_x * seen.vy - edge.normal_y * seen.vx
        closing = onward if along < edge.start else -onward
        clear = max(clear, _time_to_cover(beyond + overshoot, closing, acceleration))
    return clear


@device
def _from_corner(edge: Record, x: float32, y: float32) -> tuple[float32, float32]:
    """A place's height above an edge, and how far along the edge it lies."""
    x, y = x - edge.corner_x, y - edge.corner_y
    return edge.normal_x * x + edge.normal_y * y, edge.normal_x * y - edge.normal_y * x


@device
def _time_to_cover(distance: float32, speed: float32, acceleration: float32) -> float32:
    """The later root of speed t + acceleration t^2 / 2 = distance, or else that parabola's apex."""
    root = float32(math.sqrt(max(speed * speed + TWO * acceleration * distance, ZERO)))
    return TWO * distance / (root + speed) if speed > ZERO else (root - speed) / acceleration
