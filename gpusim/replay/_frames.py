"""A replica's body and gas at chosen steps, one frame at a time.

Among hard disks, a frame is simply the replica's state. But the simulation knows a sleeping point
particle only where it fell asleep and where it wakes. For a frame in between, `Sleepers` runs ahead
to find the waking, and draws a state from the exact law of the path between the two.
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
from gpusim.backends.base import Backend, CheckIn, Ensemble, Snapshot, carry_on
from gpusim.backends.schemes import SLEEPING_POINTS, scheme_of
from gpusim.backends.schemes.free_particle import Bridge, Floats
from gpusim.backends.schemes.sleeping_points import LastSeen, last_seen, with_gas_shifted
from gpusim.errors import GpusimError
from gpusim.execution import CheckedBackend, Grace, OverdueError, Progress, Stop
from gpusim.model import Setup

STEPS_AT_ONCE = 2**14  # which bounds the samples in memory, and the wait after a signal

Mask = NDArray[np.bool_]

log = logging.getLogger("gpusim")


class ReplayFrame(NamedTuple):
    """The body and the gas at one step, in the box's coordinates, from -box/2 to box/2."""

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
    asleep: Mask


class Moment(NamedTuple):
    """One replica at one step, with what a store would hold for it. Those are 0 during burn-in."""

    ensemble: Ensemble
    position: float = 0.0
    velocity: float = 0.0
    hits: int = 0
    impulse: float = 0.0  # on a held body

    @property
    def step(self) -> int:
        return self.ensemble.step


class ReplicaStepper:
    """Advances a single replica to any step, and not only to those of its samples."""

    def __init__(self, backend: Backend, check_in: CheckIn = carry_on) -> None:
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
        """The replica at a later step. `moment` stays valid, so one can run ahead and go back."""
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
        position, velocity = samples.position[0, -1], samples.velocity[0, -1]
        return Moment(ensemble, position, velocity, hits, totals["impulse_sum"][0])


def frames_of(
    setup: Setup,
    number: int,
    backend: str,
    steps: range,
    checked_steps: Iterable[int] = (),
    check: Callable[[Moment], object] | None = None,
) -> Generator[ReplayFrame, None, None]:
    """Simulate the replica with this `number`, and yield a frame at each of `steps`.

    Steps count from time 0, the end of burn-in. On its way, it hands the replica to `check` at each
    of `checked_steps`. It handles signals until it ends or is closed, and shows its progress if the
    log shows notes.
    """
    with (
        closing(create_backend(backend, 1)) as engine,
        Stop(None, "The replay was unfinished, so nothing was written.") as stop,
        closing(Progress(log.isEnabledFor(logging.INFO))) as progress,
        suppress(OverdueError),
    ):
        progress.aim(0, max(setup.burn_in_steps + steps[-1], 1), "")
        stepper = ReplicaStepper(engine, Grace(lambda: bool(stop)).check)
        moment = stepper.begin(setup, number)
        has_sleepers = scheme_of(moment.ensemble) is SLEEPING_POINTS
        sleepers = Sleepers(stepper, setup, number) if has_sleepers else None
        # In the order of their steps. A check comes before a frame at the same step.
        pauses = merge(((at, False) for at in checked_steps), ((at, True) for at in steps))
        for step, is_frame in pauses:
            goal = setup.burn_in_steps + step
            while moment.step != goal:
                if stop:
                    return
                stride = min(goal - moment.step, STEPS_AT_ONCE)
                moment = stepper.advance(moment, moment.step + stride)
                progress.advance(stride, stride * setup.dt)
                progress.show()
            if not is_frame:
                if check:
                    check(moment)
            elif sleepers:
                yield _frame(setup, moment, *sleepers.snapshot(moment))
            else:
                nobody = np.zeros(setup.point.disks_held, bool)
                yield _frame(setup, moment, engine.snapshot(moment.ensemble), asleep=nobody)


