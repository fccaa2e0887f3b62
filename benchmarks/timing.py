"""Timing shared by the benchmarks. Rivals take turns, so that a noisy machine slows them alike."""

import math
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib import metadata

import numpy as np
from llvmlite import binding

from gpusim.backends import BackendUnavailable, construct
from gpusim.backends.base import Backend, Ensemble, Samples
from gpusim.backends.hardware import default_threads, processor_name
from gpusim.errors import GpusimError
from gpusim.model import Point, Setup

Trial = Callable[[], float]  # does some work, and returns its simulated time per second

MOST_PLACED_DISKS = 100_000
RARER_SAMPLES = 1000


def present_backends(threads: int | None = None) -> Iterator[Backend]:
    for name in ("cuda", "cpu", "numpy"):
        try:
            yield construct(name, threads)
        except BackendUnavailable as problem:
            print(f"No {name}: {problem}\n")


def paper_setup(disks: int = 200, sleep: bool = True, **keys: object) -> Setup:
    """The paper's parameters, with the box grown to keep their density, and no control variate."""
    point = Point(**{"disks": disks, "box": 300 * math.sqrt(disks / 200), **keys})
    return Setup.create(point, burn_in=0, sleep=sleep, variance_reduction=False)


def advanced(backend: Backend, ensemble: Ensemble, stop: int) -> tuple[Ensemble, Samples]:
    simulation = backend.hold([ensemble])
    (samples,) = simulation.advance([stop])
    return simulation.finish()[0], samples


def trial_of(backend: Backend, setup: Setup, replicas: int = 1, seconds: float = 0.12) -> Trial:
    """Compiles, and finds a number of steps that takes about so many seconds."""
    if backend.has_own_memory:
        return held_trial(backend, setup, replicas, seconds)
    start, _ = advanced(backend, backend.start(setup, 0, replicas), 1)

    def timed(steps: int) -> float:
        began = time.perf_counter()
        advanced(backend, start, 1 + steps)
        return time.perf_counter() - began

    steps = _steps_for(timed, seconds)
    return lambda: replicas * steps * setup.dt / timed(steps)


def held_trial(
    backend: Backend,
    setup: Setup,
    replicas: int,
    seconds: float,
    clock: Callable[[], float] | None = None,
) -> Trial:
    """The same for the computing alone, of replicas that stay where they are computed.

    `clock` gives the seconds of the last call, in place of the simulation's own figure.
    """
    setup = replace(
        setup,
        sample_interval=RARER_SAMPLES * setup.sample_interval,
        steps_per_sample=RARER_SAMPLES * setup.steps_per_sample,
    )
    simulation, step = backend.hold([many_replicas(backend, setup, replicas)]), 0

    def timed(steps: int) -> float:
        nonlocal step
        step += steps
        (samples,) = simulation.advance([step])
        if samples.totals()["status"].any():
            raise GpusimError("a replica was halted, and would have seemed to cost nothing")
        return clock() if clock else simulation.computing_seconds

    timed(1)
    steps = _steps_for(timed, seconds)
    return lambda: replicas * steps * setup.dt / timed(steps)


def many_replicas(backend: Backend, setup: Setup, count: int) -> Ensemble:
    """Placing a full GPU's disks is slow, so starts are reused. Each copy gets its own noise."""
    distinct = min(count, max(MOST_PLACED_DISKS // max(setup.point.disks_held, 1), 1))
    placed, rows = backend.start(setup, 0, distinct), np.arange(count) % distinct
    return replace(placed, state={name: array[rows] for name, array in placed.state.items()})


def _steps_for(timed: Callable[[int], float], seconds: float) -> int:
    """Each is timed twice, or one pause could end the search at a single step."""
    steps = 1
    while (taken := min(timed(steps), timed(steps))) < seconds / 2:
        steps = math.ceil(steps * min(seconds / taken, 10))
    return steps


def take_turns(trials: Mapping[str, Trial], rounds: int) -> dict[str, np.ndarray]:
    """Each trial's rate in each round. Compare two by the median of their ratios."""
    results = [{name: trial() for name, trial in trials.items()} for _ in range(rounds)]
    return {name: np.array([result[name] for result in results]) for name in trials}


def describe_machine() -> dict[str, object]:
    wanted = ("gpusim", "numpy", "numba", "cupy", "lammps", "gamdpy")
    names = {each.name for each in metadata.distributions() if each.name.split("-")[0] in wanted}
    return {
        "processor": processor_name(),
        "avx512": bool(binding.get_host_cpu_features().get("avx512f")),
        "threads": default_threads(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "packages": {name: metadata.version(name) for name in sorted(names)},
    }
