"""Whether the GPU's numbers are right: each kernel against the CPU, then the reference physics."""

import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from gpu_check.report import CHECKOUT, Report
from gpusim.backends.diagnosis import check_kernels
from gpusim.backends.hardware import default_threads
from gpusim.backends.schemes import HARD_DISKS, IDEAL_RESERVOIR, SLEEPING_POINTS, Options
from gpusim.backends.trials import Finding, Trial, trial_for
from gpusim.model import Point

PLAIN = Options(
    has_program=False,
    has_control=False,
    has_simple_hits=True,
    has_one_thermal_gas=True,
    field_bins=0,
)
# The options that a kernel can be compiled with.
OPTIONS = {
    "control": {"has_control": True},
    "formula": {"has_program": True},
    "rigid body": {"has_simple_hits": False},
    "two gases": {"has_one_thermal_gas": False},
    "fields": {"field_bins": 8},
    "held": {"is_held": True},
    "energy": {"samples_energy": True},
}
_RIGID, _TWO_GASES = ["rigid body"], ["two gases"]
_HELD = ["held", "energy", "control", "rigid body", "two gases"]
_EACH = [["control"], [], _RIGID, _TWO_GASES, ["held"], _HELD]
_EVERYTHING = ["formula", "control", "rigid body", "two gases", "energy"]
# Each scheme and size of kernel, with the sets of options to try: most by themselves, all that
# go together, and those that the physics tests and the timings use.
KERNELS = {
    "disks in windows": (
        HARD_DISKS,
        Point(),
        [*_EACH, ["formula"], ["fields"], ["formula", "control"], _RIGID + _TWO_GASES, _EVERYTHING],
    ),
    "1,024 disks": (HARD_DISKS, Point(disks=1024), [*_EACH, ["formula"], ["fields"]]),
    "5,000 disks": (HARD_DISKS, Point(disks=5000), [[], ["control"]]),
    "points": (SLEEPING_POINTS, Point(radius=0.0), [*_EACH, ["formula"], _EVERYTHING]),
    "ideal": (
        IDEAL_RESERVOIR,
        Point(model="ideal"),
        [[], ["formula"], _RIGID, _TWO_GASES, ["held"], ["energy"]],
    ),
}
REHEARSED_KERNELS = "disks in windows, control", "ideal"
REHEARSED_TEST = "tests/ideal/test_physics.py::test_a_constant_force_works_at_force_times_distance"


def trials_by_kernel() -> dict[str, Trial]:
    trials = {}
    for gas, (scheme, point, sets) in KERNELS.items():
        has_windows = gas == "disks in windows"
        for names in sets:
            options = PLAIN
            for name in names:
                options = options._replace(**OPTIONS[name])
            trials[", ".join([gas, *names])] = trial_for(scheme, options, point, has_windows)
    return trials


def compare_kernels(report: Report) -> None:
    trials = trials_by_kernel()
    if report.is_rehearsal:
        trials = {name: trials[name] for name in REHEARSED_KERNELS}
    for finding in check_kernels(trials):
        report.add_check("kernels", finding)


def run_physics_tests(report: Report) -> None:
    """Those that take `--backend`, the slow ones included. Their own log fills as they run."""
    every_test = ["-n", str(default_threads()), "--dist", "worksteal"]
    every_test += [f"tests/{folder}" for folder in ("engine", "forces", "ideal", "motors")]
    command = [sys.executable, "-m", "pytest", "-v", "--durations=20", "-p", "no:cacheprovider"]
    command += ["--backend", "cuda", "-m", "physics"]
    command += [REHEARSED_TEST, "--durations-min=1e9"] if report.is_rehearsal else every_test
    log = report.file("-physics.log")
    with tempfile.TemporaryDirectory() as scratch, log.open("w") as output:
        results = Path(scratch) / "results.xml"
        command += [f"--junit-xml={results}", f"--basetemp={scratch}/stores"]
        status = subprocess.call(command, cwd=CHECKOUT, stdout=output, stderr=output)
        tests = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
    passed = 0
    for test in tests:
        problems = [each for each in test if each.tag in ("failure", "error", "skipped")]
        if problems:
            message = problems[0].get("message", "").partition("\n")[0]
            report.add_check("physics", Finding(test.get("name", ""), False, message))
        else:
            passed += 1
    detail = f"{passed} of {len(tests)} tests passed; see {log.name}"
    report.add_check("physics", Finding("references", status == 0 and passed > 0, detail))
