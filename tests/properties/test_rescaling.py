"""Other units of mass, length and time rescale each result by its dimension, and do no more."""

import numpy as np
import pytest

import gpusim
from gpusim.analysis import edge_forces, gas_fields
from gpusim.model import Setup
from gpusim.model.dimensions import ENERGY, FORCE, LENGTH, RATE, SPEED, TIME, Dimension
from gpusim.results import DESCRIPTIONS
from tests.properties.combinations import PERIODIC, TRIANGLE, accepted, briefly, factor, rescaled

UNITS = 1e-3, 1e-6, 1e2
EDGES = {"hit_rate": RATE, "pressure": Dimension(mass=1, time=-2), "force_x": FORCE}
MAPS = {"density": Dimension(length=-2), "flow_x": SPEED, "temperature": ENERGY, "x": LENGTH}


@pytest.fixture(autouse=True)
def same_random_numbers(monkeypatch):
    monkeypatch.setattr(Setup, "key", (1, 2))  # which otherwise hashes the values


def assert_rescaled(plain, scaled, dimensions, motion, rtol=1e-5):
    for name, dimension in dimensions.items():
        expected = plain[name].values * factor(dimension, UNITS, motion)
        # An error is a difference of such values, and so has fewer digits.
        size = plain[name.removesuffix("_error")].values * factor(dimension, UNITS, motion)
        atol = rtol * np.abs(np.nan_to_num(size)).max()
        np.testing.assert_allclose(scaled[name].values, expected, rtol, atol, err_msg=name)


def numbers_of(summary):
    """The dimension of each, by name."""
    names = (name for name in summary if summary[name].dtype.kind == "f" and name in DESCRIPTIONS)
    dimensions = {name: DESCRIPTIONS[name].dimension for name in names}
    return {name: dimension for name, dimension in dimensions.items() if dimension is not None}


def codes(summary):
    return [warning.partition(":")[0] for warning in summary.warnings.item()]


def assert_runs_rescale(keys, folder, backend, predictions):
    runs = [
        gpusim.run(gpusim.Scan(**each), folder / name, backend=backend, progress=False)
        for name, each in (("plain", keys), ("scaled", rescaled(keys, UNITS)))
    ]
    plain, scaled = (gpusim.summarize(each, predictions=predictions) for each in runs)
    assert_rescaled(plain, scaled, numbers_of(plain), keys["motion"])
    assert codes(scaled) == codes(plain)
    return runs


def test_the_default_step_and_burn_in_are_times():
    for keys in accepted(range(150)):
        keys |= {"sample_interval": 1e4, "duration": 1e4}
        plain, scaled = (gpusim.Scan(**each).setup_for() for each in (keys, rescaled(keys, UNITS)))
        assert scaled.dt == pytest.approx(plain.dt * UNITS[2], rel=1e-3), keys
        assert scaled.burn_in == pytest.approx(plain.burn_in * UNITS[2], rel=1e-3), keys


@pytest.mark.more
@pytest.mark.parametrize("keys", list(accepted(range(20))))
def test_every_measured_column_has_its_dimension(keys, tmp_path):
    assert_runs_rescale(briefly(keys), tmp_path, "numpy", predictions=False)


@pytest.mark.slow
@pytest.mark.parametrize("keys", list(accepted(range(120, 150))))
def test_so_has_each_from_the_kernels(keys, tmp_path):
    assert_runs_rescale(briefly(keys), tmp_path, "cpu", predictions=False)


@pytest.mark.slow
@pytest.mark.parametrize("keys", list(accepted(range(100, 120))))
def test_so_have_the_predictions_and_the_fields(keys, tmp_path):
    keys = briefly(keys) | {"field_bins": 2}
    plain, scaled = assert_runs_rescale(keys, tmp_path, "numpy", predictions=True)
    # The fields are sums of rounded velocities, and the rounding goes by powers of two.
    assert_rescaled(edge_forces(plain), edge_forces(scaled), EDGES, "slide", rtol=1e-2)
    if keys["model"] == "disks":
        assert_rescaled(gas_fields(plain), gas_fields(scaled), MAPS, "slide", rtol=1e-2)


@pytest.mark.more
def test_a_rotor_s_hit_rate_under_a_periodic_torque_does_not_depend_on_the_unit_of_length(tmp_path):
    keys = {"model": "ideal", "motion": "turn", "vertices": [[0, 0], [6, 0], [0, 2]], "mass": 5.0}
    keys |= {"density": 0.002, "kT": 4.0, "disk_mass": 1.0, "duration": 1500.0, "replicas": 20}
    keys |= {"formula": PERIODIC, "parameters": {"a": 30.0, "T": 500.0}}
    plain, _ = assert_runs_rescale(keys | {"sample_interval": 50.0}, tmp_path, "cpu", False)
    assert np.isfinite(gpusim.summarize(plain, predictions=False).body_collision_rate)


@pytest.mark.more
def test_nor_does_whether_its_hit_rate_among_disks_is_withheld(tmp_path):
    keys = {"motion": "turn", "vertices": TRIANGLE, "mass": 200.0, "disks": 12, "box": 20.0}
    keys |= {"kT": 4.0, "disk_mass": 1.0, "gamma_th": 1.0, "radius": 0.0}
    keys |= {"formula": PERIODIC, "parameters": {"a": 0.1, "T": 3.7}}
    plain, _ = assert_runs_rescale(briefly(keys, steps=100), tmp_path, "numpy", False)
    assert np.isfinite(gpusim.summarize(plain, predictions=False).body_collision_rate)


@pytest.mark.more
@pytest.mark.parametrize("motion", ["slide", "turn"])
def test_calibration_gives_a_friction_a_number_and_a_time(motion):
    keys = {"model": "ideal", "motion": motion, "vertices": TRIANGLE, "density": 0.01}
    keys |= {"kT": 4.0, "disk_mass": 1.0, "mass": 5.0, "target_error": 0.5}
    plain, scaled = (
        gpusim.calibrate(gpusim.Scan(**each), backend="cpu", progress=False)
        for each in (keys, rescaled(keys, UNITS))
    )
    friction = DESCRIPTIONS["friction"].dimension
    dimensions = dict.fromkeys(("friction", "friction_error", "ideal_friction"), friction)
    dimensions |= dict.fromkeys(("asymmetry", "ideal_asymmetry"), Dimension()) | {"lag": TIME}
    assert_rescaled(plain, scaled, dimensions, motion, rtol=1e-3)
