"""Results that have been through xarray mean what their arrays say."""

import json
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusim
from gpusim import GpusimError, InputError, Scan
from gpusim.analysis import mean_trajectory
from tests.support.stores import files_of, run, succeed

SCAN = Scan(model="ideal", mass=[20, 1], gamma_hat=[0.1, 0, 0.2], replicas=12, duration=4000)
ONE = SCAN.replace(mass=20, gamma_hat=0.1)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    run(SCAN, path)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "o.zarr")


def plain(path):
    return xr.open_zarr(path, consolidated=False, chunks=None)


def saved(data, path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # zarr's remarks on text and on consolidated metadata
        data.to_zarr(path, **options)
    return path


def summary(data):
    return gpusim.summarize(data, predictions=False)


def assert_same_numbers(found, expected):
    names = [name for name in expected if expected[name].dtype.kind == "f" and name in found]
    assert {"mean_velocity", "mean_velocity_error", "complete"} <= set(names)
    for name in names:
        left, right = xr.broadcast(*xr.align(found[name], expected[name], join="left"))
        np.testing.assert_allclose(left, right.transpose(*left.dims), 1e-9, 1e-14, err_msg=name)


def test_a_sorted_copy_has_the_same_rows(original, tmp_path, capsys):
    rows = []
    for path in (original, saved(plain(original).sortby("mass"), tmp_path / "s.zarr")):
        succeed("summary", path, "--json")
        rows.append(json.loads(capsys.readouterr().out))
    assert [row["mass"] for row in rows[1]] == [1, 1, 1, 20, 20, 20]
    assert rows[1] == rows[0][3:] + rows[0][:3]


def test_a_copy_thinned_in_time_has_its_samples_at_their_times(original, tmp_path):
    point = {"mass": 1, "gamma_hat": 0.2}
    thinned = saved(plain(original).isel(time=slice(None, None, 2)), tmp_path / "t.zarr")
    found = mean_trajectory(gpusim.open(thinned).sel(point))
    assert list(found.time) == [0, 1000, 2000, 3000, 4000]
    expected = mean_trajectory(gpusim.open(original).sel(point)).sel(time=found.time)
    xr.testing.assert_allclose(found, expected)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # xarray's defaults for concat will change
def test_two_seeds_joined_along_replicas_are_pooled_and_a_repeat_is_not(tmp_path):
    first, second = (run(ONE.replace(seed=seed), tmp_path / str(seed)) for seed in (0, 1))
    joined = xr.concat([first, second], "replica")
    drifts = np.append(first.displacement, second.displacement) / ONE.duration
    for data in (joined, saved(joined, tmp_path / "j.zarr"), xr.concat([joined, first], "replica")):
        found = summary(data)
        assert (found.replicas, found.complete) == (24, 1)
        assert found.mean_velocity == pytest.approx(drifts.mean())
        assert found.mean_velocity_error == pytest.approx(drifts.std(ddof=1) / 24**0.5)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:No index created")
@pytest.mark.parametrize("as_axis", [True, False])
def test_stores_of_one_mass_each_join_along_mass(as_axis, original, tmp_path):
    scans = [SCAN.replace(mass=[mass] if as_axis else mass) for mass in (1, 20)]
    joined = xr.concat([run(scan, tmp_path / str(at)) for at, scan in enumerate(scans)], "mass")
    assert_same_numbers(summary(joined), summary(original))
    assert gpusim.plot.drift(joined, exact=False).has_data()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_replicas_of_different_physics_are_not_averaged(tmp_path):
    parts = [run(ONE.replace(kT=kT), tmp_path / str(kT)) for kT in (3, 4)]
    with pytest.raises(InputError, match=r"different .* have been joined"):
        summary(xr.concat(parts, "replica"))
    assert list(summary(xr.concat(parts, "job")).kT) == [3, 4]


def test_a_whole_dataset_takes_masks_and_arithmetic(original):
    data = gpusim.open(original)
    assert_same_numbers(summary(data.where(data.mass > 5, drop=True)), summary(original))
    assert (data / 2).measured_time.max() == SCAN.duration / 2


def test_labels_that_were_changed_or_dropped_are_refused(original):
    data = gpusim.open(original)
    with pytest.raises(InputError, match="other parameters"):
        summary(data.assign_coords(mass=[1, 20]))
    with pytest.raises(InputError, match='which "mass"'):
        summary(data.sel(mass=1, drop=True))


@pytest.mark.parametrize("selection", [{}, {"mass": 1}, {"gamma_hat": [2, 0], "replica": slice(5)}])
def test_a_copy_reads_and_a_run_leaves_it_alone(selection, original, tmp_path):
    data = gpusim.open(original).isel(selection)
    copy = saved(data, tmp_path / "c.zarr")
    xr.testing.assert_equal(gpusim.open(copy), data)
    assert_same_numbers(summary(copy), summary(data))
    before = files_of(copy)
    with pytest.raises(InputError, match="is a copy"):
        run(SCAN, copy)
    assert files_of(copy) == before


def test_a_variable_of_the_user_s_survives_a_resume_and_an_extension(store, original):
    mine = gpusim.open(store).velocity.max("time").rename("mine").load()
    saved(mine.to_dataset(), store, mode="a")
    assert "scan" not in plain(store).attrs
    assert_same_numbers(summary(store), summary(original))
    xr.testing.assert_equal(run(SCAN, store).mine, mine)
    grown = run(SCAN.replace(mass=[1, 5, 20], replicas=13), store)
    xr.testing.assert_equal(grown.mine, mine.reindex_like(grown))
    assert grown.position.notnull().all()


@pytest.mark.parametrize("name", ["position", "displacement", "measured_time", "mass"])
def test_a_published_copy_reports_a_lost_chunk(name, store):
    shutil.rmtree(store / "_gpusim")
    assert (summary(store).complete == 1).all()
    min(path for path in (store / name / "c").rglob("*") if path.is_file()).unlink()
    with pytest.raises(GpusimError, match=f"{name}/c/.* is missing"):
        gpusim.open(store).load()


def test_a_copy_that_is_filled_with_zero_lacks_no_chunk_of_zeros(original, tmp_path):
    """Older releases of xarray write these."""
    data = gpusim.open(original).load()
    for name in ("status", "load", "position"):
        data[name].encoding["fill_value"] = 0.0
    copy = saved(data, tmp_path / "c.zarr")
    assert not (copy / "load" / "c").exists()
    assert_same_numbers(summary(copy), summary(original))
    shutil.rmtree(copy / "position" / "c")
    with pytest.raises(GpusimError, match="is missing"):
        gpusim.open(copy).load()


def subsets(size):
    return st.lists(st.integers(0, size - 1), min_size=1, unique=True)


@pytest.mark.slow
@given(st.data())
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
def test_any_selection_order_and_copy_gives_the_same_summary(original, tmp_path_factory, draws):
    data = draws.draw(st.sampled_from([gpusim.open, plain]))(original)
    for step in draws.draw(
        st.lists(st.sampled_from(["select", "shuffle", "sort", "turn", "save"]), max_size=5)
    ):
        dim = draws.draw(st.sampled_from(sorted(data.dims)))
        if step == "select" and dim in SCAN.axes:
            size = data.sizes[dim]
            data = data.isel({dim: draws.draw(subsets(size) | st.integers(0, size - 1))})
        elif step in ("select", "shuffle"):
            data = data.isel({dim: draws.draw(st.permutations(range(data.sizes[dim])))})
        elif step == "sort":
            data = data.sortby(dim, ascending=draws.draw(st.booleans()))
        elif step == "turn":
            data = data.transpose(*draws.draw(st.permutations(sorted(data.dims))))
        else:
            data = gpusim.open(saved(data, tmp_path_factory.mktemp("copy") / "c.zarr"))
    expected = summary(original).sel({key: data[key].values for key in SCAN.axes})
    assert_same_numbers(summary(data), expected)
