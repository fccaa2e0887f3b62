"""The sampled process against the master equation's solution, and against closed forms.

The weights of dry friction's atom are from a separate discontinuous Galerkin solution.
"""

import math

import numpy as np
import pytest
from scipy import stats

from gpusim.backends.schemes.ideal import Subdivision
from gpusim.model import Point, Setup, scales
from gpusim.theory import predict_point
from tests.ideal.runs import DRIVES, SCALED, egg, measure
from tests.support.affordable import afforded_replicas
from tests.support.segments import advance

SOLVED = {
    **{name: keys for name, keys in DRIVES.items() if name != "active-brownian"},
    "other units": SCALED,
    "many edges": {"vertices": egg(21), "mass": 2.0, "gamma_hat": 0.05},
    "lighter than a disk": {"mass": 0.5, "gamma_hat": 0.02},
}


def run(backend, point, relaxations, replicas=256, samples=1):
    """Run for so many relaxation times. Gives the segment, and the time that it covers."""
    time = relaxations * (point.mass + point.disk_mass) / point.gamma
    setup = Setup.create(point, sample_interval=time / samples)
    return measure(backend, setup, replicas, samples), time


def assert_mean(values, expected, resolution):
    """To four standard errors, with enough data that an error of `resolution` is twice that."""
    bound = 4 * np.std(values, ddof=1) / math.sqrt(len(values))
    assert abs(np.mean(values) - expected) < bound
    assert 2 * bound < abs(resolution)


@pytest.mark.parametrize("case", SOLVED)
def test_drift_and_fluctuations_are_those_of_the_exact_solution(tested, case):
    point = Point(model="ideal", **SOLVED[case])
    exact = predict_point(point)
    # A strongly active body is hit more often, and its drift is easy to resolve.
    relaxations = 1500 if point.gamma_hat <= -0.1 else 6000
    segment, time = run(tested, point, relaxations, afforded_replicas(tested, 256))
    drift, square = exact.exact_velocity, exact.exact_square_velocity
    assert_mean(segment.position[:, -1] / time, drift, resolution=drift / 2)
    assert_mean(segment.totals["square_velocity_integral"] / time, square, square / 50)


def test_a_strong_simple_drive_settles_far_above_the_thermal_speed(tested):
    point = Point(model="ideal", gamma_hat=-0.13)
    setup = Setup.create(point, sample_interval=2e5)
    start = tested.start(setup, 0, 96)
    start.state["velocity"][:] = -1  # a body that sets off base first takes very long to turn
    (segment,) = advance(tested, [(start, setup.step_of_sample(1))])
    assert_mean(segment.position[:, -1] / 2e5, predict_point(point).exact_velocity, 0.1)


@pytest.fixture(scope="module")
def undriven(tested):
    point = Point(model="ideal", mass=5.0)
    return point, *run(
        tested, point, relaxations=400, replicas=afforded_replicas(tested, 4096), samples=40
    )


def test_an_undriven_body_is_maxwellian_and_does_not_drift(undriven):
    point, segment, time = undriven
    assert stats.kstest(segment.velocity.ravel() / point.v0, "norm").pvalue > 1e-4
    assert_mean(segment.totals["square_velocity_integral"] / time, point.v0**2, point.v0**2 / 50)
    assert_mean(segment.position[:, -1] / time, 0, point.v0 / 50)
    assert not segment.totals["drive_work"].any()


def test_replicas_start_maxwellian(cpu):
    point = Point(model="ideal")
    segment = measure(cpu, Setup.create(point, burn_in=0), replicas=20_000, samples=1)
    assert stats.kstest(segment.velocity[:, 0] / point.v0, "norm").pvalue > 1e-4


def test_each_edge_is_hit_at_the_rate_that_its_relative_speed_gives(undriven):
    point, segment, time = undriven
    polygon = point.polygon
    spreads = np.hypot(point.disk_speed, point.v0 * polygon.normals[:, 0])
    rate = point.density * polygon.lengths @ spreads / math.sqrt(2 * math.pi)
    at_rest = scales.body_collision_rate(point)
    assert_mean(segment.totals["body_collisions"] / time, rate, (rate - at_rest) / 10)


