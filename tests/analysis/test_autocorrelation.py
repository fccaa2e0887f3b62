import numpy as np
import pytest
from scipy.integrate import trapezoid

import gpusim
from gpusim.analysis import velocity_autocorrelation
from tests.analysis import synthetic


def drifting(rng, replicas, samples, push=3.0, **keys):
    """The correlation is exp(-lag / 1000) / 4."""
    position, velocity = synthetic.ornstein_uhlenbeck(rng, replicas, samples, 500, 1000)
    position[::3, samples // 2 :] = np.nan  # unfinished replicas
    return synthetic.dataset(position, velocity + push, **keys)


@pytest.mark.parametrize(
    "keys", [{}, {"push": np.sin(np.arange(41)), "formula": "sin(t/500)"}], ids=["steady", "timed"]
)
def test_it_is_that_of_the_velocity_about_its_mean(keys):
    curve = velocity_autocorrelation(drifting(np.random.default_rng(0), 2000, 41, **keys))
    np.testing.assert_array_equal(curve.lag, 500 * np.arange(21))
    assert (
        abs(curve.correlation - np.exp(-curve.lag / 1000) / 4) < 4 * curve.correlation_error
    ).all()
    assert curve.correlation_error.max() < 0.003


@pytest.mark.slow
def test_with_few_short_replicas_it_is_unbiased_and_its_errors_match_its_scatter():
    rng, runs = np.random.default_rng(0), 300
    curves = [velocity_autocorrelation(drifting(rng, 12, 9)) for _ in range(runs)]
    values, errors = (np.array([each[name] for each in curves]) for name in curves[0].data_vars)
    scatter = values.std(axis=0)
    bias = values.mean(axis=0) - np.exp(-curves[0].lag.values / 1000) / 4
    assert (abs(bias) < 4 * scatter / runs**0.5).all()
    np.testing.assert_allclose(np.sqrt((errors**2).mean(axis=0)), scatter, rtol=0.2)


@pytest.mark.more
def test_in_the_ideal_reservoir_it_integrates_to_the_exact_diffusion_coefficient(tmp_path):
    """The force makes the drift's square several times the variance."""
    keys = {"model": "ideal", "mass": 5, "kind": "constant", "force": 0.1}
    scan = gpusim.Scan(**keys, replicas=400, duration=40_000, sample_interval=10)
    data = gpusim.run(scan, tmp_path / "x.zarr", backend="cpu", threads=1, progress=False)
    groups = [data.isel(replica=slice(first, first + 20)) for first in range(0, 400, 20)]
    curves = [velocity_autocorrelation(group).sel(lag=slice(800)) for group in groups]
    integrals = [trapezoid(curve.correlation, curve.lag) for curve in curves]
    exact, error = gpusim.theory.exact(scan).diffusion, np.std(integrals, ddof=1) / 20**0.5
    assert abs(np.mean(integrals) - exact) < 4 * error < 0.07 * exact
