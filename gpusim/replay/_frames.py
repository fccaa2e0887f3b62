"""Advances one replica to any step.

The path of a free particle under the thermostat, given its states at two steps.

A state is (position, velocity) along one axis, with the step as the unit of time. Each step is
linear in the state and adds a Gaussian kick, so any stretch of the path is Gaussian.

Places for sleeping particles, which the simulation knows only where they sleep and wake.

A replica's body and gas at chosen steps, one frame at a time.
"""

import logging
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from heapq import merge
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import create_backend
from gpusim.backends.base import Backend, CheckIn, Ensemble, Snapshot
from gpusim.backends.schemes import SLEEPING_POINTS, scheme_of
from gpusim.backends.schemes.free_particle import Bridge, Floats
from gpusim.backends.schemes.sleeping_points import LastSeen, last_seen, with_gas_shifted
from gpusim.errors import GpusimError
from gpusim.execution import CheckedBackend, Grace, OverdueError, Progress, Stop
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


Mask = NDArray[np.bool_]


class Sleepers:
    """Draws each sleeper's path, frame by frame, on its way to the state in which it will wake.

    States are over (particle, axis, position or velocity), as `Bridge` takes them.
    """

    def __init__(self, stepper: Stepper, setup: Setup, number: int) -> None:
        self._stepper, self._dt, self._box = stepper, setup.dt, setup.point.box
        gases, count = setup.point.per_reservoir, setup.point.disks_held
        random = np.random.default_rng([*setup.key, number])
        self._bridges = [Bridge(gas, setup.dt, random) for gas in gases]
        self._gas = np.repeat(np.arange(len(gases)), [gas.disks for gas in gases])
        self._latest, self._latest_step = np.zeros((count, 2, 2)), np.full(count, -1)
        self._waking, self._waking_step = np.zeros((count, 2, 2)), np.full(count, -1)

    def snapshot(self, moment: Moment) -> tuple[Snapshot, Mask]:
        """Where everything is, and which particles sleep. Moments must come in order."""
        seen = last_seen(moment.ensemble)
        is_asleep, is_news = seen.level > 0, seen.step >= self._latest_step
        self._latest[is_news] = self._states(seen)[is_news]
        self._latest_step[is_news] = seen.step[is_news]
        self._look_ahead(moment, seen, is_asleep & is_news)
        sleeps = np.column_stack([self._gas, self._latest_step, self._waking_step])
        for gas, since, until in np.unique(sleeps[is_asleep], axis=0).tolist():
            alike = is_asleep & (sleeps == (gas, since, until)).all(axis=1)
            self._latest[alike] = self._bridges[gas].draw(
                self._latest[alike], self._waking[alike], moment.step - since, until - moment.step
            )
        self._latest_step[:] = moment.step
        position, travel = np.moveaxis(self._latest[None].copy(), -1, 0)
        whole = replace(seen.snapshot, disk_position=position, disk_velocity=travel / self._dt)
        return whole, is_asleep

    def _look_ahead(self, moment: Moment, asleep: LastSeen, is_pending: Mask) -> None:
        """Find out when, and in what state, these particles wake."""
        while is_pending.any():
            before = self._last_moment_asleep(moment, asleep, is_pending)
            moment = self._stepper.advance(before, before.step + 1)
            seen = last_seen(moment.ensemble)
            has_woken = is_pending & (seen.step != asleep.step)
            self._note_waking(has_woken, self._states(seen), seen.step)
            if (stays_awake := has_woken & (seen.level == 0)).any():
                self._undo_first_step(before, stays_awake)
            is_pending = is_pending & ~has_woken

    def _last_moment_asleep(self, moment: Moment, asleep: LastSeen, is_pending: Mask) -> Moment:
        """The last at which all of them still sleep. Bisection finds a sleep that is cut short."""
        length = 2 ** int(asleep.level[is_pending].min())
        step = latest = moment.step + -moment.step % length
        while moment.step < latest:
            trial = self._stepper.advance(moment, step)
            if (last_seen(trial.ensemble).step == asleep.step)[is_pending].all():
                moment = trial
            else:
                latest = step - 1
            step = (moment.step + latest + 1) // 2
        return moment

    def _undo_first_step(self, before: Moment, stays_awake: Mask) -> None:
        """These woke near the body and have since taken a step, perhaps with a hit.

        Half a box away they wake with the same random numbers, and at once fall asleep again,
        which keeps the state that they woke in.
        """
        shifted = self._stepper.advance(Moment(with_gas_shifted(before.ensemble)), before.step + 1)
        seen = last_seen(shifted.ensemble)
        states = self._states(seen) - (self._box / 2, 0)
        self._note_waking(stays_awake & (seen.level > 0), states, seen.step)

    def _note_waking(self, which: Mask, states: Floats, steps: NDArray[np.int64]) -> None:
        self._waking[which], self._waking_step[which] = states[which], steps[which]

    def _states(self, seen: LastSeen) -> Floats:
        snapshot = seen.snapshot
        return np.stack([snapshot.disk_position[0], snapshot.disk_velocity[0] * self._dt], axis=-1)


