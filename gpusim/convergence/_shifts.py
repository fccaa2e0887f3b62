"""Judges each shift in a result of `converge`.

A shift counts if it exceeds its *limit*, some multiple of its standard error. The limits are set
so that in a scan with no bias, the chance that any shift at all exceeds its own is FALSE_ALARM.
By the same token, every true shift is smaller than its *bound*, the measured size plus the limit.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from gpusim import store
from gpusim.analysis import FEWEST_REPLICAS
from gpusim.convergence._changes import CHANGES, Change
from gpusim.measurements import MEASUREMENTS
from gpusim.messages import format_estimate
from gpusim.scan import Scan, constants_of

FALSE_ALARM = 0.01
USEFUL_BOUND = 0.25  # of the value. A wider bound leaves it open whether a measurement has settled.
ROUNDING = 1e-6  # of the value: no error is taken to be less, as the disks have single precision
# The other measurements restate these, and would only add to the number of comparisons.
RESTATEMENTS = ("plain_mean_velocity", "scaled_velocity", "friction")
RESTATEMENTS_IF_HELD = ("mean_velocity", "mean_square_velocity", "heat_flow", "entropy_production")
# These describe the gas. They are measured so precisely that effects of no consequence show, such
# as those of order 1/N. So their shifts count only beyond a share of the value.
OF_THE_GAS = (
    "disk_collision_rate",
    "compressibility",
    "reservoir_temperature",
    "reservoir_temperature_2",
    "repeat_hit_fraction",
)
GAS_TOLERANCE = 0.01
# These vanish in equilibrium, where no run is long enough to bound them by a share of their value.
CURRENTS = ("mean_velocity", "heat_flow", "heat_flow_2", "entropy_production", "gas_force")


class Verdict(Enum):
    MOVES = auto()
    STAYS = auto()
    UNCLEAR = auto()  # the data are too few to tell


@dataclass(frozen=True)
class Shift:
    """One comparison: of one measurement at one grid point, under one change."""

    index: tuple[int, ...]  # of the grid point
    name: str  # of the measurement
    change: Change
    value: float  # in the scan itself
    value_error: float
    size: float
    error: float
    limit: float = math.inf  # the size beyond which it is not chance
    verdict: Verdict = Verdict.UNCLEAR

    @property
    def bound(self) -> float:
        return abs(self.size) + self.limit

    @property
    def has_scale(self) -> bool:
        """Whether the value differs from zero, so that a share of it has a meaning."""
        return abs(self.value) > self.limit / self.error * self.value_error

    @property
    def score(self) -> float:
        """Its size in standard errors. Like a share of the value, it is positive away from zero."""
        return self.size / self.error * (math.copysign(1, self.value) if self.has_scale else 1)

    def in_words(self) -> str:
        """Its size, as in "+17(2)%", or its bound if it does not count, as in "< 5%"."""
        scale, unit = (100 / self.value, "%") if self.has_scale else (1.0, "")
        if self.verdict is not Verdict.MOVES:
            return f"< {float(f'{self.bound * abs(scale):.2g}'):g}{unit}"
        size = self.size * scale
        return "+" * (size > 0) + format_estimate(size, self.error * abs(scale)) + unit


def free_name(name: str, scan: Scan) -> str:
    """A name for the result's dimension or column, with _ added if a formula's constant has it."""
    while name in constants_of(scan):
        name += "_"
    return name


def judged_shifts(found: xr.Dataset) -> list[Shift]:
    """Every comparison that a result of `converge` holds, with its verdict."""
    labels = store.Labels(found)
    order = *labels.dims, free_name("change", labels.scan)
    changes = [CHANGES[name] for name in found[order[-1]].values.tolist()]
    grid = found[free_name("changed_replicas", labels.scan)].transpose(*order)

    def values_of(name: str) -> np.ndarray:
        return found[name].broadcast_like(grid).transpose(*order).values

    replicas = np.minimum(values_of("replicas"), grid.values)
    taken = {*RESTATEMENTS, *constants_of(labels.scan)}
    if labels.setup_at((0,) * len(labels.dims)).point.body.is_held:
        taken |= {*RESTATEMENTS_IF_HELD}
    unjudged: list[tuple[Shift, int]] = []  # with the replicas of the smaller run
    for name in (name for name in MEASUREMENTS if not taken & {name, f"{name}_shift"}):
        value, value_error, size, error = (
            values_of(name + ending) for ending in ("", "_error", "_shift", "_shift_error")
        )
        # Such as the point particles' compressibility, which is 1 with no error.
        is_constant = (size == 0) & (error == 0)
        error = np.maximum(error, ROUNDING * abs(value))
        for at in map(tuple, np.argwhere(np.isfinite(size) & (error > 0) & ~is_constant).tolist()):
            numbers = (each[at].item() for each in (value, value_error, size, error))
            unjudged.append((Shift(at[:-1], name, changes[at[-1]], *numbers), replicas[at]))
    shifts = [_judged(shift, count, len(unjudged), labels) for shift, count in unjudged]
    return sorted(shifts, key=lambda shift: shift.index)


def _judged(shift: Shift, replicas: int, comparisons: int, labels: store.Labels) -> Shift:
    """A shift with its limit, by Bonferroni's rule and Student's t, and with its verdict."""
    errors = -stdtrit(replicas - 1, FALSE_ALARM / comparisons / 2)
    shift = replace(shift, limit=float(errors * shift.error))
    return replace(shift, verdict=_verdict(shift, labels)) if replicas >= FEWEST_REPLICAS else shift


def _verdict(shift: Shift, labels: store.Labels) -> Verdict:
    tolerance = GAS_TOLERANCE * abs(shift.value) if shift.name in OF_THE_GAS else 0.0
    if abs(shift.size) > max(shift.limit, tolerance):
        return Verdict.MOVES
    if shift.bound <= USEFUL_BOUND * abs(shift.value):
        return Verdict.STAYS
    if shift.name in CURRENTS and labels.setup_at(shift.index).point.is_in_equilibrium:
        return Verdict.STAYS
    return Verdict.UNCLEAR
