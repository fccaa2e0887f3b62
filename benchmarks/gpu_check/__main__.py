"""Prove gpusim on this machine's GPU, and time it.

    python benchmarks/gpu_check [--out results] [--only PART ...] [--rehearse]

Run it from a checkout, with pytest and pytest-xdist installed. It needs no network. Each result is
written as it comes, to gpu-check.json and gpu-check.log. The exit status is 1 if a check fails.
"""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

# The benchmarks' shared modules, and the checkout, for the tests' support.
sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.append(str(Path(__file__).parents[2]))

from timing import describe_machine

from gpu_check.report import Report
from gpusim.backends import child_process
from gpusim.backends.child_process import call_in_child
from gpusim.backends.cuda import probe
from gpusim.backends.diagnosis import check_gpu
from gpusim.backends.trials import Finding
from gpusim.errors import GpusimError

# The most telling first. Their modules need the CUDA compiler, so they are imported late.
PARTS = {
    "kernels": "right.compare_kernels",
    "variates": "variates.check_variates",
    "physics": "right.run_physics_tests",
    "races": "races.compare_runs",
    "sanitizer": "races.run_sanitizer",
    "speed": "speed.time_kernels",
    "gamdpy": "speed.time_gamdpy",
    "commands": "commands.time_commands",
}


def part_named(name: str) -> Callable[[Report], None]:
    module, function = PARTS[name].split(".")
    return getattr(import_module(f"gpu_check.{module}"), function)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write")
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS)
    )
    parser.add_argument(
        "--rehearse", action="store_true", help="at a tiny size, on the PTX runner, timing nothing"
    )
    return parser.parse_args()


def main() -> int:
    options = parse_options()
    report = Report(options.out.absolute(), options.rehearse)
    if report.is_rehearsal:
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
        child_process.COMMAND = report.python_module(child_process.__name__)
    report.begin(describe_machine())
    gpu = check_gpu()
    report.add_check("gpu", Finding(gpu.subject, bool(gpu.passed), gpu.detail))
    if not gpu.passed:
        return 1
    report.describe(
        gpu=call_in_child(import_module("gpu_check.speed").describe_gpu),
        compiler=probe.described(probe.compiler_versions()),
    )
    for name in (name for name in PARTS if name in options.only):
        began = time.monotonic()
        try:
            part_named(name)(report)
        except GpusimError as problem:
            report.add_check(name, Finding("this part", False, str(problem)))
            report.say(traceback.format_exc())
        report.add_timing(name, "this part of the check", seconds=time.monotonic() - began)
    return 0 if report.finish() else 1


if __name__ == "__main__":
    sys.exit(main())
