"""The force on a body that is held still or dragged, on every backend."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import gpusim
from gpusim.analysis import slope
from gpusim.backends import trials
from gpusim.backends.schemes import SLEEPING_POINTS, choose_scheme
from gpusim.model import Point, Setup
from gpusim.theory import predict_point
from tests.ideal.runs import assert_splitting_changes_nothing, measure
from tests.motors.cases import ROD, SCALENE, WEDGE, measured, reference_motors
from tests.numpy_backend.test_agreement import compare, compare_disks
from tests.support.cuda_emulator import emulated_gpu
from tests.support.statistics import BOUND, assert_agrees, mean_and_error

REFERENCES = reference_motors("held_bodies.jsonl")
SMALL_GAS = {"disks": 20, "box": 24}
SECOND_GAS = {"kT_2": 1.0, "disk_mass_2": 2.0, "restitution_2": 0.5, "vertices_2": ROD}
IDEAL = {
    "base first": {"held_velocity": 1.5},
    "apex first, faster than the disks": {"held_velocity": -6.0},
    "inelastic, in other units": {
        "held_velocity": 1.0,
        "restitution": 0.3,
        "kT": 9.0,
        "disk_mass": 2.5,
    },
    "rotor": {"held_velocity": -0.4, "motion": "turn", "vertices": SCALENE},
    "rotor in two gases": {"held_velocity": 0.4, "motion": "turn", **SECOND_GAS},
}


def slowly(name, *values):
    return pytest.param(name, *values, marks=pytest.mark.slow)


@pytest.mark.more
@pytest.mark.parametrize(
    ("name", "time", "resolving"),
    [
        ("dragged_base_first", 4e5, 0.05),
        slowly("dragged_apex_first", 2e6, 0.03),
        slowly("dragged_among_disks", 2e6, 0.06),
        slowly("wedge_among_swimmers", 2e6, 0.1),
        slowly("spun_blade", 2e6, 0.04),
        # The reference is only six errors from zero. The last test here resolves such a force.
        slowly("inelastic_at_rest", 2e7, 1.5),
    ],
)
def test_the_force_among_disks_matches_the_reference(tested, tmp_path, name, time, resolving):
    row = REFERENCES[name]
    clock = {"duration": time / 50, "sample_interval": 10}
    found = measured(tested, tmp_path, **row["keys"], **clock, replicas=50)
    force, temperature = row["gas_force"], row["reservoir_temperature"]
    assert_agrees(found("gas_force"), force, resolving=resolving * force[0])
    assert_agrees(found("reservoir_temperature"), temperature, resolving=0.015 * temperature[0])


def test_the_exact_force_is_the_integral_over_the_outline_and_the_disks_speeds():
    """For a rod that turns about its end. Both faces have each lever, with opposite signs."""
    point = Point(motion="turn", vertices=ROD, centre=(0, -2), restitution=0.3, disk_mass=2.5)
    point = replace(point, held_velocity=0.7)
    spread = math.sqrt(point.kT / point.disk_mass)

    def pressure(lever):
        def flux(w):
            return w**2 * math.exp(-(((w - 0.7 * lever) / spread) ** 2) / 2)

        return quad(flux, 0, 40)[0] / (spread * math.sqrt(math.tau))

    torque = -point.density * 1.3 * 2.5 * quad(lambda lever: lever * pressure(lever), -4, 4)[0]
    assert predict_point(point).exact_gas_force == pytest.approx(torque, rel=1e-7)


@pytest.mark.parametrize("keys", [{}, {"motion": "turn", "vertices": SCALENE, "restitution": 0.2}])
def test_the_exact_force_is_zero_at_rest_and_has_the_slope_of_eq_6(keys):
    def force(velocity):
        return predict_point(Point(**keys, held_velocity=velocity)).exact_gas_force

    assert force(0.0) == 0
    assert (force(-1e-4) - force(1e-4)) / 2e-4 == pytest.approx(Point(**keys).inelastic_gamma)


@pytest.mark.more
@pytest.mark.parametrize("case", IDEAL)
def test_the_ideal_reservoir_s_sampled_force_is_the_exact_one(tested, tmp_path, case):
    clock = {"duration": 2e6, "sample_interval": 2e5, "replicas": 64}
    found = measured(tested, tmp_path, model="ideal", **IDEAL[case], **clock)
    exact = predict_point(Point(**IDEAL[case]))
    for name in ("gas_force", "heat_flow", "heat_flow_2"):
        if value := getattr(exact, f"exact_{name}"):
            assert_agrees(found(name), (value, 0), resolving=0.03 * value)


@pytest.mark.more
@pytest.mark.parametrize("case", IDEAL)
def test_impulses_in_the_ideal_reservoir_agree_with_numpy(cpu, numpy, case):
    setup = Setup.create(Point(model="ideal", **IDEAL[case]), burn_in=200)
    fast, _ = compare(cpu, numpy, setup, samples=3, replicas=8, tolerance=1e-4)
    assert fast.totals["body_collisions"].sum() >= 100
    np.testing.assert_allclose(fast.velocity, setup.point.held_velocity, rtol=1e-14)


CROWD = {"disks": 40, "box": 16.0}
AMONG_DISKS = {
    "slider": Point(**CROWD, held_velocity=1.5, restitution=0.3),
    "concave slider": Point(**CROWD, held_velocity=-1.0, vertices=WEDGE),
    "rotor in two gases": Point(**CROWD, **SECOND_GAS, held_velocity=0.5, motion="turn"),
}


@pytest.mark.more
@pytest.mark.parametrize("case", ["slider", slowly("concave slider"), slowly("rotor in two gases")])
def test_impulses_among_disks_agree_with_numpy(cpu, numpy, case):
    totals = compare_disks(cpu, numpy, AMONG_DISKS[case], interval=0.25)
    assert totals["body_collisions"].sum() >= 4 and totals["impulse_sum"].any()


@pytest.mark.more
def test_splitting_a_held_body_s_run_changes_no_bit(cpu):
    point = AMONG_DISKS["slider"]
    companion = Setup.create(replace(point, held_velocity=0.0, disks=43), variance_reduction=False)
    setup = Setup(point, 0, 2.5, 25, 20, variance_reduction=False)
    assert_splitting_changes_nothing(cpu, setup, companion, [1, 20, 45, 77, 150])


POINTS = Point(radius=0.0, width=8.0, held_velocity=0.2)
# One for each kind of kernel. Two have every option that goes with a held body.
KERNELS = {
    "windows": trials.Trial(AMONG_DISKS["slider"], 1.5, variance_reduction=False),
    "ideal": trials.Trial(
        Point(model="ideal", **IDEAL["rotor in two gases"]), 400.0, False, 0, True
    ),
    "sleeping points": trials.Trial(
        replace(POINTS, motion="turn", held_velocity=0.05, **SECOND_GAS), 30.0, "always", 0, True
    ),
    "block": trials.Trial(
        Point(disks=501, box=225.0, width=30.0, held_velocity=0.2, kT_2=1.0), 1.0, False, 0, True
    ),
}


@pytest.mark.more
@pytest.mark.parametrize("capability", [(7, 5), (12, 0)])
@pytest.mark.parametrize("case", ["windows", "ideal", slowly("sleeping points"), slowly("block")])
def test_the_oldest_and_the_newest_gpu_give_the_cpu_s_impulses(cuda, cpu, case, capability):
    trial = KERNELS[case]
    expected = trials.run_trial(cpu, trial)
    with emulated_gpu(capability=capability):
        finding = trials.compare(case, cuda, trial, lambda: expected)
        spoilt = expected._replace(sums=expected.sums | {"impulse": -expected.sums["impulse"]})
        assert not trials.compare(case, cuda, trial, lambda: spoilt).passed
    assert finding.passed, finding.detail


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [0.0, 0.7, -3.0])
def test_sleeping_particles_push_a_dragged_body_as_wakeful_ones_do(tested, tmp_path, velocity):
    keys = {"radius": 0, "held_velocity": velocity, "variance_reduction": False, "burn_in": 1000}
    keys |= {"duration": 2e4, "replicas": 100}
    assert choose_scheme(gpusim.Scan(**keys).setup_for()) is SLEEPING_POINTS
    asleep = measured(tested, tmp_path / "a", **keys)
    awake = measured(tested, tmp_path / "b", **keys, sleep=False, seed=1)
    hits = awake("body_collision_rate")
    assert_agrees(asleep("body_collision_rate"), hits, resolving=0.12 * hits[0])
    assert_agrees(asleep("gas_force"), awake("gas_force"), resolving=0.008 + 0.003 * velocity**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"held_velocity": 0.2},
        {"held_velocity": 0.05, "motion": "turn", "sleep": False, **SECOND_GAS},
    ],
    ids=["slider", "rotor in two gases"],
)
def test_the_control_variate_has_mean_zero_and_removes_most_of_the_force_s_noise(tmp_path, keys):
    scan = gpusim.Scan(radius=0, **keys, variance_reduction="always", replicas=1000, duration=4000)
    data = gpusim.run(scan, tmp_path, backend="cpu", progress=False)
    plain, control = (
        mean_and_error(data[name] / 4000) for name in ("impulse_sum", "force_control")
    )
    assert_agrees(control, (0, 0), resolving=0.6 * plain[0])
    # With the coefficient 1, which tests the control variate's units too.
    assert (data.impulse_sum - data.force_control).var() < 0.2 * data.impulse_sum.var()
    summary = gpusim.summarize(data)
    assert summary.gas_force_error < 0.45 * plain[1] and summary.control_variate == "on"


@pytest.mark.slow
def test_numpy_has_the_same_control_variate_for_the_force(cpu, numpy):
    point = replace(POINTS, disks=50, box=100.0)
    setup = Setup.create(
        point, sample_interval=4, burn_in=2, sleep=False, variance_reduction="always"
    )
    fast, plain = (measure(each, setup, 16, 2).totals["force_control"] for each in (cpu, numpy))
    assert np.median(abs(fast - plain)) < 0.01 * plain.std()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"model": "ideal", "motion": "turn", "vertices": SCALENE},
        {**SMALL_GAS, "radius": 0},
        {**SMALL_GAS, "vertices": WEDGE},
        {**SMALL_GAS, "radius": 0, "motion": "turn", "vertices": SCALENE},
    ],
    ids=["ideal rotor", "triangle among points", "wedge among disks", "rotor among points"],
)
def test_in_equilibrium_there_is_no_force_at_rest_and_the_slope_is_the_fluctuations_friction(
    tested, tmp_path, keys
):
    options = {"backend": tested.name, "progress": False}
    gas = gpusim.calibrate(
        gpusim.Scan(**keys, target_error=0.02 if "model" in keys else 0.2), **options
    )
    friction = gas.friction.item(), gas.friction_error.item()
    speed = 0.25 * gpusim.Scan(**keys).setup_for().point.gas_velocity
    duration = 4e5 if "model" in keys else 2e4
    scan = gpusim.Scan(
        **keys, held_velocity=speed * np.linspace(-1, 1, 7), duration=duration, replicas=200
    )
    summary = gpusim.summarize(gpusim.run(scan, tmp_path, **options))
    fit, at_rest = slope(summary, "gas_force", "held_velocity"), summary.isel(held_velocity=3)
    assert_agrees(
        (-fit.slope.item(), fit.slope_error.item()), friction, resolving=0.15 * friction[0]
    )
    force = at_rest.gas_force.item(), at_rest.gas_force_error.item()
    assert_agrees(force, (0, 0), resolving=0.15 * friction[0] * speed)
    assert abs(gas.gas_force) < BOUND * gas.gas_force_error


@pytest.mark.slow
def test_a_thermostatted_gas_pushes_an_inelastic_triangle_apex_first(tested, tmp_path):
    """An independent program found -0.25(3) times the density."""
    found = measured(tested, tmp_path, radius=0, restitution=0, held_velocity=0, dt=0.2)
    per_density = np.divide(found("gas_force"), Point().density)
    assert_agrees(per_density, (-0.25, 0.03), resolving=0.3)
    assert per_density[0] < -2 * BOUND * per_density[1]


@pytest.mark.slow
def test_the_default_step_resolves_the_push_of_disks_that_stick_to_a_dragged_body(tested, tmp_path):
    """At the step of an elastic body, this force is 7% too weak."""
    keys = {**SMALL_GAS, "radius": 0, "restitution": 0, "held_velocity": 6, "duration": 4000}
    keys |= {"replicas": 200, "sleep": False}
    coarse = gpusim.Scan(**keys).setup_for().dt
    default = measured(tested, tmp_path / "a", **keys)("gas_force")
    fine = measured(tested, tmp_path / "b", **keys, dt=coarse / 4)("gas_force")
    assert_agrees(default, fine, allowance=0.015 * abs(fine[0]), resolving=0.06 * fine[0])
