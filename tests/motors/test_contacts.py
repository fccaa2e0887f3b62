"""What holds exactly for any outline and motion."""

import numpy as np
import pytest

from gpusim.backends.schemes.scheme import grid_units
from gpusim.model import Point, Setup
from tests.engine.states import arranged, unthermostatted
from tests.ideal.runs import measure
from tests.motors import cases
from tests.motors.cases import MOTIONS, ROD, WEDGE, random_concave
from tests.support.segments import advance
from tests.support.statistics import assert_agrees, mean_and_error

pytestmark = pytest.mark.more  # these compile kernels of their own

CROWD = {"disks": 30, "box": 16.0, "mass": 2.0}
NEEDLE_NOTCH = (
    (-2.0, -1.0),
    (3.0, -1.0),
    (3.0, -0.02),
    (-1.0, 0.0),
    (3.0, 0.02),
    (3.0, 1.0),
    (-2.0, 1.0),
)


def snapshots(backend, ensemble, stops):
    for stop in stops:
        (segment,) = advance(backend, [(ensemble, stop)])
        assert not segment.totals["status"].any()
        ensemble = segment.ensemble
        yield backend.snapshot(ensemble)


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("seed", range(6))
def test_no_disk_ever_gets_inside_and_hits_conserve_energy(cpu, motion, seed):
    keys = {"vertices": random_concave(seed), "radius": 0.3 * (seed % 2), "motion": motion}
    setup = unthermostatted(0.1, **CROWD, **keys)
    point, start = setup.point, cpu.start(setup, 0, 8)
    before = cpu.snapshot(start)
    for now in snapshots(cpu, start, range(25, 1001, 25)):
        assert not cases.windings(point, cases.in_body_frame(point, now)).any()
    np.testing.assert_allclose(cases.energy(point, now), cases.energy(point, before), rtol=1e-4)
    if motion == "free":
        assert np.abs(cases.momentum(point, now) - cases.momentum(point, before)).max() < 1e-3
    assert (now.body.angle != 0).all() == (motion != "slide")


@pytest.mark.parametrize("turns", [0, 10**9])
def test_a_spinning_rod_lets_no_disk_through_at_any_angle(cpu, turns):
    """Its tips are up to 20 times as fast as the disks. Each step turns it by under a radian."""
    keys = {"vertices": ROD, "motion": "turn", "mass": 1e6, "start_velocity": 20.0}
    setup = Setup.create(Point(disks=60, box=10.0, radius=0.0, **keys), dt=0.005, sleep=False)
    point, start = setup.point, cpu.start(setup, 0, 120)
    for name in ("position", "orientation"):
        start.state[name] += turns * 2**32
    before = cases.in_body_frame(point, cpu.snapshot(start))
    touches = 0
    for now in snapshots(cpu, start, range(1, 200)):
        places = cases.in_body_frame(point, now)
        is_alongside = (np.abs(places) < 1.8) & (np.abs(before) < 1.8) & (np.abs(places) > 0.3)
        assert not (is_alongside & (places.real * before.real < 0)).any()
        touches, before = touches + (is_alongside & (np.abs(places.real) < 0.02)).sum(), places
    assert touches > 300


def test_a_turning_edge_hits_a_disk_at_rest_when_and_as_the_rule_says(cpu):
    keys = {"vertices": ROD, "motion": "turn", "inertia": 3.0, "restitution": 0.5}
    setup = unthermostatted(0.1, disks=1, box=20.0, **keys)
    start = arranged(cpu, setup, [[[-1.5, 0.0]]], [[[0.0, 0.0]]], body_velocity=2.0)
    (now,) = snapshots(cpu, start, [9])
    impulse, since_hit = 1.5 * (2 * 1.5) / (1 + 1.5**2 / 3), 0.9 - np.pi / 4
    np.testing.assert_allclose(now.disk_velocity[0, 0], [0, -impulse], atol=1e-3)
    np.testing.assert_allclose(now.disk_position[0, 0], [-1.5, -impulse * since_hit], atol=1e-3)
    assert now.body.angular_velocity[0] == pytest.approx(2 - impulse * 1.5 / 3, abs=1e-3)


