"""A store of each format must open, and extend, for ever.

Each scheme has its own checkpoints, and so its own fixture. They were written by

    gpusim run --backend cpu --set kind=depot,simple --set gamma_hat=0.1 --set replicas=3 \
        --set duration=20 --set sample_interval=10 ...

with disks=8 and box=16; with radius=0, disks=60 and width=40; and with model=ideal and width=40.
The unfinished one is the first of those, extended to replicas=4 and duration=40 and stopped.
"""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import gpusim
from gpusim.backends.base import CONTROLS, DISK_TOTALS
from gpusim.store import completeness, scan_of
from tests.support.stores import open_plainly, run

FIXTURES = Path(__file__).parents[1] / "fixtures"
FINISHED = [f"format-{n}/{name}" for n in (1, 2) for name in ("disks", "sleeping-points", "ideal")]
UNFINISHED = "format-1/unfinished"


@pytest.mark.parametrize("name", FINISHED)
def test_it_opens_whole(name):
    data = gpusim.open(FIXTURES / name).load()
    xr.testing.assert_equal(data, open_plainly(FIXTURES / name))
    assert data.position.sizes == {"kind": 2, "replica": 3, "time": 3}
    unknown = {key for key, variable in data.items() if variable.isnull().any()} - {*CONTROLS}
    unknown -= {"start_position"}
    assert unknown == ({*DISK_TOTALS} if "ideal" in name else set())
    assert completeness(data) == 1
    summary = gpusim.summarize(data, predictions=False)
    expected = data.position.sel(time=20).mean("replica") / 20
    assert abs(summary.mean_velocity - expected).max() < 1e-12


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
    assert data.position.notnull().all()
    assert (data.status == 0).all()
    assert data.attrs["format_version"] == 2


@pytest.mark.filterwarnings("ignore::FutureWarning")  # xarray's defaults for concat will change
def test_format_1_replicas_are_not_counted_twice(tmp_path):
    old = gpusim.open(FIXTURES / FINISHED[0])
    upgraded = run(scan_of(old), shutil.copytree(FIXTURES / FINISHED[0], tmp_path / "x.zarr"))
    for twice in (xr.concat([old, old], "replica"), gpusim.merge([old, upgraded], tmp_path / "m")):
        assert (gpusim.summarize(twice, predictions=False).replicas == 3).all()
