"""What a formula costs on one CPU thread, beside the built-in drive in the same run.

    python benchmarks/formulas.py [--rounds N]

To time it as AVX2, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2.
"""

import argparse

import numpy as np
from timing import describe_machine, paper_setup, take_turns, trial_of

from gpusim.backends import construct

# Each has ten operations.
FORMULAS = {
    "of v, x and t": "-0.1*v*abs(v) + 0.005*sin(0.01*t) - 1e-5*x",
    "of v alone": "-0.1*v*abs(v) - 0.02*tanh(3*v) - 0.01*v",
}
RESERVOIRS = {"200 disks": {}, "200 points": {"radius": 0.0}, "ideal reservoir": {"model": "ideal"}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=41, help="their median is reported")
    rounds, cpu = parser.parse_args().rounds, construct("cpu", 1)
    print(describe_machine(), "\n\nCost over the simple drive's, with no control variate")
    print(f"{'':<18}", *(f"{name:>14}" for name in FORMULAS))
    for reservoir, keys in RESERVOIRS.items():
        built_in = paper_setup(gamma_hat=0.1, **keys)
        trials = {"built-in": trial_of(cpu, built_in, seconds=0.06)}
        for name, formula in FORMULAS.items():
            setup = paper_setup(formula=formula, **keys)
            trials[name] = trial_of(cpu, setup, seconds=0.06)
        rates = take_turns(trials, rounds)
        ratios = (np.median(rates["built-in"] / rates[name]) for name in FORMULAS)
        print(f"{reservoir:<18}", *(f"{ratio:>14.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
