"""The dry run: what a scan would cost, from a short trial on this machine.

The grid points are sorted into families. One point of each of the costliest families is timed, in
a full batch, and the other families are scaled from those by their guessed work.
"""

import math
import textwrap
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusim import control, store
from gpusim.backends.base import Backend
from gpusim.backends.schemes import tables_needed
from gpusim.messages import format_bytes, format_seconds
from gpusim.model import Setup, capabilities
from gpusim.options import PathLike, local_path
from gpusim.runner._advice import suggest_point_particles, why_burn_in_is_long
from gpusim.runner._devices import Devices, resolve_devices
from gpusim.runner._engine import Engine, growth_factor
from gpusim.runner._jobs import Family, family, step_work
from gpusim.runner._run import check_backend
from gpusim.scan import Scan, as_scan, formulas_of, has_target, remark_on, varying_keys_at

TIMED_FAMILIES = 6
TRIAL_SECONDS = 0.25  # a family's calls grow towards this length, and the last one is timed
TRIAL_SAMPLES = 2**22  # at most, in that call
SAVING_RATE = 2e8  # bytes a second. A dry run writes nothing, so it cannot time the disk.
POINTS_EXAMINED = 1000  # for what they must go without, and whether the control variate pays
VALUES_LISTED = 8  # a longer axis is shortened in the report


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
            **{f"  {key}": text for key, text in formulas_of(scan).items()},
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


class _FamilyLeft(NamedTuple):
    """What remains to be done at the grid points of one family."""

    setup: Setup  # of its middle point, which stands for all
    points: int
    steps: float  # summed over replicas
    work: float  # the guessed cost of those, in disk-steps
    replicas_to_start: int


class _Trial(NamedTuple):
    """What the trial on a backend found."""

    seconds: float  # of computing, for all that is left
    state_bytes: int  # in the finished store's checkpoints
    batch_share: float  # the largest batch's share of all the replicas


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
    return estimate(as_scan(scan), out, None, backend=backend, threads=threads, devices=devices)


def estimate(
    scan: Scan,
    out: PathLike | None,
    clocks: store.Clocks | None,
    *,
    backend: str,
    threads: int | None,
    devices: Devices | None,
) -> Estimate:
    """`dry_run`, with a step and a burn-in for each grid point that is new to the store."""
    check_backend(backend, threads)
    workers = 1 if devices is None else len(resolve_devices(devices))
    name = "cuda" if devices is not None and backend == "auto" else backend
    with closing(Engine(name, threads).backend) as timed:
        root = None if out is None else local_path(out).resolve()
        inventory = store.preview(scan, root, timed.state_format, clocks)
        suggest_point_particles(inventory)
        remark_on(scan)
        trial = _try_out(timed, inventory)
        machine = f"{timed.name} ({timed.hardware})"

    manifest = store.Manifest.create(scan)
    files, folders = manifest.inodes()
    store_bytes = manifest.layout.bytes_without_state + trial.state_bytes
    steps = float(inventory.steps_for(scan.replicas).sum())
    steps_left = steps - float(inventory.steps_done.sum())
    # Saving goes on beside the computing, except for what the last batches bring back.
    saving = store_bytes * steps_left / steps / SAVING_RATE
    last_saving = min(saving, trial.state_bytes * trial.batch_share / SAVING_RATE)

    used, examined = inventory.clocks(), _some_setups(inventory)
    is_controlled = {index: bool(tables_needed(setup)) for index, setup in examined.items()}
    states = [
        (varying_keys_at(scan, index), control.state_of(setup, is_controlled[index]))
        for index, setup in examined.items()
        if setup.point.reservoir.has_disks
    ]
    notes = [
        why_burn_in_is_long(inventory),
        *([] if all(is_controlled.values()) else control.where_it_is_on(states, list(scan.axes))),
        *_what_is_lacking(examined.values()),
    ]
    return Estimate(
        scan=scan,
        dt=(float(used["time_step"].min()), float(used["time_step"].max())),
        burn_in=(float(used["burn_in"].min()), float(used["burn_in"].max())),
        steps=steps,
        steps_left=steps_left,
        store_bytes=store_bytes,
        files=files,
        folders=folders,
        seconds=max(trial.seconds / workers + last_saving, saving),
        machine=machine if workers == 1 else f"{workers} times {machine}",
        controlled=sum(is_controlled.values()) / len(examined),
        notes=tuple(note for note in notes if note),
    )


