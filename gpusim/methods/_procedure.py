"""The methods paragraph's sentences on the integration, replicas, estimators and software."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpusim.analysis import Grid, PointData
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.measurements import response_of
from gpusim.methods._phrases import alternatives, grouped, listed, number, numbers, plural, where
from gpusim.model import Point, Setup
from gpusim.results import seeds_of
from gpusim.scan import formulas_of

log = logging.getLogger("gpusim")


class Run(NamedTuple):
    """What was done at one grid point. A merge may have pooled replicas that differ in it."""

    setup: Setup
    replicas: int  # how many have some measured time, or were halted
    halted: int
    # Each value that occurs among the replicas:
    times: set[float]  # the measured time, of those that were not halted
    are_controlled: set[bool]  # whether such a replica had the control variate
    slept: set[bool | None]  # whether its particles slept, or None where the store does not say


def run_of(point: PointData) -> Run:
    """What was done at one grid point, as its replicas' stored totals show it."""
    replicas = halted = 0
    times, are_controlled, switches = set(), set(), set()
    control = response_of(point.setup.point).controls[0]
    for _, block in point.totals():
        is_halted = block["status"] > 0
        is_measured = (block["measured_time"] > 0) & ~is_halted
        replicas += int((is_measured | is_halted).sum())
        halted += int(is_halted.sum())
        times |= set(np.unique(block["measured_time"][is_measured]).tolist())
        are_controlled |= set(np.isfinite(block[control][is_measured]).tolist())
        switches |= set(np.unique(block["sleep"][is_measured | is_halted]).tolist())
    # The store holds the switch `sleep`. Particles slept only where it also promised a saving.
    slept: set[bool | None] = {False}
    if choose_scheme(replace(point.setup, sleep=True, field_bins=0)) is SLEEPING_POINTS:
        slept = {None if math.isnan(switch) else bool(switch) for switch in switches}
    return Run(point.setup, replicas, halted, times, are_controlled, slept)


def sentences(grid: Grid, runs: list[Run]) -> Iterator[str]:
    """The sentences on the procedure, for these grid points of a store."""
    yield from _integration(runs)
    yield from _replicas(grid, runs)
    yield from _estimators(runs)
    yield _software(grid)


def _integration(runs: list[Run]) -> Iterator[str]:
    """The sentences on the time step, or on how the ideal gas does without one."""
    setups = [run.setup for run in runs]
    if stepped := [setup for setup in setups if setup.point.reservoir.has_disks]:
        is_pushed = any(setup.point.drive.is_on or setup.point.load for setup in stepped)
        push = ", between two half steps of the force on the body" if is_pushed else ""
        yield alternatives(
            f"the gas was advanced in steps of {numbers(setup.dt for setup in alike)}, each made "
            f"of {kick}a flight in which every collision took place at its exact time{push}"
            for kick, alike in grouped(stepped, _kick).items()
        )
        yield from _sleep([run for run in runs if run.setup.point.reservoir.has_disks])
    if ideal := [setup.point for setup in setups if not setup.point.reservoir.has_disks]:
        yield "The ideal gas's hits were drawn one by one at their exact rate, with no time step."
        yield from where(
            (point.drive.closed_form is None for point in ideal),
            "the motion between them was integrated by adaptive fourth-order Runge-Kutta steps",
        )


def _kick(setup: Setup) -> str:
    """The words for the thermostat's part of a step."""
    have_thermostats = [own.gamma_th > 0 for own in setup.point.per_reservoir]
    if not any(have_thermostats):
        return ""
    gas = "gas" if all(have_thermostats) else "thermostatted gas"
    return f"an exact Ornstein-Uhlenbeck update of the {gas}'s velocities and "


def _sleep(runs: list[Run]) -> Iterator[str]:
    """The sentence on point particles that skipped steps, if any did."""
    answers = [answer for run in runs for answer in run.slept]
    if None in answers:
        log.warning(
            "This store does not say whether all its point particles slept. If it is a merge by "
            "an earlier release, merge the jobs again."
        )
    yield from where(
        map(bool, answers),
        "point particles far from the body skipped steps, and were then moved by the exact "
        "Gaussian propagator for those steps",
    )


