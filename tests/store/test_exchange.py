import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import GpusimError, InputError, Scan
from gpusim.cli import main
from gpusim.exchange import _merge, _netcdf
from gpusim.rounding import counts_from_zero
from gpusim.store import completeness, drafted, scan_of
from tests.support.stores import files_of, open_plainly, run, succeed

SCAN = Scan(mass=[5, 20], gamma_hat=0.1, replicas=13, duration=2500, burn_in=100)

pytestmark = [pytest.mark.more, pytest.mark.usefixtures("stand_in", "small_blocks")]


@pytest.fixture
def jobs(tmp_path):
    def run_jobs(*changes):
        paths = [tmp_path / f"job-{number}.zarr" for number in range(len(changes))]
        for change, path in zip(changes, paths, strict=True):
            run(SCAN.replace(**change), path)
        return paths

    return run_jobs


def summary(data):
    return gpusim.summarize(data, predictions=False)


def test_seeds_are_pooled_and_the_inputs_left_alone(jobs, tmp_path):
    paths = jobs({"seed": 0}, {"seed": 1, "replicas": 8})
    before = [files_of(path) for path in paths]
    succeed("merge", *paths, "--out", tmp_path / "all.zarr")
    merged = open_plainly(tmp_path / "all.zarr")
    for name in ("position", "velocity", "displacement", "drive_work"):
        expected = np.concatenate([gpusim.open(path)[name] for path in paths], axis=1)
        np.testing.assert_array_equal(merged[name], expected)
    assert (summary(merged).replicas == 21).all()
    assert (completeness(merged), merged.attrs["seeds"]) == (1, [0, 1])
    assert [files_of(path) for path in paths] == before
    with pytest.raises(InputError, match="a copy or a merge"):
        run(scan_of(merged), tmp_path / "all.zarr")


def test_one_mass_for_each_job_gives_the_whole_scan(jobs, tmp_path):
    *paths, whole = jobs({"mass": 20}, {"mass": 5}, {})
    merged = gpusim.merge(paths, tmp_path / "all.zarr")
    xr.testing.assert_equal(merged.position, gpusim.open(whole).position)
    xr.testing.assert_allclose(summary(merged).mean_velocity, summary(whole).mean_velocity)


def test_points_that_no_job_ran_stay_empty(jobs, tmp_path):
    paths = jobs({}, {"mass": 20, "gamma_hat": 0.2, "kind": "depot", "duration": 1000})
    found = summary(gpusim.merge(paths, tmp_path / "all.zarr"))
    assert found.replicas.sum() == 3 * 13
    assert (found.complete == 1).all()
    alone = found.sel(mass=20, gamma_hat=0.2, kind="depot").mean_velocity
    assert alone == pytest.approx(summary(paths[1]).mean_velocity)


def test_the_same_replicas_count_once_and_at_their_longest(jobs, tmp_path):
    short, long = jobs({"replicas": 15, "duration": 1000}, {})
    merged = gpusim.merge([short, long, short], tmp_path / "all.zarr")
    assert sorted(merged.measured_time.sel(mass=5).values) == 2 * [1000] + 13 * [2500]
    again = gpusim.merge([merged, long], tmp_path / "again.zarr")
    xr.testing.assert_allclose(summary(again).mean_velocity, summary(merged).mean_velocity)
    assert (summary(again).replicas == 15).all()
    assert completeness(again) == 1


def test_models_become_an_axis(jobs, tmp_path):
    paths = jobs({}, {"model": "ideal"})
    merged = gpusim.merge(paths, tmp_path / "all.zarr")
    for model, path in zip(("disks", "ideal"), paths, strict=True):
        np.testing.assert_array_equal(merged.position.sel(model=model), gpusim.open(path).position)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"sample_interval": 250}, "differ in sample_interval"),
        ({"vertices": [[0, 0], [4, -1], [4, 1]]}, "differ in vertices"),
    ],
)
def test_what_cannot_be_one_grid_is_refused(change, problem, jobs, tmp_path):
    paths = jobs({}, change)
    with pytest.raises(InputError, match=problem):
        gpusim.merge(paths, tmp_path / "all.zarr")
    assert sorted(tmp_path.iterdir()) == paths


def test_an_input_that_lacks_a_sample_is_refused(jobs, tmp_path):
    gapped = gpusim.open(*jobs({})).drop_isel(time=2)
    with pytest.raises(InputError, match="only some of its times"):
        gpusim.merge([gapped], tmp_path / "merged.zarr")


def test_a_gap_is_found_however_late_it_comes():
    numbers = np.arange(200_000) * 0.1 / 0.1
    assert counts_from_zero(numbers)
    assert not counts_from_zero(np.delete(numbers, 150_000))


def test_a_merge_replaces_nothing(jobs):
    paths = jobs({}, {"seed": 1})
    for out in (paths[0], paths[0] / "within.zarr"):
        with pytest.raises(InputError, match="Choose another name"):
            gpusim.merge(paths, out)


