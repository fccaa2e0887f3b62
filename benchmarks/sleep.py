"""Sleeping particles in this checkout, beside those of another.

    python benchmarks/sleep.py --against DIR [--only speed|errors|counts]

The two take turns on one thread. The counts are of a GPU's instructions, and need what
`cuda_counts.py` needs.
"""

import argparse
from contextlib import closing
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from checkouts import THIS_CHECKOUT, Caller, process_in
from gain import variance_gain
from timing import Trial, describe_machine, take_turns, trial_of

from gpusim.backends import construct
from gpusim.model import Point, Setup

HELD_BACK = {"gamma_hat": 0.29}
GASES = {
    "the paper's": {},
    "a held-back body": HELD_BACK,
    "the same at gamma_th = 0.3": HELD_BACK | {"gamma_th": 0.3},
    "a fast body": {"kind": "depot", "gamma_hat": -2.0},
    "a light body": {"mass": 1.0},
    "a free body": {"motion": "free"},
    "two reservoirs": {"kT_2": 1.0},
    "48 particles in 100^2": {"disks": 48, "box": 100.0},
    "2,000 particles in 100^2": {"disks": 2000, "box": 100.0},
    "20,000 particles in 3,000^2": {"disks": 20_000, "box": 3000.0},
}
CONTROLLED = ("a held-back body", "the same at gamma_th = 0.3")
TURNS, TIMED_REPLICAS, COUNTED_STEPS, WARP = 21, 16, 8192, 32
REPLICAS, DURATION = 8000, 1200.0  # for a variance, which is then good to 2%


def setup_of(gas: str, has_control: bool, **options: float) -> Setup:
    return Setup.create(Point(radius=0.0, **GASES[gas]), variance_reduction=has_control, **options)


@cache
def _trial(gas: str, has_control: bool) -> Trial:
    return trial_of(construct("cpu", 1), setup_of(gas, has_control, burn_in=0), TIMED_REPLICAS)


def speed(gas: str, has_control: bool) -> float:
    return _trial(gas, has_control)()


def fall_in_variance(gas: str) -> float:
    setup = setup_of(gas, True, sample_interval=DURATION, burn_in=DURATION / 5)
    return variance_gain(construct("cpu"), setup, REPLICAS)


def instructions(has_control: bool, fills_warps: bool) -> float:
    """On an H100, for each particle and step. Few replicas have a warp each, in any kernel."""
    from tests.support.cuda_emulator import emulated_gpu
    from tests.support.segments import advance

    def grid(plan: Any, replicas: int) -> tuple[int, int]:
        threads = WARP if fills_warps else plan.threads_per_replica
        return replicas * plan.threads_per_replica // threads, threads

    setup = setup_of("the paper's", has_control, burn_in=0)
    with (
        emulated_gpu((9, 0), counting=True, checks=False) as launches,
        closing(construct("cuda")) as gpu,
        mock.patch.object(gpu, "_grid", grid),
    ):
        (started,) = advance(gpu, [(gpu.start(setup, 0, WARP), 1)])
        launches.clear()
        advance(gpu, [(started.ensemble, 1 + COUNTED_STEPS)])
    return launches.total().lane_instructions / (WARP * COUNTED_STEPS * setup.point.disks)


def compare_speeds(this: Caller, other: Caller) -> None:
    print("CPU speed over the other's")
    for gas, has_control in [*product(GASES, [False]), *product(CONTROLLED, [True])]:
        ratio = median_ratio(*(partial(call, speed, gas, has_control) for call in (this, other)))
        name = f"{gas}, with the control variate" if has_control else gas
        print(f"  {name:<54}{ratio:>6.2f}", flush=True)


def compare_error_bars(this: Caller, other: Caller) -> None:
    print("Fall in the variance with the control variate, rise in the cost, and their ratio")
    for gas, (who, call) in product(CONTROLLED, {"this": this, "the other": other}.items()):
        cost = median_ratio(*(partial(call, speed, gas, is_on) for is_on in (False, True)))
        variance, name = call(fall_in_variance, gas), f"{gas}, {who}"
        print(f"  {name:<42}{variance:>6.1f}{cost:>6.2f}{variance / cost:>6.1f}", flush=True)


def median_ratio(first: Trial, second: Trial) -> float:
    rates = take_turns({"first": first, "second": second}, TURNS)
    return float(np.median(rates["first"] / rates["second"]))


def compare_counts(this: Caller, other: Caller) -> None:
    print("A GPU's instructions for each particle and step: this, the other, and their ratio")
    for has_control, fills_warps in product((False, True), repeat=2):
        own, others = (call(instructions, has_control, fills_warps) for call in (this, other))
        name = "many replicas" if fills_warps else "few replicas"
        name += ", with the control variate" if has_control else ""
        print(f"  {name:<42}{own:>6.1f}{others:>7.1f}{own / others:>6.2f}", flush=True)


def main() -> None:
    parts = {"speed": compare_speeds, "errors": compare_error_bars, "counts": compare_counts}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, metavar="DIR", required=True, help="a checkout")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    print(describe_machine(), "\n")
    with (
        process_in(THIS_CHECKOUT, __file__) as this,
        process_in(options.against, __file__) as other,
    ):
        for name, compare in parts.items():
            if options.only in (None, name):
                compare(this, other)


if __name__ == "__main__":
    main()
