"""Formulas, loads and inelastic hits, against other programs and against equilibrium.

forces.csv is from a discontinuous Galerkin solver, and disk_forces.csv from a float64 C
simulation. Neither shares code with gpusim.
"""

import math

import numpy as np
import pytest

import gpusim
from gpusim import theory
from gpusim.model import Point
from tests.engine.test_references import check
from tests.support.affordable import afforded_scan
from tests.support.statistics import assert_agrees, mean_and_error, reference_rows
from tests.support.stores import run

FORCES = reference_rows("forces.csv")
RESERVOIRS = {
    "ideal": {"model": "ideal", "disks": 32, "box": 40},
    "disks": {"disks": 32, "box": 40},
    "sleeping particles": {"radius": 0, "disks": 100, "box": 100},
}


def keys_of(row):
    return {name: value for name, value in row.items() if not name.startswith("exact")}


def estimate(summary, name):
    return summary[name].item(), summary[f"{name}_error"].item()


@pytest.mark.parametrize("row", FORCES, ids=lambda row: row["formula"])
def test_the_solver_matches_the_reference(row):
    solution = theory.exact(Point(**keys_of(row)))
    assert solution.moment(1) == pytest.approx(row["exact_velocity"], rel=1e-6)
    assert solution.moment(2) == pytest.approx(row["exact_square_velocity"], rel=1e-6)


@pytest.mark.parametrize("row", FORCES, ids=lambda row: row["formula"])
@pytest.mark.more
def test_sampling_matches_the_reference(tested, tmp_path, row):
    """The heaviest body's drift would take 1e11 time units to resolve."""
    drift, square = row["exact_velocity"], row["exact_square_velocity"]
    duration = max(4e6, 2e5 * row["mass"]) if abs(drift) < 0.01 else 4e5
    scan = gpusim.Scan(
        model="ideal", **keys_of(row), replicas=100, duration=duration, sample_interval=1e4
    )
    data = run(afforded_scan(tested, scan), tmp_path, backend=tested.name)
    summary = gpusim.summarize(data, predictions=False)
    resolving = drift if row["mass"] < 100 else 0.05 * square**0.5
    assert_agrees(estimate(summary, "mean_velocity"), (drift, 0), resolving=resolving)
    assert_agrees(estimate(summary, "mean_square_velocity"), (square, 0), resolving=0.03 * square)


@pytest.mark.parametrize("row", reference_rows("disk_forces.csv"), ids=["inelastic", "load"])
@pytest.mark.slow
def test_hard_disks_match_the_reference(tested, tmp_path, row):
    """The step is the reference's: a shorter one resolves more of an inelastic disk's rehits."""
    check(tested, tmp_path, row, 1.2e6, dt=row["dt"])


def test_the_granular_ratchet_has_its_heavy_limit():
    point = Point(mass=1e5, restitution=0.4, theta=0.5)
    limit = 0.6 / 4 * math.sqrt(math.pi / 2) * point.epsilon * point.v0 * (1 - math.sin(0.5))
    assert theory.exact(point).moment(1) == pytest.approx(limit, rel=1e-4)


@pytest.mark.parametrize("reservoir", RESERVOIRS)
@pytest.mark.more
def test_a_trap_holds_half_a_kT(tmp_path, reservoir):
    scan = gpusim.Scan(**RESERVOIRS[reservoir], mass=5, formula="-k*x", parameters={"k": 0.1})
    data = run(scan.replace(replicas=100, duration=10_000, sample_interval=20), tmp_path)
    square = ((data.position + data.start_position) ** 2).mean("time").values
    assert_agrees(mean_and_error(square), (4 / 0.1, 0), resolving=0.08 * 40)
    assert gpusim.summarize(data, predictions=False).warnings.item() == []


