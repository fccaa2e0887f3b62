"""Whether a result depends on the order in which the GPU's threads happen to run."""

import hashlib
import shutil
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from timing import many_replicas

from gpu_check.report import Report
from gpu_check.right import trials_by_kernel
from gpusim import fields
from gpusim.backends import construct
from gpusim.backends.base import Backend, Ensemble
from gpusim.backends.child_process import call_in_child
from gpusim.backends.hardware import default_threads
from gpusim.backends.trials import Finding, Trial, run_trial_on
from gpusim.errors import GpusimError
from gpusim.model import Point, Setup
from tests.support.cuda_emulator import launch_settings

# The trials of these kernels are run on until chaos has spread any difference.
RACED_KERNELS = (
    "disks in windows, control",
    "disks in windows, fields",
    "disks in windows, formula, control, rigid body, two gases, energy",
    "disks in windows, rigid body, two gases",
    "1,024 disks",
    "1,024 disks, held, energy, control, rigid body, two gases",
    "5,000 disks, control",
    "points, control",
    "ideal",
)
CROWDED = Trial(Point(box=22.9), 2.0, variance_reduction=False)  # the packing is 0.3
SAMPLES, REHEARSED_SAMPLES = 16, 2  # each as long as the trial
REHEARSED_REPLICAS = 5
AT_ONCE = 3  # processes, each with a batch that may take three tenths of the GPU's memory

SANITIZED_KERNELS = "disks in windows, control", "5,000 disks", "points, control", "ideal"
SANITIZER_TOOLS = "memcheck", "racecheck", "synccheck"


def compare_runs(report: Report) -> None:
    trials = trials_by_kernel()
    cases = {"200 disks, crowded": CROWDED} | {name: trials[name] for name in RACED_KERNELS}
    if report.is_rehearsal:
        cases = {name: cases[name] for name in RACED_KERNELS[:1]}

    def compare(name: str) -> Finding:
        try:
            return call_in_child(_compare_three_runs, name, cases[name].setup, report.is_rehearsal)
        except GpusimError as problem:
            return Finding(name, False, str(problem))

    with ThreadPoolExecutor(min(AT_ONCE, default_threads())) as waiting:
        for finding in waiting.map(compare, cases):
            report.add_check("races", finding)


def _compare_three_runs(name: str, setup: Setup, is_rehearsal: bool) -> Finding:
    with closing(construct("cuda")) as gpu:
        count = REHEARSED_REPLICAS if is_rehearsal else gpu.batch_replicas(setup)
        start = many_replicas(gpu, setup, count)
        end = setup.step_of_sample(REHEARSED_SAMPLES if is_rehearsal else SAMPLES)
        plans = {  # the batches' bounds, and the steps at which calls end
            "the first run": ([0, count], [end]),
            "a second run": ([0, count], [end]),
            "a run in other batches": ([0, 1, count // 3 + 1, count], [1, end // 2, end]),
        }
        results = {}
        for seed, (run, (bounds, stops)) in enumerate(plans.items()):
            # A GPU orders its threads as it likes. The PTX runner has to be told to.
            with launch_settings(order="shuffled", seed=seed, checks=False):
                results[run] = _digests(gpu, start, bounds, stops)
    first = results.pop("the first run")
    faults = [
        f"{run} differs in {', '.join(differing)}"
        for run, digests in results.items()
        if (differing := [array for array in first if digests[array] != first[array]])
    ]
    detail = f"three runs of {count:,} replicas, over {end} steps, are equal bit for bit"
    return Finding(name, not faults, "; ".join(faults) or detail)


def _digests(
    gpu: Backend, start: Ensemble, bounds: Sequence[int], stops: Sequence[int]
) -> dict[str, bytes]:
    """A hash of each array that a run gives: its samples, its final state and its fields."""
    hashes, field_sums = {}, {}
    for first, last in pairwise(bounds):
        state = {name: array[first:last] for name, array in start.state.items()}
        simulation = gpu.hold([replace(start, first_replica=first, state=state)])
        calls = [simulation.advance([stop])[0].by_name for stop in stops]
        (ensemble,) = simulation.finish()
        samples = {f"sampled {name}": np.hstack([c[name] for c in calls]) for name in calls[0]}
        if not np.isfinite(samples["sampled velocity"]).all():
            raise GpusimError("a replica was halted")
        for name, array in (samples | ensemble.state).items():
            hashes.setdefault(name, hashlib.sha256()).update(np.ascontiguousarray(array))
        field_sums = fields.added(field_sums, ensemble.fields)
    for name, sums in field_sums.items():
        hashes[f"field {name}"] = hashlib.sha256(np.ascontiguousarray(sums))
    return {name: each.digest() for name, each in hashes.items()}


def run_sanitizer(report: Report) -> None:
    """NVIDIA's checks of races, barriers and addresses. In a rehearsal, the PTX runner's own."""
    trials = trials_by_kernel()
    if report.is_rehearsal:
        call_in_child(run_trial_on, "cuda", trials[SANITIZED_KERNELS[0]])
        report.add_check("sanitizer", Finding("the PTX runner's checks", True, "found nothing"))
        return
    if not shutil.which("compute-sanitizer"):
        report.add_check("sanitizer", Finding("compute-sanitizer", None, "it is not installed"))
        return
    cases = [(tool, name, trials[name]) for tool in SANITIZER_TOOLS for name in SANITIZED_KERNELS]
    with ThreadPoolExecutor(default_threads()) as waiting:
        for finding, output in waiting.map(lambda case: _sanitize(*case), cases):
            report.add_check("sanitizer", finding)
            if finding.passed is False:
                report.say(output)


def _sanitize(tool: str, name: str, trial: Trial) -> tuple[Finding, str]:
    """The finding, and all that the tool wrote."""
    subject, failure = f"{tool}, {name}", ""
    with tempfile.NamedTemporaryFile() as log:
        command = ["compute-sanitizer", "--tool", tool, "--log-file", log.name]
        # Libraries try calls that fail, to learn what the driver has.
        command += ["--error-exitcode", "1", "--report-api-errors", "no", "--print-limit", "10"]
        try:
            call_in_child(run_trial_on, "cuda", trial, under=command)
        except GpusimError as problem:
            failure = f"; {problem}"
        output = Path(log.name).read_text()
    if "Device not supported" in output:
        return Finding(subject, None, "the tool does not support this device"), output
    summary = output.strip().rpartition("\n")[2].strip("= ")
    return Finding(subject, not failure, summary + failure), output
