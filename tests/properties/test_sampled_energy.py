"""The samples of heat and work, and the laws that they obey."""

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan
from gpusim.analysis import jackknife
from gpusim.model import Point, Setup
from tests.motors.cases import ROD, SCALENE, WEDGE
from tests.numpy_backend.test_agreement import compare_disks
from tests.support.statistics import assert_agrees

QUIET = {"backend": "cpu", "progress": False}
ENGINE = Scan(model="ideal", mass=5, kT_2=1, gamma_hat=0.1, replicas=8, duration=5000)
GAS = {"disks": 30, "box": 20, "mass": 5, "duration": 20, "sample_interval": 1, "burn_in": 2}
PUMPED = {"kind": "rh", "gamma_hat": -1, "omega": 0.5}


def run(scan, folder, **options):
    return gpusim.run(scan.replace(sample_energy=True), folder, **QUIET | options)


def case(backend, keys, name, *marks):
    return pytest.param(backend, keys, id=f"{backend}, {name}", marks=marks)


MORE, SLOW = pytest.mark.more, pytest.mark.slow
IDEAL = {"model": "ideal", "mass": 5, "kT_2": 1, "duration": 2000, "sample_interval": 100}
ROTOR = {"motion": "turn", "vertices": SCALENE, "vertices_2": ROD, "restitution": 0.5}


@pytest.mark.parametrize(
    ("backend", "keys"),
    [
        case("cpu", IDEAL | PUMPED, "ideal"),
        case(
            "cpu", IDEAL | ROTOR | {"formula": "0.1*sin(t/9) - x/9", "load": 0.1}, "formula", MORE
        ),
        case("numpy", IDEAL | PUMPED | {"load": 0.1}, "ideal", MORE),
        case("numpy", GAS | ROTOR | PUMPED | {"load": 1}, "disks", MORE),
        case("cpu", GAS | PUMPED, "disks", MORE),
        case("cpu", GAS | ROTOR | {"formula": "sin(t) - v", "load": 1}, "disks, formula", SLOW),
        case(
            "cpu",
            GAS | PUMPED | {"radius": 0, "box": 200, "disks": 400, "width": 30},
            "points",
            SLOW,
        ),
    ],
)
def test_the_first_law_holds_for_each_replica_at_every_sample(tmp_path, backend, keys):
    scan = Scan(**keys, replicas=8, variance_reduction=False)
    data = run(scan, tmp_path, backend=backend)
    energy = scan.setup_for().point.body.generalised_mass * data.velocity**2 / 2
    heat = data.heat + data.get("heat_2", 0)
    assert min(abs(heat).max(), abs(data.work).max()) > 1
    assert abs(energy - energy.isel(time=0) - heat - data.work).max() < 1e-4
    np.testing.assert_array_equal(data.heat.isel(time=-1), data.heat_sum)


@pytest.mark.more
def test_a_free_body_s_first_law_holds_to_the_step_s_accuracy(numpy):
    """Its load acts at the ends of a step, while its work is taken over the step's flight."""
    point = Point(disks=30, box=20.0, mass=5.0, motion="free", vertices=WEDGE, load=2.0)
    errors = []
    for dt in (0.1, 0.01):
        setup = Setup.create(point, sample_interval=3, dt=dt, burn_in=0, sample_energy=True)
        start = numpy.start(setup, 0, 16)
        simulation = numpy.hold([start])
        (samples,) = simulation.advance([setup.steps_per_sample])
        before, after = (
            point.mass * (body.velocity**2).sum(axis=1) / 2
            + point.body.moment_of_inertia * body.angular_velocity**2 / 2
            for body in (numpy.snapshot(each).body for each in (start, *simulation.finish()))
        )
        heat, work = (samples.others[name][:, -1] for name in ("heat", "work"))
        errors.append(np.std(after - before - heat - work) / work.std())
    assert errors[0] < 0.05 and errors[1] < errors[0] / 4


@pytest.mark.slow
def test_a_free_body_s_samples_agree_with_numpy(cpu, numpy):
    point = Point(disks=40, box=16.0, mass=5.0, motion="free", load=2.0, gamma_hat=1.0, kT_2=1.0)
    totals = compare_disks(cpu, numpy, point, interval=0.25, sample_energy=True)
    assert totals["body_collisions"].sum() >= 4


@pytest.mark.more
def test_whatever_holds_a_body_does_the_work_that_the_gas_takes(tmp_path):
    data = run(ENGINE.replace(gamma_hat=None, held_velocity=2), tmp_path)
    np.testing.assert_allclose(data.work, -2 * data.impulse, atol=1e-3)
    assert (data.work.isel(time=-1) > 100).all()


def test_sampling_the_energy_changes_no_trajectory_and_cannot_begin_later(tmp_path):
    plain, sampled = gpusim.run(ENGINE, tmp_path / "a", **QUIET), run(ENGINE, tmp_path / "b")
    np.testing.assert_array_equal(plain.velocity, sampled.velocity)
    assert {*sampled} - {*plain} == {"heat", "heat_2", "work"}
    with pytest.raises(InputError, match="sample_energy"):
        run(ENGINE, tmp_path / "a")


def test_the_sums_go_on_when_a_store_is_extended(tmp_path):
    run(ENGINE.replace(duration=2000), tmp_path / "a")
    extended, whole = run(ENGINE, tmp_path / "a"), run(ENGINE, tmp_path / "b")
    for name in ("heat", "heat_2", "work"):
        np.testing.assert_array_equal(extended[name], whole[name])


def test_a_merge_keeps_the_samples_of_the_inputs_that_have_them(tmp_path):
    sampled = run(ENGINE, tmp_path / "a")
    plain = gpusim.run(ENGINE.replace(seed=1), tmp_path / "b", **QUIET)
    merged = gpusim.merge([sampled, plain], tmp_path / "merged")
    np.testing.assert_array_equal(merged.heat_2[:8], sampled.heat_2)
    assert merged.work[8:].isnull().all()


@pytest.mark.parametrize("motion", ["slide", "free"])
def test_a_constant_may_be_called_work_unless_the_work_is_sampled(motion):
    scan = Scan(motion=motion, formula="-work*v*impulse", parameters={"work": 1, "impulse": 2})
    with pytest.raises(InputError, match='samples an array "work"'):
        scan.replace(sample_energy=True)


@pytest.mark.more
def test_the_integral_fluctuation_theorem_holds_between_two_temperatures(tmp_path):
    """With no burn-in the body starts at the first gas's kT, which fixes its own entropy."""
    keys = {"mass": 5, "kT": 1.5, "kT_2": 1, "vertices_2": ROD, "burn_in": 0}
    scan = Scan(model="ideal", **keys, replicas=200_000, duration=1000, sample_interval=1000)
    end = run(scan, tmp_path).isel(time=-1).load()
    end["entropy"] = end.heat_2 * (1 / 1.5 - 1 / 1)
    assert_agrees(jackknife(lambda d: np.exp(-d.entropy).mean(), end), (1, 0), resolving=0.03)
    assert np.exp(-end.entropy.mean()) < 0.9
