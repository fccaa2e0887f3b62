"""The curves that figures are drawn from."""

import numpy as np
import pytest
from scipy.stats import norm

from gpusim import InputError
from gpusim.analysis import mean_squared_displacement, mean_trajectory, velocity_histogram
from tests.analysis.synthetic import dataset, thermal


def test_mean_trajectory_averages_the_replicas_that_reached_each_time():
    position, velocity = thermal()
    position[16:, 41:] = np.nan
    curve = mean_trajectory(dataset(position, velocity))
    np.testing.assert_allclose(curve.position, np.nanmean(position, axis=0))
    assert curve.position_error[-1] == pytest.approx(position[:16, -1].std(ddof=1) / 4)
    assert curve.velocity[0] == pytest.approx(velocity[:, 0].mean())


@pytest.mark.parametrize("remove_drift", [True, False])
def test_mean_squared_displacement_follows_the_exact_curve(remove_drift):
    position, velocity = thermal(replicas=2000)
    data = dataset(position + 0.1 * 500 * np.arange(81), velocity)
    curve = mean_squared_displacement(data, remove_drift=remove_drift)
    exact = 150 * (curve.lag + 300 * np.expm1(-curve.lag / 300))
    if not remove_drift:
        exact += (0.1 * curve.lag) ** 2
    assert (abs(curve.msd - exact) < 4 * curve.msd_error).all()
    assert (curve.msd_error < 0.04 * exact).all()


def test_histogram_keeps_the_atom_at_zero_apart():
    position, velocity = thermal(replicas=1000)
    velocity[np.random.default_rng(1).random(velocity.shape) < 0.3] = 0
    edges = np.linspace(-1.1, 1.1, 12)
    histogram = velocity_histogram(dataset(position, velocity), edges)
    exact = 0.7 * np.diff(norm.cdf(edges, scale=0.5)) / 0.2
    assert (abs(histogram.density - exact) < 4 * histogram.density_error).all()
    assert abs(histogram.atom - 0.3) < 4 * histogram.atom_error < 0.01


def test_default_bins_hold_every_sample():
    histogram = velocity_histogram(dataset(*thermal()))
    assert (histogram.density * histogram.width).sum() == pytest.approx(1)


def test_histogram_errors_allow_for_correlation_within_a_replica():
    position, velocity = thermal(replicas=100)
    velocity[:50], velocity[50:] = -1, 1
    histogram = velocity_histogram(dataset(position, velocity), [-1, 0, 1])
    np.testing.assert_allclose(histogram.density_error, 0.5 / np.sqrt(99))


def test_curves_are_unknown_once_a_replica_is_halted():
    data = dataset(*thermal(), totals={"status": np.arange(64) == 3})
    assert mean_trajectory(data).position.isnull().all()
    assert mean_squared_displacement(data).msd.isnull().all()
    assert velocity_histogram(data).density.isnull().all()


def test_curves_need_one_point_and_increasing_bins():
    data = dataset(*thermal(shape=(2,)), mass=[5, 20])
    with pytest.raises(InputError, match=r"data.sel\(mass="):
        mean_trajectory(data)
    with pytest.raises(InputError, match="bins"):
        velocity_histogram(data.sel(mass=5), [1, 0])


def test_histogram_keeps_an_atom_apart_at_the_velocity_where_the_force_jumps():
    position, velocity = thermal()
    velocity[:, ::3] = np.float32(0.7)
    data = dataset(position, velocity, formula="-0.3*sign(v - 0.7)")
    histogram = velocity_histogram(data)
    assert histogram.atom == pytest.approx(1 / 3)
    assert (histogram.density * histogram.width).sum() == pytest.approx(2 / 3)
