"""The levels of v between the two peaks, and how many copies each should have.

The weighted ensemble: independent repeats, each with a population of copies for each peak.

A population follows passages from its home peak to the other one. After each round, its copies are
split or merged so that every level of v up to the barrier has a few. The weight that has reached
the other peak starts again from home, which keeps the population in a steady state.

Where reversals are counted, each repeat is one plain replica of weight 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.lib.recfunctions import require_fields
from numpy.typing import NDArray

from gpusim.backends.batch import as_bytes
from gpusim.kernels.cpu.splitting import (
    LABEL,
    REPEATS,
    TALLY,
    LevelTable,
    level_of,
    recycle,
    share_out_levels,
    tally_runs,
)
from gpusim.kernels.rounds import BACKWARD, FORWARD
from gpusim.splitting._caveats import OUT_OF_REACH, NoRunTimesError
from gpusim.splitting._copies import Advanced, Copies, Floats, Offspring, Task, resample
from gpusim.splitting._stepper import MOST_SAMPLES, Stepper
from gpusim.splitting._survey import Survey

WIDEST = 0.5  # thermal speeds
WIDTH = 3.5  # of v0^2 / (the faster peak's speed): P(v) then changes about e-fold in a level
ROUND = 0.7  # of the time in which v diffuses by a level's width
SHORTEST_ROUND = 6  # samples: in fewer, most copies have no hit, and copying costs more
COPIES = 1200  # in all, unless that leaves a level fewer than one for each repeat


@dataclass(frozen=True)
class Levels:
    """Even levels, with as many copies in each, give the least variance when v diffuses."""

    survey: Survey
    thermal_speed: float

    @cached_property
    def ends(self) -> Floats:
        """Between which a passage goes: the two peaks, or the thresholds if further out."""
        return np.maximum(np.abs(self.survey.peaks), self.survey.threshold) * [-1, 1]

    @cached_property
    def width(self) -> float:
        v0 = self.thermal_speed
        return v0 * min(WIDEST, WIDTH * v0 / np.abs(self.ends).max())

    @cached_property
    def samples_per_round(self) -> int:
        crossing = self.width**2 / self.survey.square_step
        return min(max(round(ROUND * crossing), SHORTEST_ROUND), MOST_SAMPLES)

    @cached_property
    def table(self) -> LevelTable:
        """Half a thermal speed past the barrier a copy needs no more help, and gets none."""
        ends, width = self.ends, self.width
        barrier = [level_of(ends, width, home, self.survey.barrier) for home in (BACKWARD, FORWARD)]
        # One more than a passage has, in case rounding puts a copy there.
        level = np.arange(level_of(ends, width, BACKWARD, ends[FORWARD]) + 2)[:, None]
        is_helped = level <= np.add(barrier, self.thermal_speed / 2 / width)
        each = max(COPIES * width / np.ptp(ends), REPEATS)
        return LevelTable(ends, width, np.where(is_helped, each, 0.0).ravel())


Records = NDArray[Any]

COUNTING_ROUND = 256  # samples
SMALLEST_WEIGHT = 1e-280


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
        """With the labels that an earlier release did not save, or saved in another layout."""
        labels = require_fields(self.labels, LABEL)
        if self.labels.dtype.names != LABEL.names:
            _start_records(labels)
        return replace(self, labels=labels)

    @property
    def has_mixed(self) -> bool:
        """Whether there is a velocity that every replica has passed through.

        From there on they are all alike, wherever they began. A replica that stays at a peak
        prevents this until it leaves, or until all the others have come there too.
        """
        return bool(self.labels["lowest_velocity"].max() <= self.labels["highest_velocity"].min())

    def next_task(self, stepper: Stepper) -> Task:
        directions = self.labels["is_forward"], self.labels["sparse_is_forward"]
        samples = self._samples_per_round(stepper)
        return stepper.task(self.copies, samples, self.survey.threshold, *directions)

    def after_round(self, stepper: Stepper, advanced: Advanced) -> "WeightedEnsemble":
        """Given what came of `next_task`."""
        samples = self._samples_per_round(stepper)
        copies = stepper.after_task(self.copies, samples, advanced)
        labels, tallies, returning = _copy(self.labels), _copy(self.tallies), self.returning.copy()
        tally_runs(labels, tallies, advanced.runs, samples, stepper.setup.sample_interval)
        if self.survey.is_split:
            levels = self._levels(stepper)
            receiving = np.zeros_like(returning)
            recycle(labels, self.labels, levels.ends, tallies, returning, receiving)
            returning[receiving > 0] = 0
            parents, weight = _resampled(labels, levels, stepper.generator(copies))
            copies, labels = copies.take(parents), labels.take(parents)
            labels["weight"] = weight
        return WeightedEnsemble(self.survey, copies, labels, tallies, returning)

    def _levels(self, stepper: Stepper) -> Levels:
        return _levels_of(self.survey, stepper.setup.point.thermal_speed)

    def _samples_per_round(self, stepper: Stepper) -> int:
        return self._levels(stepper).samples_per_round if self.survey.is_split else COUNTING_ROUND


_levels_of = lru_cache(maxsize=1024)(Levels)


def _resampled(labels: Records, levels: Levels, generator: np.random.Generator) -> Offspring:
    """The repeats share out a level's copies by their weights there, but exchange no weight."""
    table = levels.table
    weights = np.zeros(len(table.copies) * REPEATS + 1)
    bins, wanted = np.empty(len(labels), np.intp), np.zeros(len(weights), np.intp)
    share_out_levels(labels, table, bins, weights, wanted)
    offspring = resample(bins, wanted, labels["weight"], labels["velocity"], generator)
    if offspring.weight.min() < SMALLEST_WEIGHT:
        raise NoRunTimesError(OUT_OF_REACH)
    return offspring


def _start_records(labels: Records) -> None:
    labels["lowest_velocity"] = labels["highest_velocity"] = labels["velocity"]
    labels["sparse_is_forward"] = labels["is_forward"]


def _copy(records: Records) -> Records:
    return as_bytes(records).copy().view(records.dtype).reshape(records.shape)
