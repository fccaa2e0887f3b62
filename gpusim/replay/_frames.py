"""A replica's body and gas at chosen steps, one frame at a time."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from heapq import merge
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import create_backend
from gpusim.backends.schemes import SLEEPING_POINTS, scheme_of
from gpusim.model import Setup
from gpusim.replay._bridge import Floats
from gpusim.replay._sleepers import Sleepers
from gpusim.replay._stepper import Moment, advance, begin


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
) -> Iterator[Frame]:
    """Steps count from time 0. On its way, it hands the replica to `check` at `checked_steps`."""
    with closing(create_backend(backend, 1)) as engine:
        moment = begin(engine, setup, number)
        has_sleepers = scheme_of(moment.ensemble) is SLEEPING_POINTS
        sleepers = Sleepers(engine, setup, number) if has_sleepers else None
        stops = merge(((at, False) for at in checked_steps), ((at, True) for at in steps))
        for step, is_frame in stops:
            moment = advance(engine, moment, setup.burn_in_steps + step)
            if not is_frame:
                check(moment)
                continue
            if sleepers:
                snapshot, asleep = sleepers.snapshot(moment)
            else:
                snapshot = engine.snapshot(moment.ensemble)
                asleep = np.zeros(setup.point.disks_held, bool)
            yield Frame(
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
