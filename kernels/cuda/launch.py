"""How far one launch of a kernel goes, and how the host learns that it needs another.

A launch must be short, or a display's watchdog would end it. So it may leave replicas unfinished,
and the host launches again until none is.
"""

from typing import NamedTuple

from numpy import int32, int64

from gpusim.kernels import records
from gpusim.kernels.cuda.toolkit import cuda, gpu_kernel
from gpusim.kernels.jit import device
from gpusim.kernels.records import Array, Record


class Launch(NamedTuple):
    """The limits of one launch, for each replica."""

    steps: int64  # at most
    budget: int32  # see flight.budget
    unfinished: Array  # just one: a count of replicas, which runs on from launch to launch


@device
def is_finished(replica: Record) -> bool:
    """Whether a replica has reached its `stop`, or has been halted."""
    return bool(replica.status != records.OK or replica.step == replica.stop)


@device
def report_if_unfinished(launch: Launch, replica: Record) -> None:
    """Count a replica that needs another launch. Just one of its threads calls this."""
    if not is_finished(replica):
        cuda.atomic.add(launch.unfinished, 0, int64(1))


@gpu_kernel
def double(values: Array) -> None:
    """A trivial kernel, with which the host checks that the compiler and the driver agree."""
    values[cuda.threadIdx.x] *= 2
