"""What the control variate gains: 1 / (error^2 x CPU seconds), with it over without.

    python benchmarks/gain.py [--replicas N] [--only TEXT]

The variances come from one run with the control on, which has both estimates. The cost comes from
short runs with it on and off, which take turns on one thread.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from timing import advanced, describe_machine, take_turns, trial_of

from gpusim import control
from gpusim.analysis import Drift
from gpusim.backends import construct
from gpusim.backends.base import Backend
from gpusim.backends.schemes import tables_needed
from gpusim.control._solver import solve
from gpusim.measurements import CONTROLS
from gpusim.model import Point, Setup, scales

DISKS, POINTS = Point(gamma_hat=0.29), Point(gamma_hat=0.29, radius=0.0)
PASSIVE = {"RH": "rayleigh-helmholtz", "depot": "depot", "SG": "schienbein-gruler"}
TWO_RESERVOIRS = {"kT_2": 1.0, "theta_2": 1.0}
ROTOR = {"motion": "turn", "vertices": ((0.0, -2.0), (0.0, 2.0), (-2.0, 2.0))}
CASES = {
    "disks, M = 20": DISKS,
    "disks, M = 100": replace(DISKS, mass=100.0),
    "points, M = 20": POINTS,
    "points, M = 100": replace(POINTS, mass=100.0),
    **{
        f"points, {name}, gamma_hat = {drive}": replace(POINTS, kind=kind, gamma_hat=drive)
        for name, kind in PASSIVE.items()
        for drive in (0.067, 0.29)
    },
    "disks, SG": replace(DISKS, kind=PASSIVE["SG"]),
    "points, M = 5": replace(POINTS, mass=5.0),
    "points, simple, gamma_hat = -0.03": replace(POINTS, gamma_hat=-0.03),
    "points, SG, gamma_hat = -0.13": replace(POINTS, kind=PASSIVE["SG"], gamma_hat=-0.13),
    "points, RH, gamma_hat = -0.13": replace(POINTS, kind=PASSIVE["RH"], gamma_hat=-0.13),
    "points, active Brownian": Point(radius=0.0, kind="active-brownian", v_self=4.0),
    "points, gamma_th = 0.3": replace(POINTS, gamma_th=0.3),
    "points, gamma_th = 3": replace(POINTS, gamma_th=3.0),
    "points, two reservoirs, M = 100": Point(radius=0.0, mass=100.0, **TWO_RESERVOIRS),
    "disks, two reservoirs, M = 100": Point(mass=100.0, **TWO_RESERVOIRS),
    "points, rotor, M = 100": replace(POINTS, mass=100.0, **ROTOR),
    "disks, rotor, M = 100": replace(DISKS, mass=100.0, **ROTOR),
    "points, rotor, M = 400": replace(POINTS, mass=400.0, **ROTOR),
    "disks, gamma_th = 0.1": replace(DISKS, gamma_th=0.1),
    "disks, gamma_th = 0.03": replace(DISKS, gamma_th=0.03),
    "disks, packing 0.016": Point(disks=32, box=40.0, mass=5.0, gamma_hat=0.6),
    "disks, packing 0.06": Point(disks=130, box=40.0, mass=50.0, gamma_hat=5.0),
    "disks, packing 0.3": Point(box=23.0, mass=100.0, gamma_hat=20.0),
}
RELAXATIONS = 20  # in each replica


def variance_gain(backend: Backend, setup: Setup, replicas: int) -> float:
    _, samples = advanced(backend, backend.start(setup, 0, replicas), setup.step_of_sample(1))
    displacement, drift = samples.position[:, -1], Drift(len(CONTROLS))
    controls = np.column_stack([samples.totals()[name] for name in CONTROLS])
    drift.add(np.arange(replicas), displacement, np.ones(replicas), controls)
    return displacement.var(ddof=1) / replicas / drift.estimate.error**2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicas", type=int, default=1000, help="a gain is good to 2 / sqrt(N)")
    parser.add_argument("--only", default="", help="the cases with this in their names")
    options = parser.parse_args()
    print(describe_machine(), "\n")
    began = time.process_time()
    solve(tables_needed(Setup.create(DISKS))[0].mesh, control.SPEEDS)
    print(f"The paper's table takes {time.process_time() - began:.1f} CPU seconds.\n")
    print(f"{'':<36}{'variance':>10}{'cost':>7}{'gain':>7}")
    every_core, one_core = construct("cpu"), construct("cpu", 1)
    for name, point in CASES.items():
        if options.only not in name:
            continue
        driven = point.body.generalised_mass / abs(point.gamma_hat or 1e-9)
        relaxation = min(scales.relaxation_time(point), driven)
        duration = max(RELAXATIONS * relaxation, 200)
        setup = Setup.create(point, sample_interval=duration, burn_in=duration / 5)
        if not tables_needed(setup):
            print(f"{name:<36}{'off':>24}")
            continue
        both = {str(on): replace(setup, variance_reduction=on) for on in (True, False)}
        rates = take_turns(
            {on: trial_of(one_core, each, 16, 0.08) for on, each in both.items()}, 11
        )
        cost = np.median(rates["False"] / rates["True"])
        variance = variance_gain(every_core, setup, options.replicas)
        print(f"{name:<36}{variance:>10.1f}{cost:>7.2f}{variance / cost:>7.1f}")


if __name__ == "__main__":
    main()
