"""Two reservoirs, heat, swimmers and inelastic disks."""

import math

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan, theory
from gpusim.analysis import summary_rows
from gpusim.model import Point, Setup, point_id
from tests.engine import states
from tests.ideal.runs import measure
from tests.motors import cases
from tests.motors.cases import ROD, SCALENE, TRIANGLE, WEDGE
from tests.support.segments import advance
from tests.support.statistics import assert_agrees, mean_and_error
from tests.support.stores import assert_same_store, run, succeed

pytestmark = pytest.mark.more  # these compile kernels of their own

SMALL = {"disks": 15, "box": 20, "mass": 3}
BRIEF = {"replicas": 4, "duration": 20, "sample_interval": 2}
ENGINE = {"model": "ideal", "mass": 5, "vertices": TRIANGLE, "kT": 1.9, "kT_2": 0.1}
SPECK = {"width": 0.01, "box": 1e3, "disks": 64, "radius": 0.0}


def point_of(**keys):
    return Scan(**keys).setup_for().point


def test_keys_left_out_take_the_first_reservoir_s_values():
    point = point_of(vertices=SCALENE, motion="turn", centre=[1, 1], radius=0.2, density_2=0.001)
    first, second = point.per_reservoir
    assert (second.disks, second.radius, second.polygon) == (90, 0.2, first.polygon)
    assert point.gamma == pytest.approx(first.gamma * 290 / 200)
    own = point_of(vertices=SCALENE, motion="turn", centre=[1, 1], vertices_2=WEDGE).per_reservoir[
        1
    ]
    np.testing.assert_allclose(own.polygon.centroid, 0, atol=1e-12)
    assert own.body.moment_of_inertia == first.body.moment_of_inertia


def test_any_second_key_makes_another_point_and_idle_keys_do_not():
    plain = point_id(point_of(model="ideal"))
    assert point_id(point_of(model="ideal", radius_2=1)) != plain
    assert point_id(point_of(model="ideal", turn_rate=1, swim_speed=0)) == plain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kT": 0}, "swim_speed"),
        ({"kT": 0, "swim_speed": 1, "swim_speed_2": 0}, "second reservoir.*kT must be"),
        ({"swim_speed": 1, "gamma_th": 0}, "gamma_th above 0"),
        ({"swim_speed_2": 1, "model": "ideal"}, "swimmers"),
        ({"disk_restitution": 0.5, "model": "ideal"}, "inelastic disks"),
        ({"vertices_2": WEDGE, "model": "ideal"}, "concave"),
        ({"disks_2": [10, 100_000]}, "disks_2 = 100000.*second reservoir.*do not fit"),
        ({"width_2": 400}, "second reservoir.*too large"),
        ({"disks_2": 10, "density_2": 0.1}, "Remove one"),
        ({"vertices_2": ROD, "theta_2": 1}, "Remove one"),
    ],
)
def test_what_has_no_meaning_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Scan(**keys)


@pytest.mark.parametrize(
    "name", ["kT_2", "density_2", "swim_speed", "heat_flow", "exact_heat_flow"]
)
def test_a_constant_keeps_a_name_that_a_key_or_a_column_has_taken(tmp_path, name):
    keys = SMALL | BRIEF | {"model": "ideal", "formula": f"-{name}*v", "parameters": {name: 0.1}}
    (row,) = summary_rows(run(Scan(**keys), tmp_path / "x.zarr"))
    expected = theory.predict_point(Scan(**SMALL, gamma_hat=0.1)).exact_velocity
    assert (row[name], row["exact_velocity"]) == (0.1, pytest.approx(expected))


@pytest.mark.parametrize("keys", [{"swim_speed": 1}, {"disk_restitution": 0.5}])
def test_the_summary_says_why_an_active_or_granular_gas_has_no_prediction(tmp_path, keys):
    (row,) = summary_rows(run(Scan(**SMALL, **BRIEF, **keys), tmp_path / "x.zarr"))
    assert row["exact_velocity"] is row["first_order_velocity"] is row["entropy_production"] is None
    assert "equilibrium" in row["reason"] and row["heat_flow"] is not None


