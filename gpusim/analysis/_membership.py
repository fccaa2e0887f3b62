"""Which replicas a dataset really holds, after selections and joins.

A join may hold a replica twice. Two replicas are the same if their `replica_id` is. Store format 1
has none, and there they are the same if their totals agree to the last bit.

The gas's fields are stored as sums over groups of replicas. A selection or a join changes the
replicas and leaves those sums as they were, so the two must be compared. A run puts replica n into
group n % GROUPS. A merge records each group's members.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._averages import Array
from gpusim.fields import GROUPS, Group
from gpusim.store import Piece

if TYPE_CHECKING:
    from gpusim.analysis._point_data import PointData

TotalsBlock = dict[str, Array]  # by name, each total with a value for some replicas of a grid point

# The totals that tell replicas apart where they have no id.
_FINGERPRINT = ("displacement", "square_velocity_integral", "measured_time")


def are_surely_distinct(blocks: Iterable[TotalsBlock]) -> bool:
    """Whether the measured replicas' ids rise throughout, or else their numbers, if none has an id.

    This check takes constant memory, and any one store passes it.
    """
    last: dict[str, float] = {}
    for block in blocks:
        is_measured = np.isfinite(block["measured_time"])
        has_id = np.isfinite(block["replica_id"])
        for name, rows in (
            ("replica_id", is_measured & has_id),
            ("replica", is_measured & ~has_id),
        ):
            if rows.any():
                numbers = np.append(last.get(name, -np.inf), block[name][rows])
                if np.any(np.diff(numbers) <= 0):
                    return False
                last[name] = numbers[-1]
    return len(last) < 2  # a replica with an id and one without could be the same


def find_repeats(blocks: Iterable[TotalsBlock]) -> NDArray[np.bool_]:
    """For each replica, whether it is a repeat. Of several copies, the longest run is not."""
    table = np.vstack(
        [np.column_stack([b[name] for name in ("replica_id", *_FINGERPRINT)]) for b in blocks]
    )
    ids, totals, time = table[:, 0], table[:, 1:], table[:, -1]
    order = np.lexsort((np.isnan(ids), -time))  # the longest first, and then those with an id
    order = order[np.isfinite(time[order])]
    is_repeat = np.zeros(len(table), bool)
    with_id = order[np.isfinite(ids[order])]
    is_repeat[with_id[_is_later_copy(ids[with_id, None])]] = True
    # Bodies that never moved have the same totals by right.
    square_velocity_integral = totals[:, 1]
    moved = order[square_velocity_integral[order] > 0]
    is_repeat[moved[_is_later_copy(totals[moved]) & np.isnan(ids[moved])]] = True
    return is_repeat


def _is_later_copy(rows: Array) -> NDArray[np.bool_]:
    """For each row, whether an earlier one equals it."""
    is_later = np.ones(len(rows), bool)
    is_later[np.unique(rows, axis=0, return_index=True)[1]] = False
    return is_later


class Membership(NamedTuple):
    """Which replicas each group of the fields was summed over."""

    numbers: Array  # of the dataset's replicas, in the store that they came from
    is_member: NDArray[np.bool_]  # over (replica, group)
    sizes: NDArray[Any]  # of the groups, in that store


def groups_of(data: "PointData", sums: dict[str, Array]) -> list[Group]:
    """The groups that have measured anything, each with the members that the dataset holds.

    `sums` are the grid point's `PointData.fields`.
    """
    labels, ids, times = (data.total(name) for name in ("replica", "replica_id", "measured_time"))
    final = data.values_of("final_replicas").min()
    planned = data.grid.scan.replicas if np.isnan(final) else int(final)
    samples = sums["field_sample_sum"].sum(axis=1)
    sizes, sources = (data.values_of(name) for name in ("field_replica_sum", "field_source"))
    if np.isfinite(sizes).all() and np.isfinite(sources).any():  # a merge has recorded them
        membership = Membership(labels, sources.reshape(-1, GROUPS) == 1, sizes)
    elif data.grid.is_merged:  # by an earlier release, so that any replica may be in any group
        is_member = np.outer(labels < planned, np.ones(GROUPS, bool))
        membership = Membership(labels, is_member, np.full(GROUPS, planned))
        samples = np.full(GROUPS, samples.sum())
    else:
        membership = _by_number(_numbers_in_run(data, labels, ids, planned), planned)

    groups = []
    is_measured = (times > 0) & np.isfinite(ids)
    own_samples = np.rint(times / data.setup.sample_interval)
    for number in np.flatnonzero(sums["field_time_sum"] > 0).tolist():
        is_member = membership.is_member[:, number]
        rows = is_member & is_measured
        unmeasured = np.setdiff1d(membership.numbers[is_member], membership.numbers[rows])
        groups.append(
            Group(
                number,
                time=float(sums["field_time_sum"][number]),
                samples=float(samples[number]),
                size=int(membership.sizes[number]) - len(unmeasured),
                members=dict(zip(ids[rows].tolist(), own_samples[rows].tolist(), strict=True)),
            )
        )
    return groups


def _by_number(numbers: Array, planned: int) -> Membership:
    """The groups of a run with this many replicas, for the replicas with these numbers."""
    is_own = (numbers >= 0) & (numbers < planned)
    is_member = is_own[:, None] & (numbers[:, None] % GROUPS == np.arange(GROUPS))
    return Membership(
        numbers, is_member, np.bincount(np.arange(planned) % GROUPS, minlength=GROUPS)
    )


def _numbers_in_run(data: "PointData", labels: Array, ids: Array, planned: int) -> Array:
    """The numbers that the replicas had in their run.

    A user can change the `labels`. But a run's ids count up from one that follows from the grid
    point's random key, so the numbers are taken from the ids where those fit.
    """
    seed = data.values_of("seed").flat[0]  # a join may have given each point its own
    setup = data.setup if np.isnan(seed) else replace(data.setup, seed=int(seed))
    first = Piece(0, 0, 1, clock=Piece.clock_of(setup)).replica_ids[0]
    if not np.any((ids >= first) & (ids < first + planned)):
        return labels
    return np.where(np.isnan(ids), labels, ids - first)
