"""The weighted ensemble: independent repeats, each with a population of copies for each peak.

A population follows passages from its home peak of P(v) to the other one. The v between the peaks
is cut into levels. After each round:

1. The copies' runs are added to the tallies, each times its copy's weight.
2. The weight that has reached the other peak is recycled: it starts again from home, which keeps
   the population in a steady state.
3. The copies are split or merged, so that every level up to the barrier has a few.

A population's weight stays 1, if that waiting to start again is counted. Where reversals are
frequent enough to be counted, each repeat is one plain replica, and only step 1 is taken.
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
from gpusim.splitting._copies import Copies, Floats, Offspring, RoundRequest, RoundResult, resample
from gpusim.splitting._peak_survey import Survey
from gpusim.splitting._stepper import MOST_SAMPLES, CopyStepper

Records = NDArray[Any]

WIDEST_LEVEL = 0.5  # the most that a level spans, in thermal speeds v0
# In units of v0^2 / (the faster peak's speed). P(v) then changes about e-fold in a level.
LEVEL_WIDTH = 3.5
ROUND_LENGTH = 0.7  # of the time in which v diffuses by a level's width
SHORTEST_ROUND = 6  # samples: in fewer, most copies have no hit, and copying costs more
COPIES = 1200  # in all, unless that leaves a level fewer than one for each repeat
COUNTING_ROUND = 256  # samples in a round, where reversals are counted
SMALLEST_WEIGHT = 1e-280  # a float underflows at 1e-308


@dataclass(frozen=True)
class VelocityLevels:
    """The levels of v between the two peaks, and how many copies each should have.

    Even levels, with as many copies in each, give the least variance when v diffuses.
    """

    survey: Survey
    thermal_speed: float

    @cached_property
    def ends(self) -> Floats:
        """The two v between which a passage goes: the peaks, or the thresholds if further out."""
        return np.maximum(np.abs(self.survey.peaks), self.survey.threshold) * [-1, 1]

    @cached_property
    def width(self) -> float:
        """A level's width [length/time]."""
        v0 = self.thermal_speed
        return v0 * min(WIDEST_LEVEL, LEVEL_WIDTH * v0 / np.abs(self.ends).max())

    @cached_property
    def samples_per_round(self) -> int:
        crossing = self.width**2 / self.survey.square_step  # samples to diffuse across a level
        return min(max(round(ROUND_LENGTH * crossing), SHORTEST_ROUND), MOST_SAMPLES)

    @cached_property
    def table(self) -> LevelTable:
        """How many copies each level should have, as seen from each home.

        From half a thermal speed past the barrier a copy needs no more help. It is 0 there, which
        leaves a single copy to each repeat that has weight in the level.
        """
        ends, width = self.ends, self.width
        barrier = [level_of(ends, width, home, self.survey.barrier) for home in (BACKWARD, FORWARD)]
        # One more than a passage has, in case rounding puts a copy there.
        level = np.arange(level_of(ends, width, BACKWARD, ends[FORWARD]) + 2)[:, None]
        is_helped = level <= np.add(barrier, self.thermal_speed / 2 / width)
        each = max(COPIES * width / np.ptp(ends), REPEATS)
        return LevelTable(ends, width, np.where(is_helped, each, 0.0).ravel())


