"""Which backends work on this machine, and whether its GPU agrees with its CPU."""

import math
import signal
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from gpusim.backends import (
    BackendBroken,
    BackendUnavailable,
    GpuMemoryError,
    construct,
    cuda_packages,
)
from gpusim.backends.base import Backend, Samples
from gpusim.backends.hardware import default_threads, processor_name
from gpusim.errors import NEEDS_WSL
from gpusim.model import Point, Setup

REPLICAS = 32
# Rounding differs between devices, and now and then decides whether a grazing collision happens.
LEAST_AGREEMENT = 0.9

_BODY = Point(mass=5, width=30, kind="rayleigh-helmholtz", gamma_hat=-0.2)
# One for each kind of CUDA kernel, with the time that it runs: many hits, yet too short for chaos.
TRIALS = {
    "disks in shared memory": (replace(_BODY, box=100), 2.0),
    "disks in global memory": (replace(_BODY, disks=1100, box=250), 2.0),
    "sleeping particles": (replace(_BODY, radius=0, width=8), 50.0),
    "ideal reservoir": (replace(_BODY, model="ideal"), 50.0),
}
# The trial that stands for each scheme on the host.
_DISKS = {"hard disks": "disks in shared memory"}
HOST_TRIALS = {
    "cpu": _DISKS | {name: name for name in ("sleeping particles", "ideal reservoir")},
    "numpy": _DISKS,
}
# A fault in compiled code kills its process, so each runs in one of its own.
CHILD_COMMAND = (sys.executable, "-P", "-m", __name__)


@dataclass(frozen=True)
class Finding:
    subject: str
    passed: bool | None  # None where the machine lacks something, which is no fault
    detail: str


def diagnose() -> Iterator[Finding]:
    """Try each backend, then compare every CUDA kernel with the CPU if there is a GPU."""
    if not find_spec("fcntl"):
        yield Finding("system", False, NEEDS_WSL)
        return
    gpu = None
    try:
        gpu = construct("cuda")
        yield Finding("cuda", True, gpu.hardware)
    except BackendUnavailable as problem:
        yield Finding("cuda", False if isinstance(problem, BackendBroken) else None, str(problem))
    if versions := cuda_packages.compiler_versions():
        clash, listed = cuda_packages.find_clash(versions), cuda_packages.described(versions)
        yield Finding("cuda compiler", not clash, f"{listed}. {clash}" if clash else listed)
    cpu = check_host("cpu")
    yield cpu
    yield check_host("numpy")
    if gpu:
        with closing(gpu), closing(construct("cpu")) as host:
            for subject, trial in TRIALS.items() if cpu.passed else ():
                yield compare(subject, gpu, host, *trial)


def check_host(backend: str) -> Finding:
    """Run each of a backend's schemes in a child process."""
    trials = HOST_TRIALS[backend]
    with ThreadPoolExecutor(default_threads()) as waiting:
        faults = waiting.map(lambda trial: _fault_in_child(backend, trial), trials.values())
    failures = [f"{scheme} {fault}" for scheme, fault in zip(trials, faults, strict=True) if fault]
    outcome = "; ".join(failures) or f"ran {', '.join(trials)}"
    return Finding(backend, not failures, f"{processor_name()}: {outcome}")


def _fault_in_child(backend: str, trial: str) -> str | None:
    child = subprocess.run(
        [*CHILD_COMMAND, backend, trial], capture_output=True, text=True, errors="replace"
    )
    if child.returncode == 0:
        return None
    status, last_words = child.returncode, child.stderr.strip().rpartition("\n")[2][:300]
    ending = f"crashed with {signal.Signals(-status).name}" if status < 0 else "failed"
    return f"{ending} ({last_words or 'no message'})"


def run_trial(backend: Backend, point: Point, duration: float, **options: Any) -> Samples:
    """`options` are those of `Setup.create`."""
    setup = Setup.create(point, sample_interval=duration, burn_in=0.0, **options)
    simulation = backend.hold([backend.start(setup, 0, REPLICAS)])
    (samples,) = simulation.advance([setup.steps_per_sample])
    simulation.finish()
    return samples


def compare(
    subject: str,
    other: Backend,
    cpu: Backend,
    point: Point,
    duration: float,
    **options: Any,
) -> Finding:
    """Whether another backend follows the CPU's trajectories for a short time."""
    subject, theirs = f"{other.name}, {subject}", run_trial(cpu, point, duration, **options)
    try:
        ours = run_trial(other, point, duration, **options)
    except GpuMemoryError:
        raise  # which says nothing about the kernel
    except Exception as error:
        return Finding(subject, False, f"{type(error).__name__}: {error}")
    agree = np.isclose(ours.velocity, theirs.velocity, rtol=0, atol=1e-2 * point.v0).all(axis=1)
    our_totals, their_totals = ours.totals(), theirs.totals()
    for name in ("body_collisions", "disk_collisions"):
        agree &= np.isclose(our_totals[name], their_totals[name], equal_nan=True)
    control = their_totals["drift_control"]
    if np.isfinite(control).all():
        agree &= abs(our_totals["drift_control"] - control) <= 1e-2 * control.std()
    hits = int(their_totals["body_collisions"].sum())
    passed = hits > 0 and agree.sum() >= math.ceil(LEAST_AGREEMENT * REPLICAS)
    detail = f"{agree.sum()} of {REPLICAS} replicas follow the CPU through {hits} hits"
    return Finding(subject, bool(passed), detail)


if __name__ == "__main__":
    samples = run_trial(construct(sys.argv[1], 1), *TRIALS[sys.argv[2]])
    is_sound = np.isfinite(samples.velocity).all() and samples.totals()["body_collisions"].any()
    sys.exit(None if is_sound else "the body was never hit, or its velocity is not a number")
