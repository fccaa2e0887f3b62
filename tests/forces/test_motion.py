"""The body's path under a force that is run as a program."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gpusim.backends.base import Status
from gpusim.model import DRIVES, Point, Setup, scales
from tests.ideal.runs import measure
from tests.numpy_backend.test_agreement import SMALL_BOX, STRONG_DRIVES
from tests.support.cuda_emulator import launch_settings
from tests.support.statistics import assert_agrees, mean_and_error

pytestmark = pytest.mark.more  # these compile kernels of their own

OF_VELOCITY = [kind for kind in STRONG_DRIVES if "phi" not in DRIVES[kind].force]
# So dilute that nothing hits the body.
ALONE = {
    "ideal": {"model": "ideal", "box": 1e9},
    "disks": {"disks": 1, "box": 1e3},
}
GASES = {
    "disks": SMALL_BOX,
    "sleeping particles": {"radius": 0.0, "disks": 150, "box": 100.0, "mass": 5.0, "width": 30.0},
    "ideal": {**ALONE["ideal"], "mass": 5.0},
}


def as_formula(point):
    """The same grid point, with its built-in drive written out as a formula."""
    return replace(
        point, formula=point.drive.kind.force, constants=tuple(point.drive.values.items())
    )


def test_every_built_in_drive_has_a_case():
    assert {*STRONG_DRIVES, "formula"} == DRIVES.keys()


@pytest.mark.parametrize("gas", GASES)
@pytest.mark.parametrize("kind", OF_VELOCITY)
def test_a_drive_written_as_a_formula_follows_the_built_in(backend, monkeypatch, kind, gas):
    point = Point(kind=kind, **STRONG_DRIVES[kind], **GASES[gas])
    built_in = Setup.create(
        point, sample_interval=0.4, burn_in=0.4, dt=0.02, variance_reduction=False
    )
    # Sleeps follow the expected speed, and take random numbers in turn.
    if gas == "sleeping particles":
        same = scales.motion_scales(point)
        monkeypatch.setattr(scales, "motion_scales", lambda _: same)
    written = replace(built_in, point=as_formula(point), stored_key=built_in.key)
    ours, theirs = (measure(backend, setup, 8, 3) for setup in (written, built_in))
    assert gas == "ideal" or theirs.totals["body_collisions"].sum() >= 2
    np.testing.assert_allclose(ours.velocity, theirs.velocity, atol=1e-3)
    np.testing.assert_allclose(ours.position, theirs.position, atol=1e-3)
    np.testing.assert_allclose(ours.totals["drive_work"], theirs.totals["drive_work"], atol=0.01)
    np.testing.assert_array_equal(ours.velocity == 0, theirs.velocity == 0)


@pytest.mark.parametrize("kind", OF_VELOCITY)
def test_it_has_the_built_in_s_statistics(backend, cpu, kind):
    gas = {"model": "ideal", "disks": 25, "box": 16.0, "mass": 5.0}
    strength = {"force": 1.0} if kind == "constant" else {"gamma_hat": 1.5}
    point = Point(kind=kind, **STRONG_DRIVES[kind] | strength, **gas)
    with launch_settings(checks=False):
        ours, theirs = (
            measure(on, Setup.create(each, sample_interval=100.0, burn_in=10.0), 250, 1)
            for on, each in ((backend, as_formula(point)), (cpu, point))
        )
    square = [mean_and_error(each.totals["square_velocity_integral"]) for each in (ours, theirs)]
    assert_agrees(*square, resolving=0.25 * square[1][0])
    assert_agrees(*(mean_and_error(each.position[:, -1]) for each in (ours, theirs)), resolving=15)


def error_of_path(backend, point, dt):
    """The greatest error in x or v of a body that nothing hits, against SciPy's solution."""
    setup = Setup.create(point, sample_interval=4.0, dt=dt, burn_in=4.0)
    segment = measure(backend, setup, 3, 3)
    assert not segment.totals["body_collisions"].any()
    errors = []
    for position, velocity, start in zip(
        segment.position, segment.velocity, segment.totals["start_position"], strict=True
    ):
        exact = solve_ivp(
            lambda t, y: [y[1], point.total_force(y[1], y[0], t) / point.mass],
            (0, 12),
            [start, velocity[0]],
            t_eval=[0, 4, 8, 12],
            rtol=1e-10,
            atol=1e-12,
        )
        errors.append(np.abs(exact.y - [start + position, velocity]).max())
    return max(errors)


SWINGING = {"mass": 2.0, "formula": "-0.4*v*sqrt(1 + v^2) + 0.5*cos(0.7*t) - sin(x)", "load": 0.1}


@pytest.mark.parametrize("name", ["cpu", "numpy"])
def test_the_step_s_error_is_of_second_order(request, name):
    backend, point = request.getfixturevalue(name), Point(**SWINGING, **ALONE["disks"])
    coarse, fine = (error_of_path(backend, point, dt) for dt in (0.1, 0.025))
    assert fine < 5e-4 and 10 < coarse / fine < 26


def test_the_ideal_reservoir_s_flight_is_all_but_exact(backend):
    assert error_of_path(backend, Point(**SWINGING, **ALONE["ideal"]), None) < 2e-5


@pytest.mark.parametrize("model", ALONE)
def test_dry_friction_holds_the_body_until_the_rest_outweighs_it(backend, model):
    point = Point(mass=1.0, formula="-2*sign(v) + max(t, 0)/5", **ALONE[model])
    setup = Setup.create(point, sample_interval=4.0, dt=0.05, burn_in=8.0)
    segment = measure(backend, setup, 2, 4)
    assert not segment.velocity[:, :3].any() and not segment.position[:, :3].any()
    np.testing.assert_allclose(segment.velocity[:, 3:], [[0.4, 3.6]] * 2, rtol=2e-3)


@pytest.mark.parametrize("model", ALONE)
@pytest.mark.parametrize("text", ["sqrt(5 - t)", "max(log(5 - t), 0)", "1/max(sign(5 - t), 0)"])
def test_a_formula_that_fails_halts_its_replica(backend, model, text):
    point = Point(formula=f"{text} - v", **ALONE[model])
    setup = Setup(point, 0, sample_interval=2.0, steps_per_sample=20, burn_in_steps=0)
    segment = measure(backend, setup, 2, 4)
    assert (segment.totals["status"] == Status.NOT_FINITE).all()
    assert np.isfinite(segment.position[:, :3]).all() and np.isnan(segment.position[:, 3:]).all()


@pytest.mark.parametrize(
    "keys", [{"gamma_hat": 30.0}, {"kind": "schienbein-gruler", "gamma_hat": 30.0}]
)
def test_a_formula_finds_the_built_in_s_step_and_burn_in(keys):
    point = Point(**keys)
    assert scales.accurate_step(point) < 0.1
    for scale in (scales.accurate_step, scales.relaxation_time):
        assert scale(as_formula(point)) == pytest.approx(scale(point), rel=0.02)


@pytest.mark.parametrize(
    ("text", "rate"), [("-80*x", 2), ("0.01*sin(7*t)", 7), ("0.01*sin(20*x)", 20 * 0.2**0.5)]
)
def test_the_default_step_resolves_springs_and_waves(text, rate):
    assert 0.01 < scales.accurate_step(Point(formula=text)) * rate <= 0.0501


def test_a_weak_trap_gets_the_burn_in_to_fill_it():
    point = Point(formula="-1e-6*x")
    assert scales.relaxation_time(point) == pytest.approx(point.gamma / 1e-6, rel=0.1)
