"""Bodies that have no run times, and bad input."""

import pytest

import gpusim
from tests.splitting.cases import COUNTED, codes, estimate, exact_values, find
from tests.support.statistics import assert_agrees

PASSIVE = COUNTED.replace(gamma_hat=-0.02)
MORE = pytest.mark.more


@pytest.mark.parametrize(
    ("scan", "threshold", "code"),
    [
        pytest.param(gpusim.Scan(), None, "one-peak", id="no drive"),
        pytest.param(PASSIVE, None, "one-peak", id="weak drive"),
        pytest.param(COUNTED.replace(load=0.5), None, "one-peak", id="strong load", marks=MORE),
        pytest.param(COUNTED, 50, "high-threshold", id="high threshold"),
        pytest.param(
            gpusim.Scan(model="ideal", mass=20, formula="0.07*v - 0.08*sin(2*v) - 0.001*v**3"),
            None,
            "many-peaks",
            id="three peaks",
            marks=MORE,
        ),
        pytest.param(
            gpusim.Scan(model="ideal", formula="sqrt(1 - v*v)/100"),
            None,
            "halted",
            id="NaN",
            marks=MORE,
        ),
    ],
)
def test_a_body_without_run_times_is_told_why(scan, threshold, code):
    found = find(scan, threshold)
    assert codes(found) == [code]
    assert found["forward_run_time"].isnull() and found["mean_velocity"].isnull()


@pytest.mark.slow
def test_one_peak_is_counted_with_a_warning_if_a_threshold_is_given():
    found = find(PASSIVE, 0.8)
    assert codes(found) == ["one-peak"]
    exact = exact_values(PASSIVE, 0.8)["forward_run_time"]
    assert_agrees(estimate(found, "forward_run_time"), (exact, 0), resolving=exact)


@pytest.mark.parametrize(
    ("scan", "options", "message"),
    [
        (gpusim.Scan(formula="0.1*v - sin(x)"), {}, "depends on x"),
        (gpusim.Scan(kind="active-brownian", v_self=3), {}, "force of v alone"),
        (gpusim.Scan(kind="rh", gamma_hat=-0.1, gamma_th=0), {}, "Set gamma_th above 0"),
        *(
            (COUNTED, {"threshold": bad}, "positive speed")
            for bad in (0, -1, float("nan"), "1", True)
        ),
        (COUNTED, {"backend": "gpu"}, "backend must be"),
        (COUNTED, {"threads": 0}, "threads must be"),
        (COUNTED, {"time_limit": "soon"}, "time limit"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(scan, options, message, tmp_path):
    with pytest.raises(gpusim.InputError, match=message):
        find(scan, out=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_a_store_or_a_file_cannot_be_the_folder(tmp_path):
    (tmp_path / "zarr.json").write_text("{}")
    with pytest.raises(gpusim.InputError, match="is a store"):
        find(COUNTED, out=tmp_path)
    with pytest.raises(gpusim.InputError, match="is a file"):
        find(COUNTED, out=tmp_path / "zarr.json" / "out")