def _frame(setup: Setup, moment: Moment, snapshot: Snapshot, asleep: Mask) -> ReplayFrame:
    step = moment.step - setup.burn_in_steps
    return ReplayFrame(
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
    """The periodic image of a position that lies in the box, from -box/2 up to box/2."""
    return (position + box / 2) % box - box / 2


class Sleepers:
    """Draws each sleeper's path, frame by frame, on its way to the state in which it will wake.

    For each particle it keeps the two ends of a `Bridge`: its latest state, whether simulated or
    drawn for the frame before, and its state on waking. States are over (particle, axis, 2), with
    the position and the travel in one step on the last axis.
    """

    def __init__(self, stepper: ReplicaStepper, setup: Setup, number: int) -> None:
        self._stepper, self._dt, self._box = stepper, setup.dt, setup.point.box
        gases, count = setup.point.per_reservoir, setup.point.disks_held
        random = np.random.default_rng([*setup.key, number])
        self._bridges = [Bridge(gas, setup.dt, random) for gas in gases]
        self._gas = np.repeat(np.arange(len(gases)), [gas.disks for gas in gases])  # of each one
        self._latest, self._latest_step = np.zeros((count, 2, 2)), np.full(count, -1)
        self._waking, self._waking_step = np.zeros((count, 2, 2)), np.full(count, -1)

    def snapshot(self, moment: Moment) -> tuple[Snapshot, Mask]:
        """Where everything is, and which particles sleep. Moments must come in order."""
        seen = last_seen(moment.ensemble)
        is_asleep = seen.level > 0
        is_fresh = seen.step >= self._latest_step  # it has been awake since the frame before
        self._latest[is_fresh] = self._states(seen)[is_fresh]
        self._latest_step[is_fresh] = seen.step[is_fresh]
        self._find_wakings(moment, seen, is_asleep & is_fresh)

        # Particles of one gas whose bridges span the same steps are drawn together.
        sleeps = np.column_stack([self._gas, self._latest_step, self._waking_step])
        for gas, since, until in np.unique(sleeps[is_asleep], axis=0).tolist():
            same_sleep = is_asleep & (sleeps == (gas, since, until)).all(axis=1)
            self._latest[same_sleep] = self._bridges[gas].draw(
                self._latest[same_sleep],
                self._waking[same_sleep],
                moment.step - since,
                until - moment.step,
            )
        self._latest_step[:] = moment.step
        position, travel = np.moveaxis(self._latest[None].copy(), -1, 0)
        whole = replace(seen.snapshot, disk_position=position, disk_velocity=travel / self._dt)
        return whole, is_asleep

    def _find_wakings(self, moment: Moment, asleep: LastSeen, is_pending: Mask) -> None:
        """Run ahead to find when, and in what state, the pending particles wake."""
        while is_pending.any():
            before = self._last_moment_asleep(moment, asleep, is_pending)
            moment = self._stepper.advance(before, before.step + 1)
            seen = last_seen(moment.ensemble)
            has_woken = is_pending & (seen.step != asleep.step)
            self._note_waking(has_woken, self._states(seen), seen.step)
            stays_awake = has_woken & (seen.level == 0)
            if stays_awake.any():
                self._undo_first_step(before, stays_awake)
            is_pending = is_pending & ~has_woken

    def _last_moment_asleep(self, moment: Moment, asleep: LastSeen, is_pending: Mask) -> Moment:
        """The last moment at which all the pending particles still sleep.

        It tries the planned end of the shortest sleep first, and bisects if a sleep was cut short.
        """
        length = 2 ** int(asleep.level[is_pending].min())
        steps_left = -moment.step % length  # to the next multiple of that length
        step = latest = moment.step + steps_left
        while moment.step < latest:
            trial = self._stepper.advance(moment, step)
            still_sleeps = last_seen(trial.ensemble).step == asleep.step
            if still_sleeps[is_pending].all():
                moment = trial
            else:
                latest = step - 1
            step = (moment.step + latest + 1) // 2
        return moment

    def _undo_first_step(self, before: Moment, stays_awake: Mask) -> None:
        """Find the waking states of particles that woke near the body, and so stayed awake.

        They have since taken a step, perhaps with a hit. So take that step again with the gas half
        a box away. There they wake with the same random numbers, and at once fall asleep again,
        which keeps the state that they woke in.
        """
        shifted = self._stepper.advance(Moment(with_gas_shifted(before.ensemble)), before.step + 1)
        seen = last_seen(shifted.ensemble)
        states = self._states(seen) - (self._box / 2, 0)
        self._note_waking(stays_awake & (seen.level > 0), states, seen.step)

    def _note_waking(self, which: Mask, states: Floats, steps: NDArray[np.int64]) -> None:
        self._waking[which], self._waking_step[which] = states[which], steps[which]

    def _states(self, seen: LastSeen) -> Floats:
        """The particles' states when they were last awake."""
        snapshot = seen.snapshot
        return np.stack([snapshot.disk_position[0], snapshot.disk_velocity[0] * self._dt], axis=-1)
