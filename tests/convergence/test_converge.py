"""`gpusim converge`: what it runs, and what it says."""

import csv
import json

import numpy as np
import pytest

import gpusim
from gpusim import InputError, Scan, store
from gpusim.cli import main
from gpusim.convergence._changes import changed_runs
from gpusim.store import Inventory

QUIET = {"backend": "cpu", "progress": False}
TINY = Scan(radius=0, disks=8, box=24, replicas=12, duration=200, variance_reduction=False)
SETTLING = Scan(model="ideal", mass=200, kind="constant", force=0.1, replicas=64, duration=2000)


def codes_of(found):
    return [text.partition(":")[0] for texts in found.warnings.values.flat for text in texts]


def command(capsys, scan, *options):
    """The exit status, and what was printed."""
    keys = [f"{key}={json.dumps(value)}" for key, value in scan.to_dict().items()]
    with pytest.raises(SystemExit) as stop:
        main(["converge", *(word for key in keys for word in ("--set", key)), *map(str, options)])
    return stop.value.code, capsys.readouterr().out


@pytest.mark.parametrize(
    "keys",
    [
        {"density": 1, "box": [8, 16], "radius": 0},  # whose default step grows with the box
        {"density": [0.01, 0.02], "dt": [0.1, 0.07], "burn_in": 50},
        {"disks": [20, 30], "box": 40, "disks_2": 10, "gamma_hat": [0, 0.1]},
        {"box": [30, 60], "disks": "box^2/45", "width": "box/15", "mass": "disks"},
        {"box": 40, "disks": 10, "formula": "sin(2*pi*x/box)/100"},
    ],
    ids=str,
)
def test_each_change_alters_just_one_thing_at_every_grid_point(keys):
    scan = Scan(**keys)
    runs = {run.name: run for run in changed_runs(Inventory.blank(scan))}
    for index, own in scan.setups():
        step, box, burn_in = (
            Inventory.blank(run.scan, run.clocks).setup_at(index) for run in runs.values()
        )
        assert step.point == burn_in.point == own.point
        assert (4 * step.dt, box.dt, burn_in.dt) == pytest.approx([own.dt] * 3)
        assert (step.burn_in, burn_in.burn_in / 4) == pytest.approx([own.burn_in] * 2)
        assert box.burn_in >= own.burn_in
        assert (box.point.box, box.point.disks_held) == pytest.approx(
            (2 * own.point.box, 4 * own.point.disks_held)
        )
        assert (box.point.body, box.point.total_force(1.0, 7.0)) == (
            own.point.body,
            own.point.total_force(1.0, 7.0),
        )
        assert len({each.key for each in (own, step, box, burn_in)}) == 4


def test_no_burn_in_is_compared_with_the_default():
    (run,) = changed_runs(Inventory.blank(SETTLING.replace(burn_in=0)))
    assert run.clocks[()][1] == SETTLING.setup_for().burn_in


def test_a_shift_is_the_difference_of_two_ordinary_stores(tmp_path):
    scan = TINY.replace(model=["disks", "ideal"])
    found = gpusim.converge(scan, tmp_path, **QUIET)
    own = gpusim.summarize(tmp_path / "scan.zarr", predictions=False)
    assert found.change.values.tolist() == ["dt", "box", "burn_in"]
    np.testing.assert_array_equal(found.mean_velocity, own.mean_velocity)
    for change in found.change.values:
        other = gpusim.summarize(tmp_path / f"{change}.zarr", predictions=False)
        shifted = found.sel(change=change, model="disks")
        a, b = (each.sel(model="disks") for each in (own, other))
        assert shifted.changed_to == b[change]
        assert shifted.mean_velocity_shift == b.mean_velocity - a.mean_velocity
        errors = a.mean_velocity_error, b.mean_velocity_error
        assert shifted.mean_velocity_shift_error == np.hypot(*errors)
    assert found.mean_velocity_shift.sel(model="ideal").notnull().values.tolist() == [0, 0, 1]
    assert "inconclusive" in codes_of(found)
    gpusim.export(found, tmp_path / "found.nc")


