"""How far one launch goes, and how the host learns that it needs another.

A trivial kernel, which shows that the compiler and the driver work together.
"""

from typing import NamedTuple

from numpy import int32, int64

from gpusim.kernels import records
from gpusim.kernels.cuda.toolkit import cuda, gpu_kernel
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record


class Launch(NamedTuple):
    steps: int64  # at most
    budget: int32  # see flight.budget
    unfinished: Array  # just one: a count of replicas, which runs on from launch to launch


@device
def is_finished(replica: Record) -> bool:
    return bool(replica.status != records.OK or replica.step == replica.stop)


@device
def report_if_unfinished(launch: Launch, replica: Record) -> None:
    if not is_finished(replica):
        cuda.atomic.add(launch.unfinished, 0, int64(1))


@gpu_kernel
def double(values: Array) -> None:
    values[cuda.threadIdx.x] *= 2
