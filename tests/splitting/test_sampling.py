"""The arithmetic on samples and weights, with no simulation."""

import numpy as np
import pytest

from gpusim.backends.base import Round
from gpusim.backends.batch import runs_in
from gpusim.splitting._copies import resample
from gpusim.splitting._peak_survey import peaks_of
from tests.support.statistics import assert_agrees, mean_and_error


def runs_of(velocity, threshold, began_forward):
    parents = np.arange(len(velocity))
    return runs_in(velocity, Round(parents, 0, 0, threshold, began_forward, began_forward))


def test_a_run_ends_only_at_the_opposite_threshold():
    """Each value is held for two samples, so every second sample misses no visit."""
    values = np.array([[0.5, -0.9, 2, -1, 0.9, -3, 1], [0.5, 0.9, 0, 0, 0, 0, 0]])
    runs = runs_of(values.repeat(2, axis=1)[:, 1:], 1, began_forward=np.array([True, False]))
    assert runs["reversals"].tolist() == [[1, 1], [0, 0]]
    assert runs["is_forward"].tolist() == runs["sparse_is_forward"].tolist() == [True, False]
    assert runs["velocity"].tolist() == [1, 0]
    assert runs["lowest_velocity"].tolist() == [-3, 0]
    assert runs["highest_velocity"].tolist() == [2, 0.9]
    # The sparse samples see each reversal one sample late, so it is put one sample early.
    assert runs["samples"].tolist() == [[6, 7], [13, 0]]
    assert runs["velocity_sum"] == pytest.approx(np.array([[-8.2, 6.7], [2.3, 0]]))


def test_visits_to_a_threshold_that_fall_between_samples_are_made_up_for():
    """v jumps at random between -1 and +1, once in ten samples, and so now and then twice."""
    rate, shape = 0.1, (200, 5000)
    velocity = (-1.0) ** np.random.default_rng(0).poisson(rate, shape).cumsum(axis=1)
    runs = runs_of(velocity, 0.5, began_forward=np.ones(shape[0], bool))
    found = mean_and_error(runs["reversals"].sum(axis=1) / shape[1])
    # The plain count is low by a share `rate`, and what remains is of second order.
    assert_agrees(found, (rate, 0), resolving=0.9 * rate**2, allowance=4 / 3 * rate**3)


def test_resampling_keeps_each_copy_s_weight_on_average_however_small_it_is():
    bins, wanted = np.array([7, 2, 7, 2, 7]), np.array([1, 1, 3, 1, 1, 1, 1, 2])
    weight = np.array([1e-200, 0.2, 3e-200, 0.8, 5e-200])
    generator = np.random.default_rng(0)
    kept = []
    for _ in range(1000):
        offspring = resample(bins, wanted, weight, np.arange(5.0), generator)
        assert bins[offspring.parent].tolist() == [2, 2, 2, 7, 7]
        kept.append(np.bincount(offspring.parent, offspring.weight, 5) / weight)
    for shares in np.transpose(kept):
        assert_agrees(mean_and_error(shares), (1, 0), resolving=0.5)


def test_resampling_picks_evenly_in_the_order_of_v():
    velocity, bins = np.random.default_rng(0).permutation(12).astype(float), np.zeros(12, int)
    offspring = resample(bins, np.array([4]), np.ones(12), velocity, np.random.default_rng(0))
    assert np.diff(velocity[offspring.parent]).tolist() == [3, 3, 3]


@pytest.mark.parametrize("centres", [[0.3], [-2, 1.5], [-3, 0, 3]])
def test_peaks_are_told_from_noise(centres):
    generator = np.random.default_rng(0)
    velocity = generator.choice(centres, (256, 1)) + generator.normal(0, 0.4, (256, 80))
    assert peaks_of(velocity, thermal_speed=0.3) == pytest.approx(centres, abs=0.15)
