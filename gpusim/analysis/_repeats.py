"""Finding the replicas that a join or a selection holds twice.

Blocks are a point's totals by name. Two replicas are the same if their `replica_id` is. Store
format 1 has none, and there they are the same if their totals agree to the last bit.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._ratio import Array

Block = dict[str, Array]

_TELLING = ("displacement", "square_velocity_integral", "measured_time")


def are_surely_distinct(blocks: Iterable[Block]) -> bool:
    """A check in constant memory, which any one store passes."""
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
    return len(last) < 2


def find_repeats(blocks: Iterable[Block]) -> NDArray[np.bool_]:
    """For each replica, whether it is a repeat. Of several copies, the longest is not."""
    table = np.vstack(
        [np.column_stack([b[name] for name in ("replica_id", *_TELLING)]) for b in blocks]
    )
    ids, totals, time = table[:, 0], table[:, 1:], table[:, -1]
    order = np.lexsort((np.isnan(ids), -time))  # NaN sorts last
    order = order[np.isfinite(time[order])]
    is_repeat = np.zeros(len(table), bool)
    with_id = order[np.isfinite(ids[order])]
    is_repeat[with_id[_is_later_copy(ids[with_id, None])]] = True
    # Bodies that never moved have the same totals by right.
    moved = order[totals[order, 1] > 0]
    is_repeat[moved[_is_later_copy(totals[moved]) & np.isnan(ids[moved])]] = True
    return is_repeat


def _is_later_copy(rows: Array) -> NDArray[np.bool_]:
    is_later = np.ones(len(rows), bool)
    is_later[np.unique(rows, axis=0, return_index=True)[1]] = False
    return is_later