STEPS_AT_ONCE = 2**14  # which bounds the samples in memory, and the wait after a signal

log = logging.getLogger("gpusim")


class Frame(NamedTuple):
    """In the box's coordinates, which span -box/2 to box/2."""

    step: int  # since time 0
    time: float
    position: float  # the body's, as in a store
    velocity: float
    hits: int  # on the body, since time 0
    centre: Floats  # unwrapped
    centre_velocity: Floats
    angle: float
    angular_velocity: float
    disk_position: Floats  # (disk, axis), with a second reservoir's disks after the first one's
    disk_velocity: Floats
    asleep: NDArray[np.bool_]


def frames_of(
    setup: Setup,
    number: int,
    backend: str,
    steps: range,
    checked_steps: Iterable[int] = (),
    check: Callable[[Moment], object] = bool,
) -> Generator[Frame, None, None]:
    """Steps count from time 0. On its way, it hands the replica to `check` at `checked_steps`.

    It handles signals until it ends or is closed. Progress is shown wherever the log's notes are.
    """
    with (
        closing(create_backend(backend, 1)) as engine,
        Stop(None, "The replay was unfinished, so nothing was written.") as stop,
        closing(Progress(log.isEnabledFor(logging.INFO))) as progress,
        suppress(OverdueError),
    ):
        progress.aim(0, max(setup.burn_in_steps + steps[-1], 1), "")
        stepper = Stepper(engine, Grace(lambda: bool(stop)).check)
        moment = stepper.begin(setup, number)
        has_sleepers = scheme_of(moment.ensemble) is SLEEPING_POINTS
        sleepers = Sleepers(stepper, setup, number) if has_sleepers else None
        pauses = merge(((at, False) for at in checked_steps), ((at, True) for at in steps))
        for step, is_frame in pauses:
            while stride := min(setup.burn_in_steps + step - moment.step, STEPS_AT_ONCE):
                if stop:
                    return
                moment = stepper.advance(moment, moment.step + stride)
                progress.advance(stride, stride * setup.dt)
                progress.show()
            if not is_frame:
                check(moment)
            elif sleepers:
                yield _frame(setup, moment, *sleepers.snapshot(moment))
            else:
                nobody = np.zeros(setup.point.disks_held, bool)
                yield _frame(setup, moment, engine.snapshot(moment.ensemble), asleep=nobody)


def _frame(setup: Setup, moment: Moment, snapshot: Snapshot, asleep: NDArray[np.bool_]) -> Frame:
    step = moment.step - setup.burn_in_steps
    return Frame(
        step=step,
        time=step * setup.sample_interval / setup.steps_per_sample,
        position=moment.position,
        velocity=moment.velocity,
        hits=moment.hits,
        centre=snapshot.body.centre[0],
        centre_velocity=snapshot.body.velocity[0],
        angle=snapshot.body.angle[0],
        angular_velocity=snapshot.body.angular_velocity[0],
        disk_position=wrap(snapshot.disk_position[0], setup.point.box),
        disk_velocity=snapshot.disk_velocity[0],
        asleep=asleep,
    )


def wrap(position: Floats, box: float) -> Floats:
    return (position + box / 2) % box - box / 2
