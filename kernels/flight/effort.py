"""A count of predictions, which finds a jam and keeps a GPU's launches short.

A replica that has spent its allowance stops in the middle of a step, and the next launch goes on.
"""

from numpy import float32, int64

from gpusim.kernels import records
from gpusim.kernels.jit import device
from gpusim.kernels.records import Record

# Predictions in one step, for each disk, beyond which a replica is taken to be jammed.
PATIENCE = 100_000


@device
def spend(point: Record, body: Record, predictions: int64, now: float32) -> None:
    body.allowance -= predictions
    body.effort += predictions
    body.reached = now
    if body.effort > int64(point.disks) * PATIENCE:
        body.status = records.JAMMED


@device
def finish_flight(body: Record) -> None:
    body.effort, body.reached = 0, float32(0)
