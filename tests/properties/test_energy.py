"""The body's balance of energy, and the bounds on its efficiency."""

from itertools import product

import numpy as np
import pytest

import gpusim
from gpusim.model.dynamics import gas_friction
from gpusim.theory import first_order_columns
from tests.properties.combinations import GEAR, PERIODIC, TRIANGLE, WEDGE, accepted, briefly
from tests.support.statistics import BOUND


def run(folder, backend="cpu", **keys):
    data = gpusim.run(gpusim.Scan(**keys), folder / "a.zarr", backend=backend, progress=False)
    summary = gpusim.summarize(data, predictions=False)
    return data, {name: summary[name].item() for name in summary}


def kinetic_energy_gain(data, point):
    square = (data.velocity**2).mean("replica").values
    return point.body.generalised_mass / 2 * (square[-1] - square[0])


@pytest.mark.more
@pytest.mark.parametrize(
    "keys",
    [
        keys
        for keys in accepted(range(30, 60))
        if keys["motion"] != "free" and keys.get("formula") != PERIODIC
    ],
)
def test_the_powers_and_heat_flows_add_up_to_the_gain_in_kinetic_energy(keys, tmp_path):
    """That gain is zero in a steady state. With it, even a short run must balance."""
    keys = briefly(keys)
    data, found = run(tmp_path, "numpy", **keys)
    point, drift = gpusim.Scan(**keys).setup_for().point, found["plain_mean_velocity"]
    flows = [found["drive_power"], point.load * drift, found["heat_flow"], found["heat_flow_2"]]
    balance = np.nansum(flows) - kinetic_energy_gain(data, point) / keys["duration"]

    # Among disks a constant force misplaces each hit's change of velocity by up to half a step.
    push = abs(point.load) + abs(keys.get("force", 0))
    jumps = found["body_collision_rate"] * 4 * point.epsilon * point.thermal_speed
    step_error = push * jumps * found["dt"] / 2 if keys["model"] == "disks" else 0
    assert abs(balance) <= step_error + 1e-9 * point.gamma * point.v0**2
    if "force" in keys:
        assert found["drive_power"] == pytest.approx(keys["force"] * drift, rel=1e-12)


@pytest.mark.more
@pytest.mark.parametrize("backend", ["numpy", pytest.param("cpu", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "drive", [{"kind": "constant", "force": 0.001}, {"formula": "0.001*tanh(v + 100)"}]
)
def test_a_weak_drive_beside_a_strong_load_has_its_own_power(backend, drive, tmp_path):
    """The load's step error is nine times this power, and of the other sign."""
    keys = {"motion": "turn", "vertices": TRIANGLE, "mass": 5, "restitution": 0, "load": -3}
    keys |= {"disks": 30, "box": 20, "radius": 0, "variance_reduction": False, "sleep": False}
    keys |= {"start_velocity": -1.2, "burn_in": 0, "duration": 2, "replicas": 4}
    _, found = run(tmp_path, backend, **keys, **drive)
    assert found["drive_power"] == pytest.approx(0.001 * found["mean_velocity"], rel=0.02)


def engines():
    """Rotors in two ideal gases, each loaded at a random share of what would stall it.

    Beside a very thin second gas, almost no heat flows to hide an uncounted source of work.
    """
    generator = np.random.default_rng(0)
    for density, kT, restitution, is_driven in product(
        (1e-6, 3e-3), (0.5, 3.9), (0, 1), (False, True)
    ):
        keys = {"model": "ideal", "motion": "turn", "vertices": WEDGE, "centre": [0, 0]}
        keys |= {"mass": generator.uniform(2, 5), "restitution": restitution}
        keys |= {"density": 0.002, "density_2": density, "kT_2": kT}
        keys |= {"width_2": 4, "theta_2": "90 deg", "centre_2": [0, 0]}
        point = gpusim.Scan(**keys).setup_for().point
        if is_driven:
            keys |= {"kind": "constant", "force": point.gamma * point.v0}
        theory = first_order_columns(gpusim.Scan(**keys).setup_for().point, None, None)
        stall = -gas_friction(point) * theory["first_order_velocity"]
        yield keys | {"load": generator.uniform(0.1, 0.4) * stall, "replicas": 32, "duration": 4e5}


@pytest.mark.more
def test_an_efficiency_lies_between_zero_and_one_and_under_carnot_s(tmp_path):
    given = []
    for number, keys in enumerate(engines()):
        _, found = run(tmp_path / str(number), **keys, sample_interval=4e4)
        if np.isnan(found["efficiency"]):
            continue
        cold, hot = sorted([4, keys["kT_2"]])
        limit = 1 if "force" in keys else 1 - cold / hot
        assert 0 < found["efficiency"] < min(limit + BOUND * found["efficiency_error"], 1), keys
        given.append("force" in keys)
    assert set(given) == {True, False}


@pytest.mark.more
@pytest.mark.parametrize(
    "keys",
    [
        {"vertices": GEAR, "disks": 20, "box": 24, "radius": 0, "kT": 0, "swim_speed": 2}
        | {"turn_rate": 0.1, "mass": 5, "kind": "constant", "force": 0.01, "load": -1}
        | {"duration": 1000},
        {"model": "ideal", "vertices": TRIANGLE, "centre": [0, 0], "mass": 2, "restitution": 0}
        | {"kT_2": 3.9, "density_2": 1e-5, "load": 0.0004, "duration": 4e5},
        # The drive cools the body, so the gas does most of the work.
        {"model": "ideal", "vertices": TRIANGLE, "centre": [0, 0], "mass": 2, "kT_2": 4.1}
        | {"density_2": 1e-6, "gamma_hat": 0.3, "load": 0.002, "duration": 4e5},
    ],
    ids=["swimmers", "inelastic hits", "a cooling drive"],
)
def test_there_is_no_efficiency_where_something_uncounted_does_the_work(keys, tmp_path):
    _, found = run(tmp_path, motion="turn", replicas=32, sample_interval=1000, **keys)
    assert keys["load"] * found["mean_velocity"] < -BOUND * abs(
        keys["load"] * found["mean_velocity_error"]
    )
    assert np.isnan(found["efficiency"])
