"""Trials: short runs in which a backend must give the same trajectories as the CPU.

Devices round differently, and collisions amplify that. So a trial has many hits, over many
replicas, but is too short for chaos to part the trajectories.
"""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends import GpuMemoryError, construct
from gpusim.backends.base import Backend
from gpusim.backends.schemes import HARD_DISKS, IDEAL_RESERVOIR, SLEEPING_POINTS, Options, Scheme
from gpusim.measurements import response_of
from gpusim.model import Point, Setup

REPLICAS = 32
# Rounding differs between devices, and now and then decides whether a grazing collision happens.
LEAST_AGREEMENT = 0.9  # the share of the replicas that must agree
TOLERANCE = 1e-2  # of the body's thermal speed, and of a sum's spread over the replicas
# A GPU gives each replica a warp of 32 threads, or a whole block if its gas is large. The warp's
# kernel is the same for any gas, and so many disks take its threads through all its parts.
WARP_DISKS = 136
FEWEST_BLOCK_DISKS = 1000  # too many for a warp on any GPU
MOST_BLOCK_DISKS = 5000  # any more run in the same kernel, with the same threads
SWIMMERS: dict[str, Any] = {"swim_speed": 2.0, "turn_rate": 0.2, "tumble_rate": 0.2}
FORMULA = "0.001 + (0.2 - 0.01*v^2)*v"
# The control variate needs a thin gas. Its trial's box and duration are multiplied by these.
WIDER_BOX = 2.5
LONGER_RUN = 6
HELD_SPEED = 0.1  # of a disk's
SAMPLED_SUMS = ("impulse", "heat", "heat_2", "work")


class Trial(NamedTuple):
    """A short run of one grid point, with no burn-in and a sample at each end."""

    point: Point
    duration: float
    variance_reduction: bool = True
    field_bins: int = 0
    sample_energy: bool = False

    @property
    def setup(self) -> Setup:
        return Setup.create(
            self.point,
            sample_interval=self.duration,
            burn_in=0.0,
            variance_reduction=self.variance_reduction,
            field_bins=self.field_bins,
            sample_energy=self.sample_energy,
        )


class TrialResult(NamedTuple):
    """What one backend gave in a trial."""

    velocity: NDArray[np.float64]  # (replica, sample), at the start and at the end
    totals: dict[str, NDArray[np.float64]]
    sums: dict[str, NDArray[np.float64]]  # the control variate and any sampled sums, at the end


@dataclass(frozen=True)
class Finding:
    """The verdict of one check, as `gpusim doctor` prints it."""

    subject: str
    passed: bool | None  # None where the machine lacks something, which is no fault
    detail: str


_BODY = Point(mass=5, width=30, kind="rayleigh-helmholtz", gamma_hat=-0.2)
# One for each kind of CUDA kernel.
TRIALS = {
    "disks in windows": Trial(replace(_BODY, box=100), 2.0),
    "disks in shared memory": Trial(replace(_BODY, disks=1000, box=225), 2.0),
    "disks in global memory": Trial(replace(_BODY, disks=1100, box=250), 2.0),
    "sleeping particles": Trial(replace(_BODY, radius=0, width=8), 50.0),
    "ideal reservoir": Trial(replace(_BODY, model="ideal"), 50.0),
}