def test_an_undriven_body_diffuses_as_the_exact_solution_says(undriven):
    point, segment, time = undriven
    # The difference between two lags is free of the short-time offset.
    short, long = (segment.position[:, lag:] - segment.position[:, :-lag] for lag in (1, 2))
    diffusion = ((long**2).mean(axis=1) - (short**2).mean(axis=1)) / (2 * time / 40)
    exact = predict_point(point).exact_diffusion
    assert_mean(diffusion, exact, resolution=exact - point.kT / point.gamma)


@pytest.mark.parametrize(("mass", "atom"), [(5.0, 0.796), (20.0, 0.604), (100.0, 0.328)])
def test_dry_friction_holds_the_body_at_exactly_zero(tested, mass, atom):
    point = Point(model="ideal", kind="schienbein-gruler", gamma_hat=0.29, mass=mass)
    segment, _ = run(tested, point, relaxations=100, samples=100)
    assert_mean((segment.velocity == 0).mean(axis=1), atom, resolution=0.04)


@pytest.mark.parametrize("gamma_hat", [-0.03, 1e-12, 0.29])
def test_the_simple_drive_works_at_gamma_hat_times_v_squared(tested, gamma_hat):
    totals = run(tested, Point(model="ideal", gamma_hat=gamma_hat), 20, replicas=8)[0].totals
    expected = -gamma_hat * totals["square_velocity_integral"]
    np.testing.assert_allclose(totals["drive_work"], expected, rtol=1e-6)


def test_a_constant_force_works_at_force_times_distance(tested):
    segment, _ = run(tested, Point(model="ideal", kind="constant", force=0.05), 20, replicas=8)
    expected = 0.05 * segment.position[:, -1]
    np.testing.assert_allclose(segment.totals["drive_work"], expected, rtol=1e-6)


@pytest.mark.parametrize("d_phi", [0.0, 0.002, 0.05, 5.0])
def test_a_slow_heavy_active_brownian_rod_responds_linearly(tested, d_phi):
    keys = {"model": "ideal", "mass": 1000.0, "theta": math.pi / 2}
    passive = Point(**keys)
    # The friction to first order in m/M. The extra <v^2> is to be three times the thermal one.
    friction = passive.kT / predict_point(passive).exact_diffusion
    excess = 3 * passive.v0**2
    force = math.sqrt(2 * excess * friction * (friction + passive.mass * d_phi))
    point = Point(**keys, kind="active-brownian", v_self=force, gamma_self=1.0, d_phi=d_phi)
    segment, time = run(tested, point, relaxations=10, replicas=1024 if d_phi < 1 else 400)
    square = segment.totals["square_velocity_integral"] / time
    assert_mean(square - passive.v0**2, excess, resolution=0.3 * excess)
    assert_mean(segment.totals["drive_work"] / time, friction * excess, 0.3 * friction * excess)


@pytest.mark.parametrize("mass", [1.0, 20.0, 1000.0])
@pytest.mark.parametrize("d_phi", np.geomspace(1e-5, 1e4, 10))
def test_turning_the_angle_in_jumps_changes_the_linear_response_by_under_a_thousandth(mass, d_phi):
    point = Point(model="ideal", kind="active-brownian", v_self=1.0, mass=mass, d_phi=d_phi)
    setup = Setup.create(point)
    subdivision, relaxation = Subdivision.of(setup), point.gamma / point.mass
    # The drive adds to <v^2> in proportion to the Laplace transform of the force's correlation,
    # which for jumps is a straight line from each turn to the next.
    period, kept = setup.dt / subdivision.turns, math.exp(-(subdivision.angle_spread**2) / 2)
    lapse = relaxation * period
    later = kept * math.exp(-lapse) / (1 - kept * math.exp(-lapse))
    hat = (2 * math.sinh(lapse / 2) / lapse) ** 2
    transform = period * ((lapse + math.expm1(-lapse)) / lapse**2 + hat * later)
    expected = point.drive.propulsion**2 / (relaxation + d_phi)
    assert subdivision.propulsion**2 * transform == pytest.approx(expected, rel=1e-3)
