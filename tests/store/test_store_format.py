import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError, Scan
from gpusim.measurements import TOTALS
from gpusim.store import Layout, Manifest, completeness, scan_of
from tests.support.segments import advance
from tests.support.stores import files_of, open_plainly, run

SCAN = Scan(kind=["depot", "simple"], mass=[20, 5, 10], replicas=13, duration=3000)

pytestmark = pytest.mark.usefixtures("stand_in")


@pytest.mark.parametrize("scan", [SCAN, SCAN.replace(replicas=2), Scan(replicas=3, duration=500)])
def test_plain_xarray_reads_what_gpusim_does(scan, tmp_path, small_blocks):
    data = run(scan, tmp_path / "x.zarr")
    plain = open_plainly(tmp_path / "x.zarr")
    xr.testing.assert_equal(data, plain)
    assert plain.position.dims == plain.velocity.dims == (*scan.axes, "replica", "time")
    of_other_motors = {"heat_2_sum", "square_angular_velocity_integral", "temperature_2_sum"}
    of_other_motors |= {"impulse_sum", "force_control"}
    for name in TOTALS.keys() - of_other_motors:
        assert plain[name].dims == (*scan.axes, "replica")
    assert not of_other_motors & plain.variables.keys()
    assert {key: tuple(plain[key].values) for key in scan.axes} == scan.axes
    assert list(plain.time) == list(range(0, int(scan.duration) + 1, 500))
    assert (plain.position.sel(time=0) == 0).all()
    assert (plain.position.isel(time=-1) == plain.displacement).all()
    assert (plain.measured_time == scan.duration).all()
    assert plain.attrs == data.attrs
    assert scan_of(plain) == scan
    assert completeness(plain) == 1


def test_each_point_holds_its_own_trajectories_and_clock(tmp_path, small_blocks, stand_in):
    data = run(SCAN, tmp_path / "x.zarr")
    for index, setup in SCAN.setups():
        request = stand_in.start(setup, 0, 13), setup.step_of_sample(6)
        (segment,) = advance(stand_in, [request])
        np.testing.assert_array_equal(data.position[index], segment.position)
        np.testing.assert_array_equal(data.velocity[index], segment.velocity)
        assert (data.time_step[index], data.burn_in[index]) == (setup.dt, setup.burn_in)


def test_attributes_say_what_made_the_store(tmp_path):
    attributes = run(SCAN, tmp_path / "x.zarr").attrs
    assert attributes["scan"] == SCAN.to_dict()
    assert attributes["format_version"] == 4
    assert attributes["gpusim_version"] == gpusim.__version__
    assert (attributes["backend"], attributes["hardware"]) == ("cpu", "stand-in")


def test_the_whole_hierarchy_can_be_walked_without_a_warning(tmp_path):
    run(SCAN, tmp_path / "x.zarr")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(tmp_path / "x.zarr", engine="zarr", consolidated=False)
    assert "position" in tree


@pytest.mark.parametrize(
    "selection",
    [
        {"replica": [12, 0, 12, 9, 10], "time": slice(None, None, -2)},
        {"mass": [2, 0], "kind": -1, "time": 5},
        {"replica": slice(3, 3)},
        {"replica": xr.DataArray([1, 11], dims="z"), "mass": xr.DataArray([2, 0], dims="z")},
    ],
)
def test_lazy_selections_match_loaded_ones(selection, tmp_path, small_blocks):
    lazy = pickle.loads(pickle.dumps(run(SCAN, tmp_path / "x.zarr")))
    xr.testing.assert_equal(lazy.isel(selection), open_plainly(tmp_path / "x.zarr").isel(selection))


@pytest.mark.more
def test_a_store_opens_without_dask(tmp_path):
    expected = float(run(SCAN, tmp_path / "x.zarr").position.sum())
    script = (
        "import sys; sys.modules['dask'] = None; import gpusim;"
        "print(float(gpusim.open('x.zarr').position.sum()))"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == expected


def test_a_newer_format_is_refused(tmp_path):
    run(SCAN, tmp_path)
    group = json.loads((tmp_path / "zarr.json").read_text())
    group["attributes"]["format_version"] = 5
    (tmp_path / "zarr.json").write_text(json.dumps(group))
    before = files_of(tmp_path)
    for use in (gpusim.open, lambda path: run(SCAN, path)):
        with pytest.raises(InputError, match=r"format 5.*Upgrade gpusim"):
            use(tmp_path)
    assert files_of(tmp_path) == before


def test_opening_what_is_no_store_says_so(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        gpusim.open(tmp_path / "absent.zarr")
    with pytest.raises(InputError, match="not a gpusim store"):
        gpusim.open(tmp_path)


def test_large_gases_do_not_multiply_files():
    drives = {"start": 0, "stop": 0.29, "num": 75}
    scan = Scan(disks=[200, 2000, 20000], density=0.002, gamma_hat=drives, replicas=10_000)
    assert sum(Manifest.create(scan).inodes()) < 32_000


def test_the_papers_grid_makes_thousands_of_files():
    scan = Scan(
        kind=["simple", "rh", "depot", "sg"],
        mass=[5, 10, 20, 50, 100],
        gamma_hat={"start": -0.03, "stop": 0.29, "num": 15},
        replicas=10_000,
    )
    assert Layout.choose(scan).file_count < 12_600


def test_tiny_points_share_files():
    scan = Scan(gamma_hat={"start": 0, "stop": 1, "num": 2000}, replicas=4, duration=1000)
    assert Layout.choose(scan).file_count < 300


def test_chunks_stay_small_however_large_the_scan():
    for keys in ({"replicas": 10**6}, {"duration": 5e8}, {"replicas": 10**5, "duration": 5e6}):
        assert 8 * np.prod(Layout.choose(Scan(**keys)).chunks) <= 2**22
