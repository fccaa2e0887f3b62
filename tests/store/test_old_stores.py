"""A store of format 1 must open, and extend, for ever.

tests/fixtures/format-1 was written by:

    gpusim run --backend cpu --out tests/fixtures/format-1 --set kind=depot,simple --set disks=8 \
        --set box=16 --set gamma_hat=0.1 --set replicas=3 --set duration=20 --set sample_interval=10
"""

import shutil
from pathlib import Path

import xarray as xr

import gpusim
from gpusim.store import completeness, scan_of
from tests.support.stores import open_plainly, run

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-1"


def test_a_store_of_format_1_opens_whole():
    data = gpusim.open(FIXTURE).load()
    xr.testing.assert_equal(data, open_plainly(FIXTURE))
    assert data.position.sizes == {"kind": 2, "replica": 3, "time": 3}
    assert all(variable.notnull().all() for variable in data.values())
    assert completeness(data) == 1
    summary = gpusim.summarize(data, predictions=False)
    expected = data.position.sel(time=20).mean("replica") / 20
    assert abs(summary.mean_velocity - expected).max() < 1e-12


def test_a_store_of_format_1_is_continued_from_its_checkpoints(tmp_path, caplog):
    old = gpusim.open(FIXTURE).load()
    store = shutil.copytree(FIXTURE, tmp_path / "x.zarr")
    data = run(scan_of(old).replace(replicas=4, duration=30), store)
    assert "again" not in caplog.text
    assert (data.position.sel(old.position.coords) == old.position).all()
    assert data.position.notnull().all()
    assert (data.status == 0).all()
