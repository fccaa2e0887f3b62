"""Places for sleeping particles, which the simulation knows only where they sleep and wake."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Snapshot
from gpusim.backends.schemes.sleepers import LastSeen, last_seen, with_gas_shifted
from gpusim.model import Setup
from gpusim.replay._bridge import Bridge, Floats
from gpusim.replay._stepper import Moment, Stepper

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
