import math

import numpy as np
import pytest

import gpusim
from gpusim import plot, theory

NO_THEORY = {"first_order": False, "exact": False}


def curves(ax, linestyle):
    """The theory's lines: not the data's, the legend's empty ones, or the line at zero."""
    return [
        line for line in ax.lines if line.get_linestyle() == linestyle and len(line.get_xdata()) > 2
    ]


def test_drift_has_a_series_for_each_mass_in_the_papers_variables(masses, ax):
    assert plot.drift(masses, ax, **NO_THEORY) is ax
    assert [series.get_label() for series in ax.containers] == ["$M$ = 5", "$M$ = 20"]
    row = gpusim.summarize(masses, predictions=False).sel(mass=20)
    markers, _, (bars,) = ax.containers[1]
    np.testing.assert_allclose(markers.get_xydata().T, [row.scaled_gamma_hat, row.scaled_velocity])
    lengths = [top[1] - bottom[1] for bottom, top in bars.get_segments()]
    np.testing.assert_allclose(lengths, 2 * row.scaled_velocity_error)
    assert "0.0484" in ax.get_xlabel()
    assert "Eq. 6" in ax.get_xlabel()


def test_a_measured_friction_scales_the_axis_and_the_first_order_curve(masses, ax):
    plot.drift(masses.sel(mass=5), ax, friction=0.067, exact=False)
    np.testing.assert_allclose(ax.containers[0][0].get_xdata(), masses.gamma_hat / 0.067)
    assert "measured" in ax.get_xlabel()
    x, y = curves(ax, "--")[0].get_data()
    np.testing.assert_allclose(y, x / (1 + x) ** 2, atol=2e-4)  # the paper's Eq. 15


def test_the_exact_curve_is_right_between_the_points_at_which_it_is_solved(masses, ax):
    plot.fluctuations(masses.sel(mass=5), ax, first_order=False, scaled=False)
    x, y = curves(ax, "-")[0].get_xydata()[36]
    assert y == pytest.approx(theory.exact(theory.Point(mass=5, gamma_hat=x)).moment(2), rel=3e-3)


def test_a_summary_draws_the_same_and_keeps_its_friction(masses, ax):
    summary = gpusim.summarize(masses, 0.067, predictions=False)
    plot.drift(summary, ax, **NO_THEORY)
    plot.drift(masses, ax, friction=0.067, **NO_THEORY)
    np.testing.assert_array_equal(*(ax.containers[at][0].get_xydata() for at in (0, 2)))
    with pytest.raises(gpusim.InputError, match="own gamma"):
        plot.drift(summary, ax, friction=0.05)


def test_any_scanned_key_can_be_the_x_axis(masses, ax):
    plot.drift(masses, ax, x="mass", **NO_THEORY)
    assert len(ax.containers) == 3
    assert list(ax.containers[0][0].get_xdata()) == [5, 20]


def test_with_a_rod_among_the_bodies_the_drift_is_not_divided_by_the_asymmetry(simulate, ax):
    data = simulate(theta=["45 deg", "90 deg"], gamma_hat=0.1)
    plot.drift(data, ax, **NO_THEORY)
    drift = gpusim.summarize(data, predictions=False).mean_velocity
    np.testing.assert_allclose(
        ax.containers[0][0].get_xydata().T, [[45, 90], drift / math.sqrt(4 / 20)]
    )


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"mass": [5, 5.0001, 6]}, ["$M$ = 5", "$M$ = 5.0001", "$M$ = 6"]),
        ({"disks": [20000, 20001]}, ["$N$ = 20000", "$N$ = 20001"]),
        ({"vertices": {"_flat": [[0, -2], [0, 2]], "rod": [[0, -1], [0, 1]]}}, ["_flat", "rod"]),
    ],
)
def test_the_legend_names_every_series(keys, names, simulate, ax):
    plot.drift(simulate(gamma_hat=[0.1, 0.2], duration=500, **keys), ax, x="gamma_hat", **NO_THEORY)
    assert [text.get_text().strip() for text in ax.get_legend().texts][: len(names)] == names