def _try_out(backend: Backend, inventory: store.Inventory) -> _Trial:
    """Time the costliest families on a backend, and scale that up to all the work left."""
    scan = inventory.scan
    families = _families_left(inventory)
    state_bytes = 0
    for each in families:
        one_state = backend.start(each.setup, 0, 1).state
        state_bytes += each.points * scan.replicas * sum(rows.nbytes for rows in one_state.values())

    unfinished = sorted((each for each in families if each.steps > 0), key=lambda each: -each.work)
    timed = unfinished[:TIMED_FAMILIES]
    seconds = batch_share = 0.0
    for each in timed:
        replicas = min(backend.batch_replicas(each.setup), each.points * scan.replicas)
        last_step = each.setup.step_of_sample(scan.samples - 1)
        per_start, per_step = _time_batch(backend, each.setup, replicas, last_step)
        batch_share = max(batch_share, replicas / (scan.replicas * math.prod(scan.shape)))
        seconds += each.replicas_to_start * per_start + each.steps * per_step
    if timed:
        all_work = sum(each.work for each in unfinished)
        seconds = seconds * all_work / sum(each.work for each in timed)
    return _Trial(float(seconds), state_bytes, batch_share)


def _families_left(inventory: store.Inventory) -> list[_FamilyLeft]:
    scan = inventory.scan
    members: dict[Family, list[store.PointIndex]] = defaultdict(list)
    for point, setup in scan.setups():
        members[family(setup)].append(point)
    steps_left = inventory.steps_for(scan.replicas) - inventory.steps_done
    families = []
    for points in members.values():
        setup = inventory.setup_at(points[len(points) // 2])
        steps = sum(steps_left[point] for point in points)
        to_start = sum(scan.replicas - int(inventory.replicas_begun[point]) for point in points)
        families.append(_FamilyLeft(setup, len(points), steps, steps * step_work(setup), to_start))
    return families


def _time_batch(
    backend: Backend, setup: Setup, replicas: int, last_step: int
) -> tuple[float, float]:
    """In a batch of so many replicas: the seconds to start and finish one, and for one's step."""
    warm_up = backend.hold([backend.start(setup, 0, 1)])
    warm_up.advance([1])  # compiles
    warm_up.finish()

    began = time.perf_counter()
    simulation = backend.hold([backend.start(setup, 0, replicas)])
    starting = time.perf_counter() - began

    most_steps = min(last_step, max(TRIAL_SAMPLES // replicas, 1) * setup.steps_per_sample)
    reached, steps = 0, 1
    while True:
        reached += steps
        began = time.perf_counter()
        simulation.advance([reached])
        with_overhead, computing = time.perf_counter() - began, simulation.computing_seconds
        if computing > TRIAL_SECONDS / 2 or steps == most_steps:
            break
        steps = min(most_steps, round(steps * growth_factor(computing, TRIAL_SECONDS)))

    began = time.perf_counter()
    simulation.finish()
    finishing = time.perf_counter() - began
    # A run's calls are long enough to hide their overhead, unless their samples cut them short.
    call_seconds = with_overhead if steps == most_steps else computing
    return (starting + finishing) / replicas, call_seconds / (steps * replicas)


def _some_setups(inventory: store.Inventory) -> dict[store.PointIndex, Setup]:
    """All the grid points, or of a large grid a random choice that is the same each time."""
    shape = inventory.scan.shape
    size = math.prod(shape)
    chosen = np.random.default_rng(0).choice(size, min(size, POINTS_EXAMINED), replace=False)
    indices = (tuple(map(int, np.unravel_index(at, shape))) for at in sorted(chosen))
    return {index: inventory.setup_at(index) for index in indices}


def _what_is_lacking(setups: Iterable[Setup]) -> list[str]:
    """A sentence for each thing that a user may expect of these grid points, and will not get."""
    notes = []
    for setup in setups:
        for capability in _expected_at(setup):
            if reason := capability.why_not(setup.point):
                notes.append(f"No {capability.title.strip('`')}: {reason}")
    return list(dict.fromkeys(notes))


def _expected_at(setup: Setup) -> list[capabilities.Capability]:
    """What the keys of a grid point suggest that its user wants."""
    point = setup.point
    expected = [capabilities.EXACT_GAS_FORCE if point.body.is_held else capabilities.EXACT_SOLUTION]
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
    """The report's words for the share of the grid at which the control variate is on."""
    if share == 0:
        return "off"
    if share == 1:
        return "on"
    return f"on at {share:.0%} of the points"


def _listed(values: tuple[float | str, ...]) -> str:
    """An axis, for the report."""
    shown = [value if isinstance(value, str) else f"{value:g}" for value in values]
    if len(shown) > VALUES_LISTED:
        return f"{', '.join(shown[:3])}, ..., {shown[-1]} ({len(shown)} values)"
    return ", ".join(shown)


def _spanned(extremes: tuple[float, float]) -> str:
    """A range for the report: "1 to 2", or one number if both ends read alike."""
    least, greatest = (f"{value:.4g}" for value in extremes)
    return least if least == greatest else f"{least} to {greatest}"
