"""Averages under a periodic force: as over whole periods, or else withheld.

A total covers the whole run, which may end in mid-period. What that part of a period adds is
estimated from the samples and taken off. An estimate is withheld if the bias that could remain
exceeds its standard error.
"""

import math
from collections import defaultdict
from functools import cache, lru_cache

import numpy as np

from gpusim.analysis._averages import Array
from gpusim.analysis._harmonics import Harmonics, PhaseWeights, SampleWeights, Times, harmonics_of
from gpusim.analysis._point_data import PointData
from gpusim.analysis._totals import PointEstimates, add_up
from gpusim.measurements import MEASUREMENTS
from gpusim.model import Point
from gpusim.store import SINCE

DISTRIBUTION = "P(v)"  # the name under which the histogram is withheld
NEGLIGIBLE_LEAKAGE = 1e-9  # what rounding leaves of whole periods
FEWEST_PERIODS_FOR_DIFFUSION = 2
BIAS_WITHOUT_ERROR = 0.01  # relative: what is allowed where one replica gives no error


def add_up_whole_periods(data: PointData) -> PointEstimates:
    """A grid point's estimates from its totals, corrected if the force is periodic.

    The result's `withheld` names what could not be corrected well enough.
    """
    plain = add_up(data)
    harmonics = harmonics_of(data.setup.point.total_force)
    if harmonics is None or not plain.estimates:
        return plain
    part_period = _PartPeriod(data, harmonics, plain.replicas)
    found = add_up(data, part_period.removed)
    if not found.estimates:
        return found  # a running scan has halted a replica since

    biases = part_period.possible_biases(plain, found)
    spoilt = {name for name, bias in biases.items() if bias > _allowed_bias(found, name)}
    if spoilt & {"mean_velocity", "drive_power"}:
        spoilt.add("efficiency")
    is_covered = PhaseWeights(data, harmonics, found.extent).are_covered
    if not is_covered:
        spoilt.add("reservoir_temperature")  # which is measured only at the samples
    found.withhold([name for name in found.estimates if name in spoilt])
    sampled_time = data.grid.spacing * (len(data.grid.time) - 1)
    span = min(sampled_time, found.measured_time / found.replicas)
    if span < FEWEST_PERIODS_FOR_DIFFUSION * harmonics.slowest_period * (1 - 1e-9):
        found.withhold(["diffusion"])
    if not is_covered:
        found.withhold([DISTRIBUTION])
    return found


def _allowed_bias(found: PointEstimates, name: str) -> float:
    value, error = found[name]
    return error if math.isfinite(error) else BIAS_WITHOUT_ERROR * abs(value)


def _extra_hit_rate(point: Point, velocity: Array) -> Array:
    """The ideal reservoir's rate of hits at these velocities, less that at rest [1/time]."""
    return np.interp(velocity, *_extra_hit_rates(point))


@lru_cache(maxsize=1)
def _extra_hit_rates(point: Point) -> tuple[Array, Array]:
    """Velocities and the rates at them, since the exact rate is too slow for every sample."""
    from gpusim.theory import jump_moment  # slow to import

    # The velocities are closest together near rest, and reach 1,500 thermal speeds of a disk.
    velocity = point.gas_velocity * np.sinh(np.linspace(-8, 8, 513))
    return velocity, jump_moment(point, 0, velocity) - jump_moment(point, 0, 0.0)


