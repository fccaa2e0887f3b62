"""The CUDA kernel for point particles that sleep: a warp for each replica.

The method and its time loop are in `sleep`. This kernel only provides their memory:

1. Each lane takes its own copy of the replica's record, and the warp copies the levels of sleep
   into shared memory.
2. `advance_replica` runs. Every lane moves the body alike, so the lanes' records stay equal, but
   for the control variate's sums.
3. Those sums are added up over the lanes, and the first lane writes the record back.

The particles stay in global memory, since a window touches few of them. So any number fits.
"""

from functools import cache
from typing import Any

from numpy import float32, int32

import gpusim.kernels.cuda.lanes  # noqa: F401, for the code that it registers
from gpusim.kernels import lanes
from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.control.counting import KINDS
from gpusim.kernels.cuda import thermostat, warp
from gpusim.kernels.cuda.backlog import MOVE, Backlog, shape_of_moves
from gpusim.kernels.cuda.constants import WARP
from gpusim.kernels.cuda.launch import Launch, is_finished, report_if_unfinished
from gpusim.kernels.cuda.record_access import copy_record
from gpusim.kernels.cuda.toolkit import (
    ComputeCapability,
    Plan,
    Scratch,
    cuda,
    gpu_kernel,
    local_array,
    on_gpu,
    shared_array,
)
from gpusim.kernels.jit import device
from gpusim.kernels.lanes import Particles
from gpusim.kernels.records import DISK, Array, Record
from gpusim.kernels.sleep import particles
from gpusim.kernels.sleep.particles import CURSOR, Levels, Normals, SleepWorkspace, slots_for
from gpusim.kernels.sleep.propagator import LEVELS
from gpusim.kernels.sleep.replica import advance_replica

MOST_LEVELS = 2 * (LEVELS + 1)  # for two reservoirs
# For each thread, with no extra option, one, or more. A multiprocessor holds 16, 12 or 8 warps.
REGISTERS = 128, 168, 255
PAIRS_AT_ONCE = 4 * WARP  # of normals that are drawn ahead. It changes no result.
BACKLOG_LISTS = 2, len(KINDS)  # (reservoir, kind of move)


def plan(disks: int, capability: ComputeCapability, extras: int) -> Plan:
    """How to launch this kernel. `extras` counts the options that need more registers."""
    return _plan(REGISTERS[min(extras, len(REGISTERS) - 1)])


@cache
def _plan(registers: int) -> Plan:
    return Plan(gpu_kernel(advance_sleeping_points, registers), WARP, scratch=_scratch)


def _scratch(replicas: int, disks: int, cells: int) -> Scratch:
    """The working arrays in global memory: the particles' states, their labels, and the backlog."""
    slots = replicas, slots_for(disks, WARP)
    return [(slots, DISK), (slots, int32), ((replicas, *shape_of_moves(disks)), MOVE)]


@on_gpu(particles.normal_pair)
def _normal_pair(*arguments: Any) -> Any:
    """A GPU draws the particles' normals with its hardware's logarithm, sine and cosine."""
    return lambda radial, angular: thermostat.normal_pair(float32(1), radial, angular)


on_gpu(particles.refill)(lambda *arguments: particles.refill)


def advance_sleeping_points(
    tables: Tables, state: State, samples: Array, scratch: Any, launch: Launch
) -> None:
    """Advance this warp's replica as far as the launch allows."""
    row = cuda.blockIdx.x
    if is_finished(state.replicas[row]):
        return
    # Each thread's own copies, most of which end up in registers.
    replica_slot = local_array(1, state.replicas.dtype)
    point_slot = local_array(1, tables.points.dtype)
    copy_record(replica_slot, 0, state.replicas, row)
    replica = replica_slot[0]
    copy_record(point_slot, 0, tables.points, replica.point)

    # Rows of x and y for the kicks, and for the spreads. Spare lanes read on into a fifth.
    normals = shared_array((5, PAIRS_AT_ONCE), float32)
    _clear(normals)
    counts = local_array(BACKLOG_LISTS, int32)
    counts[0, 0] = counts[0, 1] = counts[1, 0] = counts[1, 1] = 0
    work = SleepWorkspace(
        particles=Particles(scratch[0][row], scratch[1][row]),
        awake_counts=local_array(2, int32),
        kicks=Normals(normals[0], normals[1], local_array(1, CURSOR)),
        spreads=Normals(normals[2], normals[3], local_array(1, CURSOR)),
        backlog=Backlog(scratch[2][row], counts),
        spare_sample=local_array(1, samples.dtype),
    )

    replica.budget = launch.budget
    _share_out_sums(replica)
    stop = min(replica.stop, replica.step + launch.steps)
    system = system_of(tables, replica.point, point_slot[0])
    levels = Levels(
        shared_array(MOST_LEVELS, state.levels.dtype), tables.propagators[replica.point]
    )
    _copy_levels(levels.records, state.levels[row], state.levels.shape[1])
    advance_replica(system, replica, state.disks[row], levels, samples, work, stop)
    _add_up_sums(replica)
    _copy_levels(state.levels[row], levels.records, state.levels.shape[1])
    if warp.is_first_lane():
        copy_record(state.replicas, row, replica_slot, 0)
        report_if_unfinished(launch, replica)


@device
def _clear(normals: Array) -> None:
    for row in range(len(normals)):
        for index in lanes.own_share(0, PAIRS_AT_ONCE):
            normals[row, index] = 0


@device
def _copy_levels(target: Array, source: Array, count: int) -> None:
    """Copy the records of the first `count` levels of sleep, with the lanes sharing the work."""
    warp.meet()
    for level in lanes.own_share(0, count):
        copy_record(target, level, source, level)
    warp.meet()


@device
def _share_out_sums(replica: Record) -> None:
    """Leave the control variate's sums in the first lane alone, since all lanes' are added up."""
    if not warp.is_first_lane():
        replica.control_0 = replica.control_1 = replica.control_2 = 0


@device
def _add_up_sums(replica: Record) -> None:
    """Total the control variate's sums over the lanes."""
    replica.control_0 = warp.total(replica.control_0)
    replica.control_1 = warp.total(replica.control_1)
    replica.control_2 = warp.total(replica.control_2)
