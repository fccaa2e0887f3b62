"""Speed of each backend at the paper's parameters, beside LAMMPS in the same run.

    python benchmarks/throughput.py [--rounds N]

LAMMPS needs the `benchmark` extra. The CPU rows use one thread unless they say otherwise.
"""

import argparse
import itertools
import multiprocessing
import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from unittest import mock

import lammps_baseline
import numpy as np
from llvmlite import binding
from thermostat_only import thermostat_trial
from timing import Trial, describe_machine, paper_setup, present_backends, take_turns, trial_of

from gpusim.backends import construct
from gpusim.backends.base import Backend
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.model import Setup

Row = tuple[str, Setup, Trial]

REPLICAS_PER_THREAD = 16
# Gases of points in which sleep gains least.
HARD_FOR_SLEEP = {
    "weak thermostat": {"gamma_th": 0.03},
    "small box": {"disks": 48, "box": 100.0},
    "fast body": {"kind": "depot", "gamma_hat": -2.0},
}
# Narrower processors, with the features that numba may then use.
PROCESSORS = {"AVX2": ("haswell", "+avx2,+fma,+bmi2"), "SSE4": ("nehalem", "+sse4.2")}
RADII = {"200 disks": 0.5, "200 points": 0.0}


def backend_rows(backend: Backend) -> Iterator[Row]:
    cases = {
        "200 disks": paper_setup(),
        "20,000 disks": paper_setup(20_000),
        "200 points": paper_setup(radius=0.0),
        "20,000 points": paper_setup(20_000, radius=0.0),
        "200 points, awake": paper_setup(radius=0.0, sleep=False),
        "ideal reservoir": paper_setup(model="ideal"),
    }
    if backend.name == "numpy":
        cases = {name: cases[name] for name in ("200 disks", "ideal reservoir")}
    if backend.name == "cpu":
        yield "cpu, thermostat and drift alone", paper_setup(), thermostat_trial(paper_setup())
    for name, setup in cases.items():
        replicas = {"cuda": backend.batch_replicas(setup), "cpu": 1, "numpy": 8}[backend.name]
        yield f"{backend.name}, {name}", setup, trial_of(backend, setup, replicas)


def sleep_rows(cpu: Backend) -> Iterator[Row]:
    for name, keys in HARD_FOR_SLEEP.items():
        for sleep in (True, False):
            setup = paper_setup(radius=0.0, sleep=sleep, **keys)
            state = "asleep" if choose_scheme(setup) is SLEEPING_POINTS else "awake"
            label = f"cpu, points, {name}, " + (f"automatic ({state})" if sleep else "sleep off")
            yield label, setup, trial_of(cpu, setup)


def parallel_rows(stack: ExitStack) -> Iterator[Row]:
    setup = paper_setup()
    threaded = trial_of(construct("cpu", 2), setup, 2 * REPLICAS_PER_THREAD, seconds=0.8)
    yield "cpu, 200 disks, two threads", setup, threaded
    context = multiprocessing.get_context("spawn")
    workers = [stack.enter_context(ProcessPoolExecutor(1, context)) for _ in range(2)]

    def both() -> float:
        running = [worker.submit(_run_alone, 0.5, REPLICAS_PER_THREAD, 0.8) for worker in workers]
        return sum(each.result() for each in running)

    both()
    yield "cpu, 200 disks, two processes", setup, both


def processor_rows(stack: ExitStack) -> Iterator[Row]:
    """Each in a process of its own, since numba chooses its target once."""
    context, present = multiprocessing.get_context("spawn"), binding.get_host_cpu_features()
    for label, (name, features) in PROCESSORS.items():
        if not all(present.get(feature[1:]) for feature in features.split(",")):
            continue
        worker = stack.enter_context(ProcessPoolExecutor(1, context))
        with mock.patch.dict(os.environ, NUMBA_CPU_NAME=name, NUMBA_CPU_FEATURES=features):
            for case, radius in RADII.items():

                def trial(worker: ProcessPoolExecutor = worker, radius: float = radius) -> float:
                    return worker.submit(_run_alone, radius, 1, 0.12).result()

                trial()
                yield f"cpu, {case}, as {label}", paper_setup(radius=radius), trial


def _run_alone(*case: float) -> float:
    return _lone_trial(*case)()


@cache
def _lone_trial(radius: float, replicas: int, seconds: float) -> Trial:
    return trial_of(construct("cpu", 1), paper_setup(radius=radius), replicas, seconds)


def report(rows: list[Row], rates: dict[str, np.ndarray]) -> None:
    print(f"{'':<52}{'time/s':>10}{'disk-steps/s':>14}{'ns each':>9}{'x LAMMPS':>10}")
    for name, setup, _ in rows:
        rate, cost, ratio = np.median(rates[name]), " " * 23, ""
        if setup.point.reservoir.has_disks:
            disk_steps = rate / setup.dt * setup.point.disks
            cost = f"{disk_steps:>14.3g}{1e9 / disk_steps:>9.3g}"
        if "LAMMPS" in rates and setup.point.disks == 200:
            times = np.median(rates[name] / rates["LAMMPS"])
            ratio = f"{times:>10,.0f}" if times > 10 else f"{times:>10.2f}"
        print(f"{name:<52}{rate:>10.3g}{cost}{ratio}")
    print()
    ratios = {
        "whole step over thermostat and drift alone": (
            "thermostat and drift alone",
            "200 disks",
            1,
        ),
        "cost of a disk-step, 20,000 disks over 200": ("200 disks", "20,000 disks", 100),
        "cost of a step, 20,000 points over 200": ("200 points", "20,000 points", 1),
        "two threads over two processes": ("200 disks, two threads", "200 disks, two processes", 1),
    }
    for label, case in itertools.product(PROCESSORS, RADII):
        if f"cpu, {case}, as {label}" in rates:
            ratios[f"{case}, as {label} over this processor"] = f"{case}, as {label}", case, 1
    for name, (first, second, scale) in ratios.items():
        ratio = np.median(rates[f"cpu, {first}"] / rates[f"cpu, {second}"]) / scale
        print(f"{name:<52}{ratio:>10.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=21, help="their median is reported")
    rounds = parser.parse_args().rounds
    print(describe_machine(), "\n")
    with ExitStack() as stack:
        rows: list[Row] = []
        if lammps_baseline.is_installed():
            setup = Setup.create(paper_setup().point, dt=lammps_baseline.STEP)
            rows.append(("LAMMPS", setup, stack.enter_context(lammps_baseline.running())))
        else:
            print('No LAMMPS: `pip install ".[benchmark]"` adds it.\n')
        for backend in present_backends(threads=1):
            rows += backend_rows(backend)
            if backend.name == "cpu":
                rows += [*parallel_rows(stack), *processor_rows(stack), *sleep_rows(backend)]
        report(rows, take_turns({name: trial for name, _, trial in rows}, rounds))


if __name__ == "__main__":
    main()
