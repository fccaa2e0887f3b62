"""Pooling the inputs' points that have the same physics, so that each replica counts once.

Inputs with the same seed have the same replicas. Of such copies, the longest is kept.

The fields need more care, since they are stored only as sums over groups of replicas, which cannot
be split. So each input's group is either added whole or left out. Those that are added share no
replica, have all their replicas in the merge, and cover as much time as that allows.
"""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from gpusim.analysis import Grid, PointData, find_repeats
from gpusim.errors import InputError
from gpusim.exchange._same_physics import matching_corner
from gpusim.fields import FIELD_ARRAYS, GROUPS, Group, edge_counts, padded
from gpusim.model import Point


class Contribution(NamedTuple):
    """The replicas that one input's point gives to a merge."""

    point: PointData
    rows: NDArray[np.intp]  # their places along that input's `replica`


@dataclass(frozen=True)
class PooledPoint:
    """A grid point of a merge. Its replicas are those of its contributions, in their order."""

    sources: list[PointData]  # all the inputs' points with its physics, even those that add nothing
    contributions: list[Contribution]
    dropped: Counter[Grid]  # by input, how many replicas were copies of another input's

    @property
    def replicas(self) -> int:
        return sum(len(each.rows) for each in self.contributions)

    def total(self, name: str) -> NDArray[np.float64]:
        """A per-replica array, over the pooled replicas."""
        parts = [point.total(name)[rows] for point, rows in self.contributions]
        return np.concatenate([[], *parts])  # there may be none


class _HeldGroup(NamedTuple):
    """A group of replicas in the fields, and an input's point that holds its sums."""

    group: Group
    source: int  # a place in `PooledPoint.sources`


def pool(points: list[PointData]) -> PooledPoint:
    """Pool the measured replicas of points with the same physics, listed input by input."""
    is_kept = [point.total("measured_time") > 0 for point in points]
    dropped: Counter[Grid] = Counter()
    if len(points) > 1:
        # One input holds a replica twice if it scans a key with no effect. That is no loss, so
        # those copies go first, and are not counted.
        for _, of_one_input in groupby(range(len(points)), key=lambda at: points[at].grid):
            places = list(of_one_input)
            if len(places) > 1:
                _drop_copies([points[at] for at in places], [is_kept[at] for at in places])
        for point, count in zip(points, _drop_copies(points, is_kept), strict=True):
            dropped[point.grid] += count
    contributions = [
        Contribution(point, np.flatnonzero(kept))
        for point, kept in zip(points, is_kept, strict=True)
        if kept.any()
    ]
    _refuse_mixed_steps(contributions)
    return PooledPoint(points, contributions, dropped)


def _drop_copies(points: list[PointData], is_kept: list[NDArray[np.bool_]]) -> list[int]:
    """Clear `is_kept` for the replicas that repeat another. Returns how many each point loses."""
    is_repeat = find_repeats(totals for point in points for _, totals in point.totals())
    ends = np.cumsum([len(kept) for kept in is_kept])
    losses = []
    for kept, repeats in zip(is_kept, np.split(is_repeat, ends[:-1]), strict=True):
        losses.append(int((kept & repeats).sum()))
        kept[repeats] = False
    return losses


def _refuse_mixed_steps(contributions: list[Contribution]) -> None:
    """Refuse different time steps among disks. The ideal reservoir has no error of the step."""
    setups = [each.point.setup for each in contributions]
    steps = {setup.steps_per_sample for setup in setups if setup.point.reservoir.has_disks}
    if len(steps) > 1:
        raise InputError(
            "Equal points had different steps, and cannot be pooled. Merge those that agree."
        )


def field_keys(grids: Sequence[Grid]) -> dict[str, Any]:
    """The merged scan's `field_bins` and `field_size`, on which all inputs with fields agree."""
    setups = (next(grid.points()).setup for grid in grids)
    choices = {(each.field_bins, each.field_size) for each in setups if each.field_bins}
    if not choices:
        return {}
    if len(choices) > 1:
        raise InputError(
            "The stores differ in field_bins or field_size, so their maps cannot be added. Merge "
            "those that agree."
        )
    bins, size = choices.pop()
    return {"field_bins": bins, "field_size": size}


