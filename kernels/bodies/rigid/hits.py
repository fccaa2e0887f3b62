"""What a hit does to a disk and to a rigid body.

With the edge's normal n, the lever b = r x n and the closing speed w, the disk gains the velocity
P n, and the body loses that momentum:

    P = (w + r w) / (1 + (m/M) n_x^2 + (m/M) n_y^2 + (m/I) b^2)

The rebound r w is never less than a thousandth of the gas's thermal speed. Otherwise inelastic
hits in a corner, or on an edge that turns after the disk, could go on without end. In a very
narrow notch they would still number millions, so after a thousand repeated hits in one step, that
step's further repeats are elastic.
"""

from numpy import float32, float64, int32, uint32

from gpusim.kernels.arguments import System
from gpusim.kernels.bodies.geometry import Contact
from gpusim.kernels.bodies.rigid.motion import Velocities, recoil
from gpusim.kernels.bodies.rigid.pose import Pose, axis_at, pose_of, seen_from, top_speed
from gpusim.kernels.bodies.rigid.records import RADIANS
from gpusim.kernels.jit import device
from gpusim.kernels.physics.collisions import deflected, rebound_of, top_component
from gpusim.kernels.physics.motion import Disk
from gpusim.kernels.physics.sums import Hit, add_hit, add_if_repeated
from gpusim.kernels.records import Record

SLOWEST_REBOUND = 1e-3  # of the gas's thermal speed
LONGEST_CASCADE = 1000  # repeated hits in one step
ROUNDING = float32(2.0**-16)  # of the speeds in a hit: far more than it leaves in the closing speed


@device
def slowest_rebound(system: System, pose: Pose, disk: Disk) -> float32:
    return system.point.slowest_rebound + ROUNDING * (top_component(disk) + top_speed(system, pose))


@device
def collide(system: System, replica: Record, disk: Disk, label: uint32, contact: Contact) -> Disk:
    point, edge, pose = system.point, system.edges[contact.edge], pose_of(system, replica)
    seen, (cos, sin) = seen_from(pose, disk, contact.time), axis_at(pose, contact.time)
    closing = -(edge.normal_x * seen.vx + edge.normal_y * seen.vy)
    lever = (seen.x * edge.normal_y - seen.y * edge.normal_x) * float32(RADIANS)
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

    advance = pose.vx * normal_x + pose.vy * normal_y + pose.spin * lever
    heat = impulse * (float32(0.5) * impulse * yielding - advance)
    add_hit(point, replica, Hit(closing, impulse, heat))
    add_if_repeated(replica, label)
    change = Velocities(
        float64(-impulse * loss_x), float64(-impulse * loss_y), float64(-impulse * loss_spin)
    )
    recoil(system, replica, change, contact.time)
    return deflected(disk, impulse * normal_x, impulse * normal_y, contact.time)
