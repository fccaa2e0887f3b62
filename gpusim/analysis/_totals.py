"""The estimates that follow from each replica's totals."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gpusim.analysis._drift import Drift
from gpusim.analysis._efficiency import Efficiency
from gpusim.analysis._ratio import Array, Estimate, Ratio, divide
from gpusim.analysis._reader import PointData
from gpusim.analysis._repeats import Block
from gpusim.measurements import CONTROLS, MEASUREMENTS, Estimator
from gpusim.model import Point, Setup
from gpusim.store import SINCE

ENERGY_LOSS = 1e-4  # by the substeps of a swinging body, as a share of the gas's friction


@dataclass
class Totals:
    """What a point's replicas add up to. With any of them halted there are no estimates."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    replicas: int = 0  # those with some measured time
    extent: int = 0  # no replica from this one on has any
    measured_time: float = 0.0  # summed over them
    complete: float = 0.0  # share of the work that is done
    halted: Counter[int] = field(default_factory=Counter)  # replicas by status
    withheld: list[str] = field(default_factory=list)  # what a periodic force has spoilt

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates.get(name, Estimate())

    def withhold(self, names: list[str]) -> None:
        self.withheld += names
        self.estimates |= dict.fromkeys(self.estimates.keys() & names, Estimate())


def add_up(data: PointData, corrected: Callable[[int, Block], Block] | None = None) -> Totals:
    """`corrected` takes each block's offset and totals, and gives the totals to use."""
    totals = Totals()
    ratio, drift, has_controls = None, Drift(len(CONTROLS)), False
    efficiency = Efficiency(data.setup.point)
    wanted, done = 0, 0.0
    for first, block in data.totals():
        is_halted = block["status"] > 0
        totals.halted.update(block["status"][is_halted].astype(int).tolist())
        progress = np.round(block["measured_time"] / block["duration"], 12)
        is_wanted = block["is_wanted"].astype(bool)
        wanted += int(is_wanted.sum())
        done += float(np.nansum(np.where(is_halted, 1, progress)[is_wanted]))
        used = (block["measured_time"] > 0) & ~is_halted
        if not used.any():
            continue
        totals.replicas += int(used.sum())
        totals.extent = first + int(np.flatnonzero(used)[-1]) + 1
        totals.measured_time += float(block["measured_time"][used].sum())
        block = corrected(first, block) if corrected else block
        fractions = _fractions({name: block[name][used] for name in block}, data.setup)
        ratio = ratio or Ratio(len(fractions))
        ratio.add(*(np.column_stack(side) for side in zip(*fractions.values(), strict=True)))
        controls = np.column_stack([block[name][used] for name in CONTROLS])
        # By its id, a replica keeps its fold through any renumbering.
        numbers = np.where(np.isnan(block["replica_id"]), block["replica"], block["replica_id"])
        numbers, displacement = numbers[used].astype(np.int64), block["displacement"][used]
        drift.add(numbers, displacement, block["measured_time"][used], controls)
        efficiency.add(numbers, {name: block[name][used] for name in block}, controls)
        has_controls |= bool(np.isfinite(controls).any())
    totals.complete = done / wanted if wanted else 1.0
    # Halting picks out the fastest replicas, so the others are not a fair sample.
    if ratio and not totals.halted:
        estimates = map(Estimate, ratio.value.tolist(), ratio.error.tolist())
        totals.estimates = dict(zip(fractions, estimates, strict=True))
        totals.estimates["drive_power"] = _with_flight_error(totals, data.setup.point)
        plain = totals["plain_mean_velocity"]
        totals.estimates["mean_velocity"] = drift.estimate if has_controls else plain
        if estimate := efficiency.estimate(totals["mean_velocity"].value):
            totals.estimates["efficiency"] = estimate
    return totals


def _with_flight_error(totals: Totals, point: Point) -> Estimate:
    """The drive's power. A force of x gives back what it takes, so the integrator's loss shows."""
    power = totals["drive_power"]
    if point.reservoir.has_disks or "x" not in point.drive.force.variables:
        return power
    loss = ENERGY_LOSS * point.gamma * totals["mean_square_velocity"].value
    return Estimate(power.value, float(np.hypot(power.error, loss)))


def _fractions(totals: dict[str, Array], setup: Setup) -> dict[str, tuple[Array, Array]]:
    """Each estimate's numerator and denominator, for every replica."""
    return {
        name: _fraction(entry.estimator, names, totals, setup)
        for name, entry in MEASUREMENTS.items()
        if entry.estimator and (names := entry.totals_at(setup.point)) is not None
    }


def _fraction(
    estimator: Estimator, names: list[str], totals: dict[str, Array], setup: Setup
) -> tuple[Array, Array]:
    """A total that began late is stretched over the whole run, and its replica counts for less."""
    time = totals["measured_time"]
    shares = {name: 1 - totals[SINCE[name]] / time for name in names if name in SINCE}
    stretched = {name: divide(totals[name], share) for name, share in shares.items()}
    numerator, denominator = estimator(totals | stretched, setup)
    weight = np.min([np.ones(len(time)), *shares.values()], axis=0)
    return weight * numerator, weight * denominator
