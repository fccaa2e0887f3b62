import numpy as np
import pytest

from gpusim import plot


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
