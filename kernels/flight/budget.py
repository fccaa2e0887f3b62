"""Two counts of a replica's work, in predictions of collision times.

`replica.budget` is what it may still do in this call of the kernel. The substeps that follow a
user's force count too. When it runs out the replica pauses, perhaps within a step, and the next
call goes on. That keeps a GPU's launches short.

`replica.spent` is what the present step has taken. Too much means a *jam*: collisions without end.
"""

from numpy import float32, int64

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.records import Record

# Predictions in one step, for each disk, beyond which a replica is taken to be jammed.
JAM_PREDICTIONS_PER_DISK = 100_000


@device
def spend(point: Record, replica: Record, predictions: int64, now: float32) -> None:
    """Count predictions made up to the time `now` within the step, and halt a jammed replica."""
    replica.budget -= predictions
    replica.spent += predictions
    replica.reached = now  # from which a paused replica goes on
    if replica.spent > int64(point.disks) * JAM_PREDICTIONS_PER_DISK:
        replica.status = records.JAMMED


@device
def finish_flight(replica: Record) -> None:
    """Note that a step's collisions have all been taken, so that the next starts afresh."""
    replica.spent, replica.reached = 0, float32(0)
