"""The CUDA kernel for a gas of points that sleep: a thread for each replica.

Only two or three points wake in a step, too few for a warp. Naps end at the same steps in every
replica, which keeps a warp's lanes together.
"""

from numpy import float32, int64, uint32

from gpusim.kernels.control.naps import Backlog
from gpusim.kernels.control.table import Control
from gpusim.kernels.cuda.toolkit import Capability, Plan, Scratch, cuda, gpu_kernel
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.crowd import Crowd
from gpusim.kernels.sleep.levels import MEMBER
from gpusim.kernels.sleep.noise import Noise
from gpusim.kernels.sleep.replica import advance_replica


def plan(disks: int, capability: Capability) -> Plan:
    return Plan(advance_sleeping_points, threads_per_replica=1, scratch=_scratch)


def _scratch(disks: int, cells: int) -> Scratch:
    return [((disks,), MEMBER)]


@gpu_kernel
def advance_sleeping_points(
    points: Array,
    edges: Array,
    programs: Array,
    layouts: Array,
    values: Array,
    weights: Array,
    naps: Array,
    replicas: Array,
    disks: Array,
    levels: Array,
    samples: Array,
    spare: Array,
    steps: int64,
) -> None:
    row = cuda.grid(1)
    if row >= len(replicas):
        return
    body, stack, woken = replicas[row], _as_crowd(disks[row]), _as_crowd(spare[row])
    point, outline, table = points[body.point], edges[body.point], naps[body.point]
    normals = cuda.local.array((4, 1), float32)
    noise = Noise(normals[0], normals[1], normals[2], normals[3], cuda.local.array(1, int64))
    control = Control(layouts[body.point], values, weights[body.point])
    backlog = Backlog(cuda.local.array((1, 4), uint32), cuda.local.array(1, uint32))
    backlog.length[0] = 0
    stop = min(body.stop, body.step + steps)
    advance_replica(
        point,
        outline,
        programs[body.point],
        control,
        table,
        body,
        levels[row],
        stack,
        samples,
        woken,
        noise,
        backlog,
        stop,
    )


@device
def _as_crowd(members: Array) -> Crowd:
    return Crowd(members["x"], members["y"], members["vx"], members["vy"], members["label"])
