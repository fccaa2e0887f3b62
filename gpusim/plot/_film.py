"""Gathers the frames of a movie."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpusim.model import Point, Setup
from gpusim.replay import Frame, frames_of, wrap


@dataclass(frozen=True)
class Film:
    """One replica, frame by frame."""

    point: Point
    time: NDArray[np.float64]
    position: NDArray[np.float64]  # the body's, as in a store
    centre: NDArray[np.float64]  # (frame, axis), unwrapped, and 0 in the first frame
    angle: NDArray[np.float64]
    hits: NDArray[np.int64]  # on the body, since the frame before
    camera: NDArray[np.float64]  # the place at the middle of the picture
    # For each frame and each reservoir: (disk, axis) for those in view, about the camera.
    disks: list[list[NDArray[np.float64]]]


def record(
    setup: Setup,
    frames: int,
    duration: float,
    view: float,
    backend: str,
    replica: int = 0,
    start: float = 0,
) -> Film:
    """A new run, whose step is shortened to divide the time between frames."""
    interval = duration / (frames - 1)
    setup = Setup.create(
        setup.point,
        seed=setup.seed,
        sample_interval=interval,
        dt=min(setup.dt, interval),
        burn_in=setup.burn_in,
        sleep=False,
    )
    first, stride = round(start / setup.dt), setup.steps_per_sample
    steps = range(first, first + frames * stride, stride)
    return film_of(setup.point, frames_of(setup, replica, backend, steps), view)


def film_of(point: Point, frames: Generator[Frame, None, None], view: float) -> Film:
    """A view of the whole box stands still; a closer one follows the body."""
    is_following = view < point.box
    rows, centres, disks = [], [], []
    with closing(frames):
        for frame in frames:
            rows.append((frame.time, frame.position, frame.angle, frame.hits))
            centres.append(frame.centre)
            seen = wrap(frame.disk_position - centres[-1 if is_following else 0], point.box)
            gases = zip(np.split(seen, [point.disks]), point.per_reservoir, strict=False)
            disks.append([at[np.abs(at).max(axis=1) <= view / 2 + own.radius] for at, own in gases])
    time, position, angle, hits = map(np.array, zip(*rows, strict=True))
    centre, new_hits = np.array(centres) - centres[0], np.diff(hits, prepend=hits[0])
    return Film(point, time, position, centre, angle, new_hits, centre * is_following, disks)
