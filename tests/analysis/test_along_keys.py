"""Crossings and slopes along a scanned key."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError
from gpusim.analysis import slope, stall_force, zero_crossing
from tests.support.statistics import assert_agrees
from tests.support.stores import run

EVEN, GEOMETRIC = np.linspace(-1, 1, 9), np.geomspace(1, 300, 9)
# Each has its points, its function, its zero, a place, and the slope there.
CURVES = {
    "line": (EVEN, lambda x: x - 0.13, 0.13, 0, 1),
    "parabola": (EVEN, lambda x: (x - 0.13) * (1 + 0.45 * x), 0.13, 0, 1 - 0.45 * 0.13),
    "cubic": (EVEN, lambda x: 0.4 * x + x**3, 0, 0.25, 0.4 + 3 / 16),
    "exponential": (EVEN, lambda x: np.exp(1.5 * x) - 1.3, np.log(1.3) / 1.5, 0, 1.5),
    "saturating": (EVEN, lambda x: np.tanh(2 * x - 0.26), 0.13, 0, 2 / np.cosh(0.26) ** 2),
    "power law": (GEOMETRIC, lambda x: 3 / np.sqrt(x) - 0.6, 25, 16, -1.5 / 64),
}


def noisy(x, y, error=0.02, trials=1):
    values = y + np.random.default_rng(0).normal(0, error, (trials, len(x)))
    dims = "trial", "load"
    columns = {"drift": (dims, values), "drift_error": (dims, np.full(values.shape, error))}
    return xr.Dataset(columns, coords={"load": x})


@pytest.mark.more
@pytest.mark.parametrize("name", CURVES)
def test_95_percent_intervals_cover_the_exact_zero_and_slope(name):
    """Each share is good to 0.5%."""
    x, function, zero, place, derivative = CURVES[name]
    data = noisy(x, function(x), trials=2000)
    crossing, found = zero_crossing(data, "drift", "load"), slope(data, "drift", "load", place)
    shares = [
        (abs(crossing["load"] - zero) < 1.96 * crossing.load_error).mean().item(),
        (abs(found.slope - derivative) < 1.96 * found.slope_error).mean().item(),
    ]
    print(name, shares)
    assert all(0.92 <= share <= 0.98 for share in shares)


@pytest.mark.parametrize(
    ("y", "code"),
    [
        (EVEN + 2, "no-crossing"),
        (np.maximum(-EVEN, 0) ** 3, "no-crossing"),  # it sinks into the noise, and stays there
        (0 * EVEN, "no-crossing"),
        (EVEN**2 - 0.3, "several-crossings"),
        (np.where(EVEN == 0, 1, np.nan), "too-few-points"),
    ],
)
def test_no_crossing_or_several_give_a_warning_in_place_of_a_number(y, code):
    found = zero_crossing(noisy(EVEN, y).squeeze(), "drift", "load")
    assert np.isnan([found["load"], found.load_error]).all()
    assert [text.partition(":")[0] for text in found.warnings.item()] == [code]


def test_several_crossings_are_found_one_at_a_time_by_selecting():
    data = noisy(EVEN, EVEN**2 - 0.3).squeeze()
    (warning,) = zero_crossing(data, "drift", "load").warnings.item()
    assert warning.count("from -0.75 to") == warning.count("to 0.75") == 1
    found = zero_crossing(data.sel(load=slice(0, 1)), "drift", "load")
    assert_agrees((found["load"], found.load_error), (0.3**0.5, 0), resolving=0.3)


def test_a_curve_that_the_scan_does_not_resolve_says_so():
    found = slope(noisy(EVEN, np.tanh(5 * EVEN), error=1e-3).squeeze(), "drift", "load")
    assert found.warnings.item()[0].startswith("coarse-scan")
    assert abs(found.slope - 5) < 2 * found.slope_error


def test_a_slope_is_not_extrapolated():
    found = slope(noisy(GEOMETRIC, GEOMETRIC).squeeze(), "drift", "load")
    assert np.isnan(found.slope) and found.warnings.item()[0].startswith("out-of-range")


def test_the_order_of_the_axis_and_the_units_do_not_matter():
    data = noisy(EVEN, np.tanh(EVEN + 0.3), trials=3)
    other = (1e-20 * data).assign_coords(load=1e15 * EVEN).isel(load=[3, 8, 0, 1, 7, 2, 6, 5, 4])
    found, scaled = (zero_crossing(each, "drift", "load") for each in (data, other))
    for name in ("load", "load_error"):
        np.testing.assert_allclose(scaled[name], 1e15 * found[name])


def test_a_prediction_needs_no_errors():
    scan = gpusim.Scan(mass=5, gamma_hat=0.1, load=[-0.02, -0.01, 0, 0.01])
    stall = zero_crossing(gpusim.theory.predict(scan), "exact_velocity", "load")["load"].item()
    at_stall = gpusim.theory.exact(scan.replace(load=stall)).moment(1)
    assert abs(at_stall) < 1e-3 * gpusim.theory.exact(scan.replace(load=0)).moment(1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("drfit", "load"), 'Did you mean "drift"'),
        (("drift", "mass"), "Choose from: load"),
        (("drift", "load", "zero"), "at must be a number"),
    ],
)
def test_a_wrong_name_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        slope(noisy(EVEN, EVEN), *arguments)


def test_the_stall_force_is_the_crossing_of_plain_lists():
    data = noisy(EVEN, np.tanh(EVEN + 0.3)).squeeze()
    found = zero_crossing(data, "drift", "load")
    assert stall_force(EVEN, data.drift, 0.02) == (found["load"], found.load_error)

    value, error = stall_force([0, -1, -2, -3], [1, None, -1, -2], [0.1, 0.1, 0.1, 0.1])
    assert value == pytest.approx(-1) and 0 < error < 0.2
    with pytest.raises(InputError, match="one length"):
        stall_force([0, -1, -2], [1, -1], [0.1, 0.1])


@pytest.mark.slow
def test_onsager_s_two_cross_coefficients_are_equal_and_exact(tmp_path):
    """The heat that a load pumps is kT times the drift that a difference of kT causes."""
    scan = gpusim.Scan.from_file(Path(__file__).parents[2] / "examples/motors/onsager.toml")
    by_load = slope(run(scan.replace(kT=1), tmp_path / "a"), "heat_flow", "load")
    by_kT = slope(run(scan.replace(load=0), tmp_path / "b"), "mean_velocity", "kT", at=1)
    pumping, drifting = (
        (by_load.slope, by_load.slope_error),
        (by_kT.slope / 2, by_kT.slope_error / 2),
    )
    exact = gpusim.theory.exact(scan.replace(kT=1.001, load=0)).moment(1) / 0.002
    assert_agrees(pumping, drifting, resolving=exact)
    assert_agrees(drifting, (exact, 0), resolving=exact / 2)
