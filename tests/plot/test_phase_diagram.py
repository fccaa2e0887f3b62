"""A column over two keys."""

import numpy as np
import pytest

import gpusim
from gpusim import InputError, plot

LOADS, MASSES = [0.02, -0.02, -0.01, 0, 0.01], [2, 6, 20, 60]


@pytest.fixture(scope="module")
def grid(simulate):
    return simulate(load=LOADS, mass=MASSES)


@pytest.fixture
def summary(grid):
    """With a drift of load - 0.005, whose error hides it at the two nearest loads."""
    summary = gpusim.summarize(grid, predictions=False)
    drift = 0 * summary.mean_velocity + summary["load"] - 0.005
    return summary.assign(mean_velocity=drift, mean_velocity_error=0 * drift + 0.003)


def with_gid(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def test_it_draws_the_cells_in_order_with_the_zero_line_and_hatches_the_unclear(summary, ax):
    plot.phase_diagram(summary, ax=ax)
    cells = ax.collections[0].get_array()
    np.testing.assert_allclose(cells, np.tile(np.sort(LOADS) - 0.005, (len(MASSES), 1)))
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    (line,) = with_gid(ax, "zero line")
    np.testing.assert_allclose(line.get_paths()[0].vertices[:, 0], 0.005)
    assert sorted({round(cell.get_x(), 6) for cell in with_gid(ax, "zero")}) == [-0.005, 0.005]


def test_noise_about_zero_gets_no_zero_line(summary, ax):
    plot.phase_diagram(summary.assign(mean_velocity_error=summary.mean_velocity_error * 10), ax=ax)
    assert not with_gid(ax, "zero line") and len(with_gid(ax, "zero")) == 20


def test_the_axes_can_be_swapped_and_the_column_may_be_one_s_own(summary, ax):
    plot.phase_diagram(summary.assign(twice=2 * summary.mean_velocity), "twice", ax, y="load")
    assert ax.collections[0].get_array().shape == (len(LOADS), len(MASSES))


@pytest.mark.parametrize(
    ("selection", "options", "message"),
    [({"mass": 2}, {}, "needs two keys"), ({}, {"x": "kT"}, "must be mass and load")],
)
def test_it_needs_two_scanned_keys(summary, ax, selection, options, message):
    with pytest.raises(InputError, match=message):
        plot.phase_diagram(summary.sel(selection), ax=ax, **options)


@pytest.mark.parametrize(
    ("masses", "is_drawn"),
    [pytest.param(4, True, marks=pytest.mark.more), pytest.param(3, False, marks=pytest.mark.slow)],
)
def test_the_gallery_has_one_if_two_keys_have_four_values(grid, tmp_path, masses, is_drawn):
    files = plot.save_figures(grid.isel(mass=slice(masses)), tmp_path)
    assert (tmp_path / "phase_diagram.png" in files) == is_drawn