@pytest.mark.parametrize(
    "keys",
    [
        {"gamma_hat": 1.0},
        {"model": "ideal", "kT_2": 9.0, "disk_mass_2": 2.0, "gamma_hat": 0.2},
        {"kT_2": 9.0, "disk_mass_2": 2.0, "vertices_2": ROD, "gamma_hat": 0.5},
        {"motion": "turn", "restitution": 0.5, "kind": "constant", "force": 1.0},
    ],
    ids=str,
)
def test_heat_and_work_add_up_to_each_replica_s_gain_in_energy(cpu, keys):
    point = Point(**SMALL | keys)
    segment = measure(cpu, Setup.create(point, sample_interval=200.0), replicas=4, samples=1)
    totals, gain = segment.totals, np.diff(segment.velocity**2)[:, 0] / 2
    given = totals["heat_sum"] + np.nan_to_num(totals["heat_2_sum"]) + totals["drive_work"]
    np.testing.assert_allclose(given, point.body.generalised_mass * gain, atol=1e-3)
    assert np.abs(totals["heat_sum"]).min() > 1


@pytest.mark.parametrize("motion", ["slide", "free"])
def test_at_equal_temperatures_no_heat_flows_and_nothing_drifts(cpu, tmp_path, motion):
    second = {"vertices_2": SCALENE, "disk_mass_2": 3, "radius_2": 0.2, "gamma_th_2": 0.5}
    keys = SMALL | second | {"motion": motion, "replicas": 50, "duration": 1000, "dt": 0.1}
    found, v0 = cases.measured(cpu, tmp_path, **keys), (4 / 3) ** 0.5
    assert_agrees(found("mean_velocity"), (0, 0), resolving=0.1 * v0)
    assert_agrees(found("mean_square_velocity"), (v0**2, 0), resolving=0.1 * v0**2)
    assert_agrees(found("heat_flow"), (0, 0), resolving=0.1)
    assert_agrees(found("reservoir_temperature"), (4, 0), resolving=1.5)


def test_disks_meet_only_those_of_their_own_reservoir(cpu):
    setup = states.unthermostatted(0.1, disks=2, disks_2=2, box=40.0, radius_2=1.0)
    places = [[[-3, 10], [-3, 15], [3, 10], [9, 10]]]
    start = states.arranged(cpu, setup, places, [[[4, 0], [0, 0], [0, 0], [-2, 0]]])
    (segment,) = advance(cpu, [(start, 40)])
    now = cpu.snapshot(segment.ensemble)
    np.testing.assert_allclose(now.disk_velocity[0, :, 0], [4, 0, -2, 0], atol=1e-5)
    np.testing.assert_allclose(now.disk_position[0, :, 0], [13, -3, -1, 5], atol=1e-4)


def test_two_gases_of_sleeping_points_hit_the_body_at_the_exact_rate(cpu):
    point = Point(radius=0.0, mass=3.0, disks_2=120, disk_mass_2=0.5, gamma_th_2=0.4, width_2=7.0)
    segment = measure(cpu, Setup.create(point, sample_interval=2000.0, burn_in=0), 400, 1)
    assert "levels" in segment.ensemble.state
    rate = 0
    for own in point.per_reservoir:
        polygon = own.polygon
        speeds = np.sqrt(own.kT * (1 / own.disk_mass + polygon.normals[:, 0] ** 2 / point.mass))
        rate += own.disks / (own.box**2 - polygon.area) * speeds @ polygon.lengths / math.tau**0.5
    found = mean_and_error(segment.totals["body_collisions"] / 2000)
    assert_agrees(found, (rate, 0), resolving=0.08 * rate)


def test_a_heat_engine_s_efficiency_and_entropy_follow_from_its_flows(tmp_path):
    keys = ENGINE | {"load": 3e-4, "replicas": 200, "duration": 2e5}
    (row,) = summary_rows(run(Scan(**keys), tmp_path / "x.zarr"))
    exact = -3e-4 * row["exact_velocity"] / row["exact_heat_flow"]
    assert_agrees((row["efficiency"], row["efficiency_error"]), (exact, 0), resolving=exact)
    entropy = -row["exact_heat_flow"] / 1.9 - row["exact_heat_flow_2"] / 0.1
    found = row["entropy_production"], row["entropy_production_error"]
    assert_agrees(found, (entropy, 0), resolving=0.05 * entropy)
    balance = row["exact_heat_flow"] + row["exact_heat_flow_2"] + 3e-4 * row["exact_velocity"]
    assert abs(balance) < 1e-6 * row["exact_heat_flow"]


