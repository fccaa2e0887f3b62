"""The CUDA kernel for the ideal reservoir: a thread for each replica.

A thread copies its records out of global memory, runs the time loop of `ideal.replica`, and copies
the replica back. Threads never wait for each other.
"""

from typing import Any

from gpusim.kernels.arguments import State, Tables, system_of
from gpusim.kernels.cuda.launch import Launch, report_if_unfinished
from gpusim.kernels.cuda.record_access import copy_record
from gpusim.kernels.cuda.toolkit import ComputeCapability, Plan, cuda, gpu_kernel, local_array
from gpusim.kernels.ideal.records import POINT
from gpusim.kernels.ideal.replica import advance_replica
from gpusim.kernels.records import Array


def plan(disks: int, capability: ComputeCapability, extras: int) -> Plan:
    """How to launch this kernel, which is the same for every gas and GPU."""
    return Plan(advance_ideal, threads_per_replica=1)


@gpu_kernel
def advance_ideal(
    tables: Tables, state: State, samples: Array, scratch: Any, launch: Launch
) -> None:
    """Advance this thread's replica as far as the launch allows."""
    row = cuda.grid(1)
    if row >= len(state.replicas):
        return
    # The point's copy ends up in registers, and the replica's side by side with its neighbours'.
    point_slot, replica_slot = local_array(1, POINT), local_array(1, state.replicas.dtype)
    copy_record(replica_slot, 0, state.replicas, row)
    replica = replica_slot[0]
    copy_record(point_slot, 0, tables.points, replica.point)
    replica.budget = launch.budget
    stop = min(replica.stop, replica.step + launch.steps)
    advance_replica(system_of(tables, replica.point, point_slot[0]), replica, samples, stop)
    copy_record(state.replicas, row, replica_slot, 0)
    report_if_unfinished(launch, replica)
