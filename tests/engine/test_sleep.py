"""Letting far points sleep changes the cost and nothing else."""

import numpy as np
import pytest

from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.backends.schemes.sleeping_points import propagators_of
from gpusim.backends.schemes.units import grid_units
from gpusim.model import Point, Setup
from tests.ideal.runs import measure
from tests.support.affordable import afforded_replicas
from tests.support.segments import advance
from tests.support.statistics import assert_agrees, mean_and_error

BODIES = {
    "passive": {"mass": 5.0, "width": 12.0, "gamma_hat": 0.2},
    "fast and active": {"mass": 5.0, "kind": "rayleigh-helmholtz", "gamma_hat": -0.4},
    "light, in a weakly damped gas": {"mass": 1.0, "gamma_hat": 0.1, "gamma_th": 0.4},
}


def points(sleep=True, interval=250.0, burn_in=None, dt=None, **keys):
    point = Point(radius=0.0, **keys)
    return Setup.create(point, sample_interval=interval, burn_in=burn_in, dt=dt, sleep=sleep)


@pytest.mark.parametrize(
    "body", [pytest.param(body, marks=[pytest.mark.slow] * (body != "passive")) for body in BODIES]
)
@pytest.mark.more
def test_sleeping_and_plain_stepping_agree(tested, body):
    def rates(sleep):
        setup = points(sleep, burn_in=1000.0, **BODIES[body])
        assert (choose_scheme(setup) is SLEEPING_POINTS) == sleep
        segment = measure(
            tested, setup, afforded_replicas(tested, 160 if sleep else 48), samples=100
        )
        return {**segment.totals, "distance": segment.position[:, -1]}

    asleep, awake = rates(True), rates(False)
    resolving = {
        "body_collisions": 0.1,
        "repeat_collisions": 0.5,
        "square_velocity_integral": 0.15,
        "temperature_sum": 0.015,
    }
    if "active" in body:
        resolving["distance"] = 0.3
    for name, share in resolving.items():
        expected = mean_and_error(awake[name])
        assert_agrees(mean_and_error(asleep[name]), expected, resolving=share * expected[0])


@pytest.mark.parametrize(
    ("replicas", "resolving"), [(256, 0.04), pytest.param(16_384, 0.005, marks=pytest.mark.slow)]
)
def test_no_hit_is_missed_on_an_undriven_body(tested, replicas, resolving):
    """In equilibrium, each edge is hit at a rate that follows from the Maxwellians alone."""
    setup = points(burn_in=0.0, mass=5.0)
    point, polygon = setup.point, setup.point.polygon
    spread = np.hypot(point.disk_speed, point.v0 * polygon.normals[:, 0])
    density = point.disks / (point.box**2 - polygon.area)
    exact = density * polygon.lengths @ spread / np.sqrt(2 * np.pi)
    hits = measure(tested, setup, replicas, samples=100).totals["body_collisions"] / 25_000
    assert_agrees(mean_and_error(hits), (exact, 0), resolving=resolving * exact)


@pytest.mark.parametrize("gamma_th", [1.0, 1e-3])
def test_a_sleep_has_the_law_of_its_steps(gamma_th):
    setup = points(gamma_th=gamma_th, dt=0.2)
    thermal, retention = 2 / grid_units(setup).speed, np.exp(-gamma_th * 0.2)
    for level, propagator in enumerate(propagators_of(setup, setup.point)[:10]):
        # What the kick of each step, counted from the last, adds to velocity and to position.
        to_velocity = thermal * np.sqrt(1 - retention**2) * retention ** np.arange(2**level)
        to_position = np.cumsum(to_velocity)
        expected = to_velocity @ to_velocity, to_velocity @ to_position, to_position @ to_position
        kick, drag, spread = (float(propagator[name]) for name in ("kick", "drag", "spread"))
        np.testing.assert_allclose([kick**2, kick * drag, drag**2 + spread**2], expected, 1e-6)
        powers = retention ** np.arange(1, 2**level + 1)
        np.testing.assert_allclose(
            [propagator["retention"], propagator["coast"]], [powers[-1], powers.sum()], 1e-6, 1e-30
        )


def test_a_body_that_leaves_its_expected_range_wakes_the_points_in_its_way(compiled):
    """With no thermostat, sleep is exact, so both schemes must find the very same hits."""
    keys = {"gamma_th": 0.0, "kT": 0.01, "mass": 1e4, "dt": 0.5, "interval": 100.0, "burn_in": 0.0}
    hits = []
    for sleep in (True, False):
        ensemble = compiled.start(points(sleep, **keys), 0, 4)
        assert ("levels" in ensemble.state) == sleep
        ensemble = advance(compiled, [(ensemble, 37)])[0].ensemble
        ensemble.state["velocity"][:] = 2 / grid_units(ensemble.setup).speed
        hits.append(advance(compiled, [(ensemble, 300)])[0].totals["body_collisions"])
    assert hits[0].sum() >= 6
    np.testing.assert_array_equal(*hits)


@pytest.mark.parametrize(
    "keys", [{"gamma_th": 0.003}, {"disks": 32, "box": 20.0}, {"disks": 3}, {"sleep": False}]
)
def test_points_stay_awake_where_sleep_would_not_pay_or_is_switched_off(keys):
    assert choose_scheme(points(**keys)) is not SLEEPING_POINTS


def test_disks_that_can_hit_each_other_never_sleep():
    assert choose_scheme(Setup.create(Point(radius=1e-3))) is not SLEEPING_POINTS
