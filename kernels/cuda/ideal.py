"""The CUDA kernel for the ideal reservoir: a thread for each replica."""

from gpusim.kernels.cuda.copies import copy_record
from gpusim.kernels.cuda.launch import Launch, report_if_unfinished
from gpusim.kernels.cuda.toolkit import Capability, Plan, cuda, gpu_kernel
from gpusim.kernels.ideal.records import POINT, REPLICA
from gpusim.kernels.ideal.replica import advance_replica
from gpusim.kernels.records import Array


def plan(disks: int, capability: Capability) -> Plan:
    return Plan(advance_ideal, threads_per_replica=1)


@gpu_kernel
def advance_ideal(
    points: Array, edges: Array, programs: Array, replicas: Array, samples: Array, launch: Launch
) -> None:
    row = cuda.grid(1)
    if row >= len(replicas):
        return
    # The point's copy ends up in registers, and the body's side by side with its neighbours'.
    point_slot, body_slot = cuda.local.array(1, POINT), cuda.local.array(1, REPLICA)
    copy_record(body_slot, 0, replicas, row)
    copy_record(point_slot, 0, points, body_slot[0].point)
    point, body = point_slot[0], body_slot[0]
    body.allowance, stop = launch.allowance, min(body.stop, body.step + launch.steps)
    advance_replica(point, edges[body.point], programs[body.point], body, samples, stop)
    copy_record(replicas, row, body_slot, 0)
    report_if_unfinished(launch, body)
