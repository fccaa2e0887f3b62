"""Splitting and counting against the exact run times."""

import numpy as np
import pytest

import gpusim
from tests.splitting.cases import COUNTED, RUN_TIMES, SPLIT, codes, estimate, exact_values, find
from tests.support.statistics import BOUND, assert_agrees, mean_and_error, reference_rows

SHIFTED_PEAKS = gpusim.Scan(model="ideal", mass=20, formula="0.12*v - 0.01*v**3 + 0.004*v**2")


def assert_is_exact(found, scan):
    assert codes(found) == []
    for name, exact in exact_values(scan, found["threshold"].item()).items():
        assert_agrees(estimate(found, name), (exact, 0), resolving=exact)


@pytest.mark.parametrize(
    ("scan", "threshold", "method"),
    [
        pytest.param(COUNTED, 1, "counting", id="frequent"),
        pytest.param(SPLIT, None, "splitting", id="rare"),
        pytest.param(
            SPLIT.replace(load=0.03), None, "splitting", id="load", marks=pytest.mark.slow
        ),
        pytest.param(SHIFTED_PEAKS, None, "splitting", id="formula", marks=pytest.mark.slow),
        pytest.param(SPLIT, 0.2, "splitting", id="low threshold", marks=pytest.mark.slow),
        pytest.param(SPLIT, 2.6, "splitting", id="beyond the peaks", marks=pytest.mark.slow),
    ],
)
def test_run_times_and_drift_are_the_exact_ones(scan, threshold, method):
    found = find(scan.replace(target_error=0.08), threshold)
    assert found["method"].item() == method
    assert_is_exact(found, scan)
    assert all(found[f"{name}_error"] <= 0.08 * found[name] for name in RUN_TIMES)
    assert found["backward_velocity"] < 0 < found["forward_velocity"]


@pytest.mark.slow
@pytest.mark.parametrize("row", reference_rows("run_times.csv"), ids=lambda row: row["kind"])
def test_every_reference_run_time_is_found(row):
    keys = {key: row[key] for key in ("kind", "mass", "gamma_hat", "theta") if key in row}
    found = find(gpusim.Scan(model="ideal", **keys), row["threshold"])
    for name in RUN_TIMES:
        assert_agrees(estimate(found, name), (row[name], 0), resolving=row[name])
    speed = found["backward_velocity"].item()
    assert_agrees(estimate(found, "mean_velocity"), (row["exact_velocity"], 0), resolving=speed)


@pytest.mark.slow
def test_a_run_time_of_over_a_billion_is_found_in_a_seventh_of_that(tmp_path):
    for target in (0.25, 0.2, 0.15, 0.1):  # which the far longer backward runs are the last to meet
        found = find(COUNTED.replace(mass=100, target_error=target), out=tmp_path)
        run_time, error = estimate(found, "forward_run_time")
        if error < 0.1 * run_time:
            break
    assert abs(run_time - 1.458e9) < BOUND * error
    assert found["simulated_time"] < 2e8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "threshold", "seeds"),
    [
        pytest.param(COUNTED, 1, 200, id="counting"),
        pytest.param(
            COUNTED.replace(kind="sg", mass=50, gamma_hat=-0.25), 0.7, 100, id="splitting"
        ),
    ],
)
def test_two_errors_cover_the_exact_value_95_times_in_100(scan, threshold, seeds, tmp_path):
    exact = exact_values(scan, threshold)
    names = (*RUN_TIMES, "mean_velocity")
    truth = np.array([exact[name] for name in names])
    for target in (0.25, 0.1):
        scans = (scan.replace(seed=seed, target_error=target) for seed in range(seeds))
        runs = [find(each, threshold, tmp_path) for each in scans]
        values, errors = np.array([[estimate(run, name) for name in names] for run in runs]).T
        is_covered = np.abs(values.T - truth) < 1.96 * errors.T
        ratios = [mean_and_error(each) for each in values / truth[:, None]]
        print(
            f"\ntarget {target}: cover {is_covered.mean(axis=0)}, over exact {np.round(ratios, 3)}"
        )
        share, error = is_covered.mean(), np.sqrt(0.95 * 0.05 / is_covered.size)
        assert abs(share - 0.95) < BOUND * error
        for ratio in ratios:  # the inverse of an unbiased rate is high by its relative variance
            assert_agrees(ratio, (1, 0), resolving=4 * target, allowance=target**2)