class _PartPeriod:
    """What the part of a period at the end of the run adds to each replica's totals.

    A total is the integral of a rate, such as v^2, whose samples show the force's waves. A weighted
    sum of those samples gives what the waves add: see `Harmonics.excess`.
    """

    def __init__(self, data: PointData, harmonics: Harmonics, replicas: int) -> None:
        self._data, self._harmonics, self._replicas = data, harmonics, replicas
        self._weights = cache(self._find_weights)
        # Sums over replicas, each times its duration. The last two are by the total's name.
        self._plain_leakage = 0.0
        self._leakage_removed: dict[str, float] = defaultdict(float)
        self._mean_square_rate: dict[str, float] = defaultdict(float)

    def removed(self, first: int, block: dict[str, Array]) -> dict[str, Array]:
        """A block of totals, which begins at row `first`, with the part of a period taken off."""
        durations = np.where(block["status"] > 0, np.nan, block["measured_time"])
        distinct, counts = np.unique(durations[durations > 0], return_counts=True)
        leakages = self._harmonics.leakage(distinct)
        if (leakages < NEGLIGIBLE_LEAKAGE).all():
            return block
        self._plain_leakage += float((counts * distinct) @ leakages)
        totals = {name: values.copy() for name, values in block.items()}
        samples = (self._data.samples_in(n, first, durations) for n in ("position", "velocity"))
        done = 0
        for position, velocity in zip(*samples, strict=True):
            sample_rows = np.arange(done, done + len(position))  # in the block
            done += len(position)
            rates = self._rates(position, velocity, block["start_position"][sample_rows])
            for duration in np.unique(durations[sample_rows][durations[sample_rows] > 0]).tolist():
                is_alike = durations[sample_rows] == duration
                for name, rate in rates.items():
                    excess = self._excess(name, rate[is_alike], duration)
                    totals[name][sample_rows[is_alike]] -= duration * excess
        point = self._data.setup.point
        if not point.has_two_reservoirs:
            # Over whole periods, the one gas takes up all the work.
            work = totals["drive_work"] + point.load * totals["displacement"]
            totals["heat_sum"] = -work * (1 - totals[SINCE["heat_sum"]] / durations)
        return totals

    def possible_biases(self, plain: PointEstimates, corrected: PointEstimates) -> dict[str, float]:
        """The bias that may remain in each estimate, once every block has been through `removed`.

        `plain` are the estimates before the correction, and `corrected` those after it.
        """
        point, time = self._data.setup.point, corrected.measured_time

        def bias(total: str, least_size: float) -> float:
            """The size of a total's rate, times the leakage that the correction has left."""
            size = max(math.sqrt(self._mean_square_rate[total] / time), abs(least_size))
            return size * (self._plain_leakage - self._leakage_removed[total]) / time

        square_speed = plain["mean_square_velocity"].value
        drift = bias("displacement", math.sqrt(square_speed))
        biases = {
            "mean_velocity": drift,
            "plain_mean_velocity": drift,
            "mean_square_velocity": bias("square_velocity_integral", square_speed),
            "drive_power": bias("drive_work", plain["drive_power"].value),
        }

        if not point.reservoir.has_disks:
            extra_hits = float(_extra_hit_rate(point, np.sqrt(square_speed)))
            biases["body_collision_rate"] = bias("body_collisions", extra_hits)

        def plain_bias(name: str) -> float:
            """The most by which an estimate may be off before its correction."""
            return abs(plain[name].value - corrected[name].value) + biases[name]

        # No samples can correct the other totals. They follow the body's velocity, as a share of
        # the disks' thermal speed.
        gas_velocity = min(own.gas_velocity for own in point.per_reservoir)
        share = plain_bias("plain_mean_velocity") / gas_velocity
        share += plain_bias("mean_square_velocity") / (2 * gas_velocity**2)
        others = {
            name: share * abs(plain[name].value)
            for name, entry in MEASUREMENTS.items()
            if entry.estimator
        }
        # Heat is the rest of the body's balance of energy, and swings as the work does.
        heat = biases["drive_power"] + abs(point.load) * drift
        if point.has_two_reservoirs:
            heat = plain_bias("drive_power") + abs(point.load) * plain_bias("plain_mean_velocity")
            heat += point.gamma * plain_bias("mean_square_velocity")
        coldest = min(each.reservoir.effective_kT for each in point.per_reservoir)
        heats = {"heat_flow": heat, "heat_flow_2": heat, "entropy_production": heat / coldest}
        return others | heats | biases  # a later one replaces the rougher `others`

    def _rates(self, position: Array, velocity: Array, start: Array) -> dict[str, Array]:
        """By the total's name: samples of the rate at which it grows, over (replica, time)."""
        grid, point = self._data.grid, self._data.setup.point
        force = point.drive.force(velocity, position + np.nan_to_num(start)[:, None], grid.time)
        rates = {
            "displacement": np.diff(position) / grid.spacing,
            "square_velocity_integral": velocity**2,
            "drive_work": np.where(np.isfinite(force), force, 0) * velocity,
        }
        if not point.reservoir.has_disks:
            rates["body_collisions"] = _extra_hit_rate(point, velocity)
        return rates

    def _excess(self, name: str, rate: Array, duration: float) -> Array:
        """What the part of a period adds to each mean rate, for replicas that ran equally long."""
        size = int(np.isfinite(rate).sum(axis=1).min())
        plain_leakage = float(self._harmonics.leakage(duration))
        if name == "drive_work" and not self._harmonics.is_sinusoidal:
            # Samples can miss the pulses that do the work, whose waves are twice their mean.
            weights = SampleWeights(np.zeros(size), 2 * plain_leakage)
        else:
            weights = self._weights(duration, size, name == "displacement")
        self._leakage_removed[name] += len(rate) * duration * (plain_leakage - weights.leakage)
        self._mean_square_rate[name] += duration * np.sum(rate[:, :size] ** 2) / max(size, 1)
        return rate[:, :size] @ weights.values

    def _find_weights(self, duration: float, size: int, is_between_samples: bool) -> SampleWeights:
        """The weights for `size` rates, which are at the samples or are means between them."""
        grid = self._data.grid
        width = grid.spacing if is_between_samples else 0.0
        times = Times(float(grid.time[0]) + width / 2, grid.spacing, size)
        noise = max(1 / (self._replicas * max(size, 1)), 1e-9)
        return self._harmonics.excess(duration, times, noise, width)
