"""Cutting sampled velocities into forward and backward runs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.splitting._stepper import Floats

BACKWARD, FORWARD = 0, 1


class Runs(NamedTuple):
    """What each copy did in one call. The first three are over (copy, direction)."""

    samples: Floats  # taken during runs that way
    velocity_sum: Floats  # over those samples
    reversals: Floats  # that ended such runs
    ends_forward: NDArray[np.bool_]


def runs_in(
    velocity: Floats, threshold: float, began_forward: NDArray[np.bool_], is_sparse: bool = False
) -> Runs:
    """A forward run lasts from when v reaches +threshold until it reaches -threshold.

    If `is_sparse`, only the last sample and every second one before it can end a run.
    """
    sides = np.column_stack([began_forward, velocity > 0])
    is_decisive = np.abs(velocity) >= threshold
    if is_sparse:
        is_decisive[:, -2::-2] = False
    numbers = np.arange(1, sides.shape[1])
    latest = np.maximum.accumulate(np.where(is_decisive, numbers, 0), axis=1)
    is_forward = np.take_along_axis(sides, latest, axis=1)
    has_reversed = is_forward != np.column_stack([began_forward, is_forward[:, :-1]])
    during = np.stack([~is_forward, is_forward], axis=1)
    return Runs(
        samples=during.sum(axis=2),
        velocity_sum=np.einsum("cds,cs->cd", during, velocity),
        reversals=(~during & has_reversed[:, None]).sum(axis=2),
        ends_forward=is_forward[:, -1],
    )


def extrapolated_runs(
    velocity: Floats,
    threshold: float,
    began_forward: NDArray[np.bool_],
    sparse_began_forward: NDArray[np.bool_],
) -> tuple[Runs, NDArray[np.bool_]]:
    """The runs as if v were watched all the time, and how the sparse samples' last runs go.

    Samples miss brief visits to a threshold, in proportion to their spacing. So what half of them
    miss beyond that is added back. It matters where a threshold lies within a peak of P(v).
    """
    runs = runs_in(velocity, threshold, began_forward)
    may_differ = runs.reversals.any(axis=1) | (began_forward != sparse_began_forward)
    sparse = runs_in(velocity[may_differ], threshold, sparse_began_forward[may_differ], True)
    sparse_ends_forward = runs.ends_forward.copy()
    sparse_ends_forward[may_differ] = sparse.ends_forward
    for name in ("samples", "velocity_sum", "reversals"):
        sums = getattr(runs, name)
        sums[may_differ] += sums[may_differ] - getattr(sparse, name)
    return runs, sparse_ends_forward
