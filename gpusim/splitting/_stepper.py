"""Advancing copies of a body and its gas, each with random numbers of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import CheckIn, Ensemble, Round, carry_on
from gpusim.errors import InputError
from gpusim.execution import CheckedBackend
from gpusim.model import Setup, scales
from gpusim.splitting._caveats import HALTED, NoRunTimesError
from gpusim.splitting._copies import Copies, Floats, RoundRequest, RoundResult, RowsOnBackend, State

# v changes smoothly between hits, so samples this close miss few visits to the threshold.
HITS_PER_SAMPLE = 0.1
SAMPLES_PER_RELAXATION = 50  # at least
MOST_SAMPLES = 1024  # for each copy in one call
NUMBERS_PER_KEY = 2**31  # a replica's number has 32 bits


def finely_sampled(setup: Setup) -> Setup:
    """The setup with close samples from step 0 on, a thermal start, and no other measurement."""
    point = replace(setup.point, start_velocity=None, zero_momentum=False)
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
        sample_energy=False,
    )


class CopyStepper:
    """Starts and advances one grid point's copies.

    `report` is called with the time that each call has simulated, summed over the copies.
    `check_in` is called between the parts of a call, and may raise to give the call up.
    """

    def __init__(
        self,
        checked: CheckedBackend,
        setup: Setup,
        report: Callable[[float], object] = lambda simulated: None,
        check_in: CheckIn = carry_on,
    ) -> None:
        self._checked, self._backend = checked, checked.backend
        self._report, self._check_in = report, check_in
        self.setup = finely_sampled(setup)
        self._keyed_setups: dict[int, Setup] = {}

    def samples_in(self, time: float) -> int:
        """How many samples span this time, and at least one."""
        return max(round(time / self.setup.sample_interval), 1)

    def generator(self, copies: Copies) -> np.random.Generator:
        """The random numbers for resampling these copies, fixed by the seed and their step."""
        return np.random.default_rng([*self.setup.key, copies.step])

    def start(self, count: int, velocities: Sequence[float | None] = (None,)) -> Copies:
        """Replicas in gases at equilibrium, shared among these velocities. None is thermal."""
        setup = self._with_own_key(0)
        states = []
        shares = np.array_split(np.arange(count), len(velocities))
        for velocity, numbers in zip(velocities, shares, strict=True):
            moving = replace(setup, point=replace(setup.point, start_velocity=velocity))
            states.append(self._backend.start(moving, int(numbers[0]), len(numbers)).state)
        state = {name: np.concatenate([each[name] for each in states]) for name in states[0]}
        return Copies(state, self._backend.state_format, 0, numbers_used=count, steps_simulated=0)

    def advance(self, copies: Copies, samples: int) -> tuple[Copies, Floats]:
        """The copies that many samples later, and their velocities over (copy, sample)."""
        setup, first_number, stop = self._next_call(copies, samples)
        self._check_in()
        ensemble, taken = self._checked.advance(
            Ensemble(setup, first_number, copies.step, copies.state), stop, self._check_in
        )
        # A sum's rounding depends on the array's layout, which must not depend on the batches.
        velocity = np.ascontiguousarray(taken.velocity[:, -samples:])
        return self._moved_on(copies, samples, ensemble.state, velocity[:, -1]), velocity

    def request(
        self,
        copies: Copies,
        samples: int,
        threshold: float,
        is_forward: NDArray[np.bool_],
        sparse_is_forward: NDArray[np.bool_],
    ) -> RoundRequest:
        """The request for a round of that many samples, which gives only the runs among them."""
        setup, first_number, stop = self._next_call(copies, samples)
        parents = np.arange(len(copies))
        next_round = Round(parents, first_number, stop, threshold, is_forward, sparse_is_forward)
        return RoundRequest(setup, copies, next_round)

    def after_request(self, copies: Copies, samples: int, result: RoundResult) -> Copies:
        """The copies as the round of that `request` has left them."""
        return self._moved_on(copies, samples, result.states, result.runs["velocity"])

    def _next_call(self, copies: Copies, samples: int) -> tuple[Setup, int, int]:
        """The next call's setup, its first replica's number, and the step at which it ends."""
        if copies.state_format != self._backend.state_format:
            raise InputError(
                f"The {self._backend.name} backend cannot continue work that is saved as "
                f'"{copies.state_format}". Use the backend that began it, or another folder.'
            )
        # A replica's number chooses its random stream. Sleeping particles count their draws and
        # not the steps, so every copy gets a new number in every call.
        key_number, first_number = divmod(copies.numbers_used, NUMBERS_PER_KEY)
        stop = copies.step + samples * self.setup.steps_per_sample
        return self._with_own_key(key_number), first_number, stop

    def _moved_on(
        self, copies: Copies, samples: int, states: State | RowsOnBackend, velocity: Floats
    ) -> Copies:
        """The copies with these states, that many samples on. A NaN velocity marks a halt."""
        if not np.isfinite(velocity).all():
            raise NoRunTimesError(HALTED)
        count, steps = len(copies), samples * self.setup.steps_per_sample
        self._report(count * steps * self.setup.dt)
        return replace(
            copies,
            states=states,
            step=copies.step + steps,
            numbers_used=copies.numbers_used + count,
            steps_simulated=copies.steps_simulated + count * steps,
        )

    def _with_own_key(self, key_number: int) -> Setup:
        """The setup with a random key that no plain run of the same scan has."""
        if key_number not in self._keyed_setups:
            sequence = np.random.SeedSequence(self.setup.key, spawn_key=[key_number])
            low, high = sequence.generate_state(2)
            self._keyed_setups[key_number] = replace(self.setup, stored_key=(int(low), int(high)))
        return self._keyed_setups[key_number]
