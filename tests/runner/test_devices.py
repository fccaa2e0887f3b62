"""The processes for several GPUs, run with the cpu backend so that no GPU is needed."""

import math
import queue
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from gpusim import GpusimError, InputError, Scan
from gpusim.runner._devices import GpuProcess, GpuWorkers, resolve_devices
from gpusim.runner._jobs import Assignment, Job
from gpusim.store import Piece
from tests.support.stores import assert_same_store, run

SCAN = Scan(disks=32, box=40, replicas=9, duration=2000)


@pytest.mark.parametrize(
    ("visible", "devices", "expected"),
    [
        (None, "0, 2", ["0", "2"]),
        (None, [1], ["1"]),
        (None, 0, ["0"]),
        ("4,6,7", "2,0", ["7", "4"]),
        ("GPU-ab12,GPU-cd34", "all", ["GPU-ab12", "GPU-cd34"]),
        ("3,-1,5", "ALL", ["3"]),
    ],
)
def test_devices_are_counted_among_the_visible_ones(visible, devices, expected, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert resolve_devices(devices) == expected


@pytest.mark.parametrize(("visible", "devices"), [("4,6", "2"), ("", "all"), ("-1", "0")])
def test_a_device_that_is_not_visible_is_refused(visible, devices, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    with pytest.raises(InputError, match="no GPU"):
        resolve_devices(devices)


def test_each_process_starts_with_its_own_gpu_and_its_death_is_reported():
    with closing(GpuWorkers(["4", "6"], "cpu", 1)) as workers:
        processes = [psutil.Process(gpu.process.pid) for gpu in workers._gpus]
        assert [process.environ()["CUDA_VISIBLE_DEVICES"] for process in processes] == ["4", "6"]
        processes[0].kill()
        with pytest.raises(GpusimError, match="GPU 4 ended with status -9"):
            workers.describe({}).result()
    assert not any(process.is_running() for process in processes)


@pytest.mark.parametrize("error", [OSError, RuntimeError])
def test_a_process_ends_if_nobody_can_say_whether_to_stop(error):
    """As when a Dask worker loses its scheduler."""

    def should_stop():
        raise error

    with closing(GpuProcess("4", "cpu", 1)) as gpu:
        with pytest.raises((error, GpusimError)):
            gpu.ask(gpu.idle[0], "describe", {}, should_stop=should_stop)
        assert not gpu.is_alive


@pytest.mark.more
def test_a_long_job_reports_its_calls_and_returns_its_state_when_told_to_stop(tmp_path):
    _, setup = next(iter(SCAN.setups()))
    job = Job([[Assignment(setup, "any", Piece(0, 0, 2), until=10**12)]], seconds=math.inf)
    reports = queue.SimpleQueue()
    with closing(GpuWorkers(["4"], "cpu", 1)) as workers:
        outcome = workers.submit(job, tmp_path, reports.put)
        simulated = reports.get(timeout=300)[1]
        workers.stop()
        (piece,) = outcome.result(timeout=300).pieces
    while not reports.empty():
        simulated += reports.get()[1]
    assert simulated == pytest.approx(2 * piece.step * setup.dt)
    assert len(piece.state["disks"]) == 2


@pytest.mark.more
def test_a_script_with_no_main_guard_and_no_dask_gets_the_same_store(tmp_path, monkeypatch):
    run(SCAN, tmp_path / "one")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    (tmp_path / "script.py").write_text(
        "import sys; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        f"import gpusim; print('started'); gpusim.run(gpusim.{SCAN!r}, 'two', "
        "backend='cpu', devices=[0, 1])"
    )
    assert subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path) == b"started\n"
    assert_same_store(tmp_path / "two", tmp_path / "one")


@pytest.mark.more
def test_a_gpu_that_does_not_exist_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with pytest.raises(InputError, match="GPU 99: The cuda backend cannot run"):
        run(SCAN, tmp_path / "x.zarr", backend="auto", devices="99")
    assert not any(tmp_path.iterdir())
