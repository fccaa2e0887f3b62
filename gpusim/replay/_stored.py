"""A replica of a store, and the check of its replay against the stored samples."""

import logging
import math
from collections.abc import Generator
from dataclasses import replace
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpusim.analysis import Grid, PointData
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.errors import InputError
from gpusim.model.capabilities import REPLAY
from gpusim.options import PathLike
from gpusim.replay._frames import Frame, frames_of
from gpusim.replay._origin import origin_of
from gpusim.replay._stepper import Moment

# Of the body's size and of its thermal speed: above rounding, and below what a picture shows.
TOLERANCE = 1e-3

log = logging.getLogger("gpusim")


class StoredReplica:
    """`parted_at` is the time of the first sample that its replay has missed, or else NaN."""

    def __init__(self, data: xr.Dataset | PathLike, replica: int) -> None:
        grid = Grid(data)
        point = grid.only_point()
        REPLAY.require(point.setup.point)
        self.label, rows = replica, _row_of(point, replica)
        self._position, self._velocity = (
            point.samples_of(name, rows, slice(None)).ravel() for name in ("position", "velocity")
        )
        is_stored = np.isfinite(self._position)
        if not is_stored.any():
            raise InputError(
                f"Replica {self.label} has no samples: it has yet to be run, or was halted during "
                "burn-in. Choose another replica, or finish the run."
            )
        totals = {name: values.item() for name, values in point.totals_of(rows).items()}
        setup, self._number = origin_of(point, self.label, totals["replica_id"])
        # The very kernel that the run used is sure to round alike, and is compiled already.
        self.setup = replace(setup, variance_reduction=math.isfinite(totals["drift_control"]))
        self._position, self._velocity = self._position[is_stored], self._velocity[is_stored]
        self._times = grid.time[is_stored]
        self._steps = np.rint(self._times / setup.dt).astype(np.int64)
        self._attributes, self.parted_at = grid.data.attrs, math.nan

    @property
    def end(self) -> float:
        """The time of its last sample."""
        return float(self._times[-1])

    def steps(self, interval: float | None, duration: float | None, start: float) -> range:
        """Those of the frames, from time 0. Only the run's own steps can be shown."""
        dt, last = self.setup.dt, int(self._steps[-1])
        for name, value in (("interval", interval), ("duration", duration)):
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} must be a positive number, not {value!r}.")
        if not (isinstance(start, Real) and 0 <= float(start) <= self.end + dt / 2):
            raise InputError(f"start must be a time from 0 to {self.end:g}, not {start!r}.")
        if duration is not None and start + duration > self.end + dt / 2:
            raise InputError(
                f"Replica {self.label} ends at t = {self.end:g}, before {start + duration:g}. "
                "Give a shorter duration, or extend the run."
            )
        first = min(round(start / dt), last)
        if duration is not None:
            last = min(first + round(duration / dt), last)
        interval = interval or self.setup.sample_interval
        stride = max(round(min(interval, 2 * self.end + dt) / dt), 1)
        if first + stride <= last and not math.isclose(stride * dt, interval):
            log.info("Frames are %g apart, a whole number of the run's steps.", stride * dt)
        return range(first, last + 1, stride)

    def frames(self, steps: range, backend: str | None) -> Generator[Frame, None, None]:
        """The check goes on to the first sample after the last frame, which vouches for it."""
        checked = self._steps[: np.searchsorted(self._steps, steps[-1]) + 1]
        backend = backend or self._backend_of_run()
        yield from frames_of(
            self.setup, self._number, backend, steps, map(int, checked), self._check
        )
        if math.isnan(self.parted_at):
            log.info("The replay agrees with the %d stored sample(s) on its way.", len(checked))

    def _backend_of_run(self) -> str:
        first = self._attributes.get("backend", "").partition("; ")[0]
        return {"cuda": "auto", "numpy": "numpy"}.get(first, "cpu")

    def _check(self, moment: Moment) -> None:
        point = self.setup.point
        sample = np.searchsorted(self._steps, moment.step - self.setup.burn_in_steps)
        size = point.polygon.reach if point.body.moves_in_x else 1.0  # a radian
        agrees = (
            abs(moment.position - self._position[sample]) <= TOLERANCE * size
            and abs(moment.velocity - self._velocity[sample]) <= TOLERANCE * point.thermal_speed
        )
        if not agrees and math.isnan(self.parted_at):
            self.parted_at = float(self._times[sample])
            log.warning(self._parting_message())

    def _parting_message(self) -> str:
        backend, hardware, version = (
            self._attributes.get(name) or "unknown"
            for name in ("backend", "hardware", "gpusim_version")
        )
        message = (
            f"The replay has parted from the stored replica by t = {self.parted_at:g}. It is still "
            "a true run of the same model, but no longer the stored one. Another processor, "
            "backend or release rounds differently, and collisions amplify that. For the stored "
            f"path, replay where the store was made: backend {backend}, on {hardware}, with gpusim "
            f"{version}."
        )
        if choose_scheme(self.setup) is SLEEPING_POINTS:
            message += (
                " Sleeping particles also took other random numbers in the releases that wrote "
                "store formats 1 to 3. To get a store that this release retraces, run its scan "
                "again in a new folder."
            )
        if "seeds" in self._attributes:
            message += " A merge can also forget a job's burn_in and sleep: try the job's store."
        return message


def _row_of(point: PointData, replica: int) -> NDArray[np.intp]:
    labels = np.atleast_1d(point.grid.data["replica"].values)
    if not isinstance(replica, int | np.integer) or replica not in labels:
        raise InputError(
            f"There is no replica {replica!r} here. The numbers run from {labels.min()} to "
            f"{labels.max()}: give one as replica."
        )
    if len(rows := np.flatnonzero(labels == replica)) > 1:
        raise InputError(
            f"A join has left {len(rows)} replicas with the number {replica}. "
            "Select one first, as in data.isel(replica=...)."
        )
    return rows