@pytest.mark.parametrize("motion", ["slide", "turn"])
def test_a_heavy_body_in_two_gases_tends_to_first_order(motion):
    second = {"vertices_2": TRIANGLE, "kT_2": 1, "disk_mass_2": 2, "restitution_2": 0.7}
    prediction = theory.predict_point(Scan(motion=motion, vertices=SCALENE, mass=4000, **second))
    assert prediction.exact_velocity == pytest.approx(prediction.first_order_velocity, rel=0.01)
    square = prediction.first_order_square_velocity
    assert prediction.exact_square_velocity == pytest.approx(square, rel=0.01)


@pytest.mark.parametrize("rates", [(0.5, 0.0), (0.0, 0.5), (0.2, 0.3)])
def test_free_swimmers_have_the_exact_temperature_and_diffusion(cpu, rates):
    swimming = {"kT": 0.5, "swim_speed": 3.0, "turn_rate": rates[0], "tumble_rate": rates[1]}
    point = Point(**SPECK, **swimming, disk_mass=2.0, gamma_th=4.0)
    setup = Setup.create(point, sample_interval=20.0, burn_in=10.0, dt=0.025)
    ensemble, places = cpu.start(setup, 0, 200), []
    for sample in (0, 1, 3):
        (segment,) = advance(cpu, [(ensemble, setup.step_of_sample(sample))])
        ensemble = segment.ensemble
        places.append(cpu.snapshot(ensemble).disk_position)
    temperature = 0.5 + 2 * 9 / (2 * (1 + 2 / (4 * 2)))
    found = mean_and_error(segment.totals["temperature_sum"] / 3)
    assert_agrees(found, (temperature, 0), resolving=0.03 * temperature)
    early, late = (states.nearest_image(each - places[0], point.box) ** 2 for each in places[1:])
    diffusion = 0.5 / 4 + 9 * 2 / 2
    assert_agrees(mean_and_error((late - early) / 80), (diffusion, 0), resolving=0.12 * diffusion)


@pytest.mark.parametrize("keys", [{}, {"disk_restitution": 0.0, "restitution": 0.0}], ids=str)
def test_swimmers_that_pile_up_in_a_corner_are_no_jam(cpu, keys):
    swimming = {"kT": 0.0, "swim_speed": 3.0, "turn_rate": 0.01, "gamma_th": 5.0}
    point = Point(disks=80, box=16.0, radius=0.3, vertices=WEDGE, **swimming, **keys)
    segment = measure(cpu, Setup.create(point, sample_interval=30.0, burn_in=0), 4, 1)
    now = cpu.snapshot(segment.ensemble)
    assert not segment.totals["status"].any()
    assert not cases.windings(point, cases.in_body_frame(point, now)).any()
    assert states.closest_pair(point, now) > 0.6 * (1 - 1e-3)


def test_a_cooling_gas_keeps_its_momentum_and_never_collapses(cpu):
    setup = states.unthermostatted(0.1, disks=100, box=16.0, disk_restitution=0.0)
    start = cpu.start(setup, 0, 4)
    (segment,) = advance(cpu, [(start, 2000)])
    before, after = (
        states.energy_and_momentum(setup.point, cpu.snapshot(each))
        for each in (start, segment.ensemble)
    )
    assert not segment.totals["status"].any()
    assert (after[0] < 0.05 * before[0]).all()
    np.testing.assert_allclose(after[1], before[1], atol=1e-2)


def test_a_store_with_two_reservoirs_extends_merges_and_plots(tmp_path):
    scan = Scan(
        **SMALL, **BRIEF, vertices_2=ROD, density_2=0.05, swim_speed_2=[0, 2], turn_rate_2=1
    )
    whole = run(scan, tmp_path / "whole")
    run(scan.replace(duration=6, replicas=3, swim_speed_2=2), tmp_path / "x.zarr")
    run(scan, tmp_path / "x.zarr")
    assert_same_store(tmp_path / "x.zarr", tmp_path / "whole")

    parts = [run(scan.replace(swim_speed_2=each), tmp_path / str(each)) for each in (0, 2)]
    merged = gpusim.merge(parts, tmp_path / "merged")
    np.testing.assert_array_equal(merged.heat_2_sum, whole.heat_2_sum)
    gpusim.export(gpusim.summarize(merged, predictions=False), tmp_path / "summary.nc")
    succeed("summary", tmp_path / "merged")
    summary = gpusim.summarize(merged, predictions=False)
    assert gpusim.plot.measurement(summary, "heat_flow_2", exact=False).lines