@pytest.mark.parametrize("reservoir", RESERVOIRS)
@pytest.mark.slow
def test_a_lopsided_periodic_potential_alone_gives_no_drift(tmp_path, reservoir):
    """The bound is set beside the drift that inelastic hits give in the same gas."""
    scan = gpusim.Scan(**RESERVOIRS[reservoir], mass=2, formula="0.5*cos(x/3) + 0.3*cos(2*x/3)")
    data = run(scan.replace(replicas=100, duration=40_000), tmp_path)
    summary = gpusim.summarize(data, predictions=False)
    ratchet = theory.exact(Point(mass=2.0, restitution=0.0)).moment(1)
    assert_agrees(estimate(summary, "mean_velocity"), (0, 0), resolving=ratchet)
    assert_agrees(estimate(summary, "mean_square_velocity"), (2, 0), resolving=0.1)


@pytest.mark.more
def test_efficiency_is_work_against_the_load_over_the_drive_s(tmp_path):
    keys = {"model": "ideal", "mass": 5, "gamma_hat": [-0.03, 0.1], "load": [-0.001, 0.004]}
    data = run(gpusim.Scan(**keys, replicas=200, duration=300_000, sample_interval=2000), tmp_path)
    summary = gpusim.summarize(data)
    np.testing.assert_allclose(
        summary.drive_power, -summary.gamma_hat * summary.mean_square_velocity, rtol=1e-4
    )
    # Elsewhere the load helps, or the drive takes energy out.
    assert summary.efficiency.notnull().values.tolist() == [[False, True], [False, False]]
    motor = summary.sel(gamma_hat=-0.03, load=0.004)
    exact = -0.004 * motor.exact_velocity.item() / (0.03 * motor.exact_square_velocity.item())
    assert_agrees(estimate(motor, "efficiency"), (exact, 0), resolving=exact)


def test_only_a_body_in_equilibrium_gives_a_friction(tmp_path):
    keys = {"model": "ideal", "mass": 5, "restitution": [1, 0.5], "load": [0, 0.01], "burn_in": 0}
    summary = gpusim.summarize(run(gpusim.Scan(**keys, replicas=40), tmp_path), predictions=False)
    is_free = [[True, False], [False, False]]
    assert summary.friction.notnull().values.tolist() == is_free
    assert [[not texts for texts in row] for row in summary.warnings.values] == is_free
    assert not summary.drive_power.any()


@pytest.mark.parametrize(
    ("keys", "has_exact", "reason"),
    [
        ({"formula": "-0.1*v - 0.01*v^2/(1 + v^2)"}, True, "odd in v"),
        ({"gamma_hat": 0.1, "load": 0.01}, True, "odd in v"),
        ({"restitution": 0.5, "kind": "depot", "gamma_hat": 0.1}, True, "elastic hits only"),
        ({"formula": "-0.1*v - x"}, False, "depends on x"),
        ({"formula": "sin(t)"}, False, "depends on t"),
        ({"formula": "-sqrt(v)"}, False, "infinite or NaN"),
    ],
    ids=str,
)
def test_a_theory_that_does_not_apply_says_why(keys, has_exact, reason):
    prediction = theory.predict_point(Point(**keys))
    assert prediction.first_order_velocity is None
    assert reason in prediction.reasons["first_order_velocity"]
    assert (prediction.exact_velocity is not None) == has_exact


def test_an_odd_formula_gets_both_theories():
    written, built_in = (
        theory.predict_point(Point(**keys))
        for keys in ({"formula": "-0.1*v/(1 + 0.2*v^2)"}, {"kind": "depot", "gamma_hat": 0.1})
    )
    assert written.first_order_velocity == pytest.approx(built_in.first_order_velocity, rel=1e-9)
    assert written.exact_velocity == pytest.approx(built_in.exact_velocity, rel=1e-7)


def test_a_formula_that_fails_leaves_a_warning_and_no_estimate(tmp_path, caplog):
    scan = gpusim.Scan(model="ideal", formula="-0.01*sqrt(1 + v)", replicas=4)
    summary = gpusim.summarize(run(scan, tmp_path), predictions=False)
    assert "gave infinity or NaN" in caplog.text and summary.mean_velocity.isnull()
    assert summary.warnings.item()[0].startswith("not-finite")
