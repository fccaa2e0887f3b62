"""Which backends work on this machine, and whether its GPU agrees with its CPU."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from gpusim.backends import BackendUnavailable, construct
from gpusim.backends.base import Backend
from gpusim.model import Point, Setup

REPLICAS = 32
# Rounding differs between devices, and now and then decides whether a grazing collision happens.
LEAST_AGREEMENT = 0.9

_BODY = Point(mass=5, width=30, kind="rayleigh-helmholtz", gamma_hat=-0.2)
# One for each CUDA kernel, with the time that it runs for: many hits, yet too short for chaos.
TRIALS = {
    "disks in shared memory": (replace(_BODY, box=100), 2.0),
    "disks in global memory": (replace(_BODY, disks=1100, box=250), 2.0),
    "sleeping points": (replace(_BODY, radius=0, width=8), 50.0),
    "ideal reservoir": (replace(_BODY, model="ideal"), 50.0),
}


@dataclass(frozen=True)
class Finding:
    subject: str
    passed: bool | None  # None where the machine lacks something, which is no fault
    detail: str


def diagnose() -> Iterator[Finding]:
    """Try each backend, then compare every CUDA kernel with the CPU if there is a GPU."""
    with ExitStack() as stack:
        working = {}
        for name in ("cuda", "cpu", "numpy"):
            try:
                backend = working[name] = stack.enter_context(closing(construct(name)))
            except BackendUnavailable as problem:
                yield Finding(name, None, str(problem))
                continue
            setup = Setup.create(Point(), sample_interval=1.0, burn_in=0.0)
            segment = backend.advance([(backend.start(setup, 0, 1), setup.steps_per_sample)])[0]
            yield Finding(name, bool(np.isfinite(segment.velocity).all()), backend.hardware)
        if "cuda" in working:
            for subject, trial in TRIALS.items():
                yield compare(subject, working["cuda"], working["cpu"], *trial)


def compare(subject: str, other: Backend, cpu: Backend, point: Point, duration: float) -> Finding:
    """Whether another backend follows the CPU's trajectories for a short time."""
    setup = Setup.create(point, sample_interval=duration, burn_in=0.0)
    ours, theirs = (
        backend.advance([(backend.start(setup, 0, REPLICAS), setup.steps_per_sample)])[0]
        for backend in (other, cpu)
    )
    agree = np.isclose(ours.velocity, theirs.velocity, rtol=0, atol=1e-2 * point.v0).all(axis=1)
    for name in ("body_collisions", "disk_collisions"):
        agree &= np.isclose(ours.totals[name], theirs.totals[name], equal_nan=True)
    hits = int(theirs.totals["body_collisions"].sum())
    passed = hits > 0 and agree.sum() >= math.ceil(LEAST_AGREEMENT * REPLICAS)
    detail = f"{agree.sum()} of {REPLICAS} replicas follow the CPU through {hits} hits"
    return Finding(f"{other.name}, {subject}", bool(passed), detail)
