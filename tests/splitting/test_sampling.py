"""The arithmetic on samples and weights, with no simulation."""

import numpy as np
import pytest

from gpusim.splitting._peaks import peaks_of
from gpusim.splitting._resampling import resample
from gpusim.splitting._runs import extrapolated_runs, runs_in
from tests.support.statistics import assert_agrees, mean_and_error


def test_a_run_ends_only_at_the_opposite_threshold():
    velocity = np.array([[0.5, -0.9, 2, -1, 0.9, -3, 1], [0.5, 0.9, 0, 0, 0, 0, 0]])
    runs = runs_in(velocity, 1, began_forward=np.array([True, False]))
    assert runs.samples.tolist() == [[3, 4], [7, 0]]
    assert runs.reversals.tolist() == [[1, 1], [0, 0]]
    assert runs.velocity_sum == pytest.approx(np.array([[-3.1, 2.6], [1.4, 0]]))
    assert runs.ends_forward.tolist() == [True, False]


def test_visits_to_a_threshold_that_fall_between_samples_are_made_up_for():
    """v jumps at random between -1 and +1, once in ten samples, and so now and then twice."""
    rate, shape = 0.1, (200, 5000)
    velocity = (-1.0) ** np.random.default_rng(0).poisson(rate, shape).cumsum(axis=1)
    began = np.ones(shape[0], bool)
    runs, _ = extrapolated_runs(velocity, 0.5, began, began)
    found = mean_and_error(runs.reversals.sum(axis=1) / shape[1])
    # The plain count is low by a share `rate`, and what remains is of second order.
    assert_agrees(found, (rate, 0), resolving=0.9 * rate**2, allowance=4 / 3 * rate**3)


def test_resampling_keeps_each_copy_s_weight_on_average_however_small_it_is():
    bins, wanted = np.array([7, 2, 7, 2, 7]), np.array([2, 3, 2, 3, 2])
    weight = np.array([1e-200, 0.2, 3e-200, 0.8, 5e-200])
    generator = np.random.default_rng(0)
    kept = []
    for _ in range(1000):
        offspring = resample(bins, wanted, weight, np.arange(5.0), generator)
        assert bins[offspring.parent].tolist() == [2, 2, 2, 7, 7]
        kept.append(np.bincount(offspring.parent, offspring.weight, 5) / weight)
    for shares in np.transpose(kept):
        assert_agrees(mean_and_error(shares), (1, 0), resolving=0.5)


@pytest.mark.parametrize("centres", [[0.3], [-2, 1.5], [-3, 0, 3]])
def test_peaks_are_told_from_noise(centres):
    generator = np.random.default_rng(0)
    velocity = generator.choice(centres, (256, 1)) + generator.normal(0, 0.4, (256, 80))
    assert peaks_of(velocity, thermal_speed=0.3) == pytest.approx(centres, abs=0.15)
