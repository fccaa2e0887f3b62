"""Full disks, kills and a notebook's environment, for everything that saves a user's file."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpusim
from gpusim.drawing import styles
from tests.splitting.cases import COUNTED, find

pytestmark = pytest.mark.more

FIXTURES = Path(__file__).parents[1] / "fixtures/format-3"
NOTEBOOK = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}

# Each command meets a limit on a file's size, which fails a write as a full disk does.
ON_A_FULL_DISK = """
import gc, resource, sys
from gpusim.cli import main
from gpusim.exchange import _netcdf

_netcdf.VALUES_AT_ONCE = 100  # so that some variables are written in parts
for case in sys.argv[2:]:
    limit, command, out = case.split()
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), resource.RLIM_INFINITY))
    try:
        main([command, sys.argv[1], "--out", out])
    except SystemExit as end:
        print(end.code)
    gc.collect()
"""


def test_a_full_disk_gives_one_line_that_names_the_file_and_leaves_the_old_one(tmp_path):
    store = FIXTURES / "fields"
    gpusim.export(store, tmp_path / "x.nc")
    (tmp_path / "velocity_distribution.png").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    size = (tmp_path / "x.nc").stat().st_size
    cases = [f"{limit} export x.nc" for limit in (0, size // 2, size - 30_000)]
    cases += ["100 merge x.zarr", "1000 plot ."]
    command = [sys.executable, "-B", "-c", ON_A_FULL_DISK, store, *cases]
    result = subprocess.run(command, cwd=tmp_path, env=NOTEBOOK, capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()) == (0, ["1"] * len(cases)), result.stderr
    names = [*["x.nc"] * 3, "x.zarr", "velocity_distribution.png"]
    for line, name in zip(result.stderr.splitlines(), names, strict=True):
        assert f"{name}: " in line and "disk or quota is full" in line
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_figures_are_drawn_whatever_backend_a_notebook_has_named(tmp_path):
    command = [sys.executable, "-m", "gpusim", "plot", FIXTURES / "ideal", "--out", tmp_path]
    subprocess.run(command, env=NOTEBOOK, check=True)
    assert (tmp_path / "trajectories.png").exists()


def test_the_next_reversals_removes_what_a_kill_left_of_a_save(tmp_path, monkeypatch):
    scan = COUNTED.replace(target_error=0.25)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):

        def die(paths):
            patch.setattr(shutil, "rmtree", lambda *_, **__: None)  # a kill cleans nothing up
            raise KeyboardInterrupt

        patch.setattr("gpusim.store._files.sync", die)
        find(scan, out=tmp_path)
    assert list(tmp_path.glob(".point-*/draft"))
    (tmp_path / f"{'0f' * 16}.partial").touch()  # as an earlier release left
    (tmp_path / "notes.partial").touch()
    find(scan, out=tmp_path, time_limit=1e-9)
    assert {path.name for path in tmp_path.iterdir() if path.suffix != ".npz"} == {"notes.partial"}


def test_a_figure_may_have_the_longest_name_that_the_file_system_takes(tmp_path):
    files = styles.save(styles.panels()[0], tmp_path, "é" * 125, {})
    assert sorted(tmp_path.iterdir()) == sorted(files)
