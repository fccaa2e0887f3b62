"""The wall time of whole commands, from the interpreter's start to the printed table."""

import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gpu_check.report import Report
from gpusim.backends.hardware import default_threads
from gpusim.errors import GpusimError

_ACTIVE = "--set kind=rh --set gamma_hat=-0.14 --set mass=20"
DEFAULT_SCAN = "run --backend cuda"
WARM_COMMANDS = [
    f"{command} --backend {backend}"
    for command in (
        "run",
        "run --set radius=0",
        f"reversals {_ACTIVE}",
        f"reversals {_ACTIVE} --set radius=0",
        f"reversals {_ACTIVE} --set model=ideal",
    )
    for backend in ("cuda", "cpu")
]
REHEARSED_SCAN = "run --backend cuda --set model=ideal --set replicas=2 --set duration=500"
REHEARSED_COMMANDS = [
    "reversals --backend cuda --set model=ideal --set kind=rh --set gamma_hat=-0.1 --set mass=5 "
    "--set target_error=0.25"
]


def time_commands(report: Report) -> None:
    first = REHEARSED_SCAN if report.is_rehearsal else DEFAULT_SCAN
    with tempfile.TemporaryDirectory() as empty:
        # NVIDIA's linker has a cache of its own.
        figures = _run(report, first, NUMBA_CACHE_DIR=empty, CUDA_CACHE_DISABLE="1")
    report.add_timing("commands", f"gpusim {first}, with empty caches", **figures)

    commands = REHEARSED_COMMANDS if report.is_rehearsal else WARM_COMMANDS
    with ThreadPoolExecutor(default_threads()) as waiting:
        # To fill the caches.
        list(waiting.map(lambda command: _run(report, f"{command} --time-limit 1"), commands))
    for command in commands:
        report.add_timing("commands", f"gpusim {command}", **_run(report, command))


def _run(report: Report, arguments: str, **environment: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [*report.python_module("gpusim"), *arguments.split(), "--out", "out"]
        began = time.perf_counter()
        finished = subprocess.run(
            command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
        )
        seconds = time.perf_counter() - began
        written = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    if finished.returncode != 0:
        last_words = finished.stderr.strip().rpartition("\n")[2]
        raise GpusimError(f"gpusim {arguments} failed ({last_words})")
    return {"seconds": seconds, "megabytes_written": written / 1e6}