def test_only_points_with_warnings_are_ringed(simulate, ax):
    data = simulate(mass=5, gamma_hat=[-0.06, 0.1])  # the first runs away
    plot.drift(data, ax, scaled=False, **NO_THEORY)
    (rings,) = (line for line in ax.lines if line.get_gid() == "warnings")
    assert list(rings.get_xdata()) == [-0.06]


def test_a_first_order_curve_far_from_the_data_does_not_flatten_them(simulate, ax):
    plot.drift(simulate(kind="rh", mass=20, gamma_hat=[-0.13, -0.1]), ax, exact=False)
    lowest = curves(ax, "--")[0].get_ydata().min()
    assert lowest < 3 * ax.get_ylim()[0]
    assert ax.get_ylim()[0] < min(ax.containers[0][0].get_ydata())


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda data, ax: plot.drift(data, ax, x="theta"), "mass, gamma_hat"),
        (lambda data, ax: plot.drift(data.isel(mass=0, gamma_hat=0), ax), "No key is scanned"),
        (lambda data, ax: plot.drift(data, ax, friction=-1), "positive"),
        (lambda data, ax: plot.measurement(data, "speed", ax), "drive_power"),
        (lambda data, ax: plot.trajectories(data, ax), r"data.sel\(mass="),
    ],
)
def test_bad_requests_name_the_remedy(masses, ax, draw, message):
    with pytest.raises(gpusim.InputError, match=message):
        draw(masses, ax)


def test_a_user_s_own_column_is_drawn_with_its_label_and_any_errors(masses, ax):
    summary = gpusim.summarize(masses.sel(mass=5), predictions=False)
    summary["energy"] = (2.5 * summary.mean_square_velocity).assign_attrs(long_name="$E$")
    plot.measurement(summary, "energy", ax)
    summary["energy_error"] = summary.energy / 10
    plot.measurement(summary, "energy", ax)
    assert ax.get_ylabel() == "$E$"
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), summary.energy)
    bars = np.array(ax.containers[1][2][0].get_segments())[..., 1]
    np.testing.assert_allclose(np.ptp(bars, axis=1) / 2, summary.energy_error)


def test_a_user_s_own_value_for_each_replica_is_averaged(masses, ax):
    data = masses.sel(mass=5).assign(top=lambda data: data.velocity.max("time"))
    line, _, (bars,) = plot.measurement(data, "top", ax).containers[0]
    np.testing.assert_allclose(line.get_ydata().astype(float), data.top.mean("replica"))
    half_lengths = np.ptp(np.array(bars.get_segments())[..., 1], axis=1) / 2
    np.testing.assert_allclose(half_lengths, data.top.std("replica", ddof=1) / 12**0.5)
    with pytest.raises(gpusim.InputError, match="Reduce it first"):
        plot.measurement(data, "velocity", ax)


@pytest.mark.parametrize(("gamma_th", "is_framed"), [(0.03, True), (1, False)])
def test_a_theory_sets_the_range_only_where_it_describes_the_gas(masses, ax, gamma_th, is_framed):
    """The data are shrunk, so that both theories lie far outside their range."""
    scan = gpusim.store.scan_of(masses).replace(model="disks", gamma_th=gamma_th)
    summary = gpusim.summarize(masses, predictions=False).drop_vars(["model", "gamma_th", "radius"])
    summary = summary.drop_vars(["disks", "box"]).assign_attrs(scan=scan.to_dict())
    for name in ("mean_square_velocity", "mean_square_velocity_error"):
        summary[name] = summary[name] / 100
    plot.fluctuations(summary, ax, scaled=False)
    assert (ax.get_ylim()[1] > 10 * summary.mean_square_velocity.max()) == is_framed