def pooled_fields(
    point: Point, pooled: PooledPoint, sizes: dict[str, int]
) -> dict[str, np.ndarray]:
    """A merged point's `FIELD_ARRAYS` and `MEMBER_ARRAYS`, or nothing if no group can be added.

    `sizes` are the lengths of the fields' dimensions in the merged store.
    """
    whole = _whole_groups(point, pooled.sources)
    chosen = []
    for number in range(GROUPS):  # the inputs' groups with one number add up to the merge's
        chosen += _longest_disjoint([each for each in whole if each.group.number == number])
    if not chosen:
        return {}

    sums: dict[str, np.ndarray] = {}
    for source in sorted({each.source for each in chosen}):
        numbers = [each.group.number for each in chosen if each.source == source]
        for name, values in _fields_of(pooled.sources[source], point).items():
            total = sums.setdefault(name, np.zeros_like(values))
            total[numbers] += values[numbers]
    arrays: dict[str, np.ndarray] = {
        name: padded(values, [sizes[dim] for dim in FIELD_ARRAYS[name].dims])
        for name, values in sums.items()
    }

    ids = pooled.total("replica_id")
    is_member = np.zeros((len(ids), GROUPS), bool)
    for group, _ in chosen:
        is_member[:, group.number] |= np.isin(ids, list(group.members))
    return arrays | {"field_source": is_member, "field_replica_sum": is_member.sum(axis=0)}


def _whole_groups(point: Point, sources: list[PointData]) -> list[_HeldGroup]:
    """The groups whose replicas are all in the merge, in an order that ignores the inputs' order.

    Selections from one store have the same sums, and may between them hold all of a group.
    """
    by_sums: dict[tuple[int, bytes], list[_HeldGroup]] = defaultdict(list)
    for place, source in enumerate(sources):
        sums = _fields_of(source, point)
        if not sums:
            continue
        for group in source.field_groups(sums):
            content = b"".join(values[group.number].tobytes() for values in sums.values())
            digest = hashlib.sha256(content).digest()
            by_sums[group.number, digest].append(_HeldGroup(group, place))
    whole = []
    for _, copies in sorted(by_sums.items()):
        if not any(each.group.is_whole for each in copies):
            copies = [_HeldGroup(Group.joined([each.group for each in copies]), copies[0].source)]
        # A group has no members if they were all stopped before their first sample.
        whole += [each for each in copies if each.group.is_whole and each.group.members]
    return whole


def _longest_disjoint(groups: list[_HeldGroup]) -> list[_HeldGroup]:
    """Those groups that together have the most time, with no replica in two of them.

    This is an integer program: maximize sum(time[g] x[g]) over x[g] in {0, 1}, such that for each
    replica the x of the groups that contain it add up to at most 1.
    """
    if len(groups) < 2:
        return groups
    members = [list(each.group.members) for each in groups]
    # Each membership is a 1 in a matrix over (replica, group).
    replica_ids, rows = np.unique(np.concatenate(members), return_inverse=True)
    if len(replica_ids) == len(rows):
        return groups  # none overlap
    columns = np.repeat(np.arange(len(groups)), [len(each) for each in members])
    at_most_once = LinearConstraint(sparse.csr_array((np.ones(len(rows)), (rows, columns))), ub=1)
    times = np.array([each.group.time for each in groups])
    best = milp(-times / times.max(), integrality=1, bounds=(0, 1), constraints=at_most_once)
    return [each for each, x in zip(groups, best.x, strict=True) if x > 0.5]  # x is about 0 or 1


def _fields_of(source: PointData, merged: Point) -> dict[str, np.ndarray]:
    """An input point's field arrays, with the edges in the merged point's order."""
    sums = source.fields()
    for name in sums:
        if "field_edge" in FIELD_ARRAYS[name].dims:
            sums[name] = sums[name][..., _edge_order(source.setup.point, merged)]
    return sums


def _edge_order(source: Point, merged: Point) -> np.ndarray:
    """For each edge of `merged`, its number in `source`, whose outline may begin elsewhere."""
    first_edges = np.cumsum([0, *edge_counts(source)])  # in each reservoir
    order = []
    for first, own, other in zip(
        first_edges, source.per_reservoir, merged.per_reservoir, strict=False
    ):
        start = matching_corner(own.polygon, other.polygon)
        order.append(first + np.roll(np.arange(len(own.polygon.corners)), -start))
    return np.concatenate(order)
