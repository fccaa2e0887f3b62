"""The controlled drift is unbiased, and its errors are honest."""

import math

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim.analysis import Drift
from gpusim.measurements import CONTROLS
from gpusim.runner._target import is_met, next_check
from tests.support.statistics import assert_agrees, reference_rows
from tests.support.stores import assert_same_store, run

SMALL_GAS = {"radius": 0, "disks": 8, "box": 30, "gamma_hat": 0.6}


def estimate(displacement, controls, time=1.0):
    drift, count = Drift(controls.shape[1]), len(displacement)
    drift.add(np.arange(count), displacement, np.full(count, time), controls)
    return drift.estimate


def invented(rng, count, coefficients):
    """A drift of 1, with a spread of 0.25 that no control accounts for."""
    controls = rng.normal(size=(count, 3)) + rng.exponential(size=(count, 1)) - 1
    return 1 + controls @ coefficients + 0.25 * rng.normal(size=count), controls


def drift_of(data):
    summary = gpusim.summarize(data, predictions=False)
    return summary.mean_velocity.item(), summary.mean_velocity_error.item()


@pytest.mark.parametrize("coefficients", [(1, 0, 0), (0.6, 0.3, 0.1), (0, 0, 0)], ids=str)
@pytest.mark.parametrize("count", [16, 64])
@pytest.mark.more
def test_skewed_controls_leave_no_bias_and_intervals_cover(count, coefficients):
    rng = np.random.default_rng(0)
    values, errors = np.array(
        [estimate(*invented(rng, count, coefficients)) for _ in range(1500)]
    ).T
    found = values.mean(), values.std() / math.sqrt(len(values))
    assert_agrees(found, (1, 0), resolving=0.07 / math.sqrt(count))
    assert 0.92 <= np.mean(abs(values - 1) < 1.96 * errors) <= 0.97
    assert values.std() < 1.3 * 0.25 / math.sqrt(count)


def test_too_few_replicas_for_a_fit_give_the_plain_estimate():
    displacement, controls = invented(np.random.default_rng(0), 4, (1, 0, 0))
    plain = displacement.mean(), displacement.std(ddof=1) / 2
    assert estimate(displacement, controls) == pytest.approx(plain)
    assert math.isnan(estimate(displacement[:1], controls[:1]).error)


def test_a_target_is_met_by_the_controlled_error(tmp_path):
    scan = gpusim.Scan(**SMALL_GAS, duration=500, replicas=1000, target_absolute_error=0.003)
    on, off = (run(scan.replace(variance_reduction=it), tmp_path / str(it)) for it in (True, False))
    assert on.final_replicas * 4 <= off.final_replicas
    assert drift_of(on)[1] <= 0.003
    summary = gpusim.summarize(off, predictions=False)
    assert summary.mean_velocity == summary.plain_mean_velocity


def test_the_sums_are_the_same_after_an_extension_on_other_threads(tmp_path):
    scan = gpusim.Scan(radius=0, mass=[5, 20], gamma_hat=0.29, replicas=6, duration=2000)
    run(scan, tmp_path / "whole", threads=1)
    run(scan.replace(mass=5, replicas=4, duration=500), tmp_path / "grown", threads=2)
    assert run(scan, tmp_path / "grown", threads=3).drift_control.all()
    assert_same_store(tmp_path / "grown", tmp_path / "whole")


def test_a_control_that_starts_late_has_mean_zero_and_still_helps(tmp_path):
    scan = gpusim.Scan(**SMALL_GAS, replicas=400, sample_interval=100, duration=600)
    run(scan.replace(duration=100, variance_reduction=False), tmp_path)
    data = run(scan, tmp_path)
    control = data.drift_control.values
    assert_agrees((control.mean(), control.std() / 20), (0, 0), resolving=control.std() / 2)
    summary = gpusim.summarize(data, predictions=False)
    assert summary.mean_velocity_error < 0.6 * summary.plain_mean_velocity_error


def test_the_dry_run_says_where_the_control_is_on():
    scan = gpusim.Scan(radius=0, gamma_hat=[-0.2, 0.1], replicas=2, duration=500)
    assert "control variate  on at 50% of the points" in str(gpusim.runner.dry_run(scan))


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"gamma_hat": 0}, {"theta": "90 deg"}], ids=["undriven", "rod"])
def test_no_drift_shows_where_there_is_none(tmp_path, keys):
    """The driven triangle's is 0.0098."""
    scan = gpusim.Scan(**{"radius": 0, "mass": 5, "gamma_hat": 0.29, **keys}, replicas=200)
    resolving = 0.0098 if "gamma_hat" in keys else 0.003
    found = drift_of(
        run(scan.replace(duration=100_000 if "gamma_hat" in keys else 20_000), tmp_path)
    )
    assert_agrees(found, (0, 0), resolving=resolving)


@pytest.mark.more
def test_the_paper_s_body_has_the_reference_drift(tmp_path):
    row = reference_rows("point_gas.csv")[8]
    found = drift_of(run(gpusim.Scan(radius=0, gamma_hat=0.29, replicas=400), tmp_path))
    assert_agrees(found, (row["mean_velocity"], row["mean_velocity_error"]), resolving=0.0015)


@pytest.mark.slow
def test_the_heaviest_body_has_the_drift_of_an_independent_program(tmp_path):
    """A C program with another table gives 0.000926(27). The paper's asymmetry gives 0.000567."""
    scan = gpusim.Scan(radius=0, mass=100, gamma_hat=0.29, replicas=1300, duration=150_000)
    assert_agrees(drift_of(run(scan, tmp_path)), (0.000926, 0.000027), resolving=0.00036)


@pytest.mark.slow
def test_intervals_cover_in_real_runs(tmp_path):
    """Runs are drawn from one large one, whose own drift stands in for the truth."""
    scan = gpusim.Scan(radius=0, gamma_hat=0.29, replicas=40_000, duration=1000)
    data = xr.Dataset.load(run(scan, tmp_path)[["displacement", *CONTROLS]])
    displacement = data.displacement.values
    controls = np.column_stack([data[name] for name in CONTROLS])
    truth, rng = estimate(displacement, controls, scan.duration).value, np.random.default_rng(0)
    target = scan.replace(target_error=0.2)

    def covers(count):
        chosen = rng.integers(scan.replicas, size=count or 8192)
        count = count or 64
        while len(chosen) > count and not is_met(
            target, displacement[chosen[:count]], controls[chosen[:count]]
        ):
            count = next_check(count + 1)
        value, error = estimate(displacement[chosen[:count]], controls[chosen[:count]], 1000.0)
        return abs(value - truth) < 1.96 * error

    coverage = {
        count: np.mean([covers(count) for _ in range(3000)]) for count in (16, 64, 500, None)
    }
    print(coverage)
    assert min(coverage.values()) >= 0.92
