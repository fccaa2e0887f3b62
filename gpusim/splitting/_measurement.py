"""The work on one grid point: a warm-up, and then looks at the error until it is small enough.

The looks fall at fixed steps, and the result is the first that meets the target. It therefore
depends on neither interruptions nor earlier targets.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpusim.model import scales
from gpusim.splitting._ensemble import WeightedEnsemble
from gpusim.splitting._estimates import estimates_from, relative_error
from gpusim.splitting._stepper import Stepper
from gpusim.splitting._survey import survey
from gpusim.splitting._warnings import OUT_OF_REACH, NoRunTimesError

WARM_UP = 2  # times the ensemble's memory
SHORTEST_WARM_UP, LONGEST_WARM_UP = 5, 500  # relaxation times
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

    def look_within(self, target: float) -> Look | None:
        return next((each for each in self.looks if relative_error(each.estimates) <= target), None)

    def after_round(self, stepper: Stepper) -> "Measurement":
        ensemble = self.ensemble.after_round(stepper)
        step, dt = ensemble.copies.step, stepper.setup.dt
        elapsed = step - self.first_step
        if self.next_look is None and _is_warm(ensemble, elapsed * dt, stepper):
            fresh = replace(ensemble, tallies=np.zeros_like(ensemble.tallies))
            return Measurement(fresh, step, next_look=step + elapsed)
        if self.next_look is None or step < self.next_look:
            return replace(self, ensemble=ensemble)
        estimates = estimates_from(ensemble.tallies, ensemble.survey.is_split)
        looks = (*self.looks, Look(estimates, ensemble.copies.steps_simulated * dt))
        next_look = self.first_step + math.ceil(LOOK_GROWTH * elapsed)
        return Measurement(ensemble, self.first_step, next_look, looks)


def _is_warm(ensemble: WeightedEnsemble, elapsed: float, stepper: Stepper) -> bool:
    relaxation = scales.relaxation_time(stepper.setup.point)
    if elapsed > LONGEST_WARM_UP * relaxation:
        raise NoRunTimesError(OUT_OF_REACH)
    return elapsed > SHORTEST_WARM_UP * relaxation and elapsed > WARM_UP * _memory(ensemble)


def _memory(ensemble: WeightedEnsemble) -> float:
    """The time in which it forgets its start. NaN or infinite until that shows."""
    sums = {name: ensemble.tallies[name].sum(axis=0) for name in ensemble.tallies.dtype.names or ()}
    with np.errstate(divide="ignore", invalid="ignore"):
        if ensemble.survey.is_split:  # the mean time for the way from one peak to the other
            return float(np.max(sums["time_away"] / sums["arrivals"]))
        return float(1 / np.sum(sums["reversals"] / sums["time"]))
