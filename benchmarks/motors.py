"""What each kind of motor costs on one CPU thread, beside the paper's slider in the same run.

    python benchmarks/motors.py [--rounds N]

To time it as AVX2, set NUMBA_CPU_NAME=haswell and NUMBA_CPU_FEATURES=+avx2,+fma,+bmi2.
"""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np
from timing import describe_machine, paper_setup, take_turns, trial_of

from gpusim.backends import construct
from gpusim.backends.base import Backend
from gpusim.model import Point, Setup
from gpusim.model.capabilities import IDEAL_RESERVOIR

MOTORS = {
    "turning triangle": {"motion": "turn"},
    "free triangle": {"motion": "free"},
    "concave slider": {"vertices": ((-1.0, 0.0), (1.0, -2.0), (0.0, 0.0), (1.0, 2.0))},
    "two reservoirs": {"kT_2": 2.0},
    "swimmers": {"kT": 0.1, "swim_speed": 2.8, "turn_rate": 0.2},
    "tumblers": {"kT": 0.0, "swim_speed": 2.8, "tumble_rate": 0.2},
    "inelastic disks": {"disk_restitution": 0.8},
}
RESERVOIRS = {"disks": {}, "points": {"radius": 0.0}, "ideal": {"model": "ideal"}}
GASES = {
    "200 disks": {},
    "200 points": {"radius": 0.0},
    "awake points": {"radius": 0.0, "sleep": False},
}
REPLICAS = 16  # a gas of point particles costs more while many happen to be near the body


def motors_in_each_reservoir() -> Iterator[tuple[str, str, Point]]:
    """The names of a motor and of a reservoir that it can be in, and their grid point."""
    for (reservoir, gas), (motor, keys) in product(RESERVOIRS.items(), MOTORS.items()):
        point = Point(**keys, **gas)
        if point.reservoir.has_disks or IDEAL_RESERVOIR.allows(point):
            yield motor, reservoir, point


def costs_of_fields(cpu: Backend, rounds: int, radius: float) -> dict[str, float]:
    """48 bins and a sample in each time unit, over an awake run with each way of sampling."""
    options = {"burn_in": 0, "sleep": False, "variance_reduction": False}
    baselines = {"the same samples": {"sample_interval": 1}, "the default samples": {}}
    cases = {"mapped": {"field_bins": 48, "sample_interval": 1}, **baselines}
    trials = {
        name: trial_of(cpu, Setup.create(Point(radius=radius), **options, **keys), REPLICAS, 0.2)
        for name, keys in cases.items()
    }
    rates = take_turns(trials, rounds)
    return {name: float(np.median(rates[name] / rates["mapped"])) for name in baselines}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=21, help="their median is reported")
    rounds, cpu, costs = parser.parse_args().rounds, construct("cpu", 1), {}
    for gas, gas_keys in GASES.items():
        trials = {
            name: trial_of(cpu, paper_setup(**gas_keys, **keys), REPLICAS, 0.06)
            for name, keys in {"slider": {}, **MOTORS}.items()
        }
        rates = take_turns(trials, rounds)
        costs[gas] = {name: np.median(rates["slider"] / rates[name]) for name in MOTORS}
    print(describe_machine(), "\n\nCost of a unit of time, over the sliding triangle's")
    print(f"{'':<20}", *(f"{gas:>12}" for gas in GASES))
    for name in MOTORS:
        print(f"{name:<20}", *(f"{costs[gas][name]:>12.2f}" for gas in GASES))
    for gas, radius in {"200 disks": Point().radius, "awake points": 0.0}.items():
        for baseline, cost in costs_of_fields(cpu, rounds, radius).items():
            print(f"Cost of fields, {gas}, over a run with {baseline}: {cost:.2f}")


if __name__ == "__main__":
    main()
