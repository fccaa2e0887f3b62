"""The estimates that follow from each replica's totals."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gpusim.analysis._drift import Drift
from gpusim.analysis._ratio import Array, Estimate, Ratio
from gpusim.analysis._reader import PointData
from gpusim.backends.base import CONTROLS
from gpusim.model import Setup


@dataclass
class Totals:
    """What a point's replicas add up to. With any of them halted there are no estimates."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    replicas: int = 0  # those with some measured time
    extent: int = 0  # no replica from this one on has any
    measured_time: float = 0.0  # summed over them
    complete: float = 0.0  # share of the work that is done
    halted: Counter[int] = field(default_factory=Counter)  # replicas by status

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates.get(name, Estimate())


def add_up(data: PointData) -> Totals:
    totals = Totals()
    ratio, drift, has_controls = None, Drift(len(CONTROLS)), False
    distance_per_work, load = Drift(len(CONTROLS)), data.setup.point.load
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
        fractions = _fractions({name: block[name][used] for name in block}, data.setup)
        ratio = ratio or Ratio(len(fractions))
        ratio.add(*(np.column_stack(side) for side in zip(*fractions.values(), strict=True)))
        controls = np.column_stack([block[name][used] for name in CONTROLS])
        # By its id, a replica keeps its fold through any renumbering.
        numbers = np.where(np.isnan(block["replica_id"]), block["replica"], block["replica_id"])
        numbers, displacement = numbers[used].astype(np.int64), block["displacement"][used]
        drift.add(numbers, displacement, block["measured_time"][used], controls)
        if load and block["drive_work"][used].any():
            distance_per_work.add(numbers, displacement, block["drive_work"][used], controls)
        has_controls |= bool(np.isfinite(controls).any())
    totals.complete = done / wanted if wanted else 1.0
    # Halting picks out the fastest replicas, so the others are not a fair sample.
    if ratio and not totals.halted:
        estimates = map(Estimate, ratio.value.tolist(), ratio.error.tolist())
        totals.estimates = dict(zip(fractions, estimates, strict=True))
        plain = totals["plain_mean_velocity"]
        totals.estimates["mean_velocity"] = drift.estimate if has_controls else plain
        if totals["drive_power"].value > 0 > load * totals["mean_velocity"].value:
            value, error = distance_per_work.estimate
            if load * value < 0:
                totals.estimates["efficiency"] = Estimate(-load * value, abs(load * error))
    return totals


def _fractions(totals: dict[str, Array], setup: Setup) -> dict[str, tuple[Array, Array]]:
    """Each estimate's numerator and denominator, for every replica."""
    point, time = setup.point, totals["measured_time"]
    fractions = {
        "plain_mean_velocity": (totals["displacement"], time),
        "mean_square_velocity": (totals["square_velocity_integral"], time),
        "drive_power": (totals["drive_work"], time),
        "body_collision_rate": (totals["body_collisions"], time),
    }
    if point.model != "disks":
        return fractions
    heat = totals["temperature_sum"] * setup.sample_interval
    # Without a thermostat, kT only sets the start: each replica has a temperature of its own.
    ideal_virial = 2 * point.disks * (point.kT * time if point.gamma_th > 0 else heat)
    return fractions | {
        "repeat_hit_fraction": (totals["repeat_collisions"], totals["body_collisions"]),
        "disk_collision_rate": (2 * totals["disk_collisions"], point.disks * time),
        "compressibility": (ideal_virial + totals["virial"], ideal_virial),
        "reservoir_temperature": (heat, time),
    }