def test_a_free_body_s_position_is_the_distance_along_its_own_axis(cpu):
    setup = unthermostatted(0.25, disks=1, box=300.0, motion="free", start_velocity=3.0)
    start = arranged(cpu, setup, [[[0, 100]]], [[[0, 0]]], body_velocity=3.0)
    start.state["spin"][:] = 0.7 * grid_units(setup).time / (2 * np.pi) * 2**32
    (samples,) = cpu.hold([start]).advance([40])
    time = np.arange(41) * 0.25
    np.testing.assert_allclose(samples.position[0], 3 / 0.7 * np.sin(0.7 * time), atol=1e-4)
    np.testing.assert_allclose(samples.velocity[0], 3 * np.cos(0.7 * time), atol=1e-4)
    np.testing.assert_allclose(samples.others["centre_x"][0], 3 * time, atol=1e-4)
    np.testing.assert_allclose(samples.others["angle"][0], 0.7 * time, atol=1e-4)


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("vertices", [WEDGE, NEEDLE_NOTCH])
def test_wholly_inelastic_hits_in_a_corner_do_not_jam(cpu, motion, vertices):
    point = Point(**CROWD, radius=0.0, motion=motion, vertices=vertices, restitution=0.0, load=3.0)
    setup = Setup.create(point, sample_interval=10.0, burn_in=0, sleep=False)
    start = cpu.start(setup, 0, 8)
    (now,) = snapshots(cpu, start, [setup.step_of_sample(2)])
    assert not cases.windings(point, cases.in_body_frame(point, now)).any()


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("seed", [0, 1])
def test_in_equilibrium_nothing_drifts_and_each_freedom_has_half_kt(cpu, motion, seed):
    point = Point(**CROWD, radius=0.3 * seed, motion=motion, vertices=random_concave(seed + 10))
    setup = Setup.create(point, sample_interval=300.0, burn_in=0, dt=0.1, sleep=False)
    segment = measure(cpu, setup, replicas=100, samples=1)
    drift = mean_and_error(segment.position[:, -1] / 300)
    assert_agrees(drift, (0, 0), resolving=0.1 * point.v0)
    squares = {"square_velocity_integral": point.v0**2}
    if motion == "free":
        squares["square_angular_velocity_integral"] = point.kT / point.body.moment_of_inertia
    for name, square in squares.items():
        found = mean_and_error(segment.totals[name] / 300)
        assert_agrees(found, (square, 0), resolving=0.1 * square)


@pytest.mark.parametrize("motion", ["slide", "turn"])
def test_a_mirrored_outline_drifts_the_other_way(cpu, tmp_path, motion):
    gear = cases.reference_motors("motors.jsonl")["granular_gear"]["keys"]["vertices"]
    vertices = gear if motion == "turn" else WEDGE
    keys = {"disks": 20, "box": 24, "radius": 0, "mass": 3, "restitution": 0.1, "motion": motion}
    keys |= {"replicas": 50, "duration": 5000, "dt": 0.1}
    value, error = cases.measured(cpu, tmp_path / "a", vertices=vertices, **keys)("mean_velocity")
    found = cases.measured(cpu, tmp_path / "b", vertices=cases.mirrored(vertices), **keys)
    assert_agrees(found("mean_velocity"), (-value, error), resolving=2 * value)


@pytest.mark.parametrize("motion", ["turn", "free"])
def test_sleeping_points_hit_a_turning_body_at_the_exact_rate(cpu, motion):
    """In equilibrium each place on an edge is hit at the density times the mean closing speed."""
    point = Point(radius=0.0, motion=motion, vertices=WEDGE, mass=3.0)
    setup = Setup.create(point, sample_interval=4000.0, burn_in=0)
    segment = measure(cpu, setup, replicas=512, samples=1)
    assert "levels" in segment.ensemble.state
    polygon, shares = point.polygon, (np.arange(1000) + 0.5) / 1000
    at_corner = (polygon.corners * polygon.normals[:, ::-1]) @ [1, -1]
    levers = at_corner[:, None] - shares * polygon.lengths[:, None]
    softness = 1 + (motion == "free") / point.mass + levers**2 / point.body.moment_of_inertia
    flux = np.sqrt(point.kT * softness / (2 * np.pi)).mean(axis=1) @ polygon.lengths
    rate = flux * point.disks / (point.box**2 - polygon.area)
    found = mean_and_error(segment.totals["body_collisions"] / 4000)
    assert_agrees(found, (rate, 0), resolving=0.08 * rate)
