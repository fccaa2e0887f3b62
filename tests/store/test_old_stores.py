"""A store of each format must open, and extend, for ever.

Each scheme has its own checkpoints, and so its own fixture. They were written by

    gpusim run --backend cpu --set kind=depot,simple --set gamma_hat=0.1 --set replicas=3 \
        --set duration=20 --set sample_interval=10 ...

with disks=8 and box=16; with radius=0, disks=60 and width=40; and with model=ideal and width=40.
The free one is the first of those, with motion=free, kT_2=2 and field_bins=2.
The unfinished one is also the first, extended to replicas=4 and duration=40 and stopped.
The ones with fields and with cold swimmers hold their own scans.
The reversals are `REVERSALS` at threshold 1, interrupted
at the second grid point. Their third file is described in tests/splitting/test_resuming.py.
"""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import gpusim
from gpusim.analysis import edge_forces, gas_fields, summary_rows
from gpusim.measurements import CONTROLS
from gpusim.store import completeness, scan_of
from tests.splitting import cases
from tests.support.statistics import BOUND
from tests.support.stores import files_of, open_plainly, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
SCHEMES = ("disks", "sleeping-points", "ideal")
FINISHED = [f"format-{version}/{name}" for version in (1, 2, 3) for name in SCHEMES]
FINISHED += ["format-4/disks", "format-4/sleeping-points"]
DISK_TOTALS = {"repeat_collisions", "disk_collisions", "virial", "temperature_sum"}
UNFINISHED = "format-1/unfinished"
REVERSALS = gpusim.Scan(model="ideal", kind="rh", mass=[10, 20], gamma_hat=-0.1, target_error=0.25)


@pytest.mark.parametrize("name", FINISHED)
def test_it_opens_whole(name):
    data = gpusim.open(FIXTURES / name).load()
    xr.testing.assert_equal(data, open_plainly(FIXTURES / name))
    assert data.position.sizes == {"kind": 2, "replica": 3, "time": 3}
    unknown = {key for key, variable in data.items() if variable.isnull().any()} - {*CONTROLS}
    unknown -= {"start_position"}
    assert unknown == (DISK_TOTALS if "ideal" in name else set())
    assert completeness(data) == 1
    summary = gpusim.summarize(data, predictions=False)
    expected = data.position.sel(time=20).mean("replica") / 20
    assert abs(summary.mean_velocity - expected).max() < 1e-12


@pytest.mark.parametrize("name", [*FINISHED, UNFINISHED])
def test_its_summary_keeps_every_value(name):
    recorded = json.loads((FIXTURES / "summaries.json").read_text())[name]
    for row, expected in zip(summary_rows(FIXTURES / name), recorded, strict=True):
        assert [column for column in row if column in expected] == list(expected)
        assert codes_of(row) == codes_of(expected)
        for column in expected.keys() - {"warnings", "reason"}:
            value = expected[column]
            is_number = isinstance(value, float)
            assert row[column] == (pytest.approx(value, rel=1e-6) if is_number else value), column


@pytest.mark.more
def test_one_with_a_free_body_two_reservoirs_and_fields_opens_and_extends(tmp_path):
    store = shutil.copytree(FIXTURES / "format-3/free", tmp_path / "x.zarr")
    old = gpusim.open(store).load()
    xr.testing.assert_equal(old, open_plainly(store))
    data = run(scan_of(old).replace(duration=40), store)
    for name in ("centre_x", "centre_y", "angle", "angular_velocity"):
        assert old[name].notnull().all() and data[name].sel(time=old.time).equals(old[name])
    assert data.heat_2_sum.notnull().all()
    assert data.field_sample_sum.sum() == 2 * old.field_sample_sum.sum() == 24


def test_one_with_fields_opens_whole():
    data = gpusim.open(FIXTURES / "format-3/fields").load()
    xr.testing.assert_equal(data, open_plainly(FIXTURES / "format-3/fields"))
    assert edge_forces(data).hit_rate.sum() == pytest.approx(data.body_collisions.mean() / 4)
    assert gas_fields(data).density.mean() == pytest.approx(20 / 18**2)  # the map covers the box


@pytest.mark.more
@pytest.mark.parametrize("change", [{}, {"replicas": 20, "duration": 6}], ids=str)
def test_its_fields_are_continued_from_its_checkpoints(change, tmp_path, caplog):
    store = shutil.copytree(FIXTURES / "format-3/fields", tmp_path / "x.zarr")
    data = run(scan_of(gpusim.open(store)).replace(**change), store)
    assert "again" not in caplog.text
    fresh = run(scan_of(data), tmp_path / "fresh.zarr")
    assert data.field_time_sum.sum() == pytest.approx(data.measured_time.sum())
    for estimate in (gas_fields, edge_forces):
        xr.testing.assert_allclose(estimate(data), estimate(fresh), rtol=0.05, atol=0.05)


