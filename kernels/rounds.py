"""A round of splitting: its records, and cutting a copy's samples into forward and backward runs.

In a *round*, each *copy* of a replica is advanced for the same time. A forward *run* lasts from
when v reaches +threshold until it reaches -threshold, which is a *reversal*; a backward run is the
opposite. docs/reversals.md gives the method.

The samples are cut where they were computed, so that what a round hands back for a copy does not
grow with their number.
"""

from typing import NamedTuple

import numpy as np
from numpy import float64, int64

from gpusim.kernels.jit import device, strict_device
from gpusim.kernels.records import Array, Index, Record

BACKWARD, FORWARD = 0, 1

# For each grid point.
ROUND = np.dtype(
    [
        ("first_row", np.int64),  # of its copies
        ("first_number", np.int64),  # the replica number of that copy
        ("stop", np.int64),  # the step at which the round ends
        ("first_sample_row", np.int64),
        ("samples", np.int64),  # for each copy
        ("threshold", np.float64),  # in physical units
        ("velocity_unit", np.float64),  # that of the samples
    ],
    align=True,
)

# The direction of a copy's present run, as all samples have it and as every second one has it.
DIRECTIONS = [("is_forward", np.bool_), ("sparse_is_forward", np.bool_)]

# For each copy, before the round. `parent` is a row among all grid points' replicas.
COPY = np.dtype([("parent", np.uint32), ("point", np.uint32), *DIRECTIONS], align=True)

# For each copy, after the round, in physical units. Pairs are (backward, forward).
RUNS = np.dtype(
    [
        ("velocity", np.float64),  # the last sample, which is NaN if the copy was halted
        ("lowest_velocity", np.float64),
        ("highest_velocity", np.float64),
        ("velocity_sum", np.float64, (2,)),  # over the samples taken during runs that way
        ("samples", np.int32, (2,)),  # their number
        ("reversals", np.int32, (2,)),  # that ended such runs
        *DIRECTIONS,
    ],
    align=True,
)


class RunSums(NamedTuple):
    """Sums over a copy's runs in one direction."""

    samples: int
    velocity: float  # summed over those samples
    reversals: int


@device
def first_sample_of(task: Record, row: Index) -> int64:
    """The row of a copy's first sample, given its grid point's ROUND."""
    return task.first_sample_row + (row - task.first_row) * task.samples


@strict_device
def cut_into_runs(rounds: Array, copies: Array, samples: Array, found: Array, row: Index) -> None:
    """Fill in one copy's RUNS, as if v were watched all the time.

    Samples miss brief visits to a threshold, in proportion to their spacing. So what half of them
    miss beyond that is added back. It matters where a threshold lies within a peak of P(v).
    """
    copy, runs = copies[row], found[row]
    task = rounds[copy.point]
    first, unit = first_sample_of(task, row), task.velocity_unit
    backward, forward, runs.is_forward = _runs_in(task, samples, first, copy.is_forward, False)
    sparse_backward, sparse_forward, runs.sparse_is_forward = _runs_in(
        task, samples, first, copy.sparse_is_forward, True
    )
    _extrapolate(runs, BACKWARD, backward, sparse_backward, unit)
    _extrapolate(runs, FORWARD, forward, sparse_forward, unit)

    lowest = highest = velocity = samples[first].velocity
    for index in range(task.samples):
        velocity = samples[first + index].velocity
        lowest, highest = min(lowest, velocity), max(highest, velocity)
    runs.velocity = velocity * unit
    runs.lowest_velocity, runs.highest_velocity = lowest * unit, highest * unit


@strict_device
def _runs_in(
    task: Record, samples: Array, first: int64, is_forward: bool, is_sparse: bool
) -> tuple[RunSums, RunSums, bool]:
    """The sums over a copy's backward and forward runs, and whether its last run is forward.

    `is_forward` is the direction before the first sample. If `is_sparse`, only the last sample and
    every second one before it can end a run.
    """
    backward = forward = RunSums(0, 0.0, 0)
    for index in range(task.samples):
        velocity = samples[first + index].velocity
        is_watched = not is_sparse or (task.samples - index) % 2 == 1
        is_beyond = abs(velocity * task.velocity_unit) >= task.threshold
        if is_watched and is_beyond and (velocity > 0) != is_forward:
            if is_forward:
                forward = _with_reversal(forward)
            else:
                backward = _with_reversal(backward)
            is_forward = not is_forward
        if is_forward:
            forward = _with_sample(forward, velocity)
        else:
            backward = _with_sample(backward, velocity)
    return backward, forward, is_forward


@device
def _with_reversal(sums: RunSums) -> RunSums:
    return RunSums(sums.samples, sums.velocity, sums.reversals + 1)


@strict_device
def _with_sample(sums: RunSums, velocity: float64) -> RunSums:
    return RunSums(sums.samples + 1, sums.velocity + velocity, sums.reversals)


@strict_device
def _extrapolate(
    runs: Record, direction: int, close: RunSums, sparse: RunSums, unit: float64
) -> None:
    """Store 2 close - sparse: the sums extrapolated linearly to no spacing between samples."""
    runs.samples[direction] = 2 * close.samples - sparse.samples
    runs.velocity_sum[direction] = (2 * close.velocity - sparse.velocity) * unit
    runs.reversals[direction] = 2 * close.reversals - sparse.reversals