def test_it_stops_at_a_time_limit_resumes_and_extends(tmp_path):
    stopped = gpusim.converge(TINY, tmp_path / "a", time_limit=1e-3, **QUIET)
    assert codes_of(stopped)[0] == "unfinished"
    gpusim.converge(TINY, tmp_path / "a", **QUIET)
    larger = TINY.replace(mass=[20, 5], replicas=16)
    extended, direct = (gpusim.converge(larger, tmp_path / name, **QUIET) for name in "ab")
    assert extended.identical(direct) and "unfinished" not in codes_of(direct)


def test_another_scan_s_folder_is_refused_before_any_work(tmp_path):
    gpusim.converge(SETTLING, tmp_path, **QUIET)
    (tmp_path / "scan.zarr").rename(tmp_path / "moved.zarr")
    with pytest.raises(InputError, match="holds a different scan"):
        gpusim.converge(SETTLING.replace(force=0.2), tmp_path, **QUIET)
    assert not (tmp_path / "scan.zarr").exists()
    with pytest.raises(InputError, match=r"move it there as scan\.zarr"):
        gpusim.converge(SETTLING, tmp_path / "moved.zarr", **QUIET)


def test_the_table_leads_with_the_verdict_and_the_remedy(tmp_path, capsys):
    scan = SETTLING.replace(burn_in=2000, mass=[2, 200])
    status, printed = command(capsys, scan, "--out", tmp_path)
    headline = " ".join(printed.partition("\n\n")[0].split())
    assert not status and headline.startswith("burn_in: BIASED at mass = 200. A longer burn-in")
    assert headline.endswith("Set burn_in = 8000 or more.")
    assert (tmp_path / "shifts.png").exists()

    as_json = json.loads(command(capsys, scan, "--out", tmp_path, "--json")[1])
    as_csv = list(csv.DictReader(command(capsys, scan, "--out", tmp_path, "--csv")[1].splitlines()))
    assert [(row["mass"], row["change"]) for row in as_json] == [(2, "burn_in"), (200, "burn_in")]
    assert float(as_csv[1]["mean_velocity_shift"]) == as_json[1]["mean_velocity_shift"] > 0


def test_too_few_replicas_pass_for_neither_a_bias_nor_its_absence(tmp_path, capsys):
    printed = command(capsys, SETTLING.replace(replicas=3), "--out", tmp_path)[1]
    assert printed.startswith("burn_in: no bias found, but the data are too few to tell")
    assert "few-replicas" in printed


def test_a_run_whose_replicas_are_halted_is_not_called_sound(tmp_path, capsys):
    scan = Scan(model="ideal", formula="sqrt(0.2 - v)/100", replicas=12, duration=2000)
    printed = command(capsys, scan, "--out", tmp_path)[1]
    assert printed.startswith("burn_in: NOT CHECKED") and "not-finite" in printed


def test_a_dry_run_costs_every_run_and_writes_nothing(tmp_path, capsys):
    status, printed = command(capsys, TINY, "--dry-run", "--out", tmp_path / "a")
    rows = [line[:24].strip() for line in printed.splitlines()[-5:]]
    assert not status and not (tmp_path / "a").exists()
    assert rows[1:] == ["a quarter of the step", "twice the box", "a longer burn-in", "in all"]


def test_a_constant_may_have_the_name_of_the_new_dimension_or_columns(tmp_path):
    constants = {"change": [0.1, 0.2], "changed_to": 0.0, "heat_flow_shift": 0.0}
    formula = "-change*v + changed_to + heat_flow_shift"
    scan = Scan(model="ideal", formula=formula, parameters=constants, replicas=12, duration=2000)
    found = gpusim.converge(scan, tmp_path, **QUIET)
    assert found.mean_velocity_shift.dims == ("change", "change_")
    assert (found.heat_flow_shift == 0).all() and store.scan_of(found) == scan
