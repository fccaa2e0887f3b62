"""One grid point's measurement: a survey, a warm-up, and then rounds until the error is small.

The tallies of the warm-up are thrown away. From then on the run times are estimated at steps that
are fixed in advance, and the result is the first of these interim estimates that meets the target.
It therefore depends on neither interruptions nor earlier targets.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from gpusim.kernels.rounds import BACKWARD, FORWARD
from gpusim.model import Point, scales
from gpusim.splitting._caveats import OUT_OF_REACH, TRAPPED, NoRunTimesError
from gpusim.splitting._copies import Floats, RoundResult
from gpusim.splitting._ensemble import Records, WeightedEnsemble
from gpusim.splitting._peak_survey import may_hide_peaks, survey
from gpusim.splitting._stepper import CopyStepper

RUN_TIMES = ("forward_run_time", "backward_run_time")
ESTIMATES = (
    *RUN_TIMES,
    "forward_fraction",
    "forward_velocity",
    "backward_velocity",
    "mean_velocity",
)
SUMS = ("time", "distance", "reversals", "arrivals")  # the tallies behind them

WARM_UP = 2  # times the time in which the ensemble forgets its start
SHORTEST_WARM_UP, LONGEST_WARM_UP = 5, 500  # relaxation times
LONGEST_COUNT = 1000  # relaxation times for counting to warm up, and then to give a rough estimate
LOOSEST_TARGET = 0.25  # a rougher estimate's error is itself too rough to stop on
ESTIMATE_SPACING = 1.25  # growth of the measured time, from one interim estimate to the next


class InterimEstimate(NamedTuple):
    """The results up to some step. The names of its fields are those in the saved files."""

    estimates: dict[str, float]
    simulated_time: float  # by all copies, the survey and the warm-up included


@dataclass(frozen=True)
class RunTimeMeasurement:
    """All the work on one grid point so far. A round makes a new one."""

    ensemble: WeightedEnsemble
    first_step: int  # of the ensemble's present tallies
    next_estimate_step: int | None = None  # None during the warm-up
    history: tuple[InterimEstimate, ...] = ()

    @classmethod
    def begin(cls, stepper: CopyStepper, threshold: float | None) -> "RunTimeMeasurement":
        """Survey the grid point. A `threshold` [length/time] of None has the survey choose it."""
        ensemble = WeightedEnsemble.begin(*survey(stepper, threshold))
        return cls(ensemble, ensemble.copies.step)

    def needs_survey(self, point: Point) -> bool:
        """Whether an earlier release saved it, and may have misjudged the peaks."""
        return may_hide_peaks(point) and not self.ensemble.survey.peak_count

    def checked_by(self, fresh: "RunTimeMeasurement", thermal_speed: float) -> "RunTimeMeasurement":
        """This work, if a new survey finds just its two peaks. Otherwise the fresh beginning."""
        old, new = self.ensemble.survey, fresh.ensemble.survey
        has_same_peaks = np.allclose(old.peaks, new.peaks, rtol=0, atol=thermal_speed)
        is_sound = new.has_two_peaks and new.peak_count == 2 and has_same_peaks
        # Splitting serves for any two peaks, but counting only if passages are frequent.
        if not is_sound or (new.is_split and not old.is_split):
            return fresh
        return replace(self, ensemble=replace(self.ensemble, survey=old._replace(peak_count=2)))

    def first_within(self, target: float) -> InterimEstimate | None:
        """The first interim estimate whose run times meet this relative error, if any does."""
        within = (each for each in self.history if relative_error(each.estimates) <= target)
        return next(within, None)

    def after_round(self, stepper: CopyStepper, result: RoundResult) -> "RunTimeMeasurement":
        """The measurement after one more round, which may end the warm-up or add an estimate."""
        ensemble = self.ensemble.after_round(stepper, result)
        step, dt = ensemble.copies.step, stepper.setup.dt
        elapsed = step - self.first_step
        if self.next_estimate_step is None and _is_warm(ensemble, elapsed * dt, stepper):
            # The first estimate comes after as long again as the warm-up took.
            fresh = replace(ensemble, tallies=np.zeros_like(ensemble.tallies))
            return RunTimeMeasurement(fresh, step, next_estimate_step=step + elapsed)
        if self.next_estimate_step is None or step < self.next_estimate_step:
            return replace(self, ensemble=ensemble)
        estimates = estimates_from(ensemble.tallies, ensemble.survey.is_split)
        is_overdue = elapsed * dt > LONGEST_COUNT * scales.relaxation_time(stepper.setup.point)
        has_estimate = relative_error(estimates) <= LOOSEST_TARGET
        if is_overdue and not (has_estimate or ensemble.survey.is_split):
            raise NoRunTimesError(TRAPPED)  # the survey saw only the way into a peak
        latest = InterimEstimate(estimates, ensemble.copies.steps_simulated * dt)
        next_step = self.first_step + math.ceil(ESTIMATE_SPACING * elapsed)
        return RunTimeMeasurement(ensemble, self.first_step, next_step, (*self.history, latest))


def _is_warm(ensemble: WeightedEnsemble, elapsed: float, stepper: CopyStepper) -> bool:
    """Whether the warm-up is over after this time. Raises if it has taken too long."""
    relaxation = scales.relaxation_time(stepper.setup.point)
    if ensemble.survey.is_split:
        if elapsed > LONGEST_WARM_UP * relaxation:
            raise NoRunTimesError(OUT_OF_REACH)
    elif elapsed > LONGEST_COUNT * relaxation:
        raise NoRunTimesError(TRAPPED)
    elif not ensemble.has_mixed:
        return False
    return elapsed > SHORTEST_WARM_UP * relaxation and elapsed > WARM_UP * _memory(ensemble)


def _memory(ensemble: WeightedEnsemble) -> float:
    """The time in which the ensemble forgets its start. NaN or infinite until that shows."""
    sums = {name: ensemble.tallies[name].sum(axis=0) for name in ensemble.tallies.dtype.names or ()}
    with np.errstate(divide="ignore", invalid="ignore"):
        if ensemble.survey.is_split:  # the mean time for the way from one peak to the other
            return float(np.max(sums["time_away"] / sums["arrivals"]))
        # A process with two states relaxes at the sum of its two rates.
        return float(1 / np.sum(sums["reversals"] / sums["time"]))


def estimates_from(tallies: Records, is_split: bool) -> dict[str, float]:
    """The ESTIMATES, each with its `_error`. They are NaN if there have been too few reversals.

    The errors are the jackknife's: they come from leaving out each repeat in turn.
    """
    repeats = len(tallies)
    others = 1 - np.eye(repeats)  # row i sums over all the repeats but i
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = _values({name: tallies[name].sum(axis=0) for name in SUMS}, is_split)
        partial = _values({name: np.tensordot(others, tallies[name], 1) for name in SUMS}, is_split)
        # Dividing first keeps the square of a long run time within range.
        spread = (partial / pooled[:, None]).std(axis=1) * np.abs(pooled)
    # Student's factor makes two errors cover 95%, though they come from few repeats.
    errors = spread * np.sqrt(repeats - 1) * stdtrit(repeats - 1, 0.975) / ndtri(0.975)
    found = {}
    for name, value, error in zip(ESTIMATES, pooled, errors, strict=True):
        if not math.isfinite(error):
            value = error = math.nan
        found[name], found[f"{name}_error"] = float(value), float(error)
    return found


def relative_error(estimates: dict[str, float]) -> float:
    """The relative error of the less certain run time, or NaN if either is unknown."""
    errors = [estimates[f"{name}_error"] / estimates[name] for name in RUN_TIMES]
    return math.nan if any(map(math.isnan, errors)) else max(errors)


def _values(sums: dict[str, Floats], is_split: bool) -> Floats:
    """The ESTIMATES in order, from sums over (..., home, direction), or arrivals over (..., home).

    A run time T is the time in such runs over their number, and a velocity their distance over
    their time. With f = T+ / (T+ + T-), the mean velocity is f v+ + (1 - f) v-.
    """
    # The body makes one passage from each peak in turn, so each population counts per arrival.
    passages = sums["arrivals"][..., None] if is_split else 1
    time, distance, reversals = (
        (sums[name] / passages).sum(axis=-2).T for name in ("time", "distance", "reversals")
    )
    run_time, velocity = time / reversals, distance / time
    fraction = run_time / run_time.sum(axis=0)
    return np.array(
        [
            run_time[FORWARD],
            run_time[BACKWARD],
            fraction[FORWARD],
            velocity[FORWARD],
            velocity[BACKWARD],
            (fraction * velocity).sum(axis=0),
        ]
    )
