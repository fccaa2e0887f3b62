"""From the repeats' tallies to run times and velocities, with errors.

The work on one grid point: a warm-up, and then looks at the error until it is small enough.

The looks fall at fixed steps, and the result is the first that meets the target. It therefore
depends on neither interruptions nor earlier targets.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from gpusim.kernels.rounds import BACKWARD, FORWARD
from gpusim.model import Point, scales
from gpusim.splitting._caveats import OUT_OF_REACH, TRAPPED, NoRunTimesError
from gpusim.splitting._copies import Advanced, Floats
from gpusim.splitting._ensemble import Records, WeightedEnsemble
from gpusim.splitting._stepper import Stepper
from gpusim.splitting._survey import may_hide_peaks, survey

RUN_TIMES = ("forward_run_time", "backward_run_time")
ESTIMATES = (
    *RUN_TIMES,
    "forward_fraction",
    "forward_velocity",
    "backward_velocity",
    "mean_velocity",
)
SUMS = ("time", "distance", "reversals", "arrivals")


def estimates_from(tallies: Records, is_split: bool) -> dict[str, float]:
    """Each with its `_error`, from the jackknife. NaN where there have been too few reversals."""
    repeats = len(tallies)
    others = 1 - np.eye(repeats)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = _values({name: tallies[name].sum(axis=0) for name in SUMS}, is_split)
        partial = _values({name: np.tensordot(others, tallies[name], 1) for name in SUMS}, is_split)
        # Dividing first keeps the square of a long run time within range.
        spread = (partial / pooled[:, None]).std(axis=1) * np.abs(pooled)
    # Student's factor makes two errors cover 95%, though they come from few repeats.
    errors = spread * np.sqrt(repeats - 1) * stdtrit(repeats - 1, 0.975) / ndtri(0.975)
    found = {}
    for name, value, error in zip(ESTIMATES, pooled, errors, strict=True):
        found[name], found[f"{name}_error"] = (value, error) if error < np.inf else (np.nan,) * 2
    return {name: float(number) for name, number in found.items()}


def relative_error(estimates: dict[str, float]) -> float:
    """That of the less certain run time."""
    errors = [estimates[f"{name}_error"] / estimates[name] for name in RUN_TIMES]
    return math.nan if any(map(math.isnan, errors)) else max(errors)


def _values(sums: dict[str, Floats], is_split: bool) -> Floats:
    """In the order of ESTIMATES. Sums are over (..., home, direction), or else (..., home)."""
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


WARM_UP = 2  # times the ensemble's memory
SHORTEST_WARM_UP, LONGEST_WARM_UP = 5, 500  # relaxation times
LONGEST_COUNT = 1000  # relaxation times for counting to warm up, and then to give a rough estimate
LOOSEST_TARGET = 0.25  # a rougher estimate's error is itself too rough to stop on
LOOK_GROWTH = 1.25  # of the measured time, from one look to the next


class Look(NamedTuple):
    estimates: dict[str, float]
    simulated_time: float  # by all copies, the survey and the warm-up included


@dataclass(frozen=True)
class Measurement:
    ensemble: WeightedEnsemble
    first_step: int  # of the ensemble's present tallies
    next_look: int | None = None  # a step, or None during the warm-up
    looks: tuple[Look, ...] = ()

    @classmethod
    def begin(cls, stepper: Stepper, threshold: float | None) -> "Measurement":
        ensemble = WeightedEnsemble.begin(*survey(stepper, threshold))
        return cls(ensemble, ensemble.copies.step)

    def needs_survey(self, point: Point) -> bool:
        """Whether an earlier release saved it, and may have misjudged the peaks."""
        return may_hide_peaks(point) and not self.ensemble.survey.peak_count

    def checked_by(self, fresh: "Measurement", thermal_speed: float) -> "Measurement":
        """This work, if a new survey finds just its two peaks. Otherwise the fresh beginning."""
        old, new = self.ensemble.survey, fresh.ensemble.survey
        has_same_peaks = np.allclose(old.peaks, new.peaks, rtol=0, atol=thermal_speed)
        is_sound = new.has_two_peaks and new.peak_count == 2 and has_same_peaks
        # Splitting serves for any two peaks, but counting only if passages are frequent.
        if not is_sound or (new.is_split and not old.is_split):
            return fresh
        return replace(self, ensemble=replace(self.ensemble, survey=old._replace(peak_count=2)))

    def look_within(self, target: float) -> Look | None:
        return next((each for each in self.looks if relative_error(each.estimates) <= target), None)

    def after_round(self, stepper: Stepper, advanced: Advanced) -> "Measurement":
        ensemble = self.ensemble.after_round(stepper, advanced)
        step, dt = ensemble.copies.step, stepper.setup.dt
        elapsed = step - self.first_step
        if self.next_look is None and _is_warm(ensemble, elapsed * dt, stepper):
            fresh = replace(ensemble, tallies=np.zeros_like(ensemble.tallies))
            return Measurement(fresh, step, next_look=step + elapsed)
        if self.next_look is None or step < self.next_look:
            return replace(self, ensemble=ensemble)
        estimates = estimates_from(ensemble.tallies, ensemble.survey.is_split)
        is_overdue = elapsed * dt > LONGEST_COUNT * scales.relaxation_time(stepper.setup.point)
        has_estimate = relative_error(estimates) <= LOOSEST_TARGET
        if is_overdue and not (has_estimate or ensemble.survey.is_split):
            raise NoRunTimesError(TRAPPED)  # the survey saw only the way into a peak
        looks = (*self.looks, Look(estimates, ensemble.copies.steps_simulated * dt))
        next_look = self.first_step + math.ceil(LOOK_GROWTH * elapsed)
        return Measurement(ensemble, self.first_step, next_look, looks)


def _is_warm(ensemble: WeightedEnsemble, elapsed: float, stepper: Stepper) -> bool:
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
    """The time in which it forgets its start. NaN or infinite until that shows."""
    sums = {name: ensemble.tallies[name].sum(axis=0) for name in ensemble.tallies.dtype.names or ()}
    with np.errstate(divide="ignore", invalid="ignore"):
        if ensemble.survey.is_split:  # the mean time for the way from one peak to the other
            return float(np.max(sums["time_away"] / sums["arrivals"]))
        return float(1 / np.sum(sums["reversals"] / sums["time"]))
