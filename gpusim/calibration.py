"""Measures a gas's own friction and asymmetry, for `gpusim calibrate`.

Each grid point is run with a body that is too heavy to move. Its tiny velocity then records the
impulse that the gas has given it, and `analysis.ImpulseGrowth` turns that impulse's cumulants into
the two coefficients. Runs with new seeds are added until the asymmetry meets the target error.
"""

import itertools
import logging
import math
import tempfile
from pathlib import Path
from typing import Any

import xarray as xr

from gpusim import runner
from gpusim.analysis import ImpulseGrowth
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
    mention_unused,
    one_point_of,
    with_other_seed,
)

log = logging.getLogger("gpusim")

AT_REST = 1e10  # the body's mass over a disk's
TARGET_ERROR = 0.02  # of the asymmetry, relative, unless the scan has its own
SMALL_ASYMMETRY = 0.2  # a smaller one, such as a rod's, is measured to the same absolute error
SAMPLES = 2048  # for each replica
FIRST_REPLICAS, MOST_REPLICAS_AT_ONCE = 128, 8192
MOST_SAMPLES = 2e8  # of all the replicas, at the default target error; then it gives up
REPLICA_MARGIN = 1.1  # a further run aims at this many times the replicas that seem to be needed
MOST_GROWTH = 8  # of the replicas by one run, since more data may choose a longer, noisier lag

IMPRECISE = "imprecise: The target error was out of reach. The errors given still hold."


def calibrate(scan: Scan | PathLike | None = None, **options: Any) -> xr.Dataset:
    """The gas's `friction` and `asymmetry`, with errors, for each reservoir and shape of a scan.

    The body is held at rest, so its mass and drive play no part. The scan's `target_error`, 2% by
    default, is for the asymmetry. `options` are those of `gpusim.run`, such as `backend`.
    """
    scan = Scan() if scan is None else as_scan(scan)
    for _, setup in scan.setups():
        capabilities.CALIBRATION.require(setup.point)
    mention_unused(scan, keys_unused_by("calibrate"), "calibrate")
    gases = _gases_of(scan)
    rows = []
    with saying_nothing_twice():
        for index, setup in gases.setups():
            at_rest = _at_rest(one_point_of(gases, index), setup.point)
            rows.append(_measure(at_rest, scan.target_error or TARGET_ERROR, options))
    return result_dataset(gases, rows)


def _gases_of(scan: Scan) -> Scan:
    """The scan over the reservoirs and shapes alone, with no drive and a single mass."""
    dropped = {*keys_unused_by("calibrate"), "target_error"}  # which a run would apply to the drift
    kept = {key: value for key, value in scan.to_dict().items() if key not in dropped}
    for name in formulas_of(scan).keys() & kept:
        if unused := followed_by(scan, name) & {*dropped, *constants_of(scan)}:
            raise InputError(
                f"{name} follows {min(unused)}, which calibrate does not use. Give {name} a number "
                "or a list."
            )
    first = scan.setup_at((0,) * len(scan.shape)).point
    return Scan(
        **kept, duration=scan.duration, sample_interval=scan.sample_interval, mass=first.mass
    )


def _at_rest(gas: Scan, point: Point) -> Scan:
    """The scan of one grid point's body at rest. It starts in equilibrium, with no burn-in."""
    interval = float(f"{_sample_interval(point):.2g}")
    return gas.replace(
        mass=AT_REST * point.disk_mass,
        burn_in=0,
        sample_interval=interval,
        duration=SAMPLES * interval,
        variance_reduction=False,
    )


def _sample_interval(point: Point) -> float:
    """The time between samples, which is also the shortest lag [time].

    It is a few times the gas's memory, which is the time in which a disk forgets its velocity,
    m / gamma_th, and diffuses past the body, size^2 gamma_th / kT.
    """
    between_hits = 1 / scales.body_collision_rate(point)
    if not point.reservoir.has_disks:  # the ideal reservoir has no memory
        return between_hits / 4
    if not point.gamma_th:  # with no thermostat, the time to cross the box
        return point.box / point.disk_speed
    size = 2 * max(point.body.half_extent)
    return 4 * (point.disk_mass / point.gamma_th + size**2 * point.gamma_th / point.kT)


def _measure(scan: Scan, target: float, options: dict[str, Any]) -> dict[str, Any]:
    """One grid point's row, from as many runs of `scan` as the relative error `target` needs."""
    growth, replicas, done = ImpulseGrowth(), FIRST_REPLICAS, 0
    most_replicas = MOST_SAMPLES / SAMPLES * (TARGET_ERROR / target) ** 2
    # A cluster's workers must see the store, so there it goes under the working folder.
    parent = "." if options.get("scheduler") or options.get("client") else None
    for attempt in itertools.count():
        part = with_other_seed(scan, attempt).replace(replicas=replicas)
        with tempfile.TemporaryDirectory(prefix="gpusim-", dir=parent) as folder:
            growth.add(runner.run(part, Path(folder) / "at-rest.zarr", **options))
        done += replicas
        found = growth.coefficients()
        wanted_error = target * max(abs(found.asymmetry.value), SMALL_ASYMMETRY)
        # The replicas that are needed, over those that are done. NaN ends the loop too.
        shortfall = (found.asymmetry.error / wanted_error) ** 2
        if not shortfall > 1 or done >= most_replicas:
            break
        log.info("Asymmetry so far: %.3f +- %.3f.", *found.asymmetry)
        more = math.ceil(done * min(REPLICA_MARGIN * shortfall - 1, MOST_GROWTH - 1))
        replicas = min(max(more, FIRST_REPLICAS // 2), MOST_REPLICAS_AT_ONCE)
    point = scan.setup_for().point
    return {
        "friction": found.friction.value,
        "friction_error": found.friction.error,
        "asymmetry": found.asymmetry.value,
        "asymmetry_error": found.asymmetry.error,
        "ideal_friction": point.gamma,
        "ideal_asymmetry": point.asymmetry,
        "lag": found.lag,
        "warnings": found.warnings + ([] if shortfall <= 1 else [IMPRECISE]),
    }
