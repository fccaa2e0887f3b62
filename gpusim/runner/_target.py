"""How many replicas each grid point gets: all of the scan's, or enough for its target error.

With a target, the replicas are run in stages. A point's error is checked only at fixed counts,
once all those replicas are finished. So the count at which it stops depends on nothing but its
trajectories, and a tighter target never stops earlier.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis import Drift
from gpusim.measurements import response_of
from gpusim.scan import Scan, has_target
from gpusim.store import PointIndex, Writer

FIRST_CHECK = 64  # fewer replicas give too rough an error
LAST_DOUBLING = 256  # beyond this, there is a check halfway between two powers of two as well
# Stopping as soon as a mean is two standard errors from zero would select the lucky ones.
LOOSEST_RELATIVE_ERROR = 0.25

# `Coordinator.complete`: given each point's replicas and a note, whether it has finished them.
Complete = Callable[[NDArray[np.int64], str], bool]


def run_in_stages(writer: Writer, complete: Complete) -> bool:
    """Run each grid point's replicas. False if the run was stopped with work remaining."""
    inventory = writer.inventory
    scan = inventory.scan
    wanted = np.full(scan.shape, scan.replicas, dtype=np.int64)
    if not has_target(scan):
        return complete(wanted, "")
    # A replica is begun only after every earlier check has failed, so this resumes exactly.
    for point in np.ndindex(scan.shape):
        wanted[point] = min(scan.replicas, next_check(int(inventory.replicas_begun[point])))
    final = np.full(scan.shape, np.nan)  # each point's replicas, once that is decided

    def check(is_finished: NDArray[np.bool_]) -> None:
        """At each undecided point that has finished its stage, stop or want the next stage."""
        for point in map(tuple, np.argwhere(is_finished & np.isnan(final)).tolist()):
            count = int(wanted[point])
            if count == scan.replicas or _meets_target(writer, point, count):
                final[point] = count
            else:
                wanted[point] = min(scan.replicas, next_check(count + 1))
        writer.record_final_replicas(final)

    check(inventory.steps_done == inventory.steps_for(wanted))
    while undecided := int(np.isnan(final).sum()):
        note = f" of this round ({undecided} of {final.size} points short of the target)"
        if not complete(wanted, note):
            return False
        check(np.full(scan.shape, True))
    return True


def next_check(replicas: int) -> int:
    """The first of 64, 128, 256, 384, 512, 768, 1024, 1536, ... that is at least `replicas`."""
    power_of_two = FIRST_CHECK
    while power_of_two < replicas:
        power_of_two *= 2
    halfway = power_of_two * 3 // 4  # from the power before
    if power_of_two > LAST_DOUBLING and halfway >= replicas:
        return halfway
    return power_of_two


def is_met(scan: Scan, totals: NDArray[np.float64], controls: NDArray[np.float64]) -> bool:
    """Whether the error of finished replicas' drift, or force, meets either of the scan's targets.

    Args:
        totals: Each replica's displacement over the duration, or a held body's impulse. A halted
            one's is NaN, and does not count.
        controls: The control variates, over (replica, variate), in the same units.
    """
    (known,) = np.nonzero(np.isfinite(totals))
    if len(known) < FIRST_CHECK:
        return False
    drift = Drift(controls.shape[1])
    drift.add(known, totals[known], np.full(len(known), scan.duration), controls[known])
    mean, error = drift.estimate
    relative = min(scan.target_error or 0.0, LOOSEST_RELATIVE_ERROR)
    allowed = max(relative * abs(mean), scan.target_absolute_error or 0)
    # No spread means that no body has moved or been hit yet, not that the mean is known.
    return 0 < error <= allowed


def _meets_target(writer: Writer, point: PointIndex, count: int) -> bool:
    """Whether the first `count` saved replicas of a grid point meet a target."""
    scan = writer.inventory.scan
    response = response_of(scan.setup_at(point).point)
    controls = np.column_stack([_saved(writer, name, point, count) for name in response.controls])
    is_halted = _saved(writer, "status", point, count) > 0
    totals = np.where(is_halted, np.nan, _saved(writer, response.total, point, count))
    return is_met(scan, totals, controls)


def _saved(writer: Writer, name: str, point: PointIndex, count: int) -> NDArray[np.float64]:
    """A per-replica array of the store, over the first `count` replicas of a grid point."""
    layout = writer.layout
    if name not in layout.per_replica:  # as the ideal reservoir has no force_control
        return np.full(count, np.nan)
    parts = [
        writer.totals(name, layout.chunk_of(point, first))[layout.slot_of(point)]
        for first in range(0, count, layout.chunk_replicas)
    ]
    return np.concatenate(parts)[:count]
