"""What a run would cost, from a short calibration."""

import math
import textwrap
import time
from collections import defaultdict
from collections.abc import Hashable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from gpusim import store
from gpusim.backends.base import Backend
from gpusim.backends.schemes import tables_needed
from gpusim.messages import format_bytes, format_seconds
from gpusim.model import Setup, capabilities
from gpusim.options import PathLike
from gpusim.runner._advice import suggest_points, why_burn_in_is_long
from gpusim.runner._devices import Devices, resolve_devices
from gpusim.runner._engine import GROWTH, Engine
from gpusim.runner._jobs import (
    family,
    step_work,
)
from gpusim.runner._run import as_root, check_backend
from gpusim.runner._target import has_target
from gpusim.scan import Scan, as_scan, remark_on

CALIBRATION_SECONDS = 0.25  # for the last call of each family
POINTS_ASKED = 1000  # what they can do, and whether the control variate pays there
CALIBRATION_SAMPLES = 2**22  # at most, in that call
SAVING_RATE = 2e8  # bytes a second. A dry run writes nothing, so it cannot time the disk.
CALIBRATED_FAMILIES = 6  # the costliest; the others are scaled from these


@dataclass(frozen=True)
class Estimate:
    """The cost of a scan. With a target error these are upper bounds. Print it for a report."""

    scan: Scan
    dt: tuple[float, float]  # least and greatest over the grid
    burn_in: tuple[float, float]
    steps: float  # summed over all replicas, with burn-in
    steps_left: float
    store_bytes: int  # before compression, with checkpoints
    files: int
    seconds: float  # for the steps that are left
    machine: str
    controlled: float = 0.0  # the share of the points at which the control variate is on
    folders: int = 0
    notes: tuple[str, ...] = ()  # why the burn-in is long, and what some points must go without

    def __str__(self) -> str:
        scan = self.scan
        bound = "at most " if has_target(scan) else ""
        left = f", {self.steps_left:.3g} left" if self.steps_left < self.steps else ""
        inodes = f"{self.files:,} files and {self.folders:,} folders"
        rows = {
            "grid points": f"{np.prod(scan.shape, dtype=int):,}",
            **{f"  {key}": _listed(values) for key, values in scan.axes.items()},
            "replicas": f"{bound}{scan.replicas:,} for each point",
            "duration": f"{scan.duration:g}, in {scan.samples:,} samples",
            "burn-in": _spanned(self.burn_in),
            "dt": _spanned(self.dt),
            "control variate": _share_of_points(self.controlled),
            "steps": f"{bound}{self.steps:.3g} over all replicas{left}",
            "store size": f"{bound}{format_bytes(self.store_bytes)} in {inodes}",
            "estimated time": f"{bound}{format_seconds(self.seconds)} on {self.machine}",
        }
        lines = [f"{name:<17}{text}" for name, text in rows.items()]
        notes = [textwrap.fill(f"- {note}", 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines + notes)


def dry_run(
    scan: Scan | PathLike,
    out: PathLike | None = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    devices: Devices | None = None,
) -> Estimate:
    """Estimate what `run` would take on this machine, less what `out` holds. Writes nothing.

    Several `devices` are each taken to be as fast as the first GPU.
    """
    scan = as_scan(scan)
    check_backend(backend, threads)
    workers = 1 if devices is None else len(resolve_devices(devices))
    name = "cuda" if devices is not None and backend == "auto" else backend
    with closing(Engine(name, threads).backend) as calibrated:
        inventory = store.preview(
            scan, None if out is None else as_root(out), calibrated.state_format
        )
        suggest_points(inventory)
        remark_on(scan)
        seconds, state_bytes, batch_share = _calibrate(calibrated, inventory)
        machine = f"{calibrated.name} ({calibrated.hardware})"
    clocks, manifest = inventory.clocks(), store.Manifest.create(scan)
    files, folders = manifest.inodes()
    steps = float((scan.replicas * inventory.last_step.astype(float)).sum())
    steps_left = steps - float(inventory.steps_done.sum())
    store_bytes = manifest.layout.bytes_without_state + state_bytes
    # Saving goes on beside the computing, except for what the last batches bring back.
    saving = store_bytes * steps_left / steps / SAVING_RATE
    last_saving = min(saving, state_bytes * batch_share / SAVING_RATE)
    setups = _some_setups(inventory)
    return Estimate(
        scan=scan,
        dt=(float(clocks["time_step"].min()), float(clocks["time_step"].max())),
        burn_in=(float(clocks["burn_in"].min()), float(clocks["burn_in"].max())),
        steps=steps,
        steps_left=steps_left,
        store_bytes=store_bytes,
        files=files,
        folders=folders,
        seconds=max(seconds / workers + last_saving, saving),
        machine=machine if workers == 1 else f"{workers} times {machine}",
        controlled=sum(bool(tables_needed(setup)) for setup in setups) / len(setups),
        notes=tuple(filter(None, [why_burn_in_is_long(inventory), *_limits(setups)])),
    )


def _some_setups(inventory: store.Inventory) -> list[Setup]:
    shape = inventory.scan.shape
    size = math.prod(shape)
    chosen = np.random.default_rng(0).choice(size, min(size, POINTS_ASKED), replace=False)
    return [inventory.setup_at(tuple(map(int, np.unravel_index(at, shape)))) for at in chosen]


def _limits(setups: list[Setup]) -> list[str]:
    """A sentence for each thing that a user may expect of these grid points, and will not get."""
    notes = []
    for setup in setups:
        for capability in _expected_at(setup):
            if reason := capability.why_not(setup.point):
                notes.append(f"No {capability.title.strip('`')}: {reason}")
    return list(dict.fromkeys(notes))


def _expected_at(setup: Setup) -> list[capabilities.Capability]:
    point, expected = setup.point, [capabilities.EXACT_SOLUTION]
    if point.reservoir.has_disks and setup.variance_reduction:
        expected.append(capabilities.CONTROL_VARIATE)
    if point.reservoir.has_disks and setup.sleep and point.radius == 0:
        expected.append(capabilities.SLEEP)
    if setup.field_bins:
        expected.append(capabilities.GAS_MAPS)
    if point.load:
        expected.append(capabilities.EFFICIENCY)
    if point.has_two_reservoirs:
        expected.append(capabilities.ENTROPY_PRODUCTION)
    return expected


def _share_of_points(share: float) -> str:
    return {0.0: "off", 1.0: "on"}.get(share, f"on at {share:.0%} of the points")


def _calibrate(backend: Backend, inventory: store.Inventory) -> tuple[float, int, float]:
    """Seconds for what is left, bytes of state in the finished store, and a batch's share of it."""
    scan, last_step = inventory.scan, inventory.last_step
    members: dict[Hashable, list[store.PointIndex]] = defaultdict(list)
    for point, setup in scan.setups():
        members[family(setup)].append(point)
    groups, state_bytes = [], 0
    for points in members.values():
        setup = inventory.setup_at(points[len(points) // 2])
        state = backend.start(setup, 0, 1).state
        state_bytes += len(points) * scan.replicas * sum(rows.nbytes for rows in state.values())
        steps = sum(scan.replicas * float(last_step[p]) - inventory.steps_done[p] for p in points)
        unbegun = sum(scan.replicas - int(inventory.replicas_begun[p]) for p in points)
        if steps > 0:
            groups.append((steps * step_work(setup), setup, steps, unbegun, len(points)))
    groups.sort(key=lambda group: -group[0])
    seconds = batch_share = 0.0
    for _, setup, steps, unbegun, count in groups[:CALIBRATED_FAMILIES]:
        replicas = min(backend.batch_replicas(setup), count * scan.replicas)
        per_start, per_step = _time(
            backend, setup, replicas, setup.step_of_sample(scan.samples - 1)
        )
        batch_share = max(batch_share, replicas / (scan.replicas * last_step.size))
        seconds += unbegun * per_start + steps * per_step
    work = [group[0] for group in groups]
    return (
        float(seconds * sum(work) / (sum(work[:CALIBRATED_FAMILIES]) or 1)),
        state_bytes,
        batch_share,
    )


def _time(backend: Backend, setup: Setup, replicas: int, last_step: int) -> tuple[float, float]:
    """Seconds to start one replica and bring it back, and to take one of its steps."""
    warm_up = backend.hold([backend.start(setup, 0, 1)])
    warm_up.advance([1])  # compiles
    warm_up.finish()
    began = time.perf_counter()
    simulation = backend.hold([backend.start(setup, 0, replicas)])
    starting = time.perf_counter() - began
    most = min(last_step, max(CALIBRATION_SAMPLES // replicas, 1) * setup.steps_per_sample)
    step, steps = 0, 1
    while True:
        step, began = step + steps, time.perf_counter()
        simulation.advance([step])
        whole, computing = time.perf_counter() - began, simulation.computing_seconds
        if computing > CALIBRATION_SECONDS / 2 or steps == most:
            break
        steps = min(most, round(steps * min(GROWTH, CALIBRATION_SECONDS / max(computing, 1e-9))))
    began = time.perf_counter()
    simulation.finish()
    starting += time.perf_counter() - began
    # A run's calls are long enough to hide their overhead, unless their samples cut them short.
    return starting / replicas, (whole if steps == most else computing) / (steps * replicas)


def _listed(values: tuple[float | str, ...]) -> str:
    shown = [value if isinstance(value, str) else f"{value:g}" for value in values]
    if len(shown) > 8:
        return f"{', '.join(shown[:3])}, ..., {shown[-1]} ({len(shown)} values)"
    return ", ".join(shown)


def _spanned(extremes: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in extremes))
