"""A replay as an xarray Dataset."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gpusim.errors import InputError
from gpusim.options import PathLike
from gpusim.replay._stored import StoredReplica

MOST_BYTES = 2**32
BYTES_PER_DISK = 33


class Column(NamedTuple):
    """A field of `Frame`."""

    dims: tuple[str, ...]  # after time
    meaning: str
    dtype: type = float


COLUMNS = {
    "time": Column((), "time since the end of burn-in"),
    "position": Column((), "the body's position, as in the store"),
    "velocity": Column((), "the body's velocity, as in the store"),
    "centre": Column(("axis",), "the outline's origin in the box, unwrapped"),
    "angle": Column((), "the angle by which the outline is turned, unwrapped"),
    "disk_position": Column(("disk", "axis"), "a disk's place in the box"),
    "disk_velocity": Column(("disk", "axis"), "a disk's velocity"),
    "asleep": Column(("disk",), "whether a particle's state was drawn for a sleep", bool),
}


def trajectory(
    point: xr.Dataset | PathLike,
    replica: int = 0,
    interval: float | None = None,
    duration: float | None = None,
    *,
    start: float = 0,
    backend: str | None = None,
) -> xr.Dataset:
    """Replay one stored replica, and return its body and its gas against `time`.

    Args:
        point: a store with one grid point, or one selected from a store's dataset.
        interval: the time between frames, rounded to whole steps. By default `sample_interval`.
        duration: the time that the frames span. By default they go on to the replica's end.
        start: the time of the first frame.
        backend: by default the one that made the store.

    The attribute `parted_at` is NaN if the replay agrees with the stored samples. Otherwise it is
    the time of the first that differs, and a warning is logged.
    """
    stored = StoredReplica(point, replica)
    steps, gases = stored.steps(interval, duration, start), stored.setup.point.per_reservoir
    sizes = {"disk": stored.setup.point.disks_held, "axis": 2}
    if (size := len(steps) * sizes["disk"] * BYTES_PER_DISK) > MOST_BYTES:
        raise InputError(
            f"{len(steps):,} frames would take {size / 1e9:.1f} GB of memory. Raise interval or "
            "lower duration, or write a file with gpusim trajectory, which has no such limit."
        )
    arrays: dict[str, np.ndarray] = {
        name: np.empty((len(steps), *(sizes[dim] for dim in column.dims)), column.dtype)
        for name, column in COLUMNS.items()
    }
    for index, frame in enumerate(stored.frames(steps, backend)):
        for name, array in arrays.items():
            array[index] = getattr(frame, name)
    result = xr.Dataset(
        {
            name: (("time", *column.dims), arrays[name], {"long_name": column.meaning})
            for name, column in COLUMNS.items()
        },
        coords={
            "axis": ["x", "y"],
            "reservoir": ("disk", np.repeat([1, 2][: len(gases)], [gas.disks for gas in gases])),
        },
        attrs={"replica": replica, "box": gases[0].box, "parted_at": stored.parted_at},
    )
    for suffix, gas in zip(("", "_2"), gases, strict=False):
        result[f"outline{suffix}"] = (f"corner{suffix}", "axis"), gas.polygon.corners.copy()
    return result
