"""The default step and burn-in, and the warnings, follow from the gas as it really is."""

import math

import numpy as np
import pytest

import gpusim
from gpusim import theory
from gpusim.analysis import edge_forces
from gpusim.cli.output import print_summary
from gpusim.runner import dry_run
from tests.analysis.synthetic import dataset, thermal
from tests.properties.combinations import CUP, GEAR, WEDGE
from tests.support.statistics import assert_agrees

SWIMMERS = {"disks": 20, "box": 24, "radius": 0, "kT": 0, "swim_speed": 2}
WINDY = {"disks": 20, "box": 12, "gamma_th": 0.01, "mass": 200}
NEEDLE = {"motion": "free", "vertices": [[-4, 0], [4, -0.3], [4, 0.3]], "mass": 50}
NEEDLE |= {"disks": 30, "box": 40, "radius": 0}


def summary_of(folder, **keys):
    data = gpusim.run(gpusim.Scan(**keys), folder / "a.zarr", backend="cpu", progress=False)
    return gpusim.summarize(data, predictions=False)


def estimate(summary, name):
    return summary[name].item(), summary[f"{name}_error"].item()


def warnings_for(**keys):
    """By code."""
    data = dataset(*thermal(), **keys)
    if keys.get("motion") == "free":
        data = data.assign(centre_x=data.position, centre_y=data.position)
    found = gpusim.summarize(data, predictions=False).warnings.item()
    return dict(warning.split(": ", 1) for warning in found)


def test_swimmers_get_a_shorter_step_the_less_they_rebound():
    scan = gpusim.Scan(**SWIMMERS, restitution=[0, 0.5, 1])
    assert [setup.dt for _, setup in scan.setups()] == pytest.approx([0.03, 0.09, 0.2], rel=1e-3)


@pytest.mark.slow
def test_swimmers_that_stick_to_the_body_push_it_with_their_full_force(tmp_path):
    """The reference is a run at dt = 0.03. The thermostat's own step gives 0.0214(4)."""
    keys = {"vertices": CUP, "mass": 50, "gamma_hat": 10, "restitution": 0, "turn_rate": 0.1}
    found = summary_of(tmp_path, **SWIMMERS, **keys, replicas=96, duration=2000)
    assert_agrees(estimate(found, "mean_square_velocity"), (0.025, 0), resolving=0.0036)


@pytest.mark.slow
def test_the_step_changes_the_pressure_of_wholly_inelastic_hits_as_the_manual_says(tmp_path):
    keys = {"mass": 1e12, "restitution": 0, "radius": 0, "disks": 30, "box": 20, "burn_in": 100}
    scan = gpusim.Scan(**keys, dt=[0.2, 0.025], duration=4000, replicas=64, field_bins=1)
    data = gpusim.run(scan, tmp_path / "a.zarr", backend="cpu", progress=False)
    long, short = (edge_forces(data.sel(dt=dt)) for dt in (0.2, 0.025))
    ratios = [(short[name].sum() / long[name].sum()).item() for name in ("pressure", "hit_rate")]
    print(ratios)
    assert ratios == pytest.approx([1.06, 1.75], abs=0.03)


def test_a_body_that_drags_the_whole_gas_along_has_time_to_do_so():
    assert gpusim.Scan(**WINDY, kind="constant", force=0.1).setup_for().burn_in > 8 * (200 + 20) / (
        20 * 0.01
    )


@pytest.mark.slow
def test_that_body_then_drifts_against_the_thermostat_s_friction(tmp_path):
    """The reference had a longer burn-in. Eq. 6's relaxation time gives 0.45(2)."""
    found = summary_of(tmp_path, **WINDY, kind="constant", force=0.1, duration=4000, replicas=400)
    assert_agrees(estimate(found, "mean_velocity"), (0.530, 0.011), resolving=0.11)


def test_a_drive_that_outweighs_the_thermostat_runs_away_though_it_is_under_gamma():
    assert "runaway" in warnings_for(**WINDY, gamma_hat=-0.3)
    assert "runaway" not in warnings_for(**WINDY, gamma_hat=-0.1)


def test_the_burn_in_follows_the_swimmers_kinetic_temperature():
    """At a hundredth of the temperature, the friction is a tenth."""
    scan = gpusim.Scan(**SWIMMERS, mass=1000, gamma_th=0.03, turn_rate=[0, 2.97])
    straight, turning = (setup.burn_in for _, setup in scan.setups())
    assert turning / straight == pytest.approx(10, rel=1e-3)


@pytest.mark.slow
def test_swimmers_that_turn_before_they_gain_speed_are_a_cold_gas(tmp_path):
    """The reference had a longer burn-in. That of a gas at kT + m s^2 / 2 gives 9e-5."""
    keys = {"motion": "turn", "vertices": GEAR, "mass": 100, "gamma_th": 0.03, "turn_rate": 3}
    found = summary_of(tmp_path, **SWIMMERS, **keys, duration=2000, replicas=128)
    assert_agrees(estimate(found, "mean_square_velocity"), (4.3e-5, 0.3e-5), resolving=4.7e-5)
    expected = gpusim.Scan(**SWIMMERS, **keys).setup_for().point.reservoir.kinetic_kT
    assert_agrees(estimate(found, "reservoir_temperature"), (expected, 0), resolving=0.1 * expected)


