"""Schedulers, containers, notebooks, Windows and URLs."""

import builtins
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import gpusim
from gpusim import _cuda_environment
from gpusim.backends import construct, hardware
from gpusim.cli import main

ROOT = Path(__file__).parents[2]


@pytest.fixture
def node(monkeypatch, tmp_path):
    """64 cores, with no variable or quota set."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(hardware, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(hardware, "CGROUP_ROOT", tmp_path)
    for name in hardware.THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.mark.parametrize(
    ("variables", "threads"),
    [
        ({}, 64),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"SLURM_CPUS_PER_TASK": "6"}, 6),
        ({"NUMBA_NUM_THREADS": "8", "OMP_NUM_THREADS": "1"}, 8),
        ({"OMP_NUM_THREADS": "many", "SLURM_CPUS_PER_TASK": "0"}, 64),
        ({"OMP_NUM_THREADS": "500"}, 64),
    ],
)
def test_the_environment_sets_the_default_threads(node, monkeypatch, variables, threads):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert (construct("cpu").threads, construct("cpu", 3).threads) == (threads, 3)


@pytest.mark.parametrize(
    ("own", "files", "threads"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_cgroup_quota_sets_the_default_threads(node, own, files, threads):
    write_settings(node, {"own": f"5:memory:/other\n{own}", **files})
    assert construct("cpu").threads == threads


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": "5000000", "job/step/memory.max": "max"}),
        ("5:memory:/job", {"memory/job/memory.limit_in_bytes": "5000000"}),
    ],
)
def test_a_cgroup_limit_bounds_the_memory_for_batches(node, own, files):
    assert hardware.usable_memory() > 10**8
    write_settings(node, {"own": own, **files})
    assert hardware.usable_memory() == 5_000_000


def write_settings(node, files):
    for name, text in files.items():
        (node / name).parent.mkdir(parents=True, exist_ok=True)
        (node / name).write_text(text + "\n")


def test_a_notebook_shows_progress_with_no_widgets(monkeypatch, tmp_path, capsys):
    shell = type("ZMQInteractiveShell", (), {})()
    monkeypatch.setattr(builtins, "get_ipython", lambda: shell, raising=False)
    monkeypatch.setattr("gpusim.execution._progress.NOTEBOOK_SECONDS", 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        gpusim.run(gpusim.Scan(model="ideal", replicas=4), tmp_path / "x.zarr", backend="cpu")
    first, *_, last = capsys.readouterr().err.split("\r")[1:]
    assert first.startswith("0.0%") and "\n" not in first
    assert last.startswith("100.0% in") and last.endswith("\n")


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["plot", str(ROOT / "tests/fixtures/format-1/ideal")],
        ["paper", "--quality", "tiny"],
        ["movie"],
    ],
    ids=lambda command: command[0],
)
def test_a_url_is_refused_and_makes_no_folder(command, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        main([*command, "--out", "s3://bucket/x.gif"])
    assert "not the URL" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_manual_s_modules_need_no_import_of_their_own():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    names = {name for page in pages for name in re.findall(r"\bgpusim\.(\w+)", page.read_text())}
    assert names >= {"analysis", "runner", "store"}
    # Importing one module binds others, so each is asked of the lazy look-up itself.
    for name in names:
        assert gpusim.__getattr__(name) is getattr(gpusim, name)
    assert not any(hasattr(gpusim, name) for name in ("nothing", "__main__", "no.thing"))


def test_the_manual_s_batch_jobs_ask_for_cores_and_memory():
    commands = re.findall(r"^sbatch .*", (ROOT / "docs/running.md").read_text(), re.MULTILINE)
    assert commands
    assert all("--cpus-per-task=" in each and "--mem=" in each for each in commands)


def test_a_system_without_posix_locks_is_told_to_use_wsl(tmp_path):
    code = "import sys; sys.modules['fcntl'] = None; from gpusim.cli import main; main()"
    command = [sys.executable, "-c", code, "run", "--out", tmp_path / "x.zarr"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "WSL" in result.stderr


@pytest.mark.parametrize(
    ("driver", "capabilities", "extra"),
    [("13.0", "8.9", "cu13"), ("13.0", "7.5 7.0", "cu12"), ("12.4", "8.0", "cu12")],
)
def test_make_chooses_the_extra_that_the_oldest_gpu_needs(tmp_path, driver, capabilities, extra):
    script = tmp_path / "nvidia-smi"
    script.write_text(
        f"""#!/bin/sh
        if [ $# = 0 ]; then echo "| CUDA Version: {driver} |"
        else printf '%s\\n' {capabilities}; fi
        """
    )
    script.chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = ["make", "--dry-run", "--always-make", "-C", ROOT, "demo"]
    assert f'".[{extra}]"' in subprocess.check_output(command, env=path, text=True)


@pytest.mark.parametrize(
    ("variables", "library", "is_taken"),
    [
        ({}, "libnvvm.so.4", True),
        ({}, "something-else", False),
        ({"CUDA_HOME": "/elsewhere"}, "libnvvm.so.4", False),
        ({"CUDA_PATH": "/elsewhere"}, "libnvvm.so.4", False),
    ],
)
def test_a_toolkit_in_the_usual_place_needs_no_variable(
    monkeypatch, tmp_path, variables, library, is_taken
):
    (tmp_path / "nvvm/lib64").mkdir(parents=True)
    (tmp_path / "nvvm/lib64" / library).touch()
    monkeypatch.setattr(_cuda_environment, "SYSTEM_TOOLKIT", tmp_path)
    monkeypatch.setattr(os, "environ", dict(variables))
    _cuda_environment.find_system_toolkit()
    assert os.environ == ({"CUDA_HOME": str(tmp_path)} if is_taken else variables)