def trial_for(scheme: Scheme, options: Options, own: Point, has_windows: bool = False) -> Trial:
    """A trial that runs in the same kernel as the grid point `own`, and uses all its parts.

    The grid point itself would not do: it may have no hits to compare, or be chaotic at once.
    `has_windows` says whether the kernel gives each replica a warp, and not a block.
    """
    if scheme is IDEAL_RESERVOIR:
        basis = TRIALS["ideal reservoir"]
    elif scheme is SLEEPING_POINTS:
        basis = TRIALS["sleeping particles"]
    else:
        basis = TRIALS["disks in windows"]
    point, duration = basis.point, basis.duration

    if scheme is HARD_DISKS:
        block_disks = min(max(own.disks_held, FEWEST_BLOCK_DISKS), MOST_BLOCK_DISKS)
        disks = WARP_DISKS if has_windows else block_disks
        box = point.box * (disks / point.disks) ** 0.5  # at the same density
        point = replace(point, disks=disks, box=box)
    if not options.has_one_thermal_gas:
        may_swim = scheme is HARD_DISKS and not options.has_control
        swimming, half = SWIMMERS if may_swim else {}, point.disks // 2
        point = replace(point, disks=half, disks_2=point.disks - half, kT_2=2.0, **swimming)
    if not options.has_simple_hits:
        may_be_free = own.reservoir.has_disks and not (options.has_control or options.is_held)
        point = replace(point, motion="free" if may_be_free else "turn")
    if options.has_program:
        point = replace(point, formula=FORMULA)
    if options.has_control:
        point = _damped_in_a_thin_gas(point)
        duration *= LONGER_RUN
    if options.is_held:
        velocity = HELD_SPEED * point.gas_velocity
        point = replace(point, kind=Point.kind, gamma_hat=0.0, held_velocity=velocity)
    return Trial(point, duration, options.has_control, options.field_bins, options.samples_energy)


def _damped_in_a_thin_gas(point: Point) -> Point:
    """The point with a heavy, damped body in a thin gas, where the control variate is on."""
    thin = replace(point, mass=20.0, width=8.0, box=WIDER_BOX * point.box)
    friction = 0.1 * thin.body.generalised_mass
    formula = f"0.001 - {friction}*v" if thin.formula else thin.formula
    return replace(thin, gamma_hat=friction, formula=formula)


def run_trial(backend: Backend, trial: Trial) -> TrialResult:
    """Run a trial on a backend that exists already."""
    setup = trial.setup
    simulation = backend.hold([backend.start(setup, 0, REPLICAS)])
    (samples,) = simulation.advance([setup.steps_per_sample])
    simulation.finish()
    totals = samples.totals()
    sums = {name: samples.others[name][:, -1] for name in samples.others.keys() & SAMPLED_SUMS}
    control = response_of(setup.point).controls[0]
    if np.isfinite(totals[control]).all():
        sums[control] = totals[control]
    return TrialResult(samples.velocity, totals, sums)


def run_trial_on(backend_name: str, trial: Trial) -> TrialResult:
    """Run a trial on a new backend of this name, with one thread."""
    with closing(construct(backend_name, 1)) as backend:
        return run_trial(backend, trial)


def compare(
    subject: str, backend: Backend, trial: Trial, *cpu_results: Callable[[], TrialResult]
) -> Finding:
    """Run a trial on a backend, and say whether it follows any of the CPU's results.

    Those are functions, so that each is computed or awaited only when it is needed.
    """
    try:
        ours = run_trial(backend, trial)
    except GpuMemoryError:
        raise  # which says nothing about the kernel
    except Exception as error:
        return Finding(subject, False, f"{type(error).__name__}: {error}")
    for cpu_result in cpu_results:
        finding = _agreement(subject, trial, ours, cpu_result())
        if finding.passed:
            break
    return finding


def _agreement(subject: str, trial: Trial, ours: TrialResult, theirs: TrialResult) -> Finding:
    """Whether enough replicas have the same velocities, collisions and sums."""
    tolerance = TOLERANCE * trial.point.v0
    agree = np.isclose(ours.velocity, theirs.velocity, rtol=0, atol=tolerance).all(axis=1)
    for name in ("body_collisions", "disk_collisions"):
        agree &= np.isclose(ours.totals[name], theirs.totals[name], equal_nan=True)
    for name, expected in theirs.sums.items():
        agree &= abs(ours.sums.get(name, np.nan) - expected) <= TOLERANCE * expected.std()
    hits = int(theirs.totals["body_collisions"].sum())
    passed = hits > 0 and agree.sum() >= math.ceil(LEAST_AGREEMENT * REPLICAS)
    detail = f"{agree.sum()} of {REPLICAS} replicas follow the CPU through {hits} hits"
    return Finding(subject, bool(passed), detail)
