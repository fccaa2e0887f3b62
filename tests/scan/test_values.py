"""Numbers, angles, ranges and outlines."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpusim import InputError, Scan


def span(start, stop, num, **more):
    return {"start": start, "stop": stop, "num": num, **more}


@pytest.mark.parametrize(
    ("written", "angle"),
    [
        ("pi/4", math.pi / 4),
        ("3*pi/8", 3 * math.pi / 8),
        ("3π/8", 3 * math.pi / 8),
        ("0.25 pi", math.pi / 4),
        ("22.5 degrees", math.pi / 8),
        ("60º", math.pi / 3),
        ("0.5 rad", 0.5),
        ("90 deg", math.pi / 2),
        (1.5708, math.pi / 2),
        (1.57, math.pi / 2),
        (1.5, 1.5),
        (1, 1),
    ],
)
def test_angles_are_read_in_radians(written, angle):
    assert Scan(theta=written).setup_at(()).point.theta == angle


@pytest.mark.parametrize(
    "written", [0, -1, 1.58, 45, "91 deg", "pi", "pi/0", "4 5 deg", "pi deg", "pi/8+pi/8", ""]
)
def test_other_angles_are_refused(written):
    with pytest.raises(InputError, match="theta must be an angle"):
        Scan(theta=written)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(first=st.integers(-300, 300), step=st.integers(1, 50), count=st.integers(2, 40))
def test_a_range_gives_the_decimals_that_one_would_type(first, step, count):
    typed = tuple((first + step * index) / 1000 for index in range(count))
    assert Scan(gamma_hat=span(typed[0], typed[-1], count)).axes["gamma_hat"] == typed


@settings(max_examples=200, deadline=None, derandomize=True)
@given(first=st.integers(-300, 300), step=st.integers(1, 50), count=st.integers(2, 40))
def test_linspace_gives_the_same_axis_as_the_range(first, step, count):
    ends = first / 1000, (first + step * (count - 1)) / 1000
    assert Scan(gamma_hat=np.linspace(*ends, count)) == Scan(gamma_hat=span(*ends, count))


@pytest.mark.parametrize(
    ("key", "values", "meant"),
    [
        ("gamma_hat", np.linspace(-0.1, 0.2, 4), (-0.1, 0, 0.1, 0.2)),
        ("gamma_hat", np.arange(-0.3, 0.05, 0.1), (-0.3, -0.2, -0.1, 0)),
        ("disks", np.geomspace(50, 800, 5), (50, 100, 200, 400, 800)),
        ("mass", np.geomspace(5, 80, 5), (5, 10, 20, 40, 80)),
        ("mass", [1 / 3, 2 / 3, 1], (1 / 3, 2 / 3, 1)),
        ("gamma_hat", [1e-18, 1e-12, 1e-6, 1], (1e-18, 1e-12, 1e-6, 1)),
        ("gamma_hat", [0, 1e-17, 1], (0, 1e-17, 1)),
    ],
)
def test_an_axis_loses_its_rounding_noise_and_nothing_else(key, values, meant):
    assert Scan(**{key: values}).axes[key] == meant


@pytest.mark.parametrize(
    ("values", "meant"),
    [
        (np.float32([0.3, 0.7]), (0.3, 0.7)),
        ([np.float32(0.3), np.float16(0.7)], (0.3, 0.7)),
        (np.float32([0.1, 0.3]) * 3, (0.3, 0.9)),
        (np.arange(-0.3, 0.25, 0.1, dtype=np.float32), (-0.3, -0.2, -0.1, 0, 0.1, 0.2)),
        (np.float32([1e-9, 0.1234567, 1 / 4096]), (1e-9, 0.1234567, 1 / 4096)),
        (span(np.float32(0.1), np.float32(0.3), 3), (0.1, 0.2, 0.3)),
    ],
)
def test_single_precision_gives_the_decimals_that_were_typed(values, meant):
    assert Scan(gamma_hat=values).axes["gamma_hat"] == meant
    assert Scan(formula="-a*v", parameters={"a": values}).axes["a"] == meant


def test_a_range_of_angles_matches_the_same_angles_listed():
    listed = Scan(theta=["pi/12", "30 deg", math.pi / 4, "60°", "75 deg", "pi/2"])
    assert Scan(theta=span("15 deg", "90 deg", 6)) == listed


def test_a_range_of_disks_gives_integers():
    disks = Scan(disks=span(10, 100, 3, log=True)).axes["disks"]
    assert disks == (10, 32, 100)
    assert {type(count) for count in disks} == {int}


@pytest.mark.parametrize("values", [(1, 2), range(1, 3), np.array([1, 2]), [np.float32(1), "2"]])
def test_any_sequence_of_numbers_is_an_axis(values):
    assert Scan(mass=values) == Scan(mass=[1.0, 2.0])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("mass", True, "not true"),
        ("mass", np.True_, "not true"),
        ("mass", 0, "positive"),
        ("mass", math.inf, "finite"),
        ("mass", 1e40, "smaller"),
        ("mass", [[1, 2]], "positive number"),
        ("mass", [1, 2, 1.0], "1 twice"),
        ("mass", [0.3, 0.1 + 0.2], "0.3 twice"),
        ("gamma_hat", [0.0, -0.0], "0 twice"),
        ("gamma_hat", math.nan, "finite"),
        ("radius", -1, "from 0"),
        ("disks", 0, "whole number from 1"),
        ("disks", 2.5, "whole number"),
        ("disks", 2**22 + 1, "4,194,304"),
        ("disks", span(1, 3, 9), "twice"),
        ("replicas", 10**7 + 1, "whole number"),
        ("seed", -1, "whole number from 0"),
        ("target_error", 0, "positive"),
        ("sleep", 2, "true or false"),
        ("sleep", [True, False], "cannot be a list"),
        ("kind", "depott", 'Did you mean "depot"'),
        ("kind", ["rh", "rayleigh-helmholtz"], "twice"),
        ("kind", span(1, 2, 2), "cannot be a range"),
        ("mass", {"start": 1, "stop": 2}, 'no "num"'),
        ("mass", {"start": 1, "stop": 2, "step": 1}, 'unexpected "step"'),
        ("mass", span(1, 2, 1), "both ends"),
        ("mass", span(1, 2, 2.5), "whole number"),
        ("mass", span(1, 2, 10**12), "100,000"),
        ("mass", range(1, 10**12), "100,000"),
        ("gamma_hat", span(-1, 1, 3, log=True), "one sign"),
        ("vertices", [[0, 0]], "2 to 256"),
        ("vertices", [[y * y, y] for y in range(257)], "257 corners, and the limit is 256"),
        ("vertices", [[1, 1]] * 300, "repeats"),
        ("vertices", "gear.csv", 'numpy.loadtxt."gear.csv"'),
        ("vertices", [[0, -2, 0], [0, 2, 0], [-3, 0, 1]], "z is not 0"),
        ("vertices", [[4, 4, 0], [2, -2, 0]], "a triangle's x and then its y"),
        ("vertices", [[0, 0], [0, 1, 5]], r"\[x, y\]"),
        ("vertices", [[0, 0], [0, math.nan]], "finite"),
        ("vertices", [[0, 0], [3, 0]], "no extent in y"),
        ("vertices", [[0, 0], [0, 1], [1, 0], [0, 1], [-1, 0]], "repeats"),
        ("vertices", [[0, 0], [1, 1], [1, 0], [0, 1]], "crosses"),
        ("vertices", [[0, 3], [2, -3], [-3, 1], [3, 1], [-2, -3]], "crosses"),
        ("vertices", [[0, 0], [3, 0], [2, 0], [0, 2]], "retraces"),
    ],
)
def test_a_bad_value_is_refused_under_its_keys_name(key, value, message):
    with pytest.raises(InputError, match=f"^{key}.*{message}"):
        Scan(**{key: value})


@pytest.mark.parametrize(
    ("written", "corners"),
    [
        ([[0, -2], [0, 0], [0, 2], [-3, 1]], [[0, -2], [0, 2], [-3, 1]]),
        ([[-3, 1], [0, 2], [0, -2]], [[-3, 1], [0, 2], [0, -2]]),
        ([[0.1, 0.3], [0.3, 0.9], [0.2, 0.6]], [[0.1, 0.3], [0.3, 0.9]]),
    ],
)
def test_an_outline_keeps_its_corners_and_loses_points_on_edges(written, corners):
    assert Scan(vertices=np.array(written)).to_dict()["vertices"] == corners


def test_a_moment_of_inertia_in_si_units_may_be_given_as_its_default_is():
    keys = {"model": "ideal", "motion": "turn", "kT": 4e-21, "disk_mass": 5e-26, "mass": 1e-24}
    keys |= {"width": 1e-9, "density": 1e16, "duration": 1e-9, "sample_interval": 1e-10}
    assert Scan(**keys).setup_for().point.body.moment_of_inertia < 1e-42
    assert Scan(**keys, inertia=1e-43).setup_for().point.body.moment_of_inertia == 1e-43
    with pytest.raises(InputError, match="times a disk's"):
        Scan(**keys, inertia=1e-90)
