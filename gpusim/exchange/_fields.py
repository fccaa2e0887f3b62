"""The fields of pooled points.

A group's sums cannot be split, so each input's group is either added whole or left out. Those that
are added share no replica, and all their replicas are in the merge.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from gpusim.analysis import Grid, PointData
from gpusim.errors import InputError
from gpusim.exchange._pool import Pool
from gpusim.fields import FIELD_ARRAYS, GROUPS, Group, edge_counts, padded
from gpusim.model import Point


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
