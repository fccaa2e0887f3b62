"""`make gpu-check`, rehearsed on the PTX runner."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("numba_cuda")

CHECKOUT = Path(__file__).parents[2]


def rehearse(out, *options, **environment):
    """The exit status, and the results."""
    command = [sys.executable, CHECKOUT / "benchmarks/gpu_check", "--rehearse", "--out", out]
    status = subprocess.call([*command, *options], env=os.environ | environment)
    return status, json.loads((out / "rehearsal.json").read_text())


def planted(folder, source, sound, faulty):
    """The environment in which Python finds a copy of gpusim with one line of a kernel changed."""
    shutil.copytree(
        CHECKOUT / "gpusim", folder / "gpusim", ignore=shutil.ignore_patterns("kernels")
    )
    shutil.copytree(CHECKOUT / "kernels", folder / "gpusim/kernels")
    path = folder / "gpusim/kernels" / source
    assert path.read_text().count(sound) == 1
    path.write_text(path.read_text().replace(sound, faulty))
    search_path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    return {"PYTHONPATH": search_path.rstrip(os.pathsep), "NUMBA_CACHE_DIR": str(folder)}


def failures(results):
    return {
        (check["part"], check["subject"]): check["detail"]
        for check in results["checks"]
        if check["passed"] is False
    }


@pytest.mark.more
def test_the_rehearsal_passes_and_holds_no_timing(tmp_path):
    status, results = rehearse(tmp_path)
    assert (status, results["passed"], failures(results)) == (0, True, {})
    passed = {check["part"] for check in results["checks"] if check["passed"]}
    assert passed == {"gpu", "kernels", "variates", "physics", "races", "sanitizer"}
    assert "nothing was timed" in results["rehearsal"]
    assert {key for timing in results["timings"] for key in timing} == {"part", "subject"}
    assert all(path.name.startswith("rehearsal") for path in tmp_path.iterdir())


@pytest.mark.slow
def test_a_wrong_kernel_fails_it(tmp_path):
    """The GPU's kicks along y are too weak."""
    sound = "thermostat(disk.vy, change[1], bath.retention, float32(1))"
    faulty = "thermostat(disk.vy, change[1], bath.retention, bath.retention)"
    environment = planted(tmp_path, "cuda/thermostat.py", sound, faulty)
    status, results = rehearse(tmp_path / "out", "--only", "kernels", **environment)
    assert (status, results["passed"]) == (1, False)
    ((subject, detail),) = failures(results).items()
    assert subject == ("kernels", "disks in windows, control") and "of 32 replicas follow" in detail


@pytest.mark.slow
def test_a_race_fails_it(tmp_path):
    """Lanes read the kicks noted for the control variate, without waiting for others to write them.

    Only sums depend on those, so the kernel finishes, with wrong numbers.
    """
    faulty = "count, sums = min(noted, LANES)"
    sound = f"warp.meet()\n        {faulty}"
    environment = planted(tmp_path, "cuda/window/kick_backlog.py", sound, faulty)
    status, results = rehearse(tmp_path / "out", "--only", "races", "sanitizer", **environment)
    found = failures(results)
    assert status == 1
    assert "a second run differs" in found["races", "disks in windows, control"]
    assert "KernelFault" in found["sanitizer", "this part"]
