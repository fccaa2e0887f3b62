"""The CUDA kernel for the ideal reservoir: a thread for each replica."""

from functools import partial

from numpy import uint32, uint64

from gpusim.kernels.cuda.launch import Launch, report_if_unfinished
from gpusim.kernels.cuda.toolkit import Capability, Plan, cuda, gpu_kernel
from gpusim.kernels.ideal.records import POINT, REPLICA
from gpusim.kernels.ideal.replica import advance_replica
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array


def plan(disks: int, capability: Capability) -> Plan:
    return Plan(advance_ideal, threads_per_replica=1)


@partial(gpu_kernel, max_registers=128)
def advance_ideal(
    points: Array, edges: Array, programs: Array, replicas: Array, samples: Array, launch: Launch
) -> None:
    row = cuda.grid(1)
    if row >= len(replicas):
        return
    # The point's copy ends up in registers, and the body's side by side with its neighbours'.
    point_slot, body_slot = cuda.local.array(1, POINT), cuda.local.array(1, REPLICA)
    body_slot[0] = replicas[row]
    _copy_in_words(point_slot, points, body_slot[0].point)
    point, body = point_slot[0], body_slot[0]
    body.allowance, stop = launch.allowance, min(body.stop, body.step + launch.steps)
    advance_replica(point, edges[body.point], programs[body.point], body, samples, stop)
    replicas[row] = body
    report_if_unfinished(launch, body)


@device
def _copy_in_words(slot: Array, records: Array, row: uint32) -> None:
    """Assignment would copy bytes, and spend a register on each."""
    own, words = slot.view(uint64), records.view(uint64)
    for word in range(len(own)):
        own[word] = words[row * len(own) + word]
