"""Measuring a gas's own friction and asymmetry."""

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
from gpusim.messages import saying_nothing_twice
from gpusim.model import KEYS, Point, Setup, capabilities, scales
from gpusim.options import PathLike
from gpusim.scan import Scan, as_scan, mention_unused

log = logging.getLogger("gpusim")

# The body is held at rest, and the lengths of the runs follow from the gas and the target.
UNUSED_KEYS = {
    *(name for name, key in KEYS.items() if key.table == "drive"),
    *("mass", "inertia", "start_velocity"),
    *("replicas", "duration", "sample_interval", "burn_in", "target_absolute_error"),
    *("variance_reduction", "field_bins", "field_size"),
}
AT_REST = 1e10  # the body's mass over a disk's
TARGET_ERROR = 0.02
SMALL_ASYMMETRY = 0.2  # a smaller one, such as a rod's, is measured to the same absolute error
SAMPLES = 2048  # for each replica
FIRST_REPLICAS, MOST_REPLICAS_AT_ONCE = 128, 8192
PATIENCE = 2e8  # samples in all, at the default target

IMPRECISE = "imprecise: The target error was out of reach. The errors given still hold."


def calibrate(scan: Scan | PathLike | None = None, **options: Any) -> xr.Dataset:
    """The gas's `friction` and `asymmetry`, with errors, for each reservoir and shape of a scan.

    The body is held at rest, so its mass and drive play no part. The scan's `target_error`, 2% by
    default, is for the asymmetry. `options` are those of `gpusim.run`, such as `backend`.
    """
    scan = Scan() if scan is None else as_scan(scan)
    for _, setup in scan.setups():
        capabilities.CALIBRATION.require(setup.point)
    mention_unused(scan, UNUSED_KEYS, "calibrate")
    dropped = {*UNUSED_KEYS, "target_error"}  # which is not for the drift here
    kept = {key: value for key, value in scan.to_dict().items() if key not in dropped}
    clock = {"duration": scan.duration, "sample_interval": scan.sample_interval}
    gases = Scan(**kept, **clock, mass=scan.setup_at((0,) * len(scan.shape)).point.mass)
    rows = []
    with saying_nothing_twice():
        for index, setup in gases.setups():
            chosen = {
                key: axis[at] for (key, axis), at in zip(gases.axes.items(), index, strict=True)
            }
            chosen["vertices"] = setup.point.vertices
            at_rest = _at_rest(gases.replace(**chosen), setup)
            rows.append(_measure(at_rest, scan.seed, scan.target_error or TARGET_ERROR, options))
    return result_dataset(gases, rows)


def _at_rest(gas: Scan, setup: Setup) -> Scan:
    """It starts in equilibrium, and so needs no burn-in."""
    point = setup.point
    interval = float(f"{_sample_interval(point):.2g}")
    return gas.replace(
        mass=AT_REST * point.disk_mass,
        burn_in=0,
        sample_interval=interval,
        duration=SAMPLES * interval,
        variance_reduction=False,
    )


def _sample_interval(point: Point) -> float:
    """A few times the gas's memory: the time to forget a velocity, and to diffuse past the body."""
    between_hits = 1 / scales.body_collision_rate(point)
    if not point.reservoir.has_disks:
        return between_hits / 4
    if not point.gamma_th:
        return point.box / point.disk_speed
    size = 2 * max(point.body.half_extent)
    return 4 * (point.disk_mass / point.gamma_th + size**2 * point.gamma_th / point.kT)


def _measure(scan: Scan, seed: int, target: float, options: dict[str, Any]) -> dict[str, Any]:
    growth, replicas, done = ImpulseGrowth(), FIRST_REPLICAS, 0
    most = PATIENCE / SAMPLES * (TARGET_ERROR / target) ** 2
    for attempt in itertools.count():
        # A cluster's workers must see the store, so there it goes under the working folder.
        is_shared = options.get("scheduler") or options.get("client")
        with tempfile.TemporaryDirectory(
            prefix="gpusim-", dir="." if is_shared else None
        ) as folder:
            part = scan.replace(replicas=replicas, seed=(seed + (attempt << 48)) % 2**63)
            growth.add(runner.run(part, Path(folder) / "at-rest.zarr", **options))
        done, found = done + replicas, growth.coefficients()
        wanted = target * max(abs(found.asymmetry.value), SMALL_ASYMMETRY)
        shortfall = (found.asymmetry.error / wanted) ** 2
        if not shortfall > 1 or done >= most:
            break
        log.info("Asymmetry so far: %.3f +- %.3f.", *found.asymmetry)
        # More data may choose a longer lag, so the count grows by at most eight times at once.
        more = math.ceil(done * min(1.1 * shortfall - 1, 7))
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