@dataclass(frozen=True)
class WeightedEnsemble:
    """One grid point's copies, and what they have measured. A round makes a new ensemble."""

    survey: Survey
    copies: Copies
    labels: Records  # a LABEL for each copy: its repeat, home, weight and velocity
    tallies: Records  # a TALLY over (repeat, home): weighted sums over the runs
    returning: Floats  # over (repeat, home): weight that has arrived and has yet to start again

    @classmethod
    def begin(cls, survey: Survey, copies: Copies, velocity: Floats) -> "WeightedEnsemble":
        """The ensemble that follows a survey, whose replicas have these velocities.

        For splitting, each population is one copy of the replica that is nearest to its home. For
        counting, the replicas simply run on.
        """
        if survey.is_split:
            shape = REPEATS, 2
            repeat, home = np.divmod(np.arange(2 * REPEATS), 2)
            rows = np.abs(velocity[:, None] - survey.peaks).argmin(axis=0)[home]
        else:
            shape = len(copies), 1
            repeat = rows = np.arange(len(copies))
            home = np.zeros_like(repeat)
        labels = np.zeros(len(rows), LABEL)
        labels["repeat"], labels["home"], labels["weight"] = repeat, home, 1
        labels["velocity"], labels["is_forward"] = velocity[rows], velocity[rows] > 0
        _forget_past(labels)
        return cls(survey, copies.take(rows), labels, np.zeros(shape, TALLY), np.zeros(shape))

    def upgraded(self) -> "WeightedEnsemble":
        """This ensemble with the present LABEL, if it was saved with an earlier one."""
        labels = require_fields(self.labels, LABEL)
        if self.labels.dtype.names != LABEL.names:
            _forget_past(labels)
        return replace(self, labels=labels)

    @property
    def has_mixed(self) -> bool:
        """Whether there is a velocity that every replica has passed through.

        From there on they are all alike, wherever they began. A replica that stays at a peak
        prevents this until it leaves, or until all the others have come there too.
        """
        return bool(self.labels["lowest_velocity"].max() <= self.labels["highest_velocity"].min())

    def next_request(self, stepper: CopyStepper) -> RoundRequest:
        """What this ensemble asks of the next round."""
        directions = self.labels["is_forward"], self.labels["sparse_is_forward"]
        samples = self._samples_per_round(stepper)
        return stepper.request(self.copies, samples, self.survey.threshold, *directions)

    def after_round(self, stepper: CopyStepper, result: RoundResult) -> "WeightedEnsemble":
        """The ensemble after the round of `next_request`: tallied, recycled and resampled."""
        samples = self._samples_per_round(stepper)
        copies = stepper.after_request(self.copies, samples, result)
        labels, tallies, returning = _copy(self.labels), _copy(self.tallies), self.returning.copy()
        tally_runs(labels, tallies, result.runs, samples, stepper.setup.sample_interval)
        if self.survey.is_split:
            levels = self._levels(stepper)
            receiving = np.zeros_like(returning)  # the weight that has just come home
            recycle(labels, self.labels, levels.ends, tallies, returning, receiving)
            returning[receiving > 0] = 0  # those copies have taken it over
            parents, weight = _resampled(labels, levels, stepper.generator(copies))
            copies, labels = copies.take(parents), labels.take(parents)
            labels["weight"] = weight
        return WeightedEnsemble(self.survey, copies, labels, tallies, returning)

    def _levels(self, stepper: CopyStepper) -> VelocityLevels:
        return _levels_of(self.survey, stepper.setup.point.thermal_speed)

    def _samples_per_round(self, stepper: CopyStepper) -> int:
        return self._levels(stepper).samples_per_round if self.survey.is_split else COUNTING_ROUND


_levels_of = lru_cache(maxsize=1024)(VelocityLevels)


def _resampled(
    labels: Records, levels: VelocityLevels, generator: np.random.Generator
) -> Offspring:
    """The copies that replace these ones, after splitting and merging in each level.

    The repeats share out a level's copies by their weights there, but exchange no weight.
    """
    table = levels.table
    # A bin for each level, home and repeat, and a last one for the copies that have arrived.
    weights = np.zeros(len(table.copies) * REPEATS + 1)
    wanted = np.zeros(len(weights), np.intp)
    bins = np.empty(len(labels), np.intp)
    share_out_levels(labels, table, bins, weights, wanted)
    offspring = resample(bins, wanted, labels["weight"], labels["velocity"], generator)
    if offspring.weight.min() < SMALLEST_WEIGHT:
        raise NoRunTimesError(OUT_OF_REACH)
    return offspring


def _forget_past(labels: Records) -> None:
    """Set the labels that follow a copy's past, as if that began now."""
    labels["lowest_velocity"] = labels["highest_velocity"] = labels["velocity"]
    labels["sparse_is_forward"] = labels["is_forward"]


def _copy(records: Records) -> Records:
    """A copy byte by byte, which is faster than NumPy's field by field."""
    return as_bytes(records).copy().view(records.dtype).reshape(records.shape)
