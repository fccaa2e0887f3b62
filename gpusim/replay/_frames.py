"""A replica's body and gas at chosen steps, one frame at a time."""

import logging
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from heapq import merge
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import create_backend
from gpusim.backends.base import Snapshot
from gpusim.backends.schemes import SLEEPING_POINTS, scheme_of
from gpusim.execution import Grace, OverdueError, Progress, Stop
from gpusim.model import Setup
from gpusim.replay._bridge import Floats
from gpusim.replay._sleepers import Sleepers
from gpusim.replay._stepper import Moment, Stepper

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
