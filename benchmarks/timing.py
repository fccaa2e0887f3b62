"""Timing shared by the benchmarks. Rivals take turns, so that a noisy machine slows them alike."""

import math
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata

import numpy as np
from llvmlite import binding

from gpusim.backends import BackendUnavailable, construct
from gpusim.backends.base import Backend, Ensemble, Samples
from gpusim.backends.hardware import default_threads, processor_name
from gpusim.model import Point, Setup

Trial = Callable[[], float]  # does some work, and returns its simulated time per second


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
    start, _ = advanced(backend, backend.start(setup, 0, replicas), 1)

    def timed(steps: int) -> float:
        began = time.perf_counter()
        advanced(backend, start, 1 + steps)
        return time.perf_counter() - began

    steps = 1
    while (taken := timed(steps)) < seconds / 2:
        steps = math.ceil(steps * min(seconds / taken, 10))
    return lambda: replicas * steps * setup.dt / timed(steps)


def take_turns(trials: Mapping[str, Trial], rounds: int) -> dict[str, np.ndarray]:
    """Each trial's rate in each round. Compare two by the median of their ratios."""
    results = [{name: trial() for name, trial in trials.items()} for _ in range(rounds)]
    return {name: np.array([result[name] for result in results]) for name in trials}


def describe_machine() -> dict[str, object]:
    wanted = ("gpusim", "numpy", "numba", "numba-cuda", "cupy", "lammps")
    versions = {each.name: each.version for each in metadata.distributions()}
    return {
        "processor": processor_name(),
        "avx512": bool(binding.get_host_cpu_features().get("avx512f")),
        "threads": default_threads(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "packages": {name: versions[name] for name in sorted(versions) if name.startswith(wanted)},
    }
