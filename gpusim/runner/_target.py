"""When a point has enough replicas."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis import Drift
from gpusim.measurements import CONTROLS
from gpusim.scan import Scan
from gpusim.store import PointIndex, Writer

if TYPE_CHECKING:
    from gpusim.runner._coordinator import Coordinator

FIRST_LOOKS = (64, 128)  # fewer replicas give too rough an error
# Stopping as soon as a mean is two errors from zero would select the lucky ones.
LOOSEST_RELATIVE_ERROR = 0.25


def has_target(scan: Scan) -> bool:
    return scan.target_error is not None or scan.target_absolute_error is not None


def next_look(replicas: int) -> int:
    """The first of 64, 128, 256, 384, 512, 768, 1024, ... that is at least `replicas`."""
    for look in FIRST_LOOKS:
        if replicas <= look:
            return look
    power = max(256, 1 << (replicas - 1).bit_length())
    between = power * 3 // 4
    return between if power > 256 and between >= replicas else power


def is_met(scan: Scan, displacement: NDArray[np.float64], controls: NDArray[np.float64]) -> bool:
    """Whether finished replicas meet either target. Halted ones have NaN and do not count."""
    (known,) = np.nonzero(np.isfinite(displacement))
    if len(known) < FIRST_LOOKS[0]:
        return False
    drift = Drift(controls.shape[1])
    drift.add(known, displacement[known], np.full(len(known), scan.duration), controls[known])
    velocity, error = drift.estimate
    relative = min(scan.target_error or 0.0, LOOSEST_RELATIVE_ERROR)
    # No spread means that no body has moved yet, not that the mean is known.
    return 0 < error <= max(relative * abs(velocity), scan.target_absolute_error or 0)


def run_rounds(writer: Writer, coordinator: "Coordinator") -> bool:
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
