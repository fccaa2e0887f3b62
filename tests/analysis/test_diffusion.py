"""The diffusion coefficient, on processes whose D is known exactly."""

import numpy as np
import pytest

from gpusim.analysis._diffusion import estimate_diffusion
from tests.analysis.synthetic import ornstein_uhlenbeck, telegraph


def estimate(position, spacing):
    replicas, samples = position.shape
    total_time = replicas * (samples - 1) * spacing
    drift = position[:, -1].sum() / total_time
    return estimate_diffusion([position], samples, spacing, drift, total_time)


def estimate_in_groups(position, spacing, groups):
    return np.array([estimate(part, spacing) for part in np.split(position, groups)]).T


@pytest.mark.parametrize(("spacing", "samples"), [(20, 2001), (500, 81), (20_000, 21)])
def test_diffusion_is_right_whatever_the_sample_interval(spacing, samples):
    rng = np.random.default_rng(1)
    position, _ = ornstein_uhlenbeck(rng, 1000, samples, spacing, tau=300)
    value, error = estimate(position, spacing)
    assert error < 0.025 * 75
    assert abs(value - 75) < 4 * error


def test_default_run_gives_half_a_percent_from_3e8_time_units():
    position, _ = ornstein_uhlenbeck(np.random.default_rng(2), 7500, 81, 500, tau=300)
    value, error = estimate(position, 500)
    assert error < 0.0052 * 75
    assert abs(value - 75) < 4 * error


def test_drift_does_not_change_diffusion():
    position, _ = ornstein_uhlenbeck(np.random.default_rng(3), 100, 81, 500, tau=300)
    drifting = position - 14 * 500 * np.arange(81)
    assert estimate(drifting, 500) == pytest.approx(estimate(position, 500), rel=1e-8)


@pytest.mark.parametrize(
    ("process", "tau", "exact"), [(ornstein_uhlenbeck, 300, 75), (telegraph, 1000, 4000)]
)
def test_errors_match_the_scatter_between_runs(process, tau, exact):
    runs = 400
    position, _ = process(np.random.default_rng(4), runs * 64, 81, 500, tau)
    values, errors = estimate_in_groups(position, 500, runs)
    assert abs(values.mean() - exact) < 4 * values.std() / np.sqrt(runs)
    assert values.std() / np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=4 / np.sqrt(2 * runs))


def test_measuring_the_drift_from_few_replicas_does_not_lower_diffusion():
    """Left uncorrected, the loss would be 1.9% here."""
    runs = 10_000
    position, _ = ornstein_uhlenbeck(np.random.default_rng(5), runs * 4, 41, 500, tau=1)
    position = position.reshape(runs, 4, 41)
    drift = position[:, :, -1].mean(axis=1) / 20_000
    # Pooling the runs, each less its own drift, measures the bias precisely in one estimate.
    centred = position - drift[:, None, None] * 500 * np.arange(41)
    value, error = estimate_diffusion([centred.reshape(-1, 41)], 41, 500, 0.0, 4 * 20_000)
    assert 8 * error < 0.019 * 0.25
    assert abs(value - 0.25) < 4 * error


def test_slow_reversals_beneath_fast_jitter_are_counted():
    rng = np.random.default_rng(6)
    jitter, _ = ornstein_uhlenbeck(rng, 2000, 161, 500, tau=300)
    reversals, _ = telegraph(rng, 2000, 161, 500, tau=3000, speed=0.2)
    value, error = estimate(jitter + reversals, 500)
    assert 8 * error < 120
    assert abs(value - (75 + 120)) < 4 * error


def test_reversals_slower_than_the_run_give_no_value_even_beneath_jitter():
    rng = np.random.default_rng(7)
    jitter, _ = ornstein_uhlenbeck(rng, 2000, 81, 500, tau=300)
    reversals, _ = telegraph(rng, 2000, 81, 500, tau=50_000, speed=0.1)
    assert np.isnan(estimate(reversals, 500).value)
    assert np.isnan(estimate(jitter + reversals, 500).value)


@pytest.mark.parametrize(("spacing", "samples"), [(50, 21), (40_000, 2)])
def test_too_little_time_or_too_few_samples_give_no_value(spacing, samples):
    position, _ = ornstein_uhlenbeck(np.random.default_rng(8), 1000, samples, spacing, tau=300)
    assert np.isnan(estimate(position, spacing).value)
