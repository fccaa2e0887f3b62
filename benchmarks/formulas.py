"""What a formula costs on one CPU thread, beside the built-in drive in the same run.

    python benchmarks/formulas.py [--rounds N]

To time it as AVX2, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2.
"""

import argparse
from dataclasses import replace

import numpy as np
from timing import describe_machine, paper_setup, take_turns, trial_of

from gpusim.backends import construct

# Each has ten operations.
FORMULAS = {
    "of v, x and t": "-0.1*v*abs(v) + 0.005*sin(0.01*t - 0.01*x)",
    "of v alone": "-0.1*v*abs(v) - 0.02*tanh(3*v) - 0.01*v",
}
RESERVOIRS = {
    "200 disks": ({}, False),
    "200 points": ({"radius": 0.0}, False),
    "200 points, with the control variate": ({"radius": 0.0}, True),
    "ideal reservoir": ({"model": "ideal"}, False),
}
REPLICAS = 16  # a gas of point particles costs more while many happen to be near the body


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=41, help="their median is reported")
    rounds, cpu = parser.parse_args().rounds, construct("cpu", 1)
    print(describe_machine(), "\n\nCost over the simple drive's")
    print(f"{'':<36}", *(f"{name:>14}" for name in FORMULAS))
    for reservoir, (keys, is_controlled) in RESERVOIRS.items():
        drives = {"built-in": None, **FORMULAS}
        setups = {name: paper_setup(gamma_hat=0.1, formula=drives[name], **keys) for name in drives}
        trials = {
            name: trial_of(cpu, replace(setup, variance_reduction=is_controlled), REPLICAS, 0.08)
            for name, setup in setups.items()
        }
        rates = take_turns(trials, rounds)
        ratios = (np.median(rates["built-in"] / rates[name]) for name in FORMULAS)
        print(f"{reservoir:<36}", *(f"{ratio:>14.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
