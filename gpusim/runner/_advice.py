"""What a run tells its user beside the results."""

import logging
from collections import Counter

import numpy as np

from gpusim.backends.base import Status
from gpusim.store import Survey, Writer

log = logging.getLogger("gpusim")

LONG_SCAN = 1e11  # disk-steps: about ten minutes on one CPU thread
DILUTE = 0.01  # packing fraction

_HALTS = {
    Status.TOO_FAST: "the body ran away, or something could cross half the box in one step. "
    "Weaken the drive, or use a smaller dt or a larger box",
    Status.JAMMED: "a step held an endless chain of collisions. Lower the density or the drive",
    Status.NOT_FINITE: "the formula gave infinity or NaN. Change it so that it holds for every "
    "v, x and t",
}


def suggest_points(survey: Survey) -> None:
    """Mention the gas of points, if much of the work ahead is of the kind that it speeds up."""
    steps_left = survey.scan.replicas * survey.last_step.astype(float) - survey.steps_done
    disk_steps = sum(
        point.disks * steps_left[index]
        for index, setup in survey.scan.setups()
        if (point := setup.point).model == "disks"
        and point.radius > 0
        and point.gamma_th > 0
        and point.disks >= 100
        and point.packing_fraction < DILUTE
    )
    if disk_steps > LONG_SCAN:
        log.info(
            "This gas is dilute. With radius = 0, where disks far from the body sleep, the scan "
            "would be about ten times faster."
        )


def warn_of_halts(writer: Writer) -> None:
    halts: Counter[int] = Counter()
    for chunk in writer.layout.chunk_indices():
        if any(map(writer.recorded, writer.layout.blocks_in(chunk))):
            status = writer.totals("status", chunk)
            halts.update(status[status > 0].astype(np.int64).tolist())
    for reason, count in sorted(halts.items()):
        log.warning(
            "%d replica(s) were halted, and their later samples are NaN: %s.",
            count,
            _HALTS.get(Status(reason), Status(reason).name),
        )
