"""The control variate of a rotor, and of a body in two reservoirs."""

from dataclasses import replace

import numpy as np
import pytest

from gpusim.analysis import Drift
from gpusim.backends.schemes import HARD_DISKS, SLEEPING_POINTS, choose_scheme
from gpusim.measurements import CONTROLS
from gpusim.model import Point, Setup
from tests.control.cases import sums_of
from tests.ideal.runs import measure
from tests.support.cuda_emulator import emulated_gpu
from tests.support.statistics import assert_agrees, mean_and_error

# These compile kernels of their own, and their boxes are too small for the control to pay.
pytestmark = [pytest.mark.more, pytest.mark.usefixtures("always_on")]

BODIES = {
    # Its epsilon is then near that of the paper's slider.
    "rotor": {"motion": "turn", "vertices": ((0.0, -2.0), (0.0, 2.0), (-2.0, 2.0)), "mass": 100.0},
    "two reservoirs": {"kT_2": 2.0, "disk_mass_2": 2.0, "gamma_th_2": 1.5, "theta_2": 1.0},
}
GASES = {
    "disks": Point(disks=11, box=30.0, gamma_hat=0.6),
    "sleeping particles": Point(disks=80, box=100.0, radius=0.0, gamma_hat=0.6),
}
CASES = [
    pytest.param(
        replace(gas, **keys),
        id=f"{body}, {name}",
        marks=[pytest.mark.slow] * (name == "sleeping particles"),
    )
    for body, keys in BODIES.items()
    for name, gas in GASES.items()
]


@pytest.mark.parametrize("point", CASES)
def test_the_control_follows_the_displacement_and_changes_no_trajectory(cpu, point):
    setup = Setup.create(point, sample_interval=500)
    assert choose_scheme(setup) is (HARD_DISKS if point.radius else SLEEPING_POINTS)
    on, off = (measure(cpu, replace(setup, variance_reduction=it), 200, 1) for it in (True, False))
    np.testing.assert_array_equal(on.position, off.position)
    displacement, control = on.position[:, -1], on.totals["drift_control"]
    assert 1 - np.corrcoef(displacement, control)[0, 1] ** 2 < 0.2
    assert np.polyfit(control, displacement, 1)[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("point", CASES)
def test_its_mean_is_zero_even_with_a_wrong_table(cpu, wrong_table, point):
    displacement, totals = sums_of(cpu, point, 400, 500)
    assert abs(np.corrcoef(displacement, totals["drift_control"])[0, 1]) < 0.5
    for name in CONTROLS:
        assert_agrees(mean_and_error(totals[name]), (0, 0), resolving=totals[name].std() / 2)


@pytest.mark.parametrize("body", BODIES)
def test_the_kernel_gives_the_sums_that_numpy_states(cpu, numpy, body):
    point = Point(disks=11, box=16.0, radius=0.0, gamma_hat=0.5, **BODIES[body] | {"mass": 5.0})
    setup = Setup.create(point, sample_interval=1.0, dt=0.1, burn_in=0.2, sleep=False)
    fast, plain = (measure(backend, setup, 16, 2).totals for backend in (cpu, numpy))
    for name in CONTROLS:
        # Rounding now and then chooses a neighbouring node.
        agree = np.isclose(fast[name], plain[name], rtol=0, atol=2e-3 * plain[name].std())
        assert agree.sum() >= 13


@pytest.mark.slow
@pytest.mark.parametrize("capability", [(7, 5), (12, 0)])
@pytest.mark.parametrize("point", CASES)
def test_the_oldest_and_the_newest_gpu_give_the_cpu_s_sums(cuda, cpu, point, capability):
    setup = Setup.create(point, sample_interval=5.0, burn_in=1.0)
    with emulated_gpu(capability=capability):
        ours, theirs = (measure(it, setup, 32, 2).totals["drift_control"] for it in (cuda, cpu))
    assert (abs(ours - theirs) < 0.01 * theirs.std()).sum() >= 28


@pytest.mark.slow
@pytest.mark.parametrize("body", BODIES)
def test_the_drift_has_no_bias_and_its_intervals_cover(cpu, body):
    """Runs are drawn from one large one, whose own drift stands in for the truth."""
    point = replace(GASES["sleeping particles"], **BODIES[body])
    displacement, totals = sums_of(cpu, point, 20_000, 500)
    controls = np.column_stack([totals[name] for name in CONTROLS])
    for column in controls.T:
        assert_agrees(mean_and_error(column), (0, 0), resolving=column.std() / 15)

    def estimate(chosen):
        drift = Drift(len(CONTROLS))
        numbers, times = np.arange(len(chosen)), np.ones(len(chosen))
        drift.add(numbers, displacement[chosen], times, controls[chosen])
        return drift.estimate

    truth, rng = estimate(np.arange(len(displacement))).value, np.random.default_rng(0)
    coverage = {}
    for count in (16, 64, 500):
        runs = [estimate(rng.integers(len(displacement), size=count)) for _ in range(3000)]
        coverage[count] = np.mean([abs(value - truth) < 1.96 * error for value, error in runs])
    print(body, coverage)
    assert min(coverage.values()) >= 0.92
