"""What a run tells its user beside the results: hints for a faster scan, and warnings."""

import logging
import time
from collections import Counter

import numpy as np

from gpusim.backends.base import Status
from gpusim.model import Setup, capabilities, scales
from gpusim.model.setup import BURN_IN_RELAXATIONS
from gpusim.scan import Scan, given_keys, remark_on
from gpusim.store import Inventory, Piece, Writer

log = logging.getLogger("gpusim")

# Point particles are suggested for so much work in gases that are this dilute and this large.
LONG_SCAN = 1e11  # disk-steps: about ten minutes on one CPU thread
DILUTE = 0.01  # packing fraction
MANY_DISKS = 100
# A longer sample_interval is suggested once saving has taken both this long and this share.
LONG_SAVING = 10.0  # seconds
LARGE_SAVING_SHARE = 0.5
MANY_HALVINGS = 4  # of the time step, by a sharp feature of the force
LONG_BURN_IN = 1e5  # steps: five times the paper's

_WHY_HALTED = {
    Status.TOO_FAST: "the body ran away, or something could cross half the box in one step. "
    "Weaken the drive, or use a smaller dt or a larger box",
    Status.JAMMED: "a step held an endless chain of collisions. Lower the density or the drive",
    Status.NOT_FINITE: "the formula gave infinity or NaN. Change it so that it holds for every "
    "v, x and t",
    Status.TOO_STIFF: "the formula changed too fast to be followed. Soften its walls, poles and "
    "pulses",
}


def advise_before_run(inventory: Inventory) -> None:
    """Log all that the user should know of a scan before its work begins."""
    suggest_point_particles(inventory)
    _warn_of_sharp_forces(inventory.scan)
    _mention_that_fields_prevent_sleep(inventory.scan)
    remark_on(inventory.scan)
    if cause := why_burn_in_is_long(inventory):
        log.info(cause)


def suggest_point_particles(inventory: Inventory) -> None:
    """Mention point particles, if much of the work ahead is of the kind that they speed up."""
    scan = inventory.scan
    steps_left = inventory.steps_for(scan.replicas) - inventory.steps_done
    disk_steps = sum(
        setup.point.disks * steps_left[index]
        for index, setup in scan.setups()
        if _would_gain_from_point_particles(setup)
    )
    if disk_steps > LONG_SCAN:
        log.info(
            "This gas is dilute. With radius = 0, where disks far from the body sleep, the scan "
            "would be about ten times faster."
        )


def _would_gain_from_point_particles(setup: Setup) -> bool:
    """Whether a gas of disks is dilute and large, and could sleep if its radius were 0."""
    point = setup.point
    return (
        point.reservoir.has_disks
        and point.radius > 0
        and point.has_one_thermal_gas
        and not setup.field_bins
        and point.gamma_th > 0
        and point.disks >= MANY_DISKS
        and point.packing_fraction < DILUTE
    )


def _mention_that_fields_prevent_sleep(scan: Scan) -> None:
    with_fields = (setup.point for _, setup in scan.setups() if setup.field_bins and setup.sleep)
    if any(map(capabilities.SLEEP.allows, with_fields)):
        log.info(
            "With field_bins the point particles stay awake, so that the maps see them all. That "
            "is slower, and gives the trajectories of sleep = false."
        )


def why_burn_in_is_long(inventory: Inventory) -> str | None:
    """A sentence, if a long default burn-in is still ahead, and outlasts the measured time."""
    scan = inventory.scan
    is_long_and_ahead = (inventory.steps_done == 0) & (inventory.burn_in_steps > LONG_BURN_IN)
    burn_ins = np.where(is_long_and_ahead, inventory.clocks()["burn_in"], 0)
    if "burn_in" in given_keys(scan) or burn_ins.max() <= scan.duration:
        return None
    longest = tuple(map(int, np.unravel_index(burn_ins.argmax(), scan.shape)))
    setup = scan.setup_at(longest)
    if setup.burn_in_steps != inventory.burn_in_steps[longest]:
        return None  # which is not the default, but that of a run by `gpusim.converge`
    times = scales.settling_times(setup.point)  # by a clause that says what settles
    slowest = max(times, key=lambda clause: times[clause])
    return (
        f"The burn-in of {setup.burn_in:.3g} is longer than the duration. It is "
        f"{BURN_IN_RELAXATIONS} times the time that {slowest}. If what you measure does not "
        "depend on that, set a shorter burn_in."
    )


def _warn_of_sharp_forces(scan: Scan) -> None:
    """Name the first force that needs a shorter step than it has, or has made its step tiny."""
    for _, setup in scan.setups():
        if problem := scales.unresolved_feature(setup.point, setup.dt):
            log.warning(problem)
            return
        if not setup.point.reservoir.has_disks:
            continue
        feature = scales.sharpest_feature(setup.point)
        if feature and feature.halvings >= MANY_HALVINGS:
            log.info(
                "The force changes sharply near x = %.4g, which makes the step %d times shorter. "
                'With model = "ideal" only the passages of that place would cost more.',
                feature.place,
                2**feature.halvings,
            )
            return


class SavingTimer:
    """Times the saving done in its `with` blocks, and says once if samples hold a run back."""

    def __init__(self) -> None:
        self._began = self._entered = time.monotonic()
        self._saving_seconds = 0.0
        self._sample_bytes = self._state_bytes = 0
        self._has_advised = False

    def note(self, pieces: list[Piece]) -> None:
        """Count what is being saved. Fewer samples help only if they outweigh the states."""
        for piece in pieces:
            self._sample_bytes += sum(rows.nbytes for rows in piece.samples.values())
            self._state_bytes += sum(rows.nbytes for rows in piece.state.values())

    def __enter__(self) -> None:
        self._entered = time.monotonic()

    def __exit__(self, *_: object) -> None:
        now = time.monotonic()
        self._saving_seconds += now - self._entered
        run_seconds = now - self._began
        is_slow = self._saving_seconds > max(LONG_SAVING, LARGE_SAVING_SHARE * run_seconds)
        if is_slow and self._sample_bytes > self._state_bytes and not self._has_advised:
            self._has_advised = True
            log.info(
                "Saving samples takes %.0f%% of the time. A scan with a longer sample_interval "
                "would be faster, and its drift just as accurate.",
                100 * self._saving_seconds / run_seconds,
            )


def warn_of_halts(writer: Writer) -> None:
    """After a run, say how many of the store's replicas were halted for each reason."""
    halts: Counter[int] = Counter()
    for chunk in writer.layout.chunk_indices():
        is_begun = any(map(writer.saved_pieces, writer.layout.blocks_in(chunk)))
        if is_begun:
            status = writer.totals("status", chunk)
            halts.update(status[status > 0].astype(np.int64).tolist())
    for reason, count in sorted(halts.items()):
        log.warning(
            "%d replica(s) were halted, and their later samples are NaN: %s.",
            count,
            _WHY_HALTED.get(Status(reason), Status(reason).name),
        )
