"""What splitting costs: in simulated time, and in CPU time beside a plain run or another checkout.

    python benchmarks/reversals.py [--only ideal|gas]
    python benchmarks/reversals.py --against DIR

Each of the two bodies has one run time of about 1.5e9.
"""

import argparse
import math
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from checkouts import THIS_CHECKOUT, process_in
from timing import describe_machine, take_turns

import gpusim
from gpusim.messages import format_estimate

IDEAL = gpusim.Scan(model="ideal", kind="rh", mass=100, gamma_hat=-0.1)
GAS = gpusim.Scan(radius=0, kind="rh", mass=60, gamma_hat=-0.13)
ONE_THREAD = {"backend": "cpu", "threads": 1, "progress": False}
PLAIN_REPLICAS, PLAIN_DURATION = 64, 200_000
TURNS = 5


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
    """In the ideal reservoir. The two checkouts take turns."""
    with process_in(THIS_CHECKOUT, __file__) as this, process_in(other, __file__) as that:
        callers = {"this checkout": this, "the other": that}
        trials = {name: partial(call, simulated_time_per_second) for name, call in callers.items()}
        rates = take_turns(trials, TURNS)
    for name, rate in rates.items():
        print(f"ideal reservoir, {name}: {np.median(rate):.3g} time units in a CPU second")
    ratio = rates["this checkout"] / rates["the other"]
    print(f"ratio of speeds: {np.median(ratio):.2f}, from {ratio.min():.2f} to {ratio.max():.2f}")


def simulated_time_per_second() -> float:
    scan = IDEAL.replace(target_error=0.25)
    gpusim.reversals(scan.replace(mass=20), 1, **ONE_THREAD)  # which compiles, and is soon over
    began = time.process_time()
    found = gpusim.reversals(scan, 1, **ONE_THREAD)
    return found["simulated_time"].item() / (time.process_time() - began)


def main() -> None:
    parts = {"ideal": simulated_time_for_each_target, "gas": cpu_time_beside_a_plain_run}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", choices=parts)
    choice.add_argument("--against", type=Path, metavar="DIR", help="another checkout of gpusim")
    options = parser.parse_args()
    chosen = [parts[options.only]] if options.only else list(parts.values())
    if options.against:
        chosen = [partial(speed_beside, options.against)]
    print(describe_machine(), "\n")
    for part in chosen:
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
