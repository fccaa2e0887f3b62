"""The CUDA kernel for point particles that sleep: a thread for each replica.

Only two or three particles wake in a step, too few for a warp. Sleeps end at the same steps in
every replica, which keeps a warp's lanes together.
"""

from typing import Any

from numpy import float32, int32, int64

from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.cuda.copies import copy_record
from gpusim.kernels.cuda.launch import Launch, report_if_unfinished
from gpusim.kernels.cuda.toolkit import (
    ComputeCapability,
    Plan,
    Scratch,
    cuda,
    gpu_kernel,
    local_array,
)
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array
from gpusim.kernels.sleep.levels import LEVELS
from gpusim.kernels.sleep.noise import WakingNoise
from gpusim.kernels.sleep.particles import Particles
from gpusim.kernels.sleep.replica import advance_replica
from gpusim.kernels.sleep.waking import Sleepers, Workspace

MOST_LEVELS = 2 * (LEVELS + 1)  # for two reservoirs
WORDS = len(Particles._fields)  # in a particle


def plan(disks: int, capability: ComputeCapability, extras: int) -> Plan:
    return Plan(advance_sleeping_points, threads_per_replica=1, scratch=_scratch)


def _scratch(replicas: int, disks: int, cells: int) -> Scratch:
    """Room for the woken particles."""
    return [((replicas, disks * WORDS), int32)]


@gpu_kernel
def advance_sleeping_points(
    tables: Tables, state: State, samples: Array, scratch: Any, launch: Launch
) -> None:
    row = cuda.grid(1)
    if row >= len(state.replicas):
        return
    replica_slot = local_array(1, state.replicas.dtype)
    levels = local_array(MOST_LEVELS, state.levels.dtype)
    copy_record(replica_slot, 0, state.replicas, row)
    replica = replica_slot[0]
    for depth in range(state.levels.shape[1]):
        levels[depth] = state.levels[row, depth]
    system = system_of(tables, replica.point, tables.points[replica.point])
    particles = _own_particles(state.disks, row)
    sleepers = Sleepers(particles, levels, tables.propagators[replica.point])

    normals = local_array((4, 1), float32)
    noise = WakingNoise(normals[0], normals[1], normals[2], normals[3], local_array(1, int64))
    work = Workspace(_own_particles(scratch[0], row), noise, None)

    replica.budget = launch.budget
    stop = min(replica.stop, replica.step + launch.steps)
    advance_replica(system, replica, sleepers, samples, work, stop)
    for depth in range(state.levels.shape[1]):
        state.levels[row, depth] = levels[depth]
    copy_record(state.replicas, row, replica_slot, 0)
    report_if_unfinished(launch, replica)


@device
def _own_particles(rows: Array, row: int) -> Particles:
    integers, floats = rows[row].view(int32), rows[row].view(float32)
    x, y, label = integers[0::WORDS], integers[1::WORDS], integers[4::WORDS]
    return Particles(x, y, floats[2::WORDS], floats[3::WORDS], label)
