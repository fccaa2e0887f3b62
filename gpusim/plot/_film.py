"""Simulates the frames of a movie."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import create_backend
from gpusim.errors import GpusimError
from gpusim.model import Point, Setup


@dataclass(frozen=True)
class Film:
    """One replica, frame by frame, from the end of its burn-in."""

    point: Point
    time: NDArray[np.float64]
    body: NDArray[np.float64]  # unwrapped, and 0 in the first frame
    hits: NDArray[np.int64]  # on the body, since the frame before
    camera: NDArray[np.float64]  # the x at the middle of the picture
    disks: list[NDArray[np.float64]]  # (disk, axis) for those in view, about the camera


def record(setup: Setup, frames: int, duration: float, view: float, backend: str) -> Film:
    """A view of the whole box stands still; a closer one follows the body."""
    point, interval = setup.point, duration / (frames - 1)
    setup = Setup.create(
        point,
        seed=setup.seed,
        sample_interval=interval,
        dt=min(setup.dt, interval),
        burn_in=setup.burn_in,
        sleep=False,
    )
    body, hits, disks = np.zeros(frames), np.zeros(frames, dtype=np.int64), []
    is_following = view < point.box
    with closing(create_backend(backend, 1)) as engine:
        ensemble = engine.start(setup, 0, 1)
        for frame in range(frames):
            if step := setup.step_of_sample(frame):
                (segment,) = engine.advance([(ensemble, step)])
                if segment.totals["status"][0]:
                    raise GpusimError(
                        "The body ran away or jammed. Weaken the drive, or lower dt or the density."
                    )
                ensemble, hits[frame] = segment.ensemble, segment.totals["body_collisions"][0]
            snapshot = engine.snapshot(ensemble)
            body[frame] = snapshot.body_position[0]
            centre = body[frame if is_following else 0]
            position = wrap(snapshot.disk_position[0] - [centre, 0], point.box)
            disks.append(position[(np.abs(position) <= view / 2 + point.radius).all(axis=1)])
    body -= body[0]
    camera = body if is_following else np.zeros(frames)
    time = np.linspace(0, duration, frames)
    return Film(point, time, body, np.diff(hits, prepend=0), camera, disks)


def wrap(position: NDArray[np.float64], box: float) -> NDArray[np.float64]:
    return (position + box / 2) % box - box / 2
