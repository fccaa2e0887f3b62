"""The kernels' speed by device events, beside all of the CPU's threads and beside gamdpy."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict, replace
from functools import partial
from statistics import median
from typing import Any

import gamdpy_baseline
from motors import motors_in_each_reservoir
from timing import advanced, held_trial, paper_setup, take_turns

import gpusim
from gpu_check.report import Report
from gpusim.backends import construct
from gpusim.backends.child_process import call_in_child
from gpusim.backends.cuda.backend import CudaBackend
from gpusim.backends.cuda.device import describe_device
from gpusim.backends.hardware import default_threads
from gpusim.backends.schemes import Scheme, choose_scheme, options_of
from gpusim.backends.trials import Finding
from gpusim.kernels.cuda.toolkit import Plan, cuda
from gpusim.model import Point, Setup
from tests.support.cuda_costs import thermostat_only

DEFAULT_REPLICAS = 1000
CPU_REPLICAS_PER_THREAD = 8
ROUNDS, SECONDS = 3, 0.15  # of each timing
REHEARSED_REPLICAS = 2
KICKS_ALONE = "disks, kicks and flights alone"
# By the number of disks. With the longer step, the rare fast collisions of a large gas blow it up.
GAMDPY_STEPS = {200: 0.02, 2**20: 0.005}
REVERSING = gpusim.Scan(kind="rh", gamma_hat=-0.14, mass=20, target_error=0.25)
REVERSING_RESERVOIRS = {"disks": {}, "points": {"radius": 0}, "ideal": {"model": "ideal"}}
REVERSING_MASSES = ([20], [20, 21, 22, 23])  # one grid point, and several that share rounds


def setups_to_time() -> dict[str, Setup]:
    """Only those that say so have the control variate."""
    setups = {
        "disks, control": Setup.create(Point(), burn_in=0),
        "disks": paper_setup(),
        KICKS_ALONE: paper_setup(),
        "points, control": Setup.create(Point(radius=0.0), burn_in=0),
        "points": paper_setup(radius=0.0),
        "ideal": paper_setup(model="ideal"),
        "disks, held": paper_setup(held_velocity=0.2),
        "points, held": paper_setup(radius=0.0, held_velocity=0.2),
        "ideal, held": paper_setup(model="ideal", held_velocity=0.2),
        "disks, energy sampled": replace(paper_setup(), sample_energy=True),
        "points, awake": paper_setup(radius=0.0, sleep=False),
        "disks, packing 0.05": paper_setup(box=56.0),
        "disks, packing 0.3": paper_setup(box=22.9),
        "500 disks": paper_setup(500),
        "750 disks": paper_setup(750),
        "1,000 disks": paper_setup(1000),
        "20,000 disks": paper_setup(20_000),
    }
    for motor, reservoir, point in motors_in_each_reservoir():
        setups[f"{reservoir}, {motor}"] = Setup.create(point, burn_in=0, variance_reduction=False)
    return setups


class TimedGpu(CudaBackend):
    """Puts a pair of device events around each launch."""

    def __init__(self) -> None:
        super().__init__()
        self.other_kernel: Any = None  # to launch in place of a scheme's own
        self._events: list[tuple[Any, Any]] = []

    def plan(self, scheme: Scheme, setup: Setup) -> Plan:
        plan = super().plan(scheme, setup)
        return replace(plan, kernel=_TimedKernel(self.other_kernel or plan.kernel, self._events))

    def take_seconds(self) -> float:
        """Of the launches since this was last called."""
        milliseconds = sum(before.elapsed_time(after) for before, after in self._events)
        self._events.clear()
        return milliseconds / 1000


class _TimedKernel:
    def __init__(self, kernel: Any, events: list[tuple[Any, Any]]) -> None:
        self._kernel, self._events = kernel, events

    def __getitem__(self, configuration: tuple[int, int, Any, int]) -> Callable[..., None]:
        kernel, stream = self._kernel[configuration], configuration[2]

        def launch(*arguments: Any) -> None:
            before, after = cuda.event(), cuda.event()
            before.record(stream)
            kernel(*arguments)
            after.record(stream)
            self._events.append((before, after))

        return launch


def describe_gpu() -> dict[str, Any]:
    return asdict(describe_device())


def time_kernels(report: Report) -> None:
    setups = setups_to_time()
    if report.is_rehearsal:
        setups = {name: setups[name] for name in ("disks, control", KICKS_ALONE)}
    else:
        _compile_side_by_side(list(setups.values()))
    call_in_child(_time_each, report, setups)
    call_in_child(_time_reversals, report)


def _compile_side_by_side(setups: list[Setup]) -> None:
    """Into the cache, which is empty if this part is run by itself."""
    by_kernel = {}
    for setup in setups:
        scheme, size = choose_scheme(setup), setup.point.disks_held.bit_length()
        by_kernel[scheme.name, size, options_of(scheme, setup)] = setup
    with ThreadPoolExecutor(default_threads()) as waiting:
        list(waiting.map(partial(call_in_child, _take_a_step), by_kernel.values()))


def _take_a_step(setup: Setup) -> None:
    for name in ("cuda", "cpu"):
        with closing(construct(name, 1)) as backend:
            advanced(backend, backend.start(setup, 0, 1), 1)


def _time_each(report: Report, setups: dict[str, Setup]) -> None:
    seconds = 0.0 if report.is_rehearsal else SECONDS
    with closing(TimedGpu()) as gpu, closing(construct("cpu")) as cpu:
        for name, setup in setups.items():
            gpu.other_kernel = thermostat_only if name == KICKS_ALONE else None
            counts = {"gpu_1000": DEFAULT_REPLICAS, "gpu_full": gpu.batch_replicas(setup)}
            if report.is_rehearsal:
                counts = dict.fromkeys(counts, REHEARSED_REPLICAS)
            trials = {
                label: held_trial(gpu, setup, count, seconds, gpu.take_seconds)
                for label, count in counts.items()
            }
            if name != KICKS_ALONE:
                on_cpu = CPU_REPLICAS_PER_THREAD * cpu.threads
                trials["cpu"] = held_trial(cpu, setup, on_cpu, seconds)
            rates = take_turns(trials, ROUNDS)
            figures = {f"{label}_time_per_second": median(rates[label]) for label in rates}
            spread = max(each.max() / each.min() - 1 for key, each in rates.items() if key != "cpu")
            sizes = {"dt": setup.dt, "full_replicas": counts["gpu_full"]}
            report.add_timing("speed", name, **figures, gpu_spread=spread, **sizes)


def _time_reversals(report: Report) -> None:
    """By the wall clock, since the host's part of each round counts too.

    The two backends round differently, and so reach the target after different simulated times.
    """
    # A rehearsal has no time for the PTX runner, and stops before any simulation.
    limit = 1e-9 if report.is_rehearsal else None

    def rate_of(scan: gpusim.Scan, backend: str) -> float:
        began = time.perf_counter()
        found = gpusim.reversals(scan, backend=backend, progress=False, time_limit=limit)
        return found["simulated_time"].values.sum() / (time.perf_counter() - began)

    for reservoir, keys in REVERSING_RESERVOIRS.items():
        scan = REVERSING.replace(**keys)
        for backend in ("cuda", "cpu"):
            rate_of(scan, backend)  # this compiles, and checks the GPU's kernels
        for masses in REVERSING_MASSES:
            gpu, cpu = (rate_of(scan.replace(mass=masses), name) for name in ("cuda", "cpu"))
            figures = {"gpu_time_per_second": gpu, "cpu_time_per_second": cpu}
            subject = f"reversals, {reservoir}, mass {','.join(map(str, masses))}"
            report.add_timing("speed", subject, **figures, gpu_over_cpu=gpu / cpu)


def time_gamdpy(report: Report) -> None:
    """It needs barriers across blocks, which the PTX runner does not have."""
    if report.is_rehearsal or not gamdpy_baseline.is_installed():
        reason = "it needs a real GPU" if report.is_rehearsal else "it is not installed"
        report.add_check("gamdpy", Finding("gamdpy", None, reason))
        return
    for disks, dt in GAMDPY_STEPS.items():
        figures = call_in_child(gamdpy_baseline.time_one_gas, disks, dt)
        report.add_timing("gamdpy", f"one gas of {disks:,} disks", **figures)
