"""Fits the costs that decide where sleep and the control variate are on among point particles.

    python benchmarks/sleep_costs.py

Each gas is timed on one thread with each length of window, with and without the control variate.
The unit is a disk-step of the paper's points when all are awake, timed in turn with the others.
"""

from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
from scipy.optimize import nnls
from sleep import GASES, HELD_BACK, TIMED_REPLICAS
from timing import describe_machine, held_trial, paper_setup, take_turns

from gpusim.backends import construct
from gpusim.backends.base import Backend
from gpusim.backends.schemes import HARD_DISKS, SLEEPING_POINTS, sleeping_points
from gpusim.backends.schemes.sleeping_points import COSTS, StepWork, shallowest_level, work_in_step
from gpusim.model import Point, Setup

PLAIN = [*GASES.values(), {"gamma_th": 0.1}, {"disks": 20, "box": 95.0}]
CONTROLLED = [
    HELD_BACK | keys
    for keys in ({}, {"gamma_th": 0.3}, {"gamma_th": 3.0}, {"disks": 800}, {"width": 30.0})
]
LEVELS, TURNS, SECONDS = range(1, 5), 7, 0.04


def measured_costs(cpu: Backend, setup: Setup) -> dict[int, float]:
    """Of a step, for each shallowest level that the gas can have."""
    awake = paper_setup(radius=0.0, sleep=False)
    trials = {"awake": held_trial(cpu, awake, TIMED_REPLICAS, SECONDS)}
    deepest = min(sleeping_points.deepest_level(setup, own) for own in setup.point.per_reservoir)
    for level in LEVELS[:deepest]:
        with (
            mock.patch.object(sleeping_points, "shallowest_level", return_value=level),
            mock.patch.object(sleeping_points, "LEAST_SAVING", 0),
            mock.patch.object(SLEEPING_POINTS, "control_cost", return_value=0),
        ):
            trials[str(level)] = held_trial(cpu, setup, TIMED_REPLICAS, SECONDS)
    rates = take_turns(trials, TURNS)
    unit = rates.pop("awake") / awake.dt * HARD_DISKS.step_cost(awake)
    return {int(level): float(np.median(unit * setup.dt / rate)) for level, rate in rates.items()}


def main() -> None:
    print(describe_machine(), "\n")
    print("A step's cost for each length of window, and the length that is chosen")
    cpu, work, costs = construct("cpu", 1), [], []
    for keys, has_control in [*product(PLAIN, [False]), *product(CONTROLLED, [True])]:
        setup = Setup.create(Point(radius=0.0, **keys), burn_in=0)
        setup = replace(setup, variance_reduction=has_control)
        found = measured_costs(cpu, setup)
        work += [work_in_step(setup, level, has_control) for level in found]
        costs += found.values()
        row = "".join(f"{2**level:>5}:{cost:>5.0f}" for level, cost in found.items())
        name = f"{keys}" + ", control" * has_control
        print(f"{name:<54}{row:<56}{2 ** shallowest_level(setup):>3}", flush=True)
    relative = np.array(work) / np.array(costs)[:, None]
    fitted = StepWork(*nnls(relative, np.ones(len(costs)))[0].round(1).tolist())
    for name, each in {"fitted": fitted, "in use": COSTS}.items():
        print(f"\n{name}: {each}\nr.m.s. error: {np.sqrt(np.mean((relative @ each - 1) ** 2)):.0%}")


if __name__ == "__main__":
    main()
