"""Calling a benchmark's functions with another checkout of gpusim, such as that of a release."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

THIS_CHECKOUT = Path(__file__).parents[1]

Caller = Callable[..., Any]  # takes a function of the benchmark, and its arguments

_SERVER = """
import pickle, runpy, sys

requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
functions = runpy.run_path(sys.argv[1])
while requests.peek():
    name, arguments = pickle.load(requests)
    pickle.dump(functions[name](*arguments), answers)
    answers.flush()
"""


@contextmanager
def process_in(checkout: Path, benchmark: str) -> Iterator[Caller]:
    """It runs this checkout's file `benchmark`, with the given checkout's gpusim and tests."""
    if not (checkout / "gpusim").is_dir():
        sys.exit(f"{checkout} is not a checkout of gpusim. Make one with `git worktree add`.")
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "gpusim")  # laid out as when it is installed
        shutil.copytree(checkout / "gpusim", package, ignore=shutil.ignore_patterns("kernels"))
        shutil.copytree(checkout / "kernels", package / "kernels")
        folders = folder, checkout, THIS_CHECKOUT / "benchmarks"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
        command, pipe = [sys.executable, "-P", "-c", _SERVER, benchmark], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as process:

            def call(function: Callable[..., Any], *arguments: object) -> Any:
                assert process.stdin and process.stdout
                pickle.dump((function.__name__, arguments), process.stdin)
                process.stdin.flush()
                return pickle.load(process.stdout)

            yield call