@pytest.mark.parametrize("at_once", [40, 2**22], ids=["in parts", "whole"])
def test_netcdf_holds_the_same_results(at_once, jobs, tmp_path, monkeypatch):
    monkeypatch.setattr(_netcdf, "VALUES_AT_ONCE", at_once)
    (path,) = jobs({"kind": ["simple", "depot"]})
    data = gpusim.open(path)
    gpusim.export(data, tmp_path / "x.nc")
    assert data.attrs["scan"] == scan_of(data).to_dict()
    with xr.open_dataset(tmp_path / "x.nc") as copy:
        xr.testing.assert_equal(copy, data)
        assert json.loads(copy.attrs["scan"]) == data.attrs["scan"]
        xr.testing.assert_equal(summary(copy).mean_velocity, summary(data).mean_velocity)


def test_a_summary_is_exported_with_its_warnings(jobs, tmp_path):
    (path,) = jobs({"replicas": 3, "vertices": [[0, -2], [0, 2], [-3, 1]]})
    succeed("export", path, "--out", tmp_path / "x.nc", "--summary")
    with xr.open_dataset(tmp_path / "x.nc") as copy:
        xr.testing.assert_equal(copy.mean_velocity, summary(path).mean_velocity)
        assert "few-replicas" in copy.warnings.sel(mass=5).item()


def test_a_merge_or_a_copy_of_halted_replicas_reads_as_they_do(jobs, stand_in, tmp_path):
    stand_in.halted_replica = 0
    paths = jobs(*({"mass": 5, "replicas": 1, "seed": seed} for seed in (0, 1)))
    merged = gpusim.merge(paths, tmp_path / "all.zarr").load()
    merged.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    for found in (summary(merged), summary(tmp_path / "copy.zarr")):
        assert found.mean_velocity.isnull()
        assert found.warnings.item()[0].startswith("runaway")


def test_a_merge_that_cannot_be_read_back_leaves_nothing(jobs, tmp_path, monkeypatch):
    def write_and_lose_a_total(union, grids, root, write=_merge._write):
        write(union, grids, root)
        shutil.rmtree(root / "drive_work" / "c")

    paths = jobs({"mass": 5, "replicas": 2})
    monkeypatch.setattr(_merge, "_write", write_and_lose_a_total)
    with pytest.raises(GpusimError, match="drive_work"):
        gpusim.merge(paths, tmp_path / "all.zarr")
    assert list(tmp_path.iterdir()) == paths


@pytest.mark.parametrize(
    ("name", "advice"),
    [("s.csv", "--csv > "), ("s.JSON", "--json > "), ("t.xyz", "t.nc"), ("t.zarr", "gpusim merge")],
)
def test_a_name_that_promises_another_format_is_refused(name, advice, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["export", "x.zarr", "--summary", "--out", str(tmp_path / name)])
    assert advice in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_export_replaces_only_netcdf(tmp_path):
    data = xr.Dataset({"a": 1.0})
    for name in ("scan.toml", "notes.nc", "notes"):
        (tmp_path / name).write_text("[body]")
    h5py.File(tmp_path / "own.h5", "w").close()
    before = files_of(tmp_path)
    for path in before:
        with pytest.raises(InputError, match="not a netCDF file"):
            gpusim.export(data, path)
    assert files_of(tmp_path) == before
    for each in (data, data + 1):
        gpusim.export(each, tmp_path / "mass=0.5")
    assert xr.load_dataset(tmp_path / "mass=0.5", engine="h5netcdf").a == 2


KILLED = """
import os, signal, sys, gpusim, gpusim.store
gpusim.store._files.sync = lambda paths: os.kill(os.getpid(), signal.SIGKILL)
getattr(gpusim, sys.argv[1])(*sys.argv[2:])
"""


@pytest.mark.parametrize(("command", "name"), [("merge", "all.zarr"), ("export", "all.nc")])
def test_the_draft_of_a_killed_command_is_removed_by_the_next(command, name, jobs, tmp_path):
    (path,) = jobs({"mass": 5, "replicas": 2})
    subprocess.run([sys.executable, "-c", KILLED, command, path, tmp_path / name], check=False)
    assert len(list(tmp_path.glob(f".{name}.*"))) == 1
    getattr(gpusim, command)(path, tmp_path / name)
    assert {entry.name for entry in tmp_path.iterdir()} == {path.name, name}


def test_a_draft_that_is_being_written_is_left_alone(tmp_path):
    with drafted(tmp_path / "x.nc") as draft:
        draft.write_text("slow")
        gpusim.export(xr.Dataset({"a": 1.0}), tmp_path / "x.nc")
    assert (tmp_path / "x.nc").read_text() == "slow"


def test_without_locks_the_later_of_two_writers_wins(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)
    with pytest.raises(GpusimError, match="Another command"), drafted(tmp_path / "x.nc") as draft:
        gpusim.export(xr.Dataset({"a": 1.0}), tmp_path / "x.nc")
        draft.mkdir(parents=True)  # as Zarr would, for its next chunk
    assert [path.is_file() for path in tmp_path.iterdir()] == [True]


@pytest.mark.parametrize("a", [0.1, [0.1, 0.2]])
def test_a_built_in_drive_beside_a_formula_is_summarized_and_exported(a, jobs, tmp_path):
    drive = {"kind": ["depot", "formula"], "formula": "-a*v^3", "parameters": {"a": a}}
    (path,) = jobs(drive | {"model": "ideal", "mass": 5, "replicas": 2})
    gpusim.export(summary(path), tmp_path / "x.nc")
    np.testing.assert_array_equal(
        xr.load_dataset(tmp_path / "x.nc").a, [np.nan, 0.1] if a == 0.1 else a
    )
