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


def runs_in(velocity: Floats, threshold: float, began_forward: NDArray[np.bool_]) -> Runs:
    """A forward run lasts from when v reaches +threshold until it reaches -threshold."""
    sides = np.column_stack([began_forward, velocity > 0])
    is_decisive = np.abs(velocity) >= threshold
    latest = np.maximum.accumulate(is_decisive * np.arange(1, sides.shape[1]), axis=1)
    is_forward = np.take_along_axis(sides, latest, axis=1)
    has_reversed = is_forward != np.column_stack([began_forward, is_forward[:, :-1]])
    during = np.stack([~is_forward, is_forward], axis=1)
    return Runs(
        samples=during.sum(axis=2),
        velocity_sum=np.einsum("cds,cs->cd", during, velocity),
        reversals=(~during & has_reversed[:, None]).sum(axis=2),
        ends_forward=is_forward[:, -1],
    )
