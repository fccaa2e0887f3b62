"""A gas's own friction and asymmetry, and first order with them."""

import json

import numpy as np
import pytest

import gpusim
from gpusim.analysis import ImpulseGrowth, _impulse
from gpusim.cli import main
from tests.analysis.synthetic import dataset, ornstein_uhlenbeck, thermal
from tests.motors.cases import reference_motors
from tests.support.statistics import assert_agrees

QUIET = {"backend": "cpu", "progress": False}


def found(result, name):
    return result[name].item(), result[f"{name}_error"].item()


def test_the_ideal_reservoir_gives_back_eq_6_and_the_paper_s_asymmetry():
    scan = gpusim.Scan(
        model="ideal",
        kT=9,
        disk_mass=2,
        theta=["45 deg", "90 deg"],
        mass=[5, 20],
        target_error=0.04,
    )
    result = gpusim.calibrate(scan, **QUIET)
    assert result.friction.dims == ("theta",)
    for at in range(2):
        gas, point = result.isel(theta=at), scan.setup_at((0, at)).point
        assert_agrees(found(gas, "friction"), (point.gamma, 0), resolving=0.07 * point.gamma)
        assert_agrees(found(gas, "asymmetry"), (point.asymmetry, 0), resolving=0.07)
        assert gas.warnings.item() == []


@pytest.mark.more
@pytest.mark.parametrize(
    "keys", [{"restitution": 0.2}, {"motion": "turn", "kT_2": 1, "restitution_2": 0}]
)
def test_out_of_equilibrium_the_friction_is_the_slope_of_the_force(keys):
    gas = gpusim.calibrate(gpusim.Scan(model="ideal", **keys, target_error=0.005), **QUIET)
    exact = (
        gpusim.theory.predict_point(gpusim.Scan(**keys, held_velocity=velocity)).exact_gas_force
        for velocity in (-1e-4, 1e-4)
    )
    friction = np.subtract(*exact) / 2e-4
    assert gas.ideal_friction == pytest.approx(friction)
    assert_agrees(found(gas, "friction"), (friction, 0), resolving=0.04 * friction)
    assert_agrees(found(gas, "gas_force"), (0, 0), resolving=0.1 * friction)
    assert np.isnan(gas.asymmetry) and np.isnan(gas.lag) and gas.warnings.item() == []


@pytest.mark.slow
def test_among_swimmers_it_gives_the_force_at_rest_too():
    row = reference_motors("held_bodies.jsonl")["wedge_among_swimmers"]
    gas = gpusim.calibrate(gpusim.Scan(**row["keys"]), **QUIET)
    assert_agrees(found(gas, "gas_force"), row["gas_force"], resolving=0.2 * row["gas_force"][0])
    assert 0 < gas.friction_error <= 0.02 * gas.friction and gas.warnings.item() == []


@pytest.mark.slow
def test_the_paper_s_gas_of_points_has_its_own_coefficients(capsys):
    """An independent C program measured the expected values."""
    with pytest.raises(SystemExit, match="0"):
        main(["calibrate", "--set", "radius=0", "--json", "--backend", "cpu", "--no-progress"])
    (row,) = json.loads(capsys.readouterr().out)
    assert_agrees((row["friction"], row["friction_error"]), (0.0685, 0.0002), resolving=0.003)
    assert_agrees((row["asymmetry"], row["asymmetry_error"]), (0.310, 0.007), resolving=0.12)
    assert row["asymmetry_error"] < 0.03 * row["asymmetry"] and row["warnings"] == []


@pytest.mark.parametrize(("memory", "lags"), [(0.1, (1, 1)), (1.0, (2, 8)), (30.0, None)])
def test_lags_follow_the_gas_s_memory_and_a_long_one_is_flagged(memory, lags):
    """The impulse of a force that is correlated over `memory`."""
    impulse, _ = ornstein_uhlenbeck(np.random.default_rng(0), 200, 2000, 1.0, memory, speed=1.0)
    data = dataset(0 * impulse, impulse / 20, spacing=1.0, model="ideal", mass=20, kT=1)
    friction, _, lag, warnings = ImpulseGrowth().add(data).coefficients()
    if lags:
        assert lags[0] <= lag <= lags[1] and not warnings
        assert_agrees(friction, (memory, 0), allowance=0.02 * memory, resolving=0.15 * memory)
    else:
        assert warnings[0].startswith("no-plateau")


def test_the_friction_includes_a_long_time_tail(monkeypatch):
    """The impulse's variance is 2 kT (gamma t - c log t), which has the tail's 1 / t^2."""

    def moments(impulse, lags):
        variance = 2 * (0.07 * lags - 0.001 * np.log(lags))
        return np.broadcast_to([[variance], [0 * variance]], (2, len(impulse), len(lags)))

    monkeypatch.setattr(_impulse, "_moments", moments)
    data = dataset(*thermal(), spacing=1.0, model="ideal", kT=1)
    friction, _, lag, _ = ImpulseGrowth().add(data).coefficients()
    assert lag == 1 and friction.value == pytest.approx(0.07, rel=1e-9)  # and not 0.06945


def test_a_measured_asymmetry_enters_first_order_everywhere(capsys):
    arguments = ["--set", "mass=100", "--set", "gamma_hat=0.29", "--friction", "0.0685", "--json"]
    with pytest.raises(SystemExit, match="0"):
        main(["theory", *arguments, "--asymmetry", "0.31"])
    (row,) = json.loads(capsys.readouterr().out)
    assert row["first_order_velocity"] == pytest.approx(0.00096, abs=5e-6)

    data = dataset(*thermal(shape=(2,)), mass=100, gamma_hat=[0.1, 0.29])
    summary = gpusim.summarize(data, 0.0685, asymmetry=0.31)
    assert summary.first_order_velocity[1] == row["first_order_velocity"]
    ax = gpusim.plot.drift(summary, scaled=False, exact=False)
    curve = next(line for line in ax.lines if line.get_linestyle() == "--")
    assert curve.get_ydata()[-1] == pytest.approx(row["first_order_velocity"])


@pytest.mark.parametrize("asymmetry", [float("nan"), "large", True])
def test_a_bad_asymmetry_is_refused(asymmetry):
    with pytest.raises(gpusim.InputError, match="asymmetry must be a number"):
        gpusim.theory.predict_point(gpusim.Scan(), asymmetry=asymmetry)
