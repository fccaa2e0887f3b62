"""Measures a gas's own friction and asymmetry, for `gpusim calibrate`.

Each grid point's body is held. Where the fluctuation-dissipation theorem applies, it is held at
rest, and `analysis.ImpulseGrowth` turns the cumulants of its impulse into the two coefficients.
Anywhere else it is dragged slowly, and the friction is minus the slope of the gas's force. Either
way, replicas are added until the target error is met.
"""

import itertools
import logging
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusim import runner
from gpusim.analysis import GasCoefficients, ImpulseGrowth, ValueWithError, slope, summarize
from gpusim.datasets import result_dataset
from gpusim.errors import InputError
from gpusim.messages import saying_nothing_twice
from gpusim.model import Point, capabilities, keys_unused_by, scales
from gpusim.options import PathLike
from gpusim.scan import (
    Scan,
    as_scan,
    constants_of,
    followed_by,
    formulas_of,
    given_keys,
    mention_unused,
    one_point_of,
    with_other_seed,
)

log = logging.getLogger("gpusim")

TARGET_ERROR = 0.02  # relative, unless the scan has its own
# From the fluctuations:
SMALL_ASYMMETRY = 0.2  # a smaller one, such as a rod's, is measured to the same absolute error
SAMPLES = 2048  # for each replica
MEMORIES_PER_SAMPLE = 4  # see `scales.gas_memory`
FIRST_REPLICAS, MOST_REPLICAS_AT_ONCE = 128, 8192
MOST_SAMPLES = 2e8  # of all the replicas, at the default target error; then it gives up
# From the slope:
VELOCITIES = np.linspace(-0.5, 0.5, 9)  # in units of `_linear_speed`
LEAST_HITS, LEAST_BURN_INS = 256, 4  # that each replica's duration covers
FIRST_DRAGGED, MOST_DRAGGED = 32, 16_384  # replicas, at the default target error

REPLICA_MARGIN = 1.1  # a further run aims at this many times the replicas that seem to be needed
MOST_GROWTH = 8  # of the replicas by one run, since more data may choose a longer, noisier lag

IMPRECISE = "imprecise: The target error was out of reach. The errors given still hold."


def calibrate(scan: Scan | PathLike | None = None, **options: Any) -> xr.Dataset:
    """The gas's `friction` and `asymmetry`, with errors, for each reservoir and shape of a scan.

    The body is held, so its mass and drive play no part. `gas_force` is the force on it at rest.
    Among swimmers, with inelastic collisions or in two gases, the friction is minus the slope of
    that force against the velocity, and there is no asymmetry. The scan's `target_error`, 2% by
    default, is for the asymmetry, or else the friction. `options` are those of `gpusim.run`.
    """
    scan = Scan() if scan is None else as_scan(scan)
    for _, setup in scan.setups():
        capabilities.CALIBRATION.require(setup.point)
    mention_unused(scan, keys_unused_by("calibrate"), "calibrate")
    gases = _gases_of(scan)
    rows = []
    with saying_nothing_twice():
        for index in np.ndindex(gases.shape):
            at_rest = one_point_of(gases, index)
            rows.append(_measure(at_rest, scan.target_error or TARGET_ERROR, options))
    return result_dataset(gases, rows)


def _gases_of(scan: Scan) -> Scan:
    """The scan over the reservoirs and shapes alone, with the body held at rest."""
    dropped = {*keys_unused_by("calibrate"), "target_error"}  # which a run would apply to the drift
    values = scan.to_dict()
    kept = {key: values[key] for key in given_keys(scan) if key not in dropped}
    for name in formulas_of(scan).keys() & kept:
        if unused := followed_by(scan, name) & {*dropped, *constants_of(scan)}:
            raise InputError(
                f"{name} follows {min(unused)}, which calibrate does not use. Give {name} a number "
                "or a list."
            )
    clock = {"duration": scan.duration, "sample_interval": scan.sample_interval}
    return Scan(**kept | clock, held_velocity=0)


def _measure(at_rest: Scan, target: float, options: dict[str, Any]) -> dict[str, Any]:
    """One grid point's row, to the relative error `target`."""
    point = at_rest.setup_for().point
    method = _from_fluctuations if point.fluctuations_give_friction else _from_slope
    found, force = method(at_rest, target, options)
    return {
        "friction": found.friction.value,
        "friction_error": found.friction.error,
        "asymmetry": found.asymmetry.value,
        "asymmetry_error": found.asymmetry.error,
        "ideal_friction": sum(own.inelastic_gamma for own in point.per_reservoir),
        "ideal_asymmetry": point.asymmetry,
        "lag": found.lag,
        "gas_force": force.value,
        "gas_force_error": force.error,
        "warnings": found.warnings,
    }


