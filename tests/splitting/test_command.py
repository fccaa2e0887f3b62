"""`gpusim reversals`, and the figure of its results."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpusim
from gpusim.cli import main
from gpusim.splitting._measurement import ESTIMATES
from tests.splitting.cases import COUNTED, exact_values, find

BODY = ["--set", "model=ideal", "--set", "kind=rh", "--set", "gamma_hat=-0.1", "--threshold", "1"]
MASSES = [5, 10]


def run(capsys, *arguments, status="0"):
    with pytest.raises(SystemExit, match=status):
        main(["reversals", "--backend", "cpu", "--threads", "1", *arguments])
    return capsys.readouterr()


def test_json_csv_and_the_table_show_what_python_returns(capsys, tmp_path):
    found = find(COUNTED, out=tmp_path)
    arguments = [*BODY, "--set", "mass=10", "--out", str(tmp_path)]
    (as_json,) = json.loads(run(capsys, *arguments, "--json").out)
    (as_csv,) = csv.DictReader(run(capsys, *arguments, "--csv").out.splitlines())
    for name in (*ESTIMATES, *(f"{name}_error" for name in ESTIMATES)):
        assert as_json[name] == float(as_csv[name]) == found[name].item()
    assert (as_json["mass"], as_json["method"], as_json["warnings"]) == (10, "counting", [])
    assert f" {found['forward_fraction'].item():.3f}(" in run(capsys, *arguments).out


def test_one_peak_is_explained_below_the_table(capsys):
    assert "[a] one-peak: No peak of P(v) was found on one side" in run(capsys).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["--json", "--csv"], "Choose one"), (["--threshold", "-1"], "positive speed")],
)
def test_bad_options_end_with_status_2(capsys, arguments, message):
    assert message in run(capsys, *arguments, status="2").err


@pytest.mark.more
def test_a_scan_shows_progress_and_is_drawn_beside_the_exact_run_times(capsys, tmp_path):
    printed = run(capsys, *BODY, "--set", "mass=5,10", "--out", str(tmp_path))
    assert "Point 2 of 2" in printed.err
    assert (tmp_path / "run_times.png").exists()

    found = find(COUNTED.replace(mass=MASSES), out=tmp_path)
    ax = gpusim.plot.run_times(found, Figure().subplots())
    exact = [exact_values(COUNTED.replace(mass=mass), 1) for mass in MASSES]
    curves = [line.get_xydata().T.tolist() for line in ax.lines]
    for bars in ax.containers:
        name = f"{bars.get_label()}_run_time"
        np.testing.assert_array_equal(bars[0].get_xydata().T, [MASSES, found[name]])
        assert [MASSES, [each[name] for each in exact]] in curves
    assert (len(ax.containers), ax.get_yscale()) == (2, "log")


@pytest.mark.more
def test_a_constant_named_like_a_column_keeps_its_meaning(capsys, caplog, tmp_path):
    keys = [
        "model=ideal",
        "mass=5",
        "formula=0.1*v*(1 - (v/threshold)**2)",
        "parameters.threshold=3,4",
    ]
    arguments = [word for key in keys for word in ("--set", key)]
    rows = json.loads(run(capsys, *arguments, "--json", "--out", str(tmp_path)).out)
    assert [row["threshold"] for row in rows] == [3, 4]
    assert all(row["forward_run_time"] > 0 for row in rows)
    assert "A constant is named threshold" in caplog.text


def test_run_times_are_not_drawn_from_a_store():
    with pytest.raises(gpusim.InputError, match="not from a store"):
        gpusim.plot.run_times("depot.zarr")
