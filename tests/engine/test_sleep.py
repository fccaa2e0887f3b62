"""Letting far points sleep changes the cost and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme, sleeping_points
from gpusim.backends.schemes.scheme import grid_units
from gpusim.backends.schemes.sleeping_points import last_seen, propagators_of
from gpusim.kernels.sleep.propagator import propagator_for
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
CROWD = {"disks": 1500, "box": 120.0, "dt": 0.2, "interval": 2.0, "burn_in": 0.0}


def points(sleep=True, interval=250.0, burn_in=None, dt=None, **keys):
    """The setup for a gas of point particles."""
    point = Point(radius=0.0, **keys)
    return Setup.create(point, sample_interval=interval, burn_in=burn_in, dt=dt, sleep=sleep)


@pytest.mark.parametrize(
    "body",
    [pytest.param(body, marks=() if body == "passive" else pytest.mark.slow) for body in BODIES],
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
    table = propagators_of(setup, setup.point).view(np.recarray)
    for steps in [*2 ** np.arange(10), 3, 13, 100, 511]:  # the last four are sleeps cut short
        propagator = propagator_for(table, 9, steps)
        # What the kick of each step, counted from the last, adds to velocity and to position.
        to_velocity = thermal * np.sqrt(1 - retention**2) * retention ** np.arange(steps)
        to_position = np.cumsum(to_velocity)
        expected = to_velocity @ to_velocity, to_velocity @ to_position, to_position @ to_position
        _, kick, _, drag, spread = map(float, propagator)
        np.testing.assert_allclose([kick**2, kick * drag, drag**2 + spread**2], expected, 1e-6)
        powers = retention ** np.arange(1, steps + 1)
        np.testing.assert_allclose(
            [propagator.retention, propagator.coast], [powers[-1], powers.sum()], 1e-6, 1e-30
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


def set_windows(monkeypatch, level):
    """Make the particles sleep, whatever it costs, with windows of 2^level steps."""
    monkeypatch.setattr(sleeping_points, "shallowest_level", lambda setup: level)
    monkeypatch.setattr(sleeping_points, "LEAST_SAVING", 0)


@pytest.mark.parametrize(
    "second_gas", [{}, pytest.param({"kT_2": 2.0}, marks=pytest.mark.more)], ids=str
)
def test_more_awake_points_than_lanes_take_the_hits_of_plain_stepping(
    compiled, cpu, monkeypatch, second_gas
):
    """With no thermostat, sleep is exact, so both schemes must find the very same hits."""
    set_windows(monkeypatch, 4)
    keys = CROWD | second_gas | {"disks": 5000, "gamma_th": 0.0, "mass": 1e3, "width": 20.0}
    asleep = measure(compiled, points(True, **keys), 1, 3)
    awake = measure(cpu, points(False, **keys), 1, 3)
    is_awake = last_seen(asleep.ensemble).level == 0
    assert 70 < is_awake.sum() < is_awake.size / 2
    assert awake.totals["body_collisions"] > 40
    np.testing.assert_array_equal(asleep.totals["body_collisions"], awake.totals["body_collisions"])
    np.testing.assert_allclose(asleep.velocity, awake.velocity, atol=1e-3)


@pytest.mark.more
def test_the_width_of_a_device_s_lanes_changes_no_particle_s_noise(cpu, cuda, monkeypatch):
    set_windows(monkeypatch, 4)
    start = cpu.start(points(**CROWD), 0, 1)
    ours, theirs = (last_seen(advance(each, [(start, 35)])[0].ensemble) for each in (cpu, cuda))
    assert (ours.level == 0).sum() > 70 and (ours.step == 32).sum() > 200
    velocities = ours.snapshot.disk_velocity, theirs.snapshot.disk_velocity
    np.testing.assert_allclose(*velocities, atol=1e-2)


def test_the_sample_interval_changes_no_path(compiled):
    usual = points(interval=9.0, burn_in=0.0, dt=0.2, mass=2.0, width=30.0)
    every_step = replace(usual, sample_interval=0.2, steps_per_sample=1)
    few, many = (
        advance(compiled, [(compiled.start(each, 0, 4), 450)])[0] for each in (usual, every_step)
    )
    assert few.totals["body_collisions"].sum() > 10
    np.testing.assert_array_equal(few.position, many.position[:, ::45])
    np.testing.assert_array_equal(few.ensemble.state["disks"], many.ensemble.state["disks"])


def test_sleeps_that_are_shorter_than_a_window_end_at_once(compiled, monkeypatch):
    """Stores of formats 1 to 3 have them."""
    set_windows(monkeypatch, 1)
    old = advance(compiled, [(compiled.start(points(**CROWD), 0, 1), 37)])[0].ensemble
    is_short = np.isin(last_seen(old).level, [1, 2, 3])
    set_windows(monkeypatch, 4)
    after = last_seen(advance(compiled, [(old, 38)])[0].ensemble)
    assert is_short.sum() > 20 and (after.step[is_short] >= 37).all()
    assert not np.isin(after.level, [1, 2, 3]).any()


@pytest.mark.parametrize(
    "keys", [{"gamma_th": 0.003}, {"disks": 32, "box": 20.0}, {"sleep": False}]
)
def test_points_stay_awake_where_sleep_would_save_little_or_is_switched_off(keys):
    assert choose_scheme(points(**keys)) is not SLEEPING_POINTS


def test_disks_that_can_hit_each_other_never_sleep():
    assert choose_scheme(Setup.create(Point(radius=1e-3))) is not SLEEPING_POINTS
