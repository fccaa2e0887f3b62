"""A store of format 1 must open, and extend, for ever.

Each scheme has its own checkpoints, and so its own fixture. They were written by

    gpusim run --backend cpu --set kind=depot,simple --set gamma_hat=0.1 --set replicas=3 \
        --set duration=20 --set sample_interval=10 ...

with disks=8 and box=16; with radius=0, disks=60 and width=40; and with model=ideal and width=40.
"""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import gpusim
from gpusim.store import completeness, scan_of
from tests.support.stores import open_plainly, run

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"
pytestmark = pytest.mark.parametrize("scheme", ["disks", "sleeping-points", "ideal"])


def test_a_store_of_format_1_opens_whole(scheme):
    data = gpusim.open(FIXTURES / scheme).load()
    xr.testing.assert_equal(data, open_plainly(FIXTURES / scheme))
    assert data.position.sizes == {"kind": 2, "replica": 3, "time": 3}
    needs_disks = {"repeat_collisions", "disk_collisions", "virial", "temperature_sum"}
    unknown = {name for name, variable in data.items() if variable.isnull().any()}
    assert unknown == (needs_disks if scheme == "ideal" else set())
    assert completeness(data) == 1
    summary = gpusim.summarize(data, predictions=False)
    expected = data.position.sel(time=20).mean("replica") / 20
    assert abs(summary.mean_velocity - expected).max() < 1e-12


def test_a_store_of_format_1_is_continued_from_its_checkpoints(scheme, tmp_path, caplog):
    old = gpusim.open(FIXTURES / scheme).load()
    store = shutil.copytree(FIXTURES / scheme, tmp_path / "x.zarr")
    data = run(scan_of(old).replace(replicas=4, duration=30), store)
    assert "again" not in caplog.text
    assert (data.position.sel(old.position.coords) == old.position).all()
    assert data.position.notnull().all()
    assert (data.status == 0).all()
