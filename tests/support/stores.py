"""A backend that costs nothing, a clock for it, and comparisons of stores."""

import threading
import time
import warnings
from dataclasses import dataclass, field

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim.backends.base import Ensemble, Samples
from gpusim.cli import main
from gpusim.measurements import CONTROLS, TOTALS


class Clock:
    """Time that passes only in `sleep`, and so only while a stand-in computes."""

    def __init__(self):
        self._slept, self._lock = {}, threading.Lock()  # by thread

    def sleep(self, seconds):
        with self._lock:
            self._slept[threading.get_ident()] = self.perf_counter() + seconds

    def monotonic(self):
        with self._lock:
            return sum(self._slept.values())

    def perf_counter(self):
        """For the calling thread alone, so that another's call does not seem to slow its own."""
        return self._slept.get(threading.get_ident(), 0.0)


@pytest.fixture
def clock(monkeypatch):
    """Replaces the machine's, so that its speed and its load have no say in a test."""
    clock = Clock()
    for name in ("sleep", "monotonic", "perf_counter"):
        monkeypatch.setattr(time, name, getattr(clock, name))
    return clock


@dataclass
class StandIn:
    """Random walks that depend on the key, the replica and the carried state, with any split.

    Every total but the status and the controls grows by one for each unit of measured time.
    """

    name: str = "cpu"
    hardware: str = "stand-in"
    state_format: str = "walk"
    has_own_memory: bool = False
    batch: int = 7
    seconds_per_step: float = 0.0
    drift: float = 0.0
    halted_replica: int | None = None
    calls: list = field(default_factory=list)  # each a list of (setup, replicas, steps)

    @property
    def steps_taken(self):
        return sum(replicas * steps for call in self.calls for _, replicas, steps in call)

    def batch_replicas(self, setup):
        return self.batch

    def start(self, setup, first_replica, count):
        replicas = np.arange(first_replica, first_replica + count, dtype=np.uint64)
        word = _mix(_mix(replicas) + np.uint64(setup.key[0]))
        state = {"word": word, "x": np.zeros(count), "step": np.zeros((count, 2), np.int64)}
        return Ensemble(setup, first_replica, 0, state)

    def hold(self, ensembles, check_in=bool):
        return _Walks(self, list(ensembles))

    def close(self):
        pass

    def advance(self, requests):
        """Each is an ensemble, and the step to bring it to."""
        call = [(e.setup, len(e), until - e.step) for e, until in requests if until > e.step]
        self.calls.append(call)
        time.sleep(self.seconds_per_step * max(steps for *_, steps in call))
        return [self._walk(*each) for each in requests]

    def _walk(self, ensemble, until):
        setup, state, count = ensemble.setup, ensemble.state, len(ensemble)
        assert (state["step"] == ensemble.step).all()
        first = setup.samples_taken(ensemble.step)
        samples = np.arange(first, setup.samples_taken(until), dtype=np.uint64)
        noise = _mix(state["word"][:, None] + samples) >> np.uint64(44)
        velocity = noise / 2**20 - 0.5 + self.drift
        moves = np.where(samples > 0, velocity * setup.sample_interval, 0)
        path = np.cumsum(np.hstack([state["x"][:, None], moves]), axis=1)
        measured = max(0, until - setup.burn_in_steps) / setup.steps_per_sample
        totals = {name: np.full(count, measured * setup.sample_interval) for name in TOTALS}
        totals |= {name: np.full(count, np.nan) for name in CONTROLS}
        is_halted = ensemble.first_replica + np.arange(count) == self.halted_replica
        totals["status"] = is_halted.astype(float)
        path[is_halted] = np.nan
        state = {**state, "x": path[:, -1].copy(), "step": np.full((count, 2), until)}
        advanced = Ensemble(setup, ensemble.first_replica, until, state)
        return advanced, Samples(first, path[:, 1:], velocity, totals.copy)


@dataclass
class _Walks:
    backend: StandIn
    ensembles: list
    computing_seconds: float = 0.0

    def advance(self, stops):
        began, requests = time.perf_counter(), list(zip(self.ensembles, stops, strict=True))
        self.ensembles, results = zip(*self.backend.advance(requests), strict=True)
        self.computing_seconds = time.perf_counter() - began
        return results

    def finish(self):
        return self.ensembles


def _mix(words):
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0x9E3779B97F4A7C15):
        words = (words ^ (words >> np.uint64(29))) * np.uint64(factor) + np.uint64(1)
    return words


def run(scan, out, **options):
    return gpusim.run(scan, out, **{"backend": "cpu", "progress": False, **options})


def succeed(*arguments):
    """The command line, in this process."""
    with pytest.raises(SystemExit) as end:
        main(list(map(str, arguments)))
    assert end.value.code == 0


def steps_of(scan):
    return scan.replicas * sum(setup.step_of_sample(scan.samples - 1) for _, setup in scan.setups())


def open_plainly(path):
    """With xarray alone, and any warning as an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(path, consolidated=False, chunks=None).load()


def assert_same_store(path, expected):
    """Bit for bit, as plain xarray reads them."""
    found, expected = open_plainly(path), open_plainly(expected)
    xr.testing.assert_equal(found, expected)
    assert found.attrs["scan"] == expected.attrs["scan"]
    for name in expected.data_vars:
        assert found[name].values.tobytes() == expected[name].values.tobytes(), name


def files_of(path):
    """Every file's content and time of change, to show that nothing was touched."""
    files = (file for file in path.rglob("*") if file.is_file())
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files}
