"""A count of predictions and of a formula's substeps, which finds a jam and keeps launches short.

A replica that has spent its budget stops in the middle of a step, and the next launch goes on.
"""

from numpy import float32, int64

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.records import Record

# Predictions in one step, for each disk, beyond which a replica is taken to be jammed.
PATIENCE = 100_000


@device
def spend(point: Record, replica: Record, predictions: int64, now: float32) -> None:
    """Count predictions made up to the time `now` within the step, and halt a jammed replica."""
    replica.budget -= predictions
    replica.spent += predictions
    replica.reached = now
    if replica.spent > int64(point.disks) * PATIENCE:
        replica.status = records.JAMMED


@device
def finish_flight(replica: Record) -> None:
    """Note that a step's collisions have all been taken, so that the next starts afresh."""
    replica.spent, replica.reached = 0, float32(0)
