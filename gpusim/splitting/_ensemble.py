"""The weighted ensemble: independent repeats, each with a population of copies for each peak.

A population follows passages from its home peak to the other one. After each round, its copies are
split or merged so that every level of v up to the barrier has a few. The weight that has reached
the other peak starts again from home, which keeps the population in a steady state.

Where reversals are counted, each repeat is one plain replica of weight 1.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.recfunctions import require_fields
from numpy.typing import NDArray

from gpusim.splitting._levels import Levels
from gpusim.splitting._resampling import resample
from gpusim.splitting._runs import extrapolated_runs
from gpusim.splitting._stepper import Copies, Floats, Stepper
from gpusim.splitting._survey import Survey
from gpusim.splitting._warnings import OUT_OF_REACH, NoRunTimesError

Records = NDArray[Any]

REPEATS = 16
COUNTING_ROUND = 256  # samples
SMALLEST_WEIGHT = 1e-280

# For each copy.
LABEL = np.dtype(
    [
        ("repeat", np.intp),
        ("home", np.intp),  # BACKWARD or FORWARD
        ("weight", float),
        ("velocity", float),
        ("is_forward", bool),  # the direction of its present run
        ("time_away", float),  # since it was last at its home peak
        ("lowest_velocity", float),  # since the survey
        ("highest_velocity", float),
        ("sparse_is_forward", bool),  # as every second sample has it
    ]
)
# Weighted sums, for each repeat and home. The first three have a value for each direction of run.
TALLY = np.dtype(
    [
        ("time", float, 2),
        ("distance", float, 2),
        ("reversals", float, 2),
        ("arrivals", float),  # at the other peak
        ("time_away", float),  # of those arrivals
    ]
)


@dataclass(frozen=True)
class WeightedEnsemble:
    survey: Survey
    copies: Copies
    labels: Records
    tallies: Records
    returning: Floats  # over (repeat, home): weight that has arrived and has yet to start again

    @classmethod
    def begin(cls, survey: Survey, copies: Copies, velocity: Floats) -> "WeightedEnsemble":
        """From the survey's replicas, or from copies of those nearest to the peaks."""
        if survey.is_split:
            repeats = REPEATS
            repeat, home = np.divmod(np.arange(2 * repeats), 2)
            rows = np.abs(velocity[:, None] - survey.peaks).argmin(axis=0)[home]
        else:
            repeats = len(copies)
            repeat = rows = np.arange(repeats)
            home = np.zeros_like(repeat)
        labels = np.zeros(len(rows), LABEL)
        labels["repeat"], labels["home"], labels["weight"] = repeat, home, 1
        labels["velocity"], labels["is_forward"] = velocity[rows], velocity[rows] > 0
        _start_records(labels)
        shape = repeats, 2 if survey.is_split else 1
        return cls(survey, copies.take(rows), labels, np.zeros(shape, TALLY), np.zeros(shape))

    def upgraded(self) -> "WeightedEnsemble":
        """With the labels that an earlier release did not save."""
        if self.labels.dtype == LABEL:
            return self
        labels = require_fields(self.labels, LABEL)
        _start_records(labels)
        return replace(self, labels=labels)

    @property
    def has_mixed(self) -> bool:
        """Whether there is a velocity that every replica has passed through.

        From there on they are all alike, wherever they began. A replica that stays at a peak
        prevents this until it leaves, or until all the others have come there too.
        """
        return bool(self.labels["lowest_velocity"].max() <= self.labels["highest_velocity"].min())

    def after_round(self, stepper: Stepper) -> "WeightedEnsemble":
        if not self.survey.is_split:
            return self._advanced(stepper, COUNTING_ROUND)
        levels = Levels(self.survey, stepper.setup.point.thermal_speed)
        advanced = self._advanced(stepper, levels.samples_per_round)
        recycled = advanced._recycled(levels, self.labels["velocity"])
        return recycled._resampled(levels, stepper.generator(advanced.copies))

    def _advanced(self, stepper: Stepper, samples: int) -> "WeightedEnsemble":
        copies, velocity = stepper.advance(self.copies, samples)
        labels, tallies = self.labels.copy(), self.tallies.copy()
        runs, labels["sparse_is_forward"] = extrapolated_runs(
            velocity, self.survey.threshold, labels["is_forward"], labels["sparse_is_forward"]
        )
        interval = stepper.setup.sample_interval
        labels["velocity"], labels["is_forward"] = velocity[:, -1], runs.ends_forward
        labels["lowest_velocity"] = np.minimum(labels["lowest_velocity"], velocity.min(axis=1))
        labels["highest_velocity"] = np.maximum(labels["highest_velocity"], velocity.max(axis=1))
        labels["time_away"] += samples * interval
        _add(tallies["time"], labels, runs.samples * interval)
        _add(tallies["distance"], labels, runs.velocity_sum * interval)
        _add(tallies["reversals"], labels, runs.reversals)
        return replace(self, copies=copies, labels=labels, tallies=tallies)

    def _recycled(self, levels: Levels, velocity_before: Floats) -> "WeightedEnsemble":
        """Arrivals hand their weight to copies that have just reached home, as a passage begins."""
        labels, tallies, returning = self.labels.copy(), self.tallies.copy(), self.returning.copy()
        home, population = labels["home"], (labels["repeat"], labels["home"])
        has_arrived = levels.of(1 - home, labels["velocity"]) == 0
        _add(tallies["arrivals"], labels, has_arrived)
        _add(tallies["time_away"], labels, has_arrived * labels["time_away"])
        _add(returning, labels, has_arrived)
        labels["weight"][has_arrived] = 0

        is_home = levels.of(home, labels["velocity"]) == 0
        labels["time_away"][is_home] = 0
        has_come_home = is_home & (levels.of(home, velocity_before) > 0)
        receiving = np.zeros_like(returning)
        _add(receiving, labels, has_come_home)
        gain = returning[population][has_come_home] / receiving[population][has_come_home]
        labels["weight"][has_come_home] *= 1 + gain
        returning[receiving > 0] = 0
        return replace(self, labels=labels, tallies=tallies, returning=returning)

    def _resampled(self, levels: Levels, generator: np.random.Generator) -> "WeightedEnsemble":
        """The repeats share out a level's copies by their weights there, but exchange no weight."""
        (alive,) = np.nonzero(self.labels["weight"])
        labels = self.labels[alive]
        home, weight, velocity = labels["home"], labels["weight"], labels["velocity"]
        level = levels.of(home, velocity)
        shared_bins = 2 * level + home
        bins = shared_bins * REPEATS + labels["repeat"]
        share = np.bincount(bins, weight)[bins] / np.bincount(shared_bins, weight)[shared_bins]
        wanted = np.rint(share * levels.copies_wanted(home, level, REPEATS)).clip(min=1)
        offspring = resample(bins, wanted.astype(np.intp), weight, velocity, generator)
        if offspring.weight.min() < SMALLEST_WEIGHT:
            raise NoRunTimesError(OUT_OF_REACH)
        labels = labels[offspring.parent]
        labels["weight"] = offspring.weight
        return replace(self, copies=self.copies.take(alive[offspring.parent]), labels=labels)


def _start_records(labels: Records) -> None:
    labels["lowest_velocity"] = labels["highest_velocity"] = labels["velocity"]
    labels["sparse_is_forward"] = labels["is_forward"]


def _add(sums: Floats, labels: Records, values: NDArray[Any]) -> None:
    """Add each copy's value, times its weight, to the sum of its repeat and home."""
    np.add.at(sums, (labels["repeat"], labels["home"]), (labels["weight"] * values.T).T)
