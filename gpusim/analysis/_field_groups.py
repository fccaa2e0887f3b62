"""Which of a dataset's replicas each group of its fields was summed over.

A selection or a join changes the replicas and leaves the sums as they were, so the two must be
compared. A run deals its replicas into the groups by their numbers. A merge records the dealing.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._ratio import Array
from gpusim.fields import GROUPS, Group
from gpusim.store import Piece

if TYPE_CHECKING:
    from gpusim.analysis._reader import PointData


class Dealing(NamedTuple):
    numbers: Array  # of the dataset's replicas, in the store that they came from
    is_member: NDArray[np.bool_]  # over (replica, group)
    sizes: NDArray[Any]  # of the groups, in that store


def groups_of(data: "PointData", sums: dict[str, Array]) -> list[Group]:
    labels, ids, times = (data.total(name) for name in ("replica", "replica_id", "measured_time"))
    final = data.values_of("final_replicas").min()
    planned = data.grid.scan.replicas if np.isnan(final) else int(final)
    samples = sums["field_sample_sum"].sum(axis=1)
    sizes, sources = (data.values_of(name) for name in ("field_replica_sum", "field_source"))
    if np.isfinite(sizes).all() and np.isfinite(sources).any():
        dealing = Dealing(labels, sources.reshape(-1, GROUPS) == 1, sizes)
    elif data.grid.is_merged:  # by an earlier release, so that any replica may be in any group
        is_member = np.outer(labels < planned, np.ones(GROUPS, bool))
        dealing = Dealing(labels, is_member, np.full(GROUPS, planned))
        samples = np.full(GROUPS, samples.sum())
    else:
        dealing = _by_number(_numbers_in_run(data, labels, ids, planned), planned)

    groups, is_measured = [], (times > 0) & np.isfinite(ids)
    own_samples = np.rint(times / data.setup.sample_interval)
    for number in np.flatnonzero(sums["field_time_sum"] > 0).tolist():
        is_member = dealing.is_member[:, number]
        rows = is_member & is_measured
        unmeasured = np.setdiff1d(dealing.numbers[is_member], dealing.numbers[rows])
        groups.append(
            Group(
                number,
                time=float(sums["field_time_sum"][number]),
                samples=float(samples[number]),
                size=int(dealing.sizes[number]) - len(unmeasured),
                members=dict(zip(ids[rows].tolist(), own_samples[rows].tolist(), strict=True)),
            )
        )
    return groups


def _by_number(numbers: Array, planned: int) -> Dealing:
    is_own = (numbers >= 0) & (numbers < planned)
    is_member = is_own[:, None] & (numbers[:, None] % GROUPS == np.arange(GROUPS))
    return Dealing(numbers, is_member, np.bincount(np.arange(planned) % GROUPS, minlength=GROUPS))


def _numbers_in_run(data: "PointData", labels: Array, ids: Array, planned: int) -> Array:
    """From the ids where they follow from the point's key, since labels can be changed."""
    seed = data.values_of("seed").flat[0]  # a join may have given each point its own
    setup = data.setup if np.isnan(seed) else replace(data.setup, seed=int(seed))
    first = Piece(0, 0, 1, clock=Piece.clock_of(setup)).replica_ids[0]
    if not np.any((ids >= first) & (ids < first + planned)):
        return labels
    return np.where(np.isnan(ids), labels, ids - first)
