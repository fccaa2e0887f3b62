"""Advancing copies of a body and its gas, each with random numbers of its own."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Backend, Ensemble
from gpusim.backends.cuda import CudaBackend
from gpusim.backends.kernel_check import KernelCheck
from gpusim.errors import InputError
from gpusim.model import Setup, scales
from gpusim.splitting._warnings import HALTED, NoRunTimesError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# v changes smoothly between hits, so samples this close miss hardly any visit to the threshold.
HITS_PER_SAMPLE = 0.1
SAMPLES_PER_RELAXATION = 50  # at least
MOST_SAMPLES = 1024  # for each copy in one call
NUMBERS_PER_KEY = 2**31  # a replica's number has 32 bits


@dataclass(frozen=True)
class Copies:
    """States of the whole system, all at one step. Only the backend knows what they hold."""

    state: dict[str, NDArray[Any]]
    state_format: str
    step: int
    numbers_used: int  # replica numbers, of which each serves one copy for one call
    steps_simulated: int  # by these copies and all before them

    def __len__(self) -> int:
        return len(next(iter(self.state.values())))

    def take(self, rows: Indices | slice) -> "Copies":
        return replace(self, state={name: array[rows] for name, array in self.state.items()})


def finely_sampled(setup: Setup) -> Setup:
    """With close samples from step 0 on, a start in equilibrium, and no other measurements."""
    point = replace(setup.point, start_velocity=None)
    interval = min(
        HITS_PER_SAMPLE / scales.body_collision_rate(point),
        scales.relaxation_time(point) / SAMPLES_PER_RELAXATION,
    )
    dt = setup.dt if point.reservoir.has_disks else interval
    steps = max(math.floor(interval / dt), 1)
    return replace(
        setup,
        point=point,
        sample_interval=steps * dt,
        steps_per_sample=steps,
        burn_in_steps=0,
        variance_reduction=False,
        field_bins=0,
    )


class Stepper:
    """Moves one grid point's copies. `report` hears the time simulated in each call."""

    def __init__(self, backend: Backend, setup: Setup, report: Callable[[float], object]) -> None:
        self._backend, self._report = backend, report
        self._check = KernelCheck(backend) if isinstance(backend, CudaBackend) else None
        self.setup = finely_sampled(setup)

    def samples_in(self, time: float) -> int:
        return max(round(time / self.setup.sample_interval), 1)

    def generator(self, copies: Copies) -> np.random.Generator:
        """For choosing among the copies at their present step."""
        return np.random.default_rng([*self.setup.key, copies.step])

    def start(self, count: int) -> Copies:
        """Replicas drawn from equilibrium."""
        state = self._backend.start(self._keyed(0), 0, count).state
        return Copies(state, self._backend.state_format, 0, numbers_used=count, steps_simulated=0)

    def advance(self, copies: Copies, samples: int) -> tuple[Copies, Floats]:
        """The copies that many samples later, and their velocities over (copy, sample)."""
        if copies.state_format != self._backend.state_format:
            raise InputError(
                f"The {self._backend.name} backend cannot continue work that is saved as "
                f'"{copies.state_format}". Use the backend that began it, or another folder.'
            )
        count, steps = len(copies), samples * self.setup.steps_per_sample
        # Sleepers count their draws and not the steps, so a number must never serve twice.
        era, first_number = divmod(copies.numbers_used, NUMBERS_PER_KEY)
        setup, stop = self._keyed(era), copies.step + steps
        size = self._backend.batch_replicas(setup) if self._backend.has_own_memory else count
        states, velocities = [], []
        for first in range(0, count, size):
            batch = copies.take(slice(first, first + size))
            ensemble = Ensemble(setup, first_number + first, batch.step, batch.state)
            if self._check:
                self._check.require([ensemble])
            simulation = self._backend.hold([ensemble])
            velocities.append(simulation.advance([stop])[0].velocity[:, -samples:])
            states.append(simulation.finish()[0].state)
        # A sum's rounding depends on the array's layout, which must not depend on the batches.
        velocity = np.ascontiguousarray(_joined(velocities))
        if not np.isfinite(velocity[:, -1]).all():
            raise NoRunTimesError(HALTED)
        self._report(count * steps * setup.dt)
        advanced = replace(
            copies,
            state={name: _joined([each[name] for each in states]) for name in states[0]},
            step=stop,
            numbers_used=copies.numbers_used + count,
            steps_simulated=copies.steps_simulated + count * steps,
        )
        return advanced, velocity

    def _keyed(self, era: int) -> Setup:
        """With a random key that no plain run of the same scan has."""
        low, high = np.random.SeedSequence(self.setup.key, spawn_key=[era]).generate_state(2)
        return replace(self.setup, stored_key=(int(low), int(high)))


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
