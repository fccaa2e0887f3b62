"""The checks of `gpusim doctor`: which backends work here, and whether the GPU follows the CPU.

Whatever runs compiled code or uses the GPU does so in a child process, so that one fault cannot
spoil another finding.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from importlib.util import find_spec

import numpy as np

from gpusim.backends import BackendBroken, BackendUnavailable, construct
from gpusim.backends.child_process import ChildFailedError, call_in_child
from gpusim.backends.cuda import probe
from gpusim.backends.hardware import default_threads, processor_name
from gpusim.backends.trials import TRIALS, Finding, Trial, compare, run_trial_on
from gpusim.errors import NEEDS_WSL, GpusimError

# For each backend on the host, the schemes to try, each with the name of its trial.
HOST_TRIALS = {
    "cpu": {
        "hard disks": "disks in windows",
        "sleeping particles": "sleeping particles",
        "ideal reservoir": "ideal reservoir",
    },
    "numpy": {"hard disks": "disks in windows"},
}


def diagnose() -> Iterator[Finding]:
    """Try each backend, then compare each kind of CUDA kernel with the CPU if there is a GPU."""
    if not find_spec("fcntl"):  # Windows
        yield Finding("system", False, NEEDS_WSL)
        return
    gpu = check_gpu()
    yield gpu
    if versions := probe.compiler_versions():
        clash, listed = probe.find_clash(versions), probe.described(versions)
        yield Finding("cuda compiler", not clash, f"{listed}. {clash}" if clash else listed)
    cpu = check_host("cpu")
    yield cpu
    yield check_host("numpy")
    if gpu.passed and cpu.passed:
        yield from check_kernels({f"cuda, {name}": trial for name, trial in TRIALS.items()})


def check_gpu() -> Finding:
    """Whether there is a GPU that runs a trivial kernel."""
    try:
        return Finding("cuda", True, call_in_child(_name_of_gpu))
    except (BackendBroken, ChildFailedError) as problem:
        return Finding("cuda", False, str(problem))
    except BackendUnavailable as problem:
        return Finding("cuda", None, str(problem))


def check_host(backend: str) -> Finding:
    """Whether each of a backend's schemes runs."""
    trials = HOST_TRIALS[backend]
    with ThreadPoolExecutor(default_threads()) as waiting:
        faults = waiting.map(lambda name: _fault_on_host(backend, TRIALS[name]), trials.values())
    failures = [f"{scheme} {fault}" for scheme, fault in zip(trials, faults, strict=True) if fault]
    outcome = "; ".join(failures) or f"ran {', '.join(trials)}"
    return Finding(backend, not failures, f"{processor_name()}: {outcome}")


def check_kernels(trials: Mapping[str, Trial]) -> Iterator[Finding]:
    """Whether the GPU follows the CPU in each trial. They compile side by side, on all cores."""
    to_retry, waiting = [], ThreadPoolExecutor(default_threads())
    try:
        subjects = {
            waiting.submit(call_in_child, _compare_gpu_with_cpu, subject, trial): subject
            for subject, trial in trials.items()
        }
        for future in as_completed(subjects):
            try:
                yield future.result()
            except ChildFailedError as problem:
                yield Finding(subjects[future], False, str(problem))
            except GpusimError:
                to_retry.append(subjects[future])
    finally:
        waiting.shutdown(cancel_futures=True)
    # A GPU may have no room for so many processes, or be set to admit only one.
    for subject in to_retry:
        try:
            yield call_in_child(_compare_gpu_with_cpu, subject, trials[subject])
        except GpusimError as problem:
            yield Finding(subject, False, str(problem))


def _fault_on_host(backend: str, trial: Trial) -> str | None:
    """What went wrong in a trial on the cpu or the numpy backend, if anything."""
    try:
        result = call_in_child(run_trial_on, backend, trial)
    except GpusimError as problem:
        return str(problem)
    if np.isfinite(result.velocity).all() and result.totals["body_collisions"].any():
        return None
    return "failed (the body was never hit, or its velocity is not a number)"


def _name_of_gpu() -> str:
    """The GPU's name, once it has run a trivial kernel. It runs in a child process."""
    with closing(construct("cuda", 1)) as gpu:
        return gpu.hardware


def _compare_gpu_with_cpu(subject: str, trial: Trial) -> Finding:
    """One trial on both devices. It runs in a child process."""
    with closing(construct("cuda", 1)) as gpu:
        return compare(subject, gpu, trial, lambda: run_trial_on("cpu", trial))