@pytest.mark.more
def test_cold_swimmers_keep_their_clock_their_work_and_their_maps(tmp_path):
    """Format 4 has other defaults for them, another distance for the load, and finer sums."""
    store = shutil.copytree(FIXTURES / "format-3/cold-swimmers", tmp_path / "x.zarr")
    old = gpusim.open(store).load()
    today = scan_of(old).setup_for()
    assert today.dt < old.time_step and today.burn_in > 1.5 * old.burn_in

    resumed = run(scan_of(old), store).load()
    for name in ("field_square_speed_sum", "field_flow_x_sum", "edge_impulse_sum"):
        xr.testing.assert_equal(resumed[name], old[name])
    data = run(scan_of(old).replace(duration=220), store)
    assert data.time_step == old.time_step and data.burn_in == old.burn_in
    added = data - old.drop_dims("time")
    assert added.drive_work.values == pytest.approx(0.001 * added.displacement.values, rel=0.05)
    for name in ("field_square_speed_sum", "edge_impulse_sum"):
        assert 0 < added[name].sum() < 0.3 * old[name].sum()


@pytest.mark.more
def test_a_folder_of_reversals_opens_resumes_and_extends(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-3/reversals", tmp_path / "reversals")
    names = sorted(folder.iterdir())
    saved = cases.find(REVERSALS, out=folder, time_limit=1e-9)
    assert saved.method.values.tolist() == ["counting", "splitting"]
    assert "unfinished" in cases.codes(saved.sel(mass=20))
    resumed = cases.find(REVERSALS, out=folder)
    extended = cases.find(REVERSALS.replace(mass=10, target_error=0.1), out=folder)
    assert sorted(folder.iterdir()) == names
    assert extended.simulated_time > resumed.simulated_time.sel(mass=10)
    for mass, found in (20, resumed.sel(mass=20)), (10, extended):
        assert not cases.codes(found)
        exact = cases.exact_values(REVERSALS.replace(mass=mass), 1)
        for name in cases.RUN_TIMES:
            value, error = cases.estimate(found, name)
            assert abs(value - exact[name]) < BOUND * error


def codes_of(row):
    return [warning.partition(":")[0] for warning in row["warnings"]]


@pytest.mark.parametrize("name", [*FINISHED, UNFINISHED])
@pytest.mark.parametrize(
    "change", [{}, {"replicas": 5, "duration": 50}], ids=["resumed", "extended"]
)
def test_it_is_continued_from_its_checkpoints(name, change, tmp_path, caplog):
    store = shutil.copytree(FIXTURES / name, tmp_path / "x.zarr")
    lazy, old = gpusim.open(store), gpusim.open(store).load()
    assert (0 < completeness(old) < 1) == (name == UNFINISHED)
    data = run(scan_of(old).replace(**change), store)
    assert "again" not in caplog.text
    for position in (data.position.sel(old.position.coords), lazy.position):
        assert position.where(old.position.notnull()).equals(old.position)
    for total in ("body_collisions", "square_velocity_integral", "temperature_sum"):
        assert not (data[total].sel(old[total].coords) < old[total]).any()
    # Hard disks are chaotic, and another processor's rounding has long since changed their paths.
    if not old.disk_collisions.fillna(0).any():
        fresh = run(scan_of(data), tmp_path / "fresh.zarr")
        # Up to format 3, sleeping particles took other random numbers.
        has_parted = "sleeping" in name and old.attrs["format_version"] < 4
        alike = {"replica": slice(old.sizes["replica"] if has_parted else 0, None)}
        for array in old.keys() - {*CONTROLS, "final_replicas"}:  # format 1 had no control variate
            found, expected = (
                each[array].isel(alike, missing_dims="ignore") for each in (data, fresh)
            )
            xr.testing.assert_allclose(found, expected, rtol=1e-2, atol=1e-2)
    assert data.position.notnull().all()
    assert (data.status == 0).all()
    assert data.attrs["format_version"] == 4


@pytest.mark.filterwarnings("ignore::FutureWarning")  # xarray's defaults for concat will change
def test_format_1_replicas_are_not_counted_twice(tmp_path):
    old = gpusim.open(FIXTURES / FINISHED[0])
    upgraded = run(scan_of(old), shutil.copytree(FIXTURES / FINISHED[0], tmp_path / "x.zarr"))
    for twice in (xr.concat([old, old], "replica"), gpusim.merge([old, upgraded], tmp_path / "m")):
        assert (gpusim.summarize(twice, predictions=False).replicas == 3).all()


def test_a_store_with_a_total_from_a_later_release_opens_but_is_not_extended(tmp_path):
    store = shutil.copytree(FIXTURES / "format-3/ideal", tmp_path / "x.zarr")
    for path in (store / "zarr.json", store / "_gpusim/zarr.json"):
        node = json.loads(path.read_text())
        node["attributes"]["totals"].append("wear_sum")
        path.write_text(json.dumps(node))
    before = files_of(store)
    assert gpusim.summarize(store, predictions=False).mean_velocity.notnull().all()
    with pytest.raises(gpusim.InputError, match="holds wear_sum"):
        run(scan_of(gpusim.open(store)).replace(duration=40), store)
    assert files_of(store) == before
