"""The CUDA kernel for a gas of points that sleep: a thread for each replica.

Only two or three points wake in a step, too few for a warp. Naps end at the same steps in every
replica, which keeps a warp's lanes together. Their points are interleaved word by word, and their
records are copied to local memory, which is too. So a warp's accesses coalesce.
"""

from numpy import float32, int32, int64, uint32

from gpusim.kernels.control.naps import Backlog
from gpusim.kernels.control.table import Control
from gpusim.kernels.cuda.copies import copy_record
from gpusim.kernels.cuda.launch import Launch, report_if_unfinished
from gpusim.kernels.cuda.toolkit import Capability, Plan, Scratch, cuda, gpu_kernel
from gpusim.kernels.cuda.warp import WARP
from gpusim.kernels.jit import device
from gpusim.kernels.records import REPLICA, Array
from gpusim.kernels.sleep.crowd import Crowd
from gpusim.kernels.sleep.levels import LEVEL, LEVELS
from gpusim.kernels.sleep.noise import Noise
from gpusim.kernels.sleep.replica import advance_replica

MOST_LEVELS = LEVELS + 1


def plan(disks: int, capability: Capability) -> Plan:
    return Plan(advance_sleeping_points, threads_per_replica=1, scratch=_scratch, interleaves=True)


def _scratch(replicas: int, disks: int, cells: int) -> Scratch:
    return [((-(-replicas // WARP), disks, len(Crowd._fields), WARP), int32)]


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
    launch: Launch,
) -> None:
    row = cuda.grid(1)
    if row >= len(replicas):
        return
    body_slot, own_levels = cuda.local.array(1, REPLICA), cuda.local.array(MOST_LEVELS, LEVEL)
    copy_record(body_slot, 0, replicas, row)
    point, body = points[replicas[row].point], body_slot[0]
    for depth in range(levels.shape[1]):
        own_levels[depth] = levels[row, depth]
    stack, woken = _own_crowd(disks, row), _own_crowd(spare, row)
    normals = cuda.local.array((4, 1), float32)
    noise = Noise(normals[0], normals[1], normals[2], normals[3], cuda.local.array(1, int64))
    control = Control(layouts[body.point], values, weights[body.point])
    backlog = Backlog(cuda.local.array((1, 4), uint32), cuda.local.array(1, uint32))
    backlog.length[0] = 0
    body.allowance, stop = launch.allowance, min(body.stop, body.step + launch.steps)
    advance_replica(
        point,
        edges[body.point],
        programs[body.point],
        control,
        naps[body.point],
        body,
        own_levels,
        stack,
        samples,
        woken,
        noise,
        backlog,
        stop,
    )
    for depth in range(levels.shape[1]):
        levels[row, depth] = own_levels[depth]
    copy_record(replicas, row, body_slot, 0)
    report_if_unfinished(launch, body)


@device
def _own_crowd(words: Array, row: int) -> Crowd:
    group, lane = uint32(row) // uint32(WARP), uint32(row) % uint32(WARP)
    integers, floats = words[group], words[group].view(float32)
    x, y, label = integers[:, 0, lane], integers[:, 1, lane], integers[:, 4, lane]
    return Crowd(x, y, floats[:, 2, lane], floats[:, 3, lane], label)
