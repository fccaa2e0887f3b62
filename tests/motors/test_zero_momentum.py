"""A start with no momentum, and the temperature of a second gas."""

import numpy as np
import pytest

import gpusim
from gpusim.backends import trials
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.model import Point, Setup
from tests.motors.cases import MOTIONS, measured
from tests.support.statistics import BOUND, assert_agrees

TWO_GASES = {"disks": 21, "disks_2": 30, "box": 24, "kT_2": 1.0, "disk_mass_2": 3.0}


def started(backend, **keys):
    return backend.snapshot(backend.start(Setup.create(Point(**TWO_GASES, **keys)), 0, 400))


@pytest.mark.more
@pytest.mark.parametrize("motion", MOTIONS)
def test_each_gas_and_the_body_start_at_rest_and_the_gases_keep_their_temperatures(numpy, motion):
    start = started(numpy, motion=motion, zero_momentum=True)
    assert not start.body.velocity.any() and not start.body.angular_velocity.any()
    for gas, variance in zip(np.split(start.disk_velocity, [21], axis=1), (4, 1 / 3), strict=True):
        assert abs(gas.mean(axis=1)).max() < 1e-6
        assert gas.var(axis=1, ddof=1).mean() == pytest.approx(variance, rel=BOUND / 8000**0.5)


@pytest.mark.more
def test_a_given_start_velocity_stands(numpy):
    start = started(numpy, zero_momentum=True, start_velocity=2.0)
    np.testing.assert_allclose(start.body.velocity[:, 0], 2)


@pytest.mark.more
def test_without_a_thermostat_the_body_drifts_with_the_wind_unless_that_is_removed(tmp_path):
    scan = gpusim.Scan(disks=20, box=24, gamma_th=0, mass=5, replicas=64, duration=5000)
    spreads = []
    for name, each in {"windy": scan, "still": scan.replace(zero_momentum=True)}.items():
        data = gpusim.run(each, tmp_path / name, backend="cpu", progress=False)
        spreads.append(float(data.displacement.std()) / 5000)
    wind = (4 / (20 + 5)) ** 0.5  # the thermal speed of the whole system
    assert spreads[0] == pytest.approx(wind, rel=BOUND / 128**0.5) and spreads[1] < wind / 5


@pytest.mark.more
@pytest.mark.parametrize("is_still", [False, True])
def test_the_warning_of_no_thermostat_names_the_key_unless_it_is_set(tmp_path, is_still):
    keys = {"disks": 20, "box": 24, "gamma_th": 0, "gamma_hat": 0.1, "replicas": 10, "burn_in": 0}
    scan = gpusim.Scan(**keys, duration=20, zero_momentum=is_still)
    data = gpusim.run(scan, tmp_path, backend="cpu", progress=False)
    (warning,) = gpusim.summarize(data, predictions=False).warnings.item()
    assert warning.startswith("no-thermostat") and ("zero_momentum" in warning) != is_still


@pytest.mark.more
@pytest.mark.parametrize(
    "gas",
    [TWO_GASES, pytest.param(TWO_GASES | {"radius": 0, "box": 300}, marks=pytest.mark.slow)],
    ids=["disks", "sleeping points"],
)
def test_each_gas_has_its_own_temperature(tested, tmp_path, gas):
    """The body is so heavy that it carries next to no heat between them."""
    keys = gas | {"mass": 1e4, "variance_reduction": False, "burn_in": 0, "sample_interval": 5}
    assert (choose_scheme(gpusim.Scan(**keys).setup_for()) is SLEEPING_POINTS) == ("radius" in gas)
    found = measured(tested, tmp_path, **keys, replicas=32, duration=2000)
    assert_agrees(found("reservoir_temperature"), (4, 0), resolving=0.12)
    assert_agrees(found("reservoir_temperature_2"), (1, 0), resolving=0.03)


@pytest.mark.more
@pytest.mark.parametrize(
    "keys",
    [
        {},
        pytest.param({"disks": 501, "disks_2": 600, "box": 225}, marks=pytest.mark.slow),
        pytest.param({"radius": 0.0, "box": 300, "disks_2": 200}, marks=pytest.mark.slow),
    ],
    ids=["windows", "block", "sleeping points"],
)
def test_a_gpu_sums_each_gas_s_temperature_as_the_cpu_does(cuda, cpu, keys):
    trial = trials.Trial(Point(**TWO_GASES | keys), 0.4, variance_reduction=False)
    ours, theirs = (trials.run_trial(each, trial).totals for each in (cuda, cpu))
    for name in ("temperature_sum", "temperature_2_sum"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3)
