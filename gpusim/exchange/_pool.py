"""The replicas of points with the same physics, each counted once."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis import Grid, PointData, find_repeats
from gpusim.errors import InputError


class Share(NamedTuple):
    """Replicas of one input's point, by their places in it."""

    point: PointData
    rows: NDArray[np.intp]


@dataclass(frozen=True)
class Pool:
    points: list[PointData]  # even those that add no replica
    shares: list[Share]
    dropped: Counter[Grid]  # how many of each input's replicas another input has too

    @property
    def replicas(self) -> int:
        return sum(len(share.rows) for share in self.shares)

    def total(self, name: str) -> NDArray[np.float64]:
        """For each of its replicas."""
        return np.concatenate([[], *(point.total(name)[rows] for point, rows in self.shares)])


def pool_of(points: list[PointData]) -> Pool:
    """The measured replicas of these points, which come input by input."""
    is_kept = [point.total("measured_time") > 0 for point in points]
    dropped: Counter[Grid] = Counter()
    if len(points) > 1:
        # An input holds a replica twice if it scans a key with no effect. That is no loss.
        for _, run in groupby(range(len(points)), key=lambda at: points[at].grid):
            if len(places := list(run)) > 1:
                _keep_once([points[at] for at in places], [is_kept[at] for at in places])
        for point, count in zip(points, _keep_once(points, is_kept), strict=True):
            dropped[point.grid] += count
    shares = [Share(p, np.flatnonzero(k)) for p, k in zip(points, is_kept, strict=True) if k.any()]
    _refuse_mixed_steps(shares)
    return Pool(points, shares, dropped)


def _keep_once(points: list[PointData], is_kept: list[NDArray[np.bool_]]) -> list[int]:
    """Clears `is_kept` for the repeats among these points, and returns how many each has lost."""
    is_repeat = find_repeats(block for point in points for _, block in point.totals())
    ends = np.cumsum([len(kept) for kept in is_kept])
    losses = []
    for kept, repeats in zip(is_kept, np.split(is_repeat, ends[:-1]), strict=True):
        losses.append(int((kept & repeats).sum()))
        kept[repeats] = False
    return losses


def _refuse_mixed_steps(shares: list[Share]) -> None:
    """The ideal reservoir has no step error, so there any steps go together."""
    setups = [share.point.setup for share in shares if share.point.setup.point.reservoir.has_disks]
    if len({setup.steps_per_sample for setup in setups}) > 1:
        raise InputError(
            "Equal points had different steps, and cannot be pooled. Merge those that agree."
        )
