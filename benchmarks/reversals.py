"""What splitting costs: in simulated time, and in CPU time beside a plain run or another checkout.

    python benchmarks/reversals.py [--only ideal|gas]
    python benchmarks/reversals.py --against DIR

Each of the two bodies has one run time of about 1.5e9.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from timing import describe_machine, take_turns

import gpusim
from gpusim.quantities import format_estimate

IDEAL_KEYS = {"model": "ideal", "kind": "rh", "mass": 100, "gamma_hat": -0.1}
IDEAL = gpusim.Scan(**IDEAL_KEYS)
GAS = gpusim.Scan(radius=0, kind="rh", mass=60, gamma_hat=-0.13)
ONE_THREAD = {"backend": "cpu", "threads": 1, "progress": False}
PLAIN_REPLICAS, PLAIN_DURATION = 64, 200_000
TURNS = 5
CHECKOUT = Path(__file__).parents[1]

# It uses only public names, which every release has. The light body fills the kernels' cache.
TIMED_RUN = """
import json, sys, time
import gpusim, gpusim.kernels

assert gpusim.kernels.__file__.startswith(sys.path[0]), "the kernels are another checkout's"
scan, options = gpusim.Scan(**json.loads(sys.argv[1])), json.loads(sys.argv[2])
gpusim.reversals(scan.replace(mass=20), 1, **options)
began = time.process_time()
found = gpusim.reversals(scan, 1, **options)
print(found["simulated_time"].item() / (time.process_time() - began))
"""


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


def speed_beside(other: Path, folder: Path) -> None:
    """In the ideal reservoir. The two checkouts take turns, each time in a new process."""
    trials = {}
    for name, checkout in {"this checkout": CHECKOUT, "the other": other}.items():
        package = folder / name / "gpusim"
        shutil.copytree(checkout / "gpusim", package, ignore=shutil.ignore_patterns("kernels"))
        shutil.copytree(checkout / "kernels", package / "kernels")
        trials[name] = partial(simulated_time_per_second, package.parent)
    rates = take_turns(trials, TURNS)
    for name, rate in rates.items():
        print(f"ideal reservoir, {name}: {np.median(rate):.3g} time units in a CPU second")
    ratio = rates["this checkout"] / rates["the other"]
    print(f"ratio of speeds: {np.median(ratio):.2f}, from {ratio.min():.2f} to {ratio.max():.2f}")


def simulated_time_per_second(search_path: Path) -> float:
    arguments = map(json.dumps, (IDEAL_KEYS | {"target_error": 0.25}, ONE_THREAD))
    command = [sys.executable, "-P", "-c", TIMED_RUN, *arguments]
    environment = os.environ | {"PYTHONPATH": str(search_path)}
    return float(subprocess.check_output(command, env=environment))


def main() -> None:
    parts = {"ideal": simulated_time_for_each_target, "gas": cpu_time_beside_a_plain_run}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", choices=parts)
    choice.add_argument("--against", type=Path, metavar="DIR", help="another checkout of gpusim")
    options = parser.parse_args()
    chosen = [parts[options.only]] if options.only else list(parts.values())
    if options.against:
        if not (options.against / "gpusim/splitting").is_dir():
            parser.error(f"{options.against} is not a checkout of gpusim that has reversals")
        chosen = [partial(speed_beside, options.against)]
    print(describe_machine(), "\n")
    for part in chosen:
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