def _replicas(grid: Grid, runs: list[Run]) -> Iterator[str]:
    """The sentences on the replicas' number, length and random numbers."""
    scan, is_merged = grid.scan, grid.is_merged
    if formulas := [f"{key} = {text}" for key, text in formulas_of(scan).items()]:
        yield f"The parameters were tied together by {listed(formulas)}."
    at_each = f"At each of {len(runs)} parameter sets we" if len(runs) > 1 else "We"
    counts = numbers(run.replicas for run in runs)
    ran = "one replica," if counts == "1" else f"{counts} independent replicas, each"
    burn_in = numbers(run.setup.burn_in for run in runs)
    if is_merged:  # which keeps only the shortest
        burn_in = f"at least {burn_in}"
    times = [time for run in runs for time in run.times]
    measured = f" and then measured for {numbers(times)}" if times else ""
    yield (
        f"{at_each} ran {ran} equilibrated for a time {burn_in}{measured}, with a sample every "
        f"{numbers(run.setup.sample_interval for run in runs)}."
    )
    targets = []
    if scan.target_error:
        targets.append(f"{number(100 * scan.target_error)}% of its size")
    if scan.target_absolute_error:
        targets.append(number(scan.target_absolute_error))
    if targets and not is_merged:
        result = "mean force" if runs[0].setup.point.body.is_held else "mean velocity"
        yield (
            f"Replicas were added until the standard error of the {result} fell to "
            f"{listed(targets, 'or')}, up to a limit of {scan.replicas}."
        )
    if halted := [run.halted for run in runs if run.halted]:
        yield (
            f"At {len(halted)} parameter set(s), {sum(halted)} replica(s) could not be followed "
            "to the end, and no averages were taken there."
        )
    if is_merged:
        yield "The replicas were pooled from separate runs, and each was counted once."
    seeds = [str(seed) for seed in seeds_of(grid.data)]
    named = f"{plural('seed', len(seeds))} {listed(seeds)}"
    yield f"Random numbers came from Philox4x32-10, with the {named}."


def _estimators(runs: list[Run]) -> Iterator[str]:
    """The sentences on how the main result and the errors were estimated."""
    points = [run.setup.point for run in runs]
    yield alternatives(map(_main_estimator, points))
    yield from where(
        (answer for run in runs for answer in run.are_controlled),
        "its variance was reduced by subtracting control variates of zero mean, built from the "
        "thermostat's noise, with each replica's coefficients chosen from other replicas",
    )
    if any("t" in point.total_force.variables for point in points):
        yield "Wherever the force was periodic in time, averages were corrected to whole periods."
    if any(run.replicas > 1 for run in runs):
        yield "Errors are one standard error, from the scatter between replicas."


def _main_estimator(point: Point) -> str:
    """The clause that defines the drift, or the force on a held body."""
    if point.body.is_held:
        mean, total = ("torque", "angular impulse") if point.body.turns else ("force", "impulse")
    elif point.body.moves_in_x:
        mean, total = "velocity", "displacement"
    else:
        mean, total = "angular velocity", "angle"
    return f"the mean {mean} is the replicas' summed {total} over their summed time"


def _software(grid: Grid) -> str:
    """The sentence on the version, the backends and the hardware."""
    version, backends, hardware = (
        grid.data.attrs.get(name, "") for name in ("gpusim_version", "backend", "hardware")
    )
    text = f"The simulations used gpusim {version}".strip()
    if grid.is_merged:  # whose version is that of the merge
        text = f"The runs were merged by gpusim {version}, and simulated by gpusim"
    if backends:
        names = backends.split("; ")
        text += f" with the {listed(names)} {plural('backend', len(names))}"
    return text + (f", on {listed(hardware.split('; '))}." if hardware else ".")
