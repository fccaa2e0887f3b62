import numpy as np
import pytest

from gpusim import analysis, plot
from tests.analysis.synthetic import dataset, thermal


@pytest.fixture(scope="module")
def sticking(simulate):
    return simulate(kind="sg", mass=5, gamma_hat=0.29, replicas=200, duration=100_000)


def labelled(ax, start):
    (line,) = (line for line in ax.lines if line.get_label().startswith(start))
    return line


@pytest.mark.parametrize("bins", [8, 9])
def test_the_distribution_lies_on_the_exact_curve_with_the_atom_left_out(sticking, ax, bins):
    plot.velocity_distribution(sticking, ax, bins=np.linspace(-1, 1, bins + 1), first_order=False)
    markers, _, (bars,) = ax.containers[0]
    errors = np.array([top[1] - bottom[1] for bottom, top in bars.get_segments()]) / 2
    exact = labelled(ax, "exact")
    assert np.all(np.abs(markers.get_ydata() - exact.get_ydata()) < 4 * errors)
    assert np.all(exact.get_ydata() > 8 * errors)
    assert "79.6% at rest" in exact.get_label()


def test_the_first_order_density_is_in_units_of_velocity(masses, ax):
    plot.velocity_distribution(masses.sel(mass=20, gamma_hat=0.1), ax, exact=False)
    v, density = labelled(ax, "first order").get_data()
    assert np.trapezoid(density, v) == pytest.approx(1, abs=0.05)


def test_trajectories_are_the_first_replicas_under_one_label(sticking, ax):
    plot.trajectories(sticking, ax, replicas=3, label="sticking")
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines[:3]], sticking.position[:3]
    )
    assert ax.get_legend_handles_labels()[1] == ["sticking"]


def test_the_mean_trajectory_averages_the_replicas(sticking, ax):
    plot.mean_trajectory(sticking, ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), sticking.position.mean("replica"))


def test_the_squared_displacement_follows_the_exact_diffusion(sticking, ax):
    plot.mean_squared_displacement(sticking, ax)
    measured, exact = (line.get_ydata()[1] for line in ax.lines)
    assert measured == pytest.approx(exact, rel=0.06)  # four errors
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_the_exact_curve_leaves_out_an_atom_away_from_rest(ax):
    data = dataset(*thermal(), model="ideal", mass=5, formula="-0.3*sign(v - 0.5)")
    plot.velocity_distribution(data, ax, bins=np.linspace(-8, 8, 33))
    exact = labelled(ax, "exact")
    assert "80.6% held" in exact.get_label()
    assert 0.5 * exact.get_ydata().sum() == pytest.approx(1 - 0.8056, abs=1e-3)


def test_a_withheld_distribution_is_replaced_by_its_warning(ax):
    plot.velocity_distribution(dataset(*thermal(), formula="0.3*sin(2*pi*t/500)"), ax)
    assert np.isnan(ax.containers[0][0].get_ydata(orig=False)).all()
    assert ax.texts[0].get_text().startswith("period:")


def test_the_autocorrelation_is_drawn_until_it_has_died_away(simulate, ax):
    data = simulate(mass=5, sample_interval=20, replicas=40)
    measured, exponential = plot.velocity_autocorrelation(data, ax).lines[:2]
    lag, correlation = measured.get_data()
    expected = analysis.velocity_autocorrelation(data).correlation
    np.testing.assert_array_equal(correlation, expected.sel(lag=lag))
    assert 400 < lag[-1] < 2000  # the correlation time is 120, and the last lag 4000
    assert exponential.get_ydata()[0] == pytest.approx(4 / 5)
