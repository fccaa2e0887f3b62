"""The wait for a first result: the default scan, cut short, with nothing compiled or solved.

    python benchmarks/first_run.py [--against REVISION] [--rounds N]

With a git revision, that version takes turns with this checkout.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from timing import describe_machine, take_turns

CHECKOUT = Path(__file__).parents[1]
COMMAND = ["run", "--backend", "cpu", "--set", "replicas=4", "--set", "duration=1000"]
PROGRAM = "from gpusim.cli import main; main()"


def unpack(revision: str, folder: Path) -> None:
    """As it would be installed."""
    archive = subprocess.check_output(
        ["git", "archive", revision, "gpusim", "kernels"], cwd=CHECKOUT
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "kernels").rename(folder / "gpusim" / "kernels")


def seconds_of_first_run(source: Path) -> float:
    with tempfile.TemporaryDirectory() as empty:
        settings = os.environ | {"NUMBA_CACHE_DIR": empty, "PYTHONPATH": str(source)}
        settings.pop("PYTHONDONTWRITEBYTECODE", None)  # an installation has its bytecode
        command = [sys.executable, "-c", PROGRAM, *COMMAND, "--out", "first.zarr"]
        began = time.perf_counter()
        subprocess.run(command, cwd=empty, env=settings, check=True, capture_output=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", metavar="REVISION")
    parser.add_argument("--rounds", type=int, default=3, help="their median is reported")
    options = parser.parse_args()
    print(describe_machine(), "\n")
    with tempfile.TemporaryDirectory() as other:
        trials = {"this checkout": partial(seconds_of_first_run, CHECKOUT)}
        if options.against:
            unpack(options.against, Path(other))
            trials[options.against] = partial(seconds_of_first_run, Path(other))
        take_turns(trials, 1)  # which writes that bytecode
        seconds = take_turns(trials, options.rounds)
    for name, each in seconds.items():
        print(f"{name:<16}{np.median(each):>6.1f} s")
    if options.against:
        print(
            f"{'ratio':<16}{np.median(seconds['this checkout'] / seconds[options.against]):>6.2f}"
        )


if __name__ == "__main__":
    main()
