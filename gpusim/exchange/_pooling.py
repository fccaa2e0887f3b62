"""The replicas of points with the same physics, each counted once.

The fields of pooled points.

A group's sums cannot be split, so each input's group is either added whole or left out. Those that
are added share no replica, and all their replicas are in the merge.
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
from gpusim.fields import FIELD_ARRAYS, GROUPS, Group, edge_counts, padded
from gpusim.model import Point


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


class Offer(NamedTuple):
    """A group, and an input that holds its sums."""

    group: Group
    source: int  # its place among the pool's points


def field_keys(grids: Sequence[Grid]) -> dict[str, Any]:
    """Those of the merged scan. An input with no fields adds none."""
    setups = (next(grid.points()).setup for grid in grids)
    choices = {(each.field_bins, each.field_size) for each in setups if each.field_bins}
    if len(choices) > 1:
        raise InputError(
            "The stores differ in field_bins or field_size, so their maps cannot be added. Merge "
            "those that agree."
        )
    return dict(zip(("field_bins", "field_size"), choices.pop(), strict=True)) if choices else {}


def pooled_fields(point: Point, pool: Pool, sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """The arrays of `FIELD_ARRAYS` and `MEMBER_ARRAYS`, or nothing if no group can be added."""
    offers = _whole_groups(point, pool.points)
    chosen = [
        offer
        for number in range(GROUPS)
        for offer in _longest_disjoint([each for each in offers if each.group.number == number])
    ]
    if not chosen:
        return {}
    sums: dict[str, np.ndarray] = {}
    for source in sorted({offer.source for offer in chosen}):
        numbers = [offer.group.number for offer in chosen if offer.source == source]
        for name, values in _fields_of(pool.points[source], point).items():
            sums.setdefault(name, np.zeros_like(values))[numbers] += values[numbers]
    ids = pool.total("replica_id")
    is_member = np.zeros((len(ids), GROUPS), bool)
    for group, _ in chosen:
        is_member[:, group.number] |= np.isin(ids, list(group.members))
    return {
        **{
            name: padded(values, [sizes[dim] for dim in FIELD_ARRAYS[name].dims])
            for name, values in sums.items()
        },
        "field_source": is_member,
        "field_replica_sum": is_member.sum(axis=0),
    }


def _whole_groups(point: Point, sources: list[PointData]) -> list[Offer]:
    """In an order that does not depend on the inputs'.

    Selections from one store have the same sums, and may between them hold all of a group.
    """
    copies: dict[tuple[int, bytes], list[Offer]] = defaultdict(list)
    for place, source in enumerate(sources):
        sums = _fields_of(source, point)
        for group in source.field_groups(sums) if sums else ():
            content = b"".join(values[group.number].tobytes() for values in sums.values())
            copies[group.number, hashlib.sha256(content).digest()].append(Offer(group, place))
    found = []
    for _, equals in sorted(copies.items()):
        if not any(group.is_whole for group, _ in equals):
            equals = [Offer(Group.joined([group for group, _ in equals]), equals[0].source)]
        # Replicas that were stopped before their first sample are not merged.
        found += [offer for offer in equals if offer.group.is_whole and offer.group.members]
    return found


def _longest_disjoint(offers: list[Offer]) -> list[Offer]:
    """Those that together have the most time, with no replica in two of them."""
    if len(offers) < 2:
        return offers
    members = [list(group.members) for group, _ in offers]
    ids, rows = np.unique(np.concatenate(members), return_inverse=True)
    if len(ids) == len(rows):
        return offers
    holders = np.repeat(np.arange(len(offers)), [len(each) for each in members])
    at_most_one = LinearConstraint(sparse.csr_array((np.ones(len(rows)), (rows, holders))), ub=1)
    times = np.array([group.time for group, _ in offers])
    best = milp(-times / times.max(), integrality=1, bounds=(0, 1), constraints=at_most_one)
    return [offer for offer, share in zip(offers, best.x, strict=True) if share > 0.5]


def _fields_of(source: PointData, merged: Point) -> dict[str, np.ndarray]:
    """With the edges in the merged point's order."""
    sums = source.fields()
    for name in sums:
        if "field_edge" in FIELD_ARRAYS[name].dims:
            sums[name] = sums[name][..., _edge_order(source.setup.point, merged)]
    return sums


def _edge_order(source: Point, merged: Point) -> np.ndarray:
    """Equal outlines may begin at different corners."""
    order, firsts = [], np.cumsum([0, *edge_counts(source)])
    for first, own, other in zip(firsts, source.per_reservoir, merged.per_reservoir, strict=False):
        corners = own.polygon.corners
        start = np.linalg.norm(corners - other.polygon.corners[0], axis=1).argmin()
        order.append(first + np.roll(np.arange(len(corners)), -start))
    return np.concatenate(order)
