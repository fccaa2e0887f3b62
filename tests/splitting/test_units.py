"""Other units of length, time and mass change each result by its dimension, and no more."""

import numpy as np
import pytest

import gpusim
from gpusim.model import Setup
from tests.splitting.cases import codes, find

# Powers of ten, since the chosen threshold is rounded to two digits.
LENGTH, TIME, MASS = 1e-6, 1e3, 1e-12
OUTLINE = np.array([[0, 0], [6, 0], [0, 2]])
BODIES = {
    "slider": {"motion": "slide", "restitution": 0.5},
    "rotor": {"motion": "turn", "restitution": 0.5},
}


@pytest.fixture(autouse=True)
def same_random_numbers(monkeypatch):
    """They would otherwise follow from the parameters' values."""
    monkeypatch.setattr(Setup, "key", property(lambda setup: setup.stored_key or (1, 2)))


def in_units(body, length, time, mass, **others):
    """A body that drives itself, with a scan's keys, and the unit of its position."""
    position = 1 if body["motion"] == "turn" else length
    friction = mass * (length / position) ** 2 / time
    keys = {
        "vertices": (OUTLINE * length).tolist(),
        "mass": 10 * mass,
        "disk_mass": mass,
        "kT": 4 * mass * (length / time) ** 2,
        "kind": "rh",
        "scaled_gamma_hat": -2.0,
        "omega": (0.3 if body["motion"] == "turn" else 0.005) * friction * (time / position) ** 2,
        "sample_interval": 10 * time,
        "duration": 40 * time,
    }
    return gpusim.Scan(**body, **keys, **others), position


@pytest.mark.parametrize("body", ["rotor", pytest.param("slider", marks=pytest.mark.slow)])
@pytest.mark.more
def test_every_column_of_reversals_scales_by_its_dimension(body):
    def found_in(length, time, mass):
        gas = {"model": "ideal", "density": 0.002 / length**2, "target_error": 0.25}
        scan, position = in_units(BODIES[body], length, time, mass, **gas)
        return find(scan, None), position

    (usual, _), (found, position) = found_in(1, 1, 1), found_in(LENGTH, TIME, MASS)
    assert codes(usual) == codes(found) == []
    assert found["method"] == usual["method"]
    units = {"time": TIME, "fraction": 1, "velocity": position / TIME, "threshold": position / TIME}
    for name in set(usual.data_vars) - {"method", "warnings"}:
        unit = units[name.removesuffix("_error").rpartition("_")[2]]
        assert found[name].item() / unit == pytest.approx(usual[name].item(), rel=1e-4), name


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.more
def test_every_variable_of_a_trajectory_scales_by_its_dimension(body, tmp_path):
    def replayed_in(length, time, mass):
        gas = {"disks": 20, "box": 24 * length, "radius": length / 2, "gamma_th": mass / time}
        run = {"replicas": 1, "burn_in": 10 * time, "variance_reduction": False}
        scan, position = in_units(BODIES[body], length, time, mass, **gas, **run)
        data = gpusim.run(scan, tmp_path / f"{length}.zarr", backend="cpu", progress=False)
        assert data.body_collisions > 5
        return gpusim.trajectory(data), position

    (usual, _), (found, position) = replayed_in(1, 1, 1), replayed_in(LENGTH, TIME, MASS)
    assert np.isnan(found.parted_at)
    assert found.box == pytest.approx(usual.box * LENGTH)
    units = {"time": TIME, "position": position, "velocity": position / TIME, "angle": 1}
    units |= {"centre": LENGTH, "outline": LENGTH, "asleep": 1}
    units |= {"disk_position": LENGTH, "disk_velocity": LENGTH / TIME}
    for name in ("time", *usual.data_vars):
        np.testing.assert_allclose(found[name] / units[name], usual[name], atol=1e-4, err_msg=name)
