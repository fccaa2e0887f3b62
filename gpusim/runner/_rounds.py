"""Running a whole scan: in one round, or with a target error in as many as its points need."""

import numpy as np
from numpy.typing import NDArray

from gpusim.measurements import CONTROLS
from gpusim.runner._coordinator import Coordinator
from gpusim.runner._target import has_target, is_met, next_look
from gpusim.store import PointIndex, Writer


def run_rounds(writer: Writer, coordinator: Coordinator) -> bool:
    """False if the run was stopped with work remaining."""
    scan = writer.inventory.scan
    wanted = np.full(scan.shape, scan.replicas, dtype=np.int64)
    if not has_target(scan):
        return coordinator.complete(wanted)
    # A replica is begun only after every earlier look has failed, so this resumes exactly.
    for point in np.ndindex(scan.shape):
        wanted[point] = min(scan.replicas, next_look(int(writer.inventory.replicas_begun[point])))
    final = np.full(scan.shape, np.nan)

    def judge(is_finished: NDArray[np.bool_]) -> None:
        """Settle each point that has its `wanted` replicas, or want more of it."""
        for point in map(tuple, np.argwhere(is_finished & np.isnan(final)).tolist()):
            count = int(wanted[point])
            if count == scan.replicas or _meets_target(writer, point, count):
                final[point] = count
            else:
                wanted[point] = min(scan.replicas, next_look(count + 1))
        writer.settle(final)

    judge(writer.inventory.steps_done == wanted * writer.inventory.last_step.astype(float))
    while short := int(np.isnan(final).sum()):
        note = f" of this round ({short} of {final.size} points short of the target)"
        if not coordinator.complete(wanted, note):
            return False
        judge(np.full(scan.shape, True))
    return True


def _meets_target(writer: Writer, point: PointIndex, count: int) -> bool:
    controls = np.column_stack([_total(writer, name, point, count) for name in CONTROLS])
    return is_met(writer.inventory.scan, _total(writer, "displacement", point, count), controls)


def _total(writer: Writer, name: str, point: PointIndex, count: int) -> NDArray[np.float64]:
    layout = writer.layout
    parts = [
        writer.totals(name, layout.chunk_of(point, first))[layout.slot_of(point)]
        for first in range(0, count, layout.chunks[-2])
    ]
    return np.concatenate(parts)[:count]
