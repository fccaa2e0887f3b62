"""Every backend follows the same trajectories, however the work is split."""

from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends import trials
from gpusim.model import Point, Setup
from tests.ideal.runs import assert_splitting_changes_nothing, measure
from tests.motors.cases import ROD, SCALENE, WEDGE
from tests.numpy_backend.test_agreement import compare, compare_disks
from tests.support.cuda_emulator import emulated_gpu, launch_settings
from tests.support.ptx import ORDERS

pytestmark = pytest.mark.more  # these compile kernels of their own

SMALL_BOX = {"disks": 40, "box": 16.0, "mass": 5.0}
PUMPED = {"kind": "rayleigh-helmholtz", "gamma_hat": -2.0, "omega": 1.0}
AMONG_DISKS = {
    "concave slider": {"vertices": WEDGE, "restitution": 0.5, "gamma_hat": 1.0},
    "rotor": {"motion": "turn", "vertices": SCALENE, **PUMPED},
    "rod on an axle off its middle": {"motion": "turn", "vertices": ROD, "centre": (0.5, 1.0)},
    "turning torque": {"motion": "turn", "kind": "active-brownian", "v_self": 2.0, "load": 1.0},
    "free": {"motion": "free", "vertices": WEDGE, "inertia": 4.0, "load": 1.0, **PUMPED},
    "free, dry": {"motion": "free", "kind": "schienbein-gruler", "gamma_hat": 4.0, "load": 2.0},
    "started": {"motion": "free", "start_velocity": -2.0, "radius": 0.0},
    "two gases": {"vertices_2": ROD, "kT_2": 9.0, "disk_mass_2": 2.0, "disks_2": 21, "disks": 19},
    "points and disks": {"radius": 0.0, "radius_2": 0.4, "gamma_th_2": 3.0, "theta_2": 0.5},
    "rotor in two gases": {
        "motion": "turn",
        "vertices_2": WEDGE,
        "restitution_2": 0.5,
        "disks": 22,
    },
    "swimmers": {"kT": 0.0, "swim_speed": 3.0, "turn_rate": 1.0, "gamma_th": 3.0},
    "tumblers beside a passive gas": {"swim_speed_2": 3.0, "tumble_rate_2": 2.0, "disks": 23},
    "inelastic disks": {"disk_restitution": 0.4},
}
FORMULAS = {
    "rotor": {"motion": "turn", "formula": "-v*abs(v) + 3*sin(t - 2*x)", "load": 0.5},
    "free": {"motion": "free", "formula": "3 - 2*v^2"},
}
IDEAL_ROTOR = Point(model="ideal", motion="turn", vertices=SCALENE, mass=5.0, gamma_hat=0.2)
SECOND_SWIMS = {"swim_speed_2": 2.0, "turn_rate_2": 0.5, "tumble_rate_2": 0.5, "radius_2": 0.3}
IDEAL = {
    "rotor": IDEAL_ROTOR,
    "two gases": Point(
        model="ideal", mass=5.0, kT_2=1.0, disk_mass_2=2.0, disks_2=300, theta_2=1.0
    ),
    "rotor in two gases": replace(IDEAL_ROTOR, vertices_2=ROD, kT_2=8.0, restitution_2=0.5),
}
# One for each kernel.
KERNELS = {
    "disks": Point(**SMALL_BOX, **AMONG_DISKS["free"]),
    "sleeping points": Point(radius=0.0, motion="free", width=12.0, mass=2.0, gamma_hat=0.1),
    "ideal": replace(IDEAL_ROTOR, vertices=None, width=40.0),
    "two gases": Point(**SMALL_BOX | {"disks": 25, "disk_restitution": 0.5} | SECOND_SWIMS),
    "two sleeping gases": Point(
        radius=0.0, width=12.0, mass=2.0, kT_2=1.0, disks_2=150, width_2=20.0
    ),
}


def by_cost(cases):
    """CI has no time to compile the kernels that only these cases use."""
    rare = "sleeping points", "two sleeping gases", "rotor in two gases"
    return [pytest.param(case, marks=[pytest.mark.slow] * (case in rare)) for case in cases]


@pytest.mark.parametrize("case", by_cost(AMONG_DISKS))
def test_short_trajectories_agree_with_numpy(cpu, numpy, case):
    totals = compare_disks(cpu, numpy, Point(**SMALL_BOX | AMONG_DISKS[case]), interval=0.25)
    assert totals["body_collisions"].sum() >= 4


@pytest.mark.slow
@pytest.mark.parametrize("case", FORMULAS)
def test_short_trajectories_under_a_formula_agree_with_numpy(cpu, numpy, case):
    totals = compare_disks(cpu, numpy, Point(**SMALL_BOX | FORMULAS[case]), interval=0.25)
    assert totals["body_collisions"].sum() >= 4


@pytest.mark.parametrize("case", IDEAL)
def test_trajectories_in_the_ideal_reservoir_agree_with_numpy(cpu, numpy, case):
    setup = Setup.create(IDEAL[case], sample_interval=200.0, burn_in=200.0)
    _, plain = compare(cpu, numpy, setup, samples=3, replicas=8, tolerance=1e-4)
    assert plain.totals["body_collisions"].sum() >= 100


@pytest.mark.parametrize("case", KERNELS)
def test_splitting_changes_no_bit_on_the_cpu(cpu, case):
    companion = Setup.create(replace(KERNELS[case], mass=7.0, disks=KERNELS[case].disks + 3))
    setup = Setup(KERNELS[case], 0, 2.5, 25, 20)
    assert_splitting_changes_nothing(cpu, setup, companion, [1, 20, 45, 77, 150])


@pytest.mark.parametrize("capability", [(7, 5), (12, 0)])
@pytest.mark.parametrize("case", by_cost(KERNELS))
def test_the_oldest_and_the_newest_gpu_follow_the_cpu_with_no_race(cuda, cpu, case, capability):
    point = KERNELS[case]
    duration, states = 1.5 if point.box < 100 else 30.0, []
    with emulated_gpu(capability=capability):
        trial = trials.Trial(point, duration)
        finding = trials.compare(case, cuda, trial, lambda: trials.run_trial(cpu, trial))
        for order in ORDERS:
            with launch_settings(order=order):
                setup = Setup.create(point, sample_interval=duration, burn_in=0)
                states.append(measure(cuda, setup, replicas=3, samples=2).ensemble.state)
            np.testing.assert_equal(states[-1], states[0])
    assert finding.passed, finding.detail
