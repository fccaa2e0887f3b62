"""The CUDA kernel for the ideal reservoir: a thread for each replica."""

from numpy import int64

from gpusim.kernels.cuda.toolkit import Capability, Plan, cuda, gpu_kernel
from gpusim.kernels.ideal.replica import advance_replica
from gpusim.kernels.records import Array


def plan(disks: int, capability: Capability) -> Plan:
    return Plan(advance_ideal, threads_per_replica=1)


@gpu_kernel
def advance_ideal(
    points: Array, edges: Array, programs: Array, replicas: Array, samples: Array, steps: int64
) -> None:
    row = cuda.grid(1)
    if row < len(replicas):
        body = replicas[row]
        stop = min(body.stop, body.step + steps)
        point, outline, program = points[body.point], edges[body.point], programs[body.point]
        advance_replica(point, outline, program, body, samples, stop)
