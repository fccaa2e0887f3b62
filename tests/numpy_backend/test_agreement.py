"""The numpy backend and the kernels share no physics, only random numbers and a start."""

import math

import numpy as np
import pytest

from gpusim.backends.base import Status
from gpusim.measurements import CONTROLS, TOTALS
from gpusim.model import Point, Setup
from tests.ideal.runs import DRIVES, IRREGULAR, SCALED, egg, measure
from tests.support.marks import formulas_later

SMALL_BOX = {"disks": 25, "box": 16.0, "mass": 5.0}
STRONG_DRIVES = {
    "simple": {"gamma_hat": -1.0},
    "rayleigh-helmholtz": {"gamma_hat": -2.0, "omega": 1.0},
    "depot": {"gamma_hat": -3.0, "zeta": 1.0},
    "schienbein-gruler": {"gamma_hat": 4.0},
    "constant": {"force": 3.0},
    "active-brownian": {"v_self": 3.0, "d_phi": 2.0},
}
DISKS = {
    **{kind: {"kind": kind, **keys} for kind, keys in STRONG_DRIVES.items()},
    "formula": {"formula": "-0.2*v*abs(v) + 2*sin(t) - x", "load": 0.5},
    "sticky formula": {"formula": "-3*sign(v) + 4*cos(2*t)"},
    "loaded turning": {"kind": "active-brownian", "v_self": 3.0, "load": -2.0},
    "inelastic": {"restitution": 0.3},
    "rod": {"theta": math.pi / 2},
    "irregular": {"vertices": IRREGULAR},
    "points": {"radius": 0.0, "disks": 60},
    "no thermostat": {"gamma_th": 0.0},
    "other units": {"kT": 9.0, "disk_mass": 2.5, "gamma_th": 3.0, "gamma_hat": 1.0},
}
COUNTS = ("body_collisions", "repeat_collisions", "disk_collisions", "status")


def compare(cpu, numpy, setup, samples, replicas, tolerance):
    """Asserts that the samples and totals agree, and gives both segments."""
    fast, plain = (measure(backend, setup, replicas, samples) for backend in (cpu, numpy))
    assert not plain.totals["status"].any()
    for name in COUNTS:
        np.testing.assert_array_equal(fast.totals[name], plain.totals[name], name)
    pairs = {
        name: (fast.totals[name], plain.totals[name])
        for name in TOTALS.keys() - COUNTS - {*CONTROLS, "force_control"}
    }
    assert fast.others.keys() == plain.others.keys()
    pairs |= {name: (fast.others[name], plain.others[name]) for name in plain.others}
    pairs["position"] = fast.position, plain.position
    pairs["velocity"] = fast.velocity, plain.velocity
    for name, (actual, expected) in pairs.items():
        scale = np.nan_to_num(np.abs(expected).max())
        np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, err_msg=name)
    return fast, plain


def compare_disks(cpu, numpy, point, interval, **options):
    """The kernels' skin is about 1e-5 thick, and each collision magnifies a difference."""
    setup = Setup.create(point, sample_interval=interval, burn_in=interval, sleep=False, **options)
    fast, plain = compare(cpu, numpy, setup, samples=3, replicas=8, tolerance=2e-3)
    first, second = cpu.snapshot(fast.ensemble), numpy.snapshot(plain.ensemble)
    apart = (first.disk_position - second.disk_position + point.box / 2) % point.box - point.box / 2
    assert np.abs(apart).max() < 0.01
    np.testing.assert_allclose(first.disk_velocity, second.disk_velocity, atol=0.02)
    np.testing.assert_allclose(first.body.centre, second.body.centre, atol=1e-3)
    return plain.totals


@pytest.mark.parametrize("case", formulas_later(DISKS))
def test_short_trajectories_among_disks_agree_with_cpu(cpu, numpy, case):
    point = Point(**{**SMALL_BOX, **DISKS[case]})
    totals = compare_disks(cpu, numpy, point, interval=0.4)
    assert totals["body_collisions"].sum() >= 4
    assert totals["disk_collisions"].sum() >= (30 if point.radius else 0)


def test_short_trajectories_in_a_dense_box_agree_with_cpu(cpu, numpy):
    point = Point(disks=70, box=10.0, mass=5.0)
    assert point.packing_fraction > 0.55
    totals = compare_disks(cpu, numpy, point, interval=0.025)
    assert totals["body_collisions"].sum() >= 4
    assert totals["disk_collisions"].sum() >= 300


IDEAL = {
    **DRIVES,
    "formula": {"mass": 5.0, "formula": "-0.05*v + 0.02*sin(t/40) - 1e-4*x", "load": 0.01},
    "sticky formula": {"mass": 5.0, "formula": "-0.05*sign(v)", "load": 0.02},
    "loaded turning": {**DRIVES["active-brownian"], "load": -0.1},
    "inelastic": {"mass": 5.0, "restitution": 0.3},
    "rod": {"theta": math.pi / 2},
    "256 edges": {"vertices": egg(256), "mass": 5.0},
    "other units": SCALED,
}


@pytest.mark.parametrize("case", IDEAL)
def test_trajectories_in_the_ideal_reservoir_agree_with_cpu(cpu, numpy, case):
    point = Point(model="ideal", **IDEAL[case])
    interval = 4 * point.mass / point.gamma
    setup = Setup.create(point, sample_interval=interval, burn_in=interval)
    _, plain = compare(cpu, numpy, setup, samples=3, replicas=8, tolerance=1e-4)
    assert plain.totals["body_collisions"].sum() >= 100


@pytest.mark.parametrize(
    "keys",
    [{**SMALL_BOX, "force": 2e3}, {"model": "ideal", "force": 1e9, "mass": 1e4}],
    ids=["disks", "ideal"],
)
def test_both_halt_a_body_that_runs_away(cpu, numpy, keys):
    point = Point(kind="constant", **keys)
    interval = 0.05 if point.reservoir.has_disks else 0.08
    setup = Setup.create(point, sample_interval=interval, dt=interval, burn_in=0)
    fast, plain = (measure(backend, setup, 2, 6) for backend in (cpu, numpy))
    assert (plain.totals["status"] == Status.TOO_FAST).all()
    assert np.isfinite(plain.position[:, 0]).all() and np.isnan(plain.position[:, -1]).all()
    np.testing.assert_array_equal(fast.totals["status"], plain.totals["status"])
    np.testing.assert_array_equal(np.isnan(fast.velocity), np.isnan(plain.velocity))
