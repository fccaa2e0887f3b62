"""The control variate's sums: their mean is zero, and they follow the displacement."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends.schemes import HARD_DISKS, SLEEPING_POINTS, choose_scheme
from gpusim.measurements import CONTROLS
from gpusim.model import Point, Setup
from tests.control.cases import sums_of
from tests.ideal.runs import IRREGULAR, measure
from tests.numpy_backend.test_agreement import STRONG_DRIVES
from tests.support.statistics import assert_agrees, mean_and_error

GASES = {
    "disks": Point(disks=16, box=30.0, gamma_hat=0.6),
    "awake points": Point(disks=12, box=20.0, radius=0.0, gamma_hat=0.6),
    "sleeping particles": Point(disks=80, box=100.0, radius=0.0, gamma_hat=0.6),
}


@pytest.mark.parametrize("gas", GASES)
def test_the_control_follows_the_displacement(cpu, gas):
    scheme = choose_scheme(Setup.create(GASES[gas]))
    assert scheme is (SLEEPING_POINTS if gas == "sleeping particles" else HARD_DISKS)
    displacement, totals = sums_of(cpu, GASES[gas], 200, 500)
    assert 1 - np.corrcoef(displacement, totals["drift_control"])[0, 1] ** 2 < 0.15


@pytest.mark.parametrize(
    "shape", [{"theta": math.pi / 2}, {"vertices": IRREGULAR}], ids=["rod", "irregular"]
)
@pytest.mark.more
def test_it_does_so_for_any_convex_body(cpu, shape):
    displacement, totals = sums_of(cpu, replace(GASES["awake points"], **shape), 200, 500)
    assert 1 - np.corrcoef(displacement, totals["drift_control"])[0, 1] ** 2 < 0.2


@pytest.mark.parametrize("gas", GASES)
def test_its_mean_is_zero_even_with_a_wrong_table(cpu, wrong_table, gas):
    displacement, totals = sums_of(cpu, GASES[gas], 400, 500)
    assert abs(np.corrcoef(displacement, totals["drift_control"])[0, 1]) < 0.5
    for name in CONTROLS:
        assert_agrees(mean_and_error(totals[name]), (0, 0), resolving=totals[name].std() / 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "-0.3*v - v*abs(v)"},
        {"formula": "-0.6*v + 0.2*sin(t/80) + 0.1*sin(x)"},
        {"load": -0.05},
        {"restitution": 0.3},
    ],
    ids=["formula of v", "formula of x and t", "load", "inelastic"],
)
@pytest.mark.slow
def test_it_gains_without_bias_under_any_force_and_hit(cpu, always_on, keys):
    displacement, totals = sums_of(cpu, replace(GASES["awake points"], **keys), 2000, 500)
    assert 1 - np.corrcoef(displacement, totals["drift_control"])[0, 1] ** 2 < 0.2
    for name in CONTROLS:
        assert_agrees(mean_and_error(totals[name]), (0, 0), resolving=totals[name].std() / 5)


def test_it_is_off_where_walls_leave_no_drift():
    trapped = replace(GASES["awake points"], formula="-0.6*v - 0.1*x")
    assert not HARD_DISKS.is_controlled(Setup.create(trapped))


@pytest.mark.parametrize("gas", GASES)
def test_it_changes_no_trajectory(compiled, gas):
    on = Setup.create(GASES[gas], sample_interval=20.0, burn_in=2.0)
    segments = [measure(compiled, replace(on, variance_reduction=it), 3, 2) for it in (True, False)]
    np.testing.assert_array_equal(segments[0].position, segments[1].position)
    np.testing.assert_array_equal(*(each.ensemble.state["disks"] for each in segments))
    assert segments[0].totals["drift_control"].all()
    assert np.isnan(segments[1].totals["drift_control"]).all()


@pytest.mark.parametrize("kind", STRONG_DRIVES)
def test_the_kernels_give_the_sums_that_numpy_states(compiled, numpy, always_on, kind):
    point = Point(disks=12, box=16.0, mass=5.0, radius=0.0, kind=kind, **STRONG_DRIVES[kind])
    setup = Setup.create(point, sample_interval=1.0, dt=0.1, burn_in=0.2, sleep=False)
    fast, plain = (measure(backend, setup, 16, 2).totals for backend in (compiled, numpy))
    for name in CONTROLS:
        # Rounding now and then chooses a neighbouring node.
        agree = np.isclose(fast[name], plain[name], rtol=0, atol=2e-3 * plain[name].std())
        assert agree.sum() >= 13


@pytest.mark.more
def test_the_gpu_gives_the_cpu_s_sums_for_sleeping_points(cuda, cpu):
    setup = Setup.create(GASES["sleeping particles"], sample_interval=10.0, burn_in=1.0)
    ours, theirs = (measure(backend, setup, 32, 2).totals for backend in (cuda, cpu))
    spread = theirs["drift_control"].std()
    assert (abs(ours["drift_control"] - theirs["drift_control"]) < 0.01 * spread).sum() >= 28
