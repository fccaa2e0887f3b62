"""How the CPU's speed falls with the gas's density, and what one collision costs.

    python benchmarks/density.py [--rounds N]

A collision's cost is a step's time over that of the paper's gas, for each further collision.
"""

import argparse
import math

import numpy as np
from timing import advanced, describe_machine, paper_setup, take_turns, trial_of

from gpusim.backends import construct
from gpusim.backends.base import Backend
from gpusim.model import Setup

PACKINGS = (0.01, 0.05, 0.3, 0.5)


def setup_at(packing: float) -> Setup:
    point = paper_setup().point
    return paper_setup(box=point.radius * math.sqrt(math.pi * point.disks / packing))


def collisions_per_step(backend: Backend, setup: Setup, steps: int = 20_000) -> float:
    totals = advanced(backend, backend.start(setup, 0, 1), steps)[1].totals()
    return float(totals["disk_collisions"][0] + totals["body_collisions"][0]) / steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=21, help="their median is reported")
    rounds = parser.parse_args().rounds
    print(describe_machine(), "\n")
    cpu, paper = construct("cpu", 1), paper_setup()
    setups = {"paper": paper} | {f"{packing:g}": setup_at(packing) for packing in PACKINGS}
    rates = take_turns({name: trial_of(cpu, setup) for name, setup in setups.items()}, rounds)
    seconds = {name: setup.dt / rates[name] for name, setup in setups.items()}  # of a step
    counts = {name: collisions_per_step(cpu, setup) for name, setup in setups.items()}
    print(f"{'packing':<9}{'dt':>6}{'time/s':>10}{'collisions/step':>17}", end="")
    print(f"{'ns each':>9}{'disk-steps each':>17}")
    for name, setup in setups.items():
        row = f"{name:<9}{setup.dt:>6.3g}{np.median(rates[name]):>10.3g}{counts[name]:>17.3g}"
        if name != "paper":
            each = (seconds[name] - seconds["paper"]) / (counts[name] - counts["paper"])
            disk_steps = each / seconds["paper"] * paper.point.disks
            row += f"{1e9 * np.median(each):>9.0f}{np.median(disk_steps):>17.0f}"
        print(row)


if __name__ == "__main__":
    main()
