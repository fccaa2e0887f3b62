"""What splitting costs: in simulated time, and in CPU time beside a plain run.

    python benchmarks/reversals.py [--only ideal|gas]

Each of the two bodies has one run time of about 1.5e9.
"""

import argparse
import math
import tempfile
import time
from pathlib import Path

import xarray as xr
from timing import describe_machine

import gpusim
from gpusim.quantities import format_estimate

IDEAL = gpusim.Scan(model="ideal", kind="rh", mass=100, gamma_hat=-0.1)
GAS = gpusim.Scan(radius=0, kind="rh", mass=60, gamma_hat=-0.13)
ONE_THREAD = {"backend": "cpu", "threads": 1, "progress": False}
PLAIN_REPLICAS, PLAIN_DURATION = 64, 200_000


def describe(found: xr.Dataset) -> str:
    parts = [f"{found['simulated_time'].item():.3g} time units"]
    for name in ("forward_run_time", "backward_run_time"):
        value, error = found[name].item(), found[f"{name}_error"].item()
        parts.append(f"{name} {format_estimate(value, error)}, to {error / value:.1%}")
    return "; ".join(parts)


def simulated_time_for_each_target(folder: Path) -> None:
    """Each target extends the work of the one before."""
    for target in (0.25, 0.2, 0.15, 0.1):
        found = gpusim.reversals(IDEAL.replace(target_error=target), 1, folder, **ONE_THREAD)
        print(f"ideal reservoir, target {target:.0%}: {describe(found)}", flush=True)


def plain_cost(out: Path, replicas: int = PLAIN_REPLICAS) -> float:
    """CPU seconds for each unit of time, without the control variate."""
    keys = {"replicas": replicas, "duration": PLAIN_DURATION, "burn_in": 0}
    scan = GAS.replace(**keys, variance_reduction=False)
    began = time.process_time()
    gpusim.run(scan, out, **ONE_THREAD)
    return (time.process_time() - began) / (replicas * PLAIN_DURATION)


def cpu_time_beside_a_plain_run(folder: Path) -> None:
    """A plain run goes before and after, so that a machine whose speed drifts slows both alike."""
    plain_cost(folder / "compiling.zarr", replicas=1)
    before = plain_cost(folder / "before.zarr")
    began = time.process_time()
    found = gpusim.reversals(GAS, out=folder, **ONE_THREAD)
    splitting = (time.process_time() - began) / found["simulated_time"].item()
    plain = math.sqrt(before * plain_cost(folder / "after.zarr"))
    print(f"gas of points: {describe(found)}")
    print(f"CPU time over that of a plain run of the same length: {splitting / plain:.2f}")


def main() -> None:
    parts = {"ideal": simulated_time_for_each_target, "gas": cpu_time_beside_a_plain_run}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    print(describe_machine(), "\n")
    for name in [only] if only else parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
