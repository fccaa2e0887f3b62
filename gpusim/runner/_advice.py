"""What a run tells its user beside the results."""

import logging
import time
from collections import Counter

import numpy as np

from gpusim.backends.base import Status
from gpusim.model import capabilities, scales
from gpusim.model.setup import BURN_IN_RELAXATIONS
from gpusim.scan import Scan, given_keys
from gpusim.store import Inventory, Piece, Writer

log = logging.getLogger("gpusim")

LONG_SCAN = 1e11  # disk-steps: about ten minutes on one CPU thread
DILUTE = 0.01  # packing fraction
LONG_SAVING = 10.0  # seconds
MOSTLY = 0.5
MANY_HALVINGS = 4
LONG_BURN_IN = 1e5  # steps: five times the paper's

_HALTS = {
    Status.TOO_FAST: "the body ran away, or something could cross half the box in one step. "
    "Weaken the drive, or use a smaller dt or a larger box",
    Status.JAMMED: "a step held an endless chain of collisions. Lower the density or the drive",
    Status.NOT_FINITE: "the formula gave infinity or NaN. Change it so that it holds for every "
    "v, x and t",
    Status.TOO_STIFF: "the formula changed too fast to be followed. Soften its walls, poles and "
    "pulses",
}


def suggest_points(inventory: Inventory) -> None:
    """Mention point particles, if much of the work ahead is of the kind that they speed up."""
    steps_left = inventory.scan.replicas * inventory.last_step.astype(float) - inventory.steps_done
    disk_steps = sum(
        point.disks * steps_left[index]
        for index, setup in inventory.scan.setups()
        if (point := setup.point).reservoir.has_disks
        and point.radius > 0
        and point.has_one_thermal_gas
        and not setup.field_bins
        and point.gamma_th > 0
        and point.disks >= 100
        and point.packing_fraction < DILUTE
    )
    if disk_steps > LONG_SCAN:
        log.info(
            "This gas is dilute. With radius = 0, where disks far from the body sleep, the scan "
            "would be about ten times faster."
        )


def mention_waking(scan: Scan) -> None:
    mapped = (setup.point for _, setup in scan.setups() if setup.field_bins and setup.sleep)
    if any(map(capabilities.SLEEP.allows, mapped)):
        log.info(
            "With field_bins the point particles stay awake, so that the maps see them all. That "
            "is slower, and gives the trajectories of sleep = false."
        )


def why_burn_in_is_long(inventory: Inventory) -> str | None:
    """A sentence, if a long default burn-in is still ahead, and outlasts the measured time."""
    scan = inventory.scan
    is_ahead = (inventory.steps_done == 0) & (inventory.burn_in_steps > LONG_BURN_IN)
    ahead = np.where(is_ahead, inventory.clocks()["burn_in"], 0)
    if "burn_in" in given_keys(scan) or ahead.max() <= scan.duration:
        return None
    setup = scan.setup_at(tuple(map(int, np.unravel_index(ahead.argmax(), scan.shape))))
    times = scales.settling_times(setup.point)
    slowest = max(times, key=times.__getitem__)
    return (
        f"The burn-in of {setup.burn_in:.3g} is longer than the duration. It is "
        f"{BURN_IN_RELAXATIONS} times the time that {slowest}. If what you measure does not "
        "depend on that, set a shorter burn_in."
    )


def warn_of_sharp_forces(scan: Scan) -> None:
    """Once, before the work: the force needs a step that is very short, or shorter than it has."""
    for _, setup in scan.setups():
        if problem := scales.unresolved_feature(setup.point, setup.dt):
            return log.warning(problem)
        feature = setup.point.reservoir.has_disks and scales.sharpest_feature(setup.point)
        if feature and feature.halvings >= MANY_HALVINGS:
            return log.info(
                "The force changes sharply near x = %.4g, which makes the step %d times shorter. "
                'With model = "ideal" only the passages of that place would cost more.',
                *(feature.place, 2**feature.halvings),
            )
    return None


class SavingTimer:
    """Times the saving done within it, and says once if samples are what holds a run back."""

    def __init__(self) -> None:
        self._began = self._entered = time.monotonic()
        self._seconds, self._has_spoken = 0.0, False
        self._sample_bytes = self._state_bytes = 0

    def note(self, pieces: list[Piece]) -> None:
        self._sample_bytes += sum(
            rows.nbytes for piece in pieces for rows in piece.samples.values()
        )
        self._state_bytes += sum(rows.nbytes for piece in pieces for rows in piece.state.values())

    def __enter__(self) -> None:
        self._entered = time.monotonic()

    def __exit__(self, *_: object) -> None:
        now = time.monotonic()
        self._seconds += now - self._entered
        is_limit = self._seconds > max(LONG_SAVING, MOSTLY * (now - self._began))
        if is_limit and self._sample_bytes > self._state_bytes and not self._has_spoken:
            self._has_spoken = True
            log.info(
                "Saving samples takes %.0f%% of the time. A scan with a longer sample_interval "
                "would be faster, and its drift just as accurate.",
                100 * self._seconds / (now - self._began),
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
