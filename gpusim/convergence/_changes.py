"""The three changes, and the run that each makes of a scan.

A change alters one thing at every grid point. Left to its default, the step would grow with the
box, and a bias from the step would pass for an effect of the box. So a changed run is given each
point's step and burn-in outright, and its store records them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpusim import store
from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.scan import Scan, with_keys_scaled, with_other_seed

STEP_DIVISOR, BOX_FACTOR, BURN_IN_FACTOR = 4, 2, 4


class Change(NamedTuple):
    """One way to run a scan again."""

    name: str  # of the key that it changes, and of its store
    title: str
    heading: str  # of a table's column
    code: str  # of the warning that it has moved a measurement
    needs_disks: bool  # so that the ideal reservoir has no use for it
    factors: dict[str, float]  # by which it multiplies keys of the scan
    # The step and the burn-in, from the scan's setup and the one that the changed keys would give.
    clock: Callable[[Setup, Setup], tuple[float, float]]
    remedy: str  # with {} for the key's value in the changed run


def _shorter_step(own: Setup, changed: Setup) -> tuple[float, float]:
    return own.dt / STEP_DIVISOR if own.point.reservoir.has_disks else own.dt, own.burn_in


def _same_step(own: Setup, changed: Setup) -> tuple[float, float]:
    """A larger box may need a longer burn-in, as swimmers take longer to cross it."""
    return own.dt, max(own.burn_in, changed.burn_in)


def _longer_burn_in(own: Setup, changed: Setup) -> tuple[float, float]:
    """No burn-in at all is compared with the default one."""
    return own.dt, BURN_IN_FACTOR * own.burn_in or changed.burn_in


# fmt: off
_CHANGES = (
    Change("dt", "a quarter of the step", "dt / 4", "step-bias", True, {"dt": 1 / STEP_DIVISOR},
           _shorter_step, "Set dt = {:.3g} or less"),
    Change("box", "twice the box", "box x 2", "finite-size", True,
           {"box": BOX_FACTOR, "disks": BOX_FACTOR**2, "disks_2": BOX_FACTOR**2},
           _same_step, "Set box = {:.6g} or more, at the same density"),
    Change("burn_in", "a longer burn-in", "burn_in x 4", "short-burn-in", False,
           {"burn_in": BURN_IN_FACTOR},
           _longer_burn_in, "Set burn_in = {:.6g} or more"),
)
# fmt: on
CHANGES = {change.name: change for change in _CHANGES}


class PlannedRun(NamedTuple):
    """A scan, as it is or under one change. The grids of all such runs have the same shape."""

    name: str
    title: str
    scan: Scan
    clocks: store.Clocks | None


def changed_runs(inventory: store.Inventory) -> list[PlannedRun]:
    """The runs of the changes that apply to any grid point, with random numbers of their own."""
    scan = inventory.scan
    setups = {index: inventory.setup_at(index) for index in np.ndindex(scan.shape)}
    has_disks = any(setup.point.reservoir.has_disks for setup in setups.values())
    runs = []
    for number, change in enumerate(CHANGES.values(), start=1):
        if has_disks or not change.needs_disks:
            changed = with_other_seed(_changed_scan(scan, change), number)
            clocks = {at: change.clock(setups[at], setup) for at, setup in changed.setups()}
            runs.append(PlannedRun(change.name, change.title, changed, clocks))
    return runs


def _changed_scan(scan: Scan, change: Change) -> Scan:
    """The scan with the keys that the change multiplies."""
    if change.name == "burn_in" and scan.to_dict().get("burn_in") == 0:
        return scan.replace(burn_in=None)
    try:
        return with_keys_scaled(scan, change.factors)
    except InputError as problem:
        raise InputError(f"The scan cannot be run with {change.title}. {problem}") from None
