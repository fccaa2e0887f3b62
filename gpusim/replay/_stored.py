"""A replica of a store: choosing it, finding its random numbers, and checking its replay.

A replica's random numbers follow from its grid point's key and its number in the run that made it.
A merge gives it a new label, so both are recovered from its stored `replica_id`.
"""

import logging
import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpusim import store
from gpusim.analysis import Grid, PointData
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.errors import GpusimError, InputError
from gpusim.measurements import response_of
from gpusim.model import Point, Setup
from gpusim.model.capabilities import REPLAY
from gpusim.options import PathLike, local_path
from gpusim.replay._frames import Moment, ReplayFrame, frames_of
from gpusim.results import seeds_of
from gpusim.scan import load_scan

MOST_REPLICAS = 2**32  # a replica's number is one word of the random counter
# By how much a replay may miss a stored sample, in that sample's natural unit: above rounding, and
# below what a picture shows.
TOLERANCE = 1e-3
NEAR = 1e-5  # relative, between a value in --set and the store's, so that six digits are enough

log = logging.getLogger("gpusim")


class StoredReplica:
    """One replica of a store with one grid point, ready to be replayed.

    `parted_at` is the time of the first stored sample that its replay has missed, or else NaN.
    """

    def __init__(self, data: xr.Dataset | PathLike, replica: int) -> None:
        grid = Grid(data)
        point = grid.only_point()
        REPLAY.require(point.setup.point)
        self.label = replica
        rows = _row_of(point, replica)
        samples = {
            name: point.samples_of(name, rows, slice(None)).ravel()
            for name in _scales_of_samples(point.setup.point)
        }
        is_stored = np.isfinite(list(samples.values())).all(axis=0)
        if not is_stored.any():
            raise InputError(
                f"Replica {self.label} has no samples: it has yet to be run, or was halted during "
                "burn-in. Choose another replica, or finish the run."
            )
        totals = {name: values.item() for name, values in point.totals_of(rows).items()}
        setup, self._number = _origin_of(point, self.label, totals["replica_id"])
        # The very kernel that the run used is sure to round alike, and is compiled already.
        had_control_variate = math.isfinite(totals[response_of(setup.point).controls[0]])
        self.setup = replace(setup, variance_reduction="always" if had_control_variate else False)
        self._samples = {name: values[is_stored] for name, values in samples.items()}
        self._times = grid.time[is_stored]
        self._steps = np.rint(self._times / setup.dt).astype(np.int64)
        self._attributes, self.parted_at = grid.data.attrs, math.nan

    @property
    def end(self) -> float:
        """The time of the replica's last stored sample."""
        return float(self._times[-1])

    def steps(self, interval: float | None, duration: float | None, start: float) -> range:
        """The steps of the frames, from time 0, for the times that `trajectory` takes.

        Only the run's own steps can be shown, so the times are rounded to those.
        """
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
        longest = 2 * self.end + dt  # which gives a single frame, as any longer interval would
        stride = max(round(min(interval, longest) / dt), 1)
        if first + stride <= last and not math.isclose(stride * dt, interval):
            log.info("Frames are %g apart, a whole number of the run's steps.", stride * dt)
        return range(first, last + 1, stride)

    def frames(self, steps: range, backend: str | None) -> Generator[ReplayFrame, None, None]:
        """Replay the replica, and yield its frames at these steps.

        The check goes on to the first sample at or after the last frame, which vouches for it.
        """
        checked = self._steps[: np.searchsorted(self._steps, steps[-1]) + 1]
        backend = backend or self._backend_of_run()
        yield from frames_of(
            self.setup, self._number, backend, steps, map(int, checked), self._check
        )
        if math.isnan(self.parted_at):
            log.info("The replay agrees with the %d stored sample(s) on its way.", len(checked))

    def _backend_of_run(self) -> str:
        """The backend that began the store. For cuda it is "auto", in case there is no GPU here."""
        first = self._attributes.get("backend", "").partition("; ")[0]
        return {"cuda": "auto", "numpy": "numpy"}.get(first, "cpu")

    def _check(self, moment: Moment) -> None:
        """Compare the replay with the stored sample at this step, and warn of the first miss."""
        sample = np.searchsorted(self._steps, moment.step - self.setup.burn_in_steps)
        agrees = all(
            abs(getattr(moment, name) - self._samples[name][sample]) <= TOLERANCE * scale
            for name, scale in _scales_of_samples(self.setup.point).items()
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


def _scales_of_samples(point: Point) -> dict[str, float]:
    """The samples that tell one replica from another, each with its natural unit."""
    if point.body.is_held:
        return {"impulse": point.thermal_impulse}
    size = point.polygon.reach if point.body.moves_in_x else 1.0  # a radian
    return {"position": size, "velocity": point.thermal_speed}


def _row_of(point: PointData, replica: int) -> NDArray[np.intp]:
    """The row of the replica with this label, as an array of one index."""
    labels = np.atleast_1d(point.grid.data["replica"].values)
    if not isinstance(replica, int | np.integer) or replica not in labels:
        raise InputError(
            f"There is no replica {replica!r} here. The numbers run from {labels.min()} to "
            f"{labels.max()}: give one as replica."
        )
    rows = np.flatnonzero(labels == replica)
    if len(rows) > 1:
        raise InputError(
            f"A join has left {len(rows)} replicas with the number {replica}. "
            "Select one first, as in data.isel(replica=...)."
        )
    return rows


class Origin(NamedTuple):
    """What sets a replica's random numbers."""

    setup: Setup
    number: int  # in the run that made it. A merge or a join gives it another.


def _origin_of(point: PointData, label: int, replica_id: float) -> Origin:
    """The setup and the number with which a replica was simulated.

    Its id is its number plus a hash of the random key. So the right key is the one that leaves a
    possible number when its hash is taken away.
    """
    seeds = seeds_of(point.grid.data)
    if math.isnan(replica_id):  # store format 1 has no ids, so only an unmerged store will do
        if "seeds" not in point.grid.data.attrs:
            return Origin(next(_from_checkpoints(point), point.setup), label)
    else:
        for setup in _candidates(point, seeds):
            replica_0 = store.Piece(0, 0, 1, clock=store.Piece.clock_of(setup))
            number = replica_id - replica_0.replica_ids[0]
            if 0 <= number < MOST_REPLICAS:
                return Origin(setup, int(number))
    raise InputError(
        f"Replica {label} cannot be replayed, because its random numbers do not follow from this "
        "dataset's seeds and parameters. A merge or a join can lose them. Replay it from the store "
        "that its run wrote."
    )


def _candidates(point: PointData, seeds: list[int]) -> Iterator[Setup]:
    """The setups whose keys the replica may have had: one for each seed, and the checkpoints'."""
    yield from (replace(point.setup, seed=seed) for seed in seeds)
    yield from _from_checkpoints(point)


def _from_checkpoints(point: PointData) -> Iterator[Setup]:
    """This grid point's setups in the store's checkpoints, with the keys that were really used.

    An earlier release may have hashed a value with rounding noise in it, and so got another key.
    """
    source = point.grid.data.encoding.get("source")
    with suppress(GpusimError, OSError):  # a replay needs no checkpoint
        if source and (manifest := store.Manifest.read(Path(source))):
            inventory, _ = store.Inventory.take(Path(source), manifest, manifest.scan, None)
            for setup in map(inventory.setup_at, inventory.keys):
                if replace(setup, stored_key=None) == point.setup:
                    yield setup


def is_store(path: PathLike) -> bool:
    """Whether a path is meant as a store, and not as a scan file."""
    path = local_path(path, "The scan or store")
    return path.is_dir() or path.suffix == ".zarr"


def select_point(path: PathLike, assignments: list[str] | None) -> xr.Dataset:
    """The one grid point of a store that the command line's `--set key=value` choose."""
    data = store.open(path)
    keys = store.grid_dims(data)
    for assignment in assignments or []:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if key not in keys:
            raise InputError(
                f'"{key}" is not scanned in {path}, and a replay cannot change it. --set chooses '
                f"among the scanned keys: {', '.join(keys) or 'there are none'}."
            )
        data = data.isel({key: [_index_on_axis(key, text, data[key].values)]})
    if open_keys := [key for key in keys if data.sizes[key] > 1]:
        choices = " ".join(f"--set {key}={_shown(data[key].values[0])}" for key in open_keys)
        raise InputError(f"A replay shows one grid point. Choose it, as in {choices}.")
    return data


def _index_on_axis(key: str, text: str, axis: np.ndarray) -> int:
    """Where the value that was typed lies among the scanned values of a key."""
    wanted = _value(key, text)
    if axis.dtype.kind not in "iuf":  # not numbers
        names = axis.tolist()
        for spelling in (wanted, text):
            if spelling in names:
                return names.index(spelling)
    elif isinstance(wanted, float):
        nearest = int(np.abs(axis - wanted).argmin())
        if np.isclose(axis[nearest], wanted, rtol=NEAR, atol=0):
            return nearest
    raise InputError(
        f'The store has no {key} of "{text}". Choose from: {", ".join(map(_shown, axis))}.'
    )


def _value(key: str, text: str) -> Any:
    """A typed value as a scan would read it, or else the text itself."""
    with suppress(ValueError):
        return float(text)
    with suppress(InputError):  # an angle in degrees, or a drive's short name
        return load_scan(None, [f"{key}={text}"]).to_dict().get(key)
    return text


def _shown(value: Any) -> str:
    """A scanned value as one would type it."""
    return value if isinstance(value, str) else f"{value:.12g}"