@pytest.mark.more
def test_a_granular_gas_cools_to_about_the_estimated_temperature(tmp_path):
    keys = {"disks": 60, "box": 30, "disk_restitution": 0.5, "gamma_th": 0.01}
    found = summary_of(tmp_path, **keys, replicas=4, duration=1000, sample_interval=20)
    expected = gpusim.Scan(**keys).setup_for().point.reservoir.kinetic_kT
    assert expected < 1 and found.reservoir_temperature.item() == pytest.approx(expected, rel=0.1)


def test_a_free_needle_turns_and_so_is_braked_by_all_its_sides():
    keys = NEEDLE | {"scaled_gamma_hat": -1.1}
    scan = gpusim.Scan(**keys)
    assert scan.setup_for().dt == 0.2 and theory.mode(scan) == "passive"
    assert "runaway" not in warnings_for(**keys)
    assert "runaway" in warnings_for(**NEEDLE, scaled_gamma_hat=-20)


def test_the_dry_run_says_why_a_nearly_round_free_body_has_a_long_burn_in():
    angles = 2 * math.pi * np.arange(64) / 64
    outline = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
    scan = gpusim.Scan(motion="free", vertices=outline, disks=4, box=42, replicas=1)
    for keys, is_said in (({}, True), ({"burn_in": 1e6}, False)):
        report = " ".join(str(dry_run(scan.replace(**keys), backend="numpy")).split())
        assert ("the gas takes to stop the body's spin" in report) == is_said


@pytest.mark.more
def test_a_fast_rotor_that_heats_its_gas_a_thousandfold_is_not_halted(tmp_path):
    keys = {"motion": "turn", "vertices": GEAR, "mass": 1e9, "start_velocity": 20, "burn_in": 0}
    found = summary_of(
        tmp_path, **keys, disks=30, box=24, replicas=8, duration=50, sample_interval=5
    )
    assert found.replicas == 8 and found.reservoir_temperature > 3000


def test_the_table_shows_a_step_that_changes_along_an_axis(capsys):
    for keys, is_shown in (
        ({"density": 1, "radius": 0.1, "box": [8, 16]}, True),
        ({"mass": [5, 9]}, False),
    ):
        print_summary(dataset(*thermal(shape=(2,)), **keys), predictions=False)
        assert ("dt" in capsys.readouterr().out.split("\n\n")[0].split()) == is_shown


def test_inelastic_hits_lower_the_threshold_of_the_active_mode():
    keys = {"restitution": 0, "gamma_hat": -0.04, "mass": 100}
    scan = gpusim.Scan(**keys, kind="rh")
    assert theory.critical_gamma_hat(scan) == pytest.approx(-scan.setup_for().point.gamma / 2)
    assert theory.predict_point(scan).mode == "active"
    assert theory.mode(scan, friction=0.1) == "passive"
    assert "above -0.497 gamma" in warnings_for(**keys)["runaway"]


def test_a_second_outline_turns_about_centre_2_or_else_is_warned_of():
    keys = {"model": "ideal", "motion": "turn", "vertices": WEDGE, "centre": [0, 0], "kT": 2}
    keys |= {"kT_2": 1, "restitution_2": 0.5}

    def drift(**more):
        return theory.first_order_columns(gpusim.Scan(**keys, **more).setup_for().point, None, None)

    assert drift(vertices_2=WEDGE, centre_2=[0, 0]) == drift() != drift(vertices_2=WEDGE)
    assert "centre_2" in warnings_for(**keys, vertices_2=WEDGE)["second-centre"]
    assert "second-centre" in warnings_for(**keys, width_2=3)
    assert "second-centre" not in warnings_for(**keys)
    assert "second-centre" not in warnings_for(**keys, width_2=3, centre_2=[0, 0])


def test_a_formula_s_constant_may_be_named_centre_2():
    scan = gpusim.Scan(formula="-(x - centre_2)", parameters={"centre_2": [1, 2]})
    point = scan.setup_for(centre_2=2).point
    assert not point.has_two_reservoirs and point.total_force(0, x=0) == 2


def test_first_order_gives_the_granular_ratchet_s_drift():
    scan = gpusim.Scan(model="ideal", restitution=0.4, mass=100, theta="30 deg")
    point = scan.setup_for().point
    drift = 0.6 / 4 * math.sqrt(math.pi / 2) * point.epsilon * point.v0 * (1 - 0.5)
    assert theory.predict_point(scan).first_order_velocity == pytest.approx(drift)


@pytest.mark.more
def test_the_exact_solution_holds_for_a_rotor_under_very_weak_dry_friction():
    """The drift and the chance of being at rest are then linear in the friction."""
    keys = {"model": "ideal", "motion": "turn", "vertices": WEDGE, "centre": [0, 0], "kT": 1}
    weak, weaker = (
        theory.exact(gpusim.Scan(**keys, mass=10, formula=f"-{torque}*sign(v)"))
        for torque in (1e-4, 1e-6)
    )
    assert weak.moment(1) == pytest.approx(100 * weaker.moment(1), rel=0.01)
    assert weak.atom == pytest.approx(100 * weaker.atom, rel=0.01)
