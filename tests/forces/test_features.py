"""Forces that change within less than a step: pulses, barriers, walls and jumps."""

import logging
import math

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan, theory
from gpusim.backends.base import Status
from gpusim.model import Point, Setup, scales
from tests.forces.test_motion import ALONE
from tests.forces.test_steady_states import estimate
from tests.ideal.runs import measure
from tests.support.statistics import assert_agrees
from tests.support.stores import run

pytestmark = pytest.mark.more  # these compile kernels of their own

# Each with its impulse between t = 0 and t = 8.
PULSES = {
    "250*(sign(t-5.37)-sign(t-5.38))": 5,
    "1e-3*(sign(t-5.37)-sign(t-5.38))": 2e-5,
    "500*max(0, 1-abs(t-5.37)/0.005)": 2.5,
    "100/(1+((t-5.37)/0.01)^2)": math.atan(263) + math.atan(537),
    "100*exp(-((t-5.37)/0.001)^2)": 0.1 * math.sqrt(math.pi),
    "100*(tanh((t-5.37)/1e-4)-tanh((t-5.38)/1e-4))": 2,
    "10*(1-sign(mod(t, 2.1)-0.01))": 0.8,
    "100*(floor(t/3+0.5)-floor(t/3+0.499))": 0.9,
    "10*sin(t)^4000": 30 * math.sqrt(2 * math.pi / 4000.5),
    "(t-4)/abs(t-4)+1": 8,
}
BARRIER = "-0.05*x-300*(sign(x-1)-sign(x-1.05))"
LENNARD_JONES = "1/(x+5)^13-1/(5-x)^13"
KINKED_WALLS = "-100*sign(x)*max(abs(x)-5,0)"
POTENTIALS = {
    BARRIER: lambda x: x**2 / 40 + 600 * np.clip(x - 1, 0, 0.05),
    LENNARD_JONES: lambda x: ((x + 5) ** -12.0 + (5 - x) ** -12.0) / 12,
    KINKED_WALLS: lambda x: 50 * np.maximum(abs(x) - 5, 0) ** 2,
    "-x/2+4e6*(x-1)*exp(-((x-1)/1e-3)^2)": lambda x: x**2 / 4 + 2 * np.exp(-1e6 * (x - 1) ** 2),
    "-x/2-20*(1-sign(mod(x,1)-0.01))": lambda x: (
        x**2 / 4 + 40 * (0.01 * np.floor(x) + np.minimum(x % 1, 0.01))
    ),
    "-x/abs(x)": abs,
    "-100*x": lambda x: 50 * x**2,
}


def summary_of(tmp_path, formula, **keys):
    scan = Scan(**{"model": "ideal", "mass": 5, "formula": formula} | keys)
    return gpusim.summarize(run(scan, tmp_path), predictions=False)


def codes(summary):
    return [text.split(":")[0] for text in summary.warnings.item()]


@pytest.mark.parametrize("model", ALONE)
def test_a_pulse_gives_all_of_its_impulse(backend, model):
    for text, impulse in PULSES.items():
        point = Point(formula=text, mass=20.0, **ALONE[model])
        segment = measure(backend, Setup.create(point, sample_interval=8.0, burn_in=0), 2, 1)
        assert not segment.totals["body_collisions"].any()
        np.testing.assert_allclose(20 * np.diff(segment.velocity), impulse, rtol=3e-3, err_msg=text)


@pytest.mark.parametrize("model", ALONE)
@pytest.mark.parametrize("length", [0.01, 1.0])
def test_a_pulse_of_friction_slows_the_body_by_its_exact_factor(backend, model, length):
    text = f"-{20 / length}*v*(sign(t-5.37)-sign(t-5.37-{length}))"
    point = Point(formula=text, mass=20.0, **ALONE[model])
    velocity = measure(backend, Setup.create(point, sample_interval=8.0, burn_in=0), 2, 1).velocity
    np.testing.assert_allclose(velocity[:, 1] / velocity[:, 0], math.exp(-2), rtol=0.01)


def test_a_short_pulse_moves_the_body_as_far_as_a_long_one(tmp_path):
    keys = {"mass": 20, "duration": 8000, "replicas": 2000}
    short = summary_of(tmp_path / "short", "25*(sign(t-1003)-sign(t-1004))", **keys)
    long = summary_of(tmp_path / "long", "50/(10*sqrt(pi))*exp(-((t-1003)/10)^2)", **keys)
    assert_agrees(
        estimate(short, "mean_velocity"), estimate(long, "mean_velocity"), resolving=0.114
    )
    assert_agrees(estimate(short, "mean_velocity"), (0.114, 0.001), resolving=0.114)


@pytest.mark.parametrize("text", POTENTIALS)
@pytest.mark.parametrize("name", ["cpu", "cuda"])
def test_a_potential_gives_back_the_work_that_it_takes(request, name, text):
    point, energy = Point(model="ideal", mass=5.0, formula=text), POTENTIALS[text]
    replicas, duration = (16, 2000.0) if name == "cpu" else (2, 200.0)
    setup = Setup.create(point, sample_interval=duration, burn_in=0)
    segment = measure(request.getfixturevalue(name), setup, replicas, 1)
    work = segment.totals["drive_work"] + energy(segment.position[:, -1]) - energy(0.0)
    assert abs(work.mean()) < (1e-4 if name == "cpu" else 1e-3) * point.gamma * 0.8 * duration


