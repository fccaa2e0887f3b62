"""The sentences on the integration, the replicas, the estimators and the software."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusim.analysis import Grid, PointData
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.methods._phrases import listed, number, numbers, where
from gpusim.model import Setup
from gpusim.provenance import seeds_of


class Run(NamedTuple):
    """What was done at one grid point."""

    setup: Setup
    replicas: int  # with some measured time, or halted
    halted: int
    times: set[float]  # for which those that were not halted were measured
    is_controlled: bool


def run_of(point: PointData) -> Run:
    replicas, halted, times, is_controlled = 0, 0, set(), False
    for _, block in point.totals():
        is_halted = block["status"] > 0
        is_measured = (block["measured_time"] > 0) & ~is_halted
        replicas += int((is_measured | is_halted).sum())
        halted += int(is_halted.sum())
        times |= set(np.unique(block["measured_time"][is_measured]).tolist())
        is_controlled |= bool(np.isfinite(block["drift_control"][is_measured]).any())
    return Run(point.setup, replicas, halted, times, is_controlled)


def sentences(grid: Grid, runs: list[Run]) -> Iterator[str]:
    yield from _integration(grid, [run.setup for run in runs])
    yield from _replicas(grid, runs)
    yield from _estimators(runs)
    yield _software(grid)


def _integration(grid: Grid, setups: list[Setup]) -> Iterator[str]:
    if stepped := [setup for setup in setups if setup.point.reservoir.has_disks]:
        is_thermostatted = any(own.gamma_th for s in stepped for own in s.point.per_reservoir)
        kick = "an exact Ornstein-Uhlenbeck update of the gas's velocities and " * is_thermostatted
        is_pushed = any(setup.point.drive.is_on or setup.point.load for setup in stepped)
        yield (
            f"The gas was advanced in steps of {numbers(setup.dt for setup in stepped)}, each made "
            f"of {kick}a flight in which every collision took place at its exact time"
            + ", between two half steps of the force on the body" * is_pushed
            + "."
        )
        can_sleep = grid.data.attrs.get("backend") != "numpy"
        yield from where(
            (can_sleep and choose_scheme(setup) is SLEEPING_POINTS for setup in stepped),
            "point particles far from the body skipped steps, and were then moved by the exact "
            "Gaussian propagator for those steps",
        )
    if ideal := [setup.point for setup in setups if not setup.point.reservoir.has_disks]:
        yield "The ideal gas's hits were drawn one by one at their exact rate, with no time step."
        yield from where(
            (point.drive.closed_form is None for point in ideal),
            "the motion between them was integrated by adaptive fourth-order Runge-Kutta steps",
        )


def _replicas(grid: Grid, runs: list[Run]) -> Iterator[str]:
    scan, is_merged = grid.scan, "seeds" in grid.data.attrs
    at_each = f"At each of {len(runs)} parameter sets we" if len(runs) > 1 else "We"
    counts = numbers(run.replicas for run in runs)
    ran = "one replica," if counts == "1" else f"{counts} independent replicas, each"
    # A merge keeps only the shortest burn-in.
    burn_in = "at least " * is_merged + numbers(run.setup.burn_in for run in runs)
    times = [time for run in runs for time in run.times]
    measured = f" and then measured for {numbers(times)}" if times else ""
    yield (
        f"{at_each} ran {ran} equilibrated for a time {burn_in}{measured}, with a sample every "
        f"{numbers(run.setup.sample_interval for run in runs)}."
    )
    targets = [f"{number(100 * scan.target_error)}% of its size"] if scan.target_error else []
    targets += [number(scan.target_absolute_error)] if scan.target_absolute_error else []
    if targets and not is_merged:
        yield (
            "Replicas were added until the standard error of the mean velocity fell to "
            f"{listed(targets, 'or')}, up to a limit of {scan.replicas}."
        )
    if halted := [run.halted for run in runs if run.halted]:
        yield (
            f"At {len(halted)} parameter set(s), {sum(halted)} replica(s) could not be followed "
            "to the end, and no averages were taken there."
        )
    seeds = seeds_of(grid.data)
    yield (
        "The replicas were pooled from separate runs, and each was counted once. " * is_merged
        + f"Random numbers came from Philox4x32-10, with the seed{'s' * (len(seeds) > 1)} "
        + f"{listed(map(str, seeds))}."
    )


def _estimators(runs: list[Run]) -> Iterator[str]:
    points = [run.setup.point for run in runs]
    velocity, displacement = "velocity", "displacement"
    if not any(point.body.moves_in_x for point in points):
        velocity, displacement = "angular velocity", "angle"
    yield f"The mean {velocity} is the replicas' summed {displacement} over their summed time."
    yield from where(
        (run.is_controlled for run in runs),
        "its variance was reduced by subtracting control variates of zero mean, built from the "
        "thermostat's noise, with each replica's coefficients chosen from other replicas",
    )
    if any("t" in point.total_force.variables for point in points):
        yield "Wherever the force was periodic in time, averages were corrected to whole periods."
    if any(run.replicas > 1 for run in runs):
        yield "Errors are one standard error, from the scatter between replicas."


def _software(grid: Grid) -> str:
    version, backends, hardware = (
        grid.data.attrs.get(name, "") for name in ("gpusim_version", "backend", "hardware")
    )
    text = f"The simulations used gpusim {version}".strip()
    if "seeds" in grid.data.attrs:  # whose version is that of the merge
        text = f"The runs were merged by gpusim {version}, and simulated by gpusim"
    if backends:
        text += f" with the {listed(backends.split('; '))} backend{'s' * (';' in backends)}"
    return text + (f", on {listed(hardware.split('; '))}." if hardware else ".")
