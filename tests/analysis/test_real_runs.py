"""The summary of real stores, from the ideal reservoir."""

import csv
import io
import json

import pytest
import xarray as xr

import gpusim
from gpusim.cli import main
from tests.support.statistics import assert_agrees


def run(path, **keys):
    return gpusim.run(gpusim.Scan(model="ideal", **keys), path, backend="cpu", progress=False)


def codes(summary):
    return [text.partition(":")[0] for texts in summary.warnings.values.flat for text in texts]


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["summary", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("summary") / "ideal.zarr"
    run(path, mass=[5, 20], gamma_hat=[0, 0.05], replicas=400)
    return path


def test_measurements_agree_with_the_exact_solution_and_raise_no_warning(store):
    summary = gpusim.summarize(store)
    pairs = {
        "mean_velocity": "exact_velocity",
        "mean_square_velocity": "exact_square_velocity",
        "diffusion": "exact_diffusion",
    }
    for name, exact in pairs.items():
        assert (abs(summary[name] - summary[exact]) < 4 * summary[f"{name}_error"]).all()
    assert (summary.diffusion_error < 0.04 * summary.diffusion).all()
    driven = summary.sel(mass=5, gamma_hat=0.05)
    assert driven.exact_velocity > 8 * driven.mean_velocity_error
    assert codes(summary) == []


def test_plain_xarray_gives_the_same_summary(store):
    plain = xr.open_zarr(store, consolidated=False)
    assert gpusim.summarize(plain).equals(gpusim.summarize(store))


def test_json_and_csv_hold_the_same_rows(store, capsys):
    rows = json.loads(command(capsys, store, "--json", "--friction", 0.05)[1])
    table = list(csv.DictReader(io.StringIO(command(capsys, store, "--csv")[1])))
    assert [row["scaled_gamma_hat"] for row in rows] == [0, 1, 0, 1]
    assert [row["diffusion"] for row in rows] == [float(row["diffusion"]) for row in table]
    assert list(rows[0]) == list(table[0])
    assert (rows[0]["compressibility"], table[0]["compressibility"]) == (None, "")


@pytest.mark.parametrize("options", [("--json", "--csv"), ("--friction", 0), ("--friction", "nan")])
def test_bad_options_exit_with_status_2_and_one_message(store, capsys, options):
    status, out, err = command(capsys, store, *options)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert options[0].strip("-") in err


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({"gamma_hat": 0.29, "burn_in": 0}, "short-burn-in"),
        ({"kind": "rh", "gamma_hat": -0.14, "mass": 100, "theta": "90 deg"}, "rare-reversals"),
        ({"kind": "rh", "gamma_hat": -0.14, "mass": 100}, "rare-reversals"),
        ({"duration": 1000, "sample_interval": 50}, "short-run"),
        ({"gamma_hat": -0.13}, "runaway"),
    ],
)
def test_unsound_run_is_flagged(tmp_path, keys, code):
    data = run(tmp_path / "run.zarr", replicas=64, **keys)
    assert code in codes(gpusim.summarize(data, predictions=False))


def test_light_active_bodies_reverse_often_enough(tmp_path):
    data = run(tmp_path / "run.zarr", kind=["rh", "sg"], gamma_hat=-0.1, mass=5, replicas=64)
    assert codes(gpusim.summarize(data, predictions=False)) == []


@pytest.mark.slow
def test_controlled_and_plain_drift_agree_only_in_a_steady_state(tmp_path):
    def drifts(**clock):
        keys = {"radius": 0, "disks": 20, "box": 50, "mass": 5, "load": 0.2, "gamma_hat": 0.3}
        scan = gpusim.Scan(**keys, **clock, replicas=2000)
        data = gpusim.run(scan, tmp_path / str(clock["burn_in"]), backend="cpu", progress=False)
        summary = gpusim.summarize(data, predictions=False)
        gap = (summary.mean_velocity - summary.plain_mean_velocity).item()
        return (gap, summary.plain_mean_velocity_error.item()), codes(summary)

    (gap, error), warnings = drifts(burn_in=0, duration=20)
    assert gap > 8 * error
    assert "short-burn-in" in warnings
    assert_agrees(drifts(burn_in=200, duration=200)[0], (0, 0), resolving=gap)


def test_scanned_load_is_reached_by_its_name_in_brackets(tmp_path):
    data = run(tmp_path / "run.zarr", load=[0, 0.01], replicas=2, duration=1000)
    summary = gpusim.summarize(data, predictions=False)
    assert summary["load"].values.tolist() == [0, 0.01]
    assert callable(summary.load)