def _from_fluctuations(
    at_rest: Scan, target: float, options: dict[str, Any]
) -> tuple[GasCoefficients, ValueWithError]:
    """The coefficients and the force at rest, from runs that start in equilibrium.

    Each run has a new seed and is then deleted, since all their samples could fill a disk.
    """
    interval = _rounded(_sample_interval(at_rest.setup_for().point))
    scan = at_rest.replace(
        burn_in=0, sample_interval=interval, duration=SAMPLES * interval, variance_reduction=False
    )
    growth, replicas, done = ImpulseGrowth(), FIRST_REPLICAS, 0
    most_replicas = MOST_SAMPLES / SAMPLES * (TARGET_ERROR / target) ** 2
    for attempt in itertools.count():
        part = with_other_seed(scan, attempt).replace(replicas=replicas)
        with _temporary_store(options) as out:
            growth.add(runner.run(part, out, **options))
        done += replicas
        found = growth.coefficients()
        wanted_error = target * max(abs(found.asymmetry.value), SMALL_ASYMMETRY)
        # The replicas that are needed, over those that are done. NaN ends the loop too.
        shortfall = (found.asymmetry.error / wanted_error) ** 2
        if not shortfall > 1 or done >= most_replicas:
            break
        log.info("Asymmetry so far: %.3f +- %.3f.", *found.asymmetry)
        replicas = min(max(_more(done, shortfall), FIRST_REPLICAS // 2), MOST_REPLICAS_AT_ONCE)
    warnings = found.warnings + ([] if shortfall <= 1 else [IMPRECISE])
    return found._replace(warnings=warnings), growth.force


def _from_slope(
    at_rest: Scan, target: float, options: dict[str, Any]
) -> tuple[GasCoefficients, ValueWithError]:
    """The friction and the force at rest, from one store over a few slow velocities."""
    point = at_rest.setup_for().point
    scan = at_rest.replace(held_velocity=_rounded(_linear_speed(point)) * VELOCITIES)
    burn_in = max(setup.burn_in for _, setup in scan.setups())
    duration = _rounded(
        max(LEAST_HITS / scales.body_collision_rate(point), LEAST_BURN_INS * burn_in)
    )
    scan = scan.replace(duration=duration, sample_interval=duration / LEAST_BURN_INS)
    replicas, most_replicas = FIRST_DRAGGED, MOST_DRAGGED * (TARGET_ERROR / target) ** 2
    with _temporary_store(options) as out:
        while True:
            data = runner.run(scan.replace(replicas=replicas), out, **options)
            summary = summarize(data, predictions=False)
            fit = slope(summary, "gas_force", "held_velocity")
            friction = ValueWithError(-fit["slope"].item(), fit["slope_error"].item())
            shortfall = (friction.error / (target * friction.value)) ** 2
            if not shortfall > 1 or replicas >= most_replicas:
                break
            log.info("Friction so far: %.4g +- %.2g.", *friction)
            replicas += max(_more(replicas, shortfall), FIRST_DRAGGED)
    warnings = list(dict.fromkeys(itertools.chain(*summary["warnings"].values)))
    warnings += [] if shortfall <= 1 else [IMPRECISE]
    still = summary.sel(held_velocity=0)
    force = ValueWithError(still["gas_force"].item(), still["gas_force_error"].item())
    return GasCoefficients(friction, ValueWithError(), math.nan, warnings), force


def _sample_interval(point: Point) -> float:
    """The time between samples, which is also the shortest lag."""
    if not point.reservoir.has_disks:  # the ideal reservoir has no memory
        return 1 / scales.body_collision_rate(point) / 4
    memory = scales.gas_memory(point)
    return MEMORIES_PER_SAMPLE * memory if point.gamma_th else memory


def _linear_speed(point: Point) -> float:
    """About the body's speed at which the gas's force stops being linear in it.

    The body must be slower than the disks, and slower than they diffuse round it.
    """
    slownesses = []
    for own in point.per_reservoir:
        gas, kT = own.reservoir, own.reservoir.kinetic_kT
        of_diffusion = max(own.body.half_extent) * gas.gamma_th / kT if gas.has_disks else 0.0
        slownesses.append(own.body.surface.arm * (math.sqrt(gas.disk_mass / kT) + of_diffusion))
    return 1 / max(slownesses)


def _more(done: int, shortfall: float) -> int:
    """How many replicas to add, if `shortfall` times those that are done seem to be needed."""
    return math.ceil(done * min(REPLICA_MARGIN * shortfall - 1, MOST_GROWTH - 1))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


@contextmanager
def _temporary_store(options: dict[str, Any]) -> Iterator[Path]:
    """A cluster's workers must see the store, so there it goes under the working folder."""
    parent = "." if options.get("scheduler") or options.get("client") else None
    with tempfile.TemporaryDirectory(prefix="gpusim-", dir=parent) as folder:
        yield Path(folder) / "held.zarr"
