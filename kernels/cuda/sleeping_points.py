"""The CUDA kernel for a gas of points that sleep: a thread for each replica.

Only two or three points wake in a step, too few for a warp. Naps end at the same steps in every
replica, which keeps a warp's lanes together.
"""

from numpy import float32, int64

from gpusim.kernels.cuda.toolkit import Capability, Plan, cuda, gpu_kernel
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.replica import advance_replica


def plan(disks: int, capability: Capability) -> Plan:
    return Plan(advance_sleeping_points, threads_per_replica=1)


@gpu_kernel
def advance_sleeping_points(
    points: Array,
    edges: Array,
    naps: Array,
    replicas: Array,
    disks: Array,
    levels: Array,
    samples: Array,
    steps: int64,
) -> None:
    row = cuda.grid(1)
    if row < len(replicas):
        body, noise = replicas[row], cuda.local.array((4, 1), float32)
        point, outline, table = points[body.point], edges[body.point], naps[body.point]
        stop = min(body.stop, body.step + steps)
        advance_replica(point, outline, table, body, disks[row], levels[row], samples, noise, stop)
