"""Advances one replica to any step."""

from dataclasses import replace
from typing import NamedTuple

from gpusim.backends.base import Backend, Ensemble
from gpusim.errors import GpusimError
from gpusim.model import Setup

STEPS_AT_ONCE = 2**14  # which bounds the samples in memory, and the wait for Ctrl-C


class Moment(NamedTuple):
    """One replica at one step, with what a store would hold for it. Burn-in has zeros."""

    ensemble: Ensemble
    position: float = 0.0
    velocity: float = 0.0
    hits: int = 0

    @property
    def step(self) -> int:
        return self.ensemble.step


def begin(backend: Backend, setup: Setup, number: int) -> Moment:
    """The replica at step 0. It takes a sample in every step, which does not change its path."""
    setup = replace(setup, sample_interval=setup.dt, steps_per_sample=1, stored_key=setup.key)
    ensemble = backend.start(setup, number, 1)
    if setup.burn_in_steps:
        return Moment(ensemble)
    # Without a burn-in, sample 0 comes only with the first step.
    (samples,) = backend.hold([ensemble]).advance([1])
    return Moment(ensemble, velocity=samples.velocity[0, 0])


def advance(backend: Backend, moment: Moment, step: int) -> Moment:
    """The moment given stays valid, so one can look ahead and come back."""
    while moment.step < step:
        simulation = backend.hold([moment.ensemble])
        (samples,) = simulation.advance([min(step, moment.step + STEPS_AT_ONCE)])
        totals, (ensemble,) = samples.totals(), simulation.finish()
        if totals["status"][0]:
            time = ensemble.setup.time_at(ensemble.step)
            raise GpusimError(
                f"The body ran away or jammed before t = {time:g}. "
                "Shorten the duration, weaken the drive, or lower dt or the density."
            )
        moment = Moment(ensemble)
        if samples.position.size:
            hits = int(totals["body_collisions"][0])
            moment = Moment(ensemble, samples.position[0, -1], samples.velocity[0, -1], hits)
    return moment
