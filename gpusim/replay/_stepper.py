"""Advances one replica to any step."""

from dataclasses import replace
from typing import NamedTuple

from gpusim.backends.base import Backend, CheckIn, Ensemble
from gpusim.errors import GpusimError
from gpusim.execution import CheckedBackend
from gpusim.model import Setup


class Moment(NamedTuple):
    """One replica at one step, with what a store would hold for it. Burn-in has zeros."""

    ensemble: Ensemble
    position: float = 0.0
    velocity: float = 0.0
    hits: int = 0

    @property
    def step(self) -> int:
        return self.ensemble.step


class Stepper:
    def __init__(self, backend: Backend, check_in: CheckIn = bool) -> None:
        self._checked, self._check_in = CheckedBackend(backend), check_in

    def begin(self, setup: Setup, number: int) -> Moment:
        """The replica at step 0. It takes a sample in every step, which leaves its path alone."""
        setup = replace(setup, sample_interval=setup.dt, steps_per_sample=1, stored_key=setup.key)
        ensemble = self._checked.backend.start(setup, number, 1)
        if setup.burn_in_steps:
            return Moment(ensemble)
        # Without a burn-in, sample 0 comes only with the first step.
        _, samples = self._checked.advance(ensemble, 1, self._check_in)
        return Moment(ensemble, velocity=samples.velocity[0, 0])

    def advance(self, moment: Moment, step: int) -> Moment:
        """To a later step. The moment given stays valid, so one can look ahead and come back."""
        ensemble, samples = self._checked.advance(moment.ensemble, step, self._check_in)
        totals = samples.totals()
        if totals["status"][0]:
            raise GpusimError(
                f"The body ran away or jammed before t = {ensemble.setup.time_at(step):g}. "
                "Shorten the duration, weaken the drive, or lower dt or the density."
            )
        if not samples.position.size:
            return Moment(ensemble)
        hits = int(totals["body_collisions"][0])
        return Moment(ensemble, samples.position[0, -1], samples.velocity[0, -1], hits)