@pytest.mark.parametrize("text", [BARRIER, LENNARD_JONES, KINKED_WALLS, "-0.01*x/abs(x)"])
def test_walls_and_barriers_leave_the_body_in_equilibrium(tmp_path, text):
    summary = summary_of(tmp_path, text, replicas=32, duration=10_000)
    assert_agrees(estimate(summary, "mean_square_velocity"), (0.8, 0), resolving=0.25)
    assert_agrees(estimate(summary, "drive_power"), (0, 0), resolving=0.002)


@pytest.mark.slow
def test_the_default_step_among_disks_follows_a_thin_barrier(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gpusim")
    keys = {"model": "disks", "disks": 8, "box": 20, "burn_in": 100, "variance_reduction": False}
    summary = summary_of(tmp_path, BARRIER, **keys, replicas=16, duration=1000)
    assert_agrees(estimate(summary, "mean_square_velocity"), (0.8, 0), resolving=0.8)
    assert "sharply near x = 1," in caplog.text and "sharp-force" not in codes(summary)


@pytest.mark.parametrize(
    ("text", "keys", "place"),
    [(BARRIER, {"dt": 0.1}, "x = 1 "), ("0.01/(x-7)", {}, "x = 7 ")],
    ids=["a long step", "a pole"],
)
def test_a_feature_that_the_step_cannot_follow_is_named(tmp_path, caplog, text, keys, place):
    gas = {"model": "disks", "disks": 8, "box": 20, "burn_in": 0, "variance_reduction": False}
    summary = summary_of(tmp_path, text, **gas, **keys, replicas=2, duration=500)
    (warning,) = (each for each in summary.warnings.item() if each.startswith("sharp-force"))
    assert place in warning and place in caplog.text


@pytest.mark.parametrize("text", ["-0.1*x-0.1*tanh(x)", "sin(x)*sign(sin(t/99))", KINKED_WALLS])
def test_a_force_that_the_step_follows_does_not_shorten_it(text):
    assert scales.sharpest_feature(Point(formula=text, mass=5.0)) is None


def test_a_pull_that_fades_too_fast_is_no_trap():
    assert scales.relaxation_time(Point(formula="-x/(1+x^2)")) < 1e4


@pytest.mark.parametrize("model", ALONE)
def test_a_force_too_stiff_to_follow_halts_its_replica(backend, model):
    point = Point(formula="1e13*(sign(t-3)-sign(t-3.5))", **ALONE[model])
    setup = Setup(point, 0, sample_interval=2.0, steps_per_sample=1, burn_in_steps=0)
    assert (measure(backend, setup, 2, 2).totals["status"] == Status.TOO_STIFF).all()


@pytest.mark.parametrize(
    ("text", "place"),
    [("9**9**9**9*v", "everywhere"), ("-1/x", "at x = 0"), ("sqrt(t)", "at t = -")],
)
def test_a_formula_that_fails_from_the_start_is_refused(tmp_path, text, place):
    with pytest.raises(InputError, match=f"infinity or NaN {place}"):
        summary_of(tmp_path / "store", text)
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("steepness", [60, 6000])
def test_exponentials_that_cancel_do_not_overflow(backend, steepness):
    texts = f"-0.02*exp({steepness}*v)/(1+exp({steepness}*v))", f"-0.01*(1+tanh({steepness}*v/2))"
    ours, theirs = (
        measure(backend, Setup(point, 0, 20.0, 1, 0, stored_key=(1, 2)), 32, 1)
        for point in (Point(model="ideal", mass=5.0, formula=text) for text in texts)
    )
    assert ours.velocity.max() > 88 / 60 and not ours.totals["status"].any()
    assert np.median(abs(ours.velocity - theirs.velocity)[:, 1]) < 1e-5


@pytest.mark.parametrize(
    "text", ["-0.02*exp(60*v)/(1+exp(60*v))", "-0.3*sign(v-0.5)", "-0.1*sign(v)*sqrt(abs(v))"]
)
def test_sampling_matches_the_exact_solution(tmp_path, text):
    summary = summary_of(tmp_path, text, replicas=400, duration=50_000)
    exact = theory.exact(Point(mass=5.0, formula=text))
    for power, name in (1, "mean_velocity"), (2, "mean_square_velocity"):
        assert_agrees(estimate(summary, name), (exact.moment(power), 0), resolving=0.025)


@pytest.mark.parametrize("model", ALONE)
def test_the_body_sticks_at_any_velocity_where_the_force_jumps(backend, model):
    point = Point(formula="-2*sign(abs(v)-0.5)*sign(v)", mass=1.0, **ALONE[model])
    velocity = measure(backend, Setup.create(point, sample_interval=4.0, burn_in=0), 8, 2).velocity
    np.testing.assert_allclose(velocity[:, 1:].T, [np.sign(velocity[:, 0]) / 2] * 2, rtol=1e-14)
