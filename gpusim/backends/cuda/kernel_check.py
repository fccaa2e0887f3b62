"""Before a run trusts a GPU's kernel, a short trial of it must follow the CPU.

A new GPU, driver or compiler can turn the same source into code that faults, or that is wrong.
Splitting has kernels of its own, which copy replicas and cut their samples into runs. Those are
checked against copies that are made, and runs that are cut, on the host.
"""

import hashlib
import platform
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpusim.backends.base import Backend, CheckIn, Ensemble, Round
from gpusim.backends.batch import runs_in
from gpusim.backends.child_process import ChildFailedError, call_in_child
from gpusim.backends.cuda import probe
from gpusim.backends.cuda.backend import CudaBackend
from gpusim.backends.cuda.device import gpu_uuid
from gpusim.backends.hardware import gpu_driver_release
from gpusim.backends.schemes import HARD_DISKS, Options, choose_scheme, options_of, scheme_of
from gpusim.backends.trials import Trial, TrialResult, compare, run_trial_on, trial_for
from gpusim.errors import GpusimError
from gpusim.kernels.cache import cache_folder, read_checked, write_checked

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

MOST_DISKS_FOR_NUMPY = 256  # whose search of all pairs is then quicker than a GPU's compiler
# The round of splitting that is tried. Its parents are out of order, and some come twice or never.
PARENTS = np.array([3, 0, 3, 7, 1, 6, 2, 2])
FIRST_COPY = 5  # its replica number, which sets its random stream
SAMPLES = 7  # in the round
ROUNDING = 1e-9  # relative, between the two devices' sums over a run


class KernelCheck:
    """Tries each kernel once on one GPU, and refuses those that do not follow the CPU.

    A pass is remembered on disk. A failure is not, since its cause may go away.
    """

    def __init__(self, gpu: CudaBackend) -> None:
        self._gpu, self._lock = gpu, threading.Lock()
        self._versions = {**probe.compiler_versions(), "driver": gpu.device.driver_version}
        self._faults: dict[tuple[Plan, Options], str | None] = {}
        self._sound_in_rounds: set[tuple[Plan, Options]] = set()

    def require(self, ensembles: Iterable[Ensemble]) -> None:
        """Raises GpusimError unless the kernels that will advance these work on this GPU."""
        for ensemble in ensembles:
            scheme = scheme_of(ensemble)
            options = options_of(scheme, ensemble.setup)
            plan = self._gpu.plan(scheme, ensemble.setup)
            with self._lock:
                if (plan, options) not in self._faults:
                    trial = trial_for(scheme, options, ensemble.setup.point, plan.has_windows)
                    self._faults[plan, options] = self._fault(plan, options, trial)
            if fault := self._faults[plan, options]:
                raise GpusimError(self._refusal(plan, fault))

    def require_rounds(self, ensembles: Sequence[Ensemble], check_in: CheckIn) -> None:
        """Like `require`, but also for the kernels that begin and end a round of splitting."""
        self.require(ensembles)
        for ensemble in ensembles:
            scheme = scheme_of(ensemble)
            plan = self._gpu.plan(scheme, ensemble.setup)
            kernel = plan, options_of(scheme, ensemble.setup)
            if kernel in self._sound_in_rounds:
                continue
            if fault := fault_in_a_round(self._gpu, ensemble, check_in):
                raise GpusimError(self._refusal(plan, f"in a round of splitting, {fault}"))
            self._sound_in_rounds.add(kernel)

    def _fault(self, plan: "Plan", options: Options, trial: Trial) -> str | None:
        """What goes wrong in a kernel's trial, if anything. One that has passed is not tried."""
        record = self._record_of_pass(plan, options)
        if record and read_checked(record):
            return None
        first, *others = (partial(_run_on_cpu, name, trial) for name in _references(trial))
        with ThreadPoolExecutor(1, "gpusim-check") as waiting:
            begun = waiting.submit(first)  # the others run only if the GPU does not follow this
            finding = compare(plan.kernel.__name__, self._gpu, trial, begun.result, *others)
        if not finding.passed:
            return finding.detail
        if record:
            write_checked(record, finding.detail.encode())
        return None

    def _record_of_pass(self, plan: "Plan", options: Options) -> Path | None:
        """The file that says that this kernel has passed on this GPU, if there is a cache.

        The cache folder's own name stands for the kernels' sources and the compilers' packages.
        """
        device, folder = self._gpu.device, cache_folder()
        gpu = gpu_uuid(device.number), device.name, device.compute_capability
        registers = plan.kernel.targetoptions["max_registers"]
        kernel = plan.kernel.__name__, plan.threads_per_replica, registers, options
        key = repr((gpu, gpu_driver_release(), self._versions, kernel))
        digest = hashlib.sha256(key.encode()).hexdigest()[:24]
        return folder / f"passed-{digest}" if folder else None

    def _refusal(self, plan: "Plan", fault: str) -> str:
        """The message for a kernel that has failed."""
        device = self._gpu.device
        major, minor = device.compute_capability
        return (
            f"The kernel {plan.kernel.__name__} failed its check against the CPU ({fault}) on "
            f"{platform.node()}'s {device.name}, of compute capability {major}.{minor}, with "
            f"{probe.described(self._versions)}. Nothing that it computed was kept. "
            'Carry on with the backend "cpu" or another GPU, and report this message.'
        )


def _references(trial: Trial) -> tuple[str, ...]:
    """The backends to compare with, until one agrees.

    The `cpu` kernel for disks compiles more slowly than the GPU's, and `numpy` has none to compile.
    But its float64 parts from the GPU sooner, so only `cpu` may refuse a kernel.
    """
    is_stepped = choose_scheme(trial.setup) is HARD_DISKS
    is_small = trial.point.disks_held <= MOST_DISKS_FOR_NUMPY
    return ("numpy", "cpu") if is_stepped and is_small else ("cpu",)


def _run_on_cpu(backend: str, trial: Trial) -> TrialResult:
    """Run a trial in another process, which works while this one compiles the GPU's kernel."""
    try:
        return call_in_child(run_trial_on, backend, trial)
    except (ChildFailedError, OSError):
        # The child may fail to start, or be ended by a Ctrl-C after which the run must still save.
        return run_trial_on(backend, trial)


def fault_in_a_round(gpu: Backend, ensemble: Ensemble, check_in: CheckIn) -> str | None:
    """What is wrong with a short round of a few of these replicas, if anything.

    The same GPU advances both sets of copies, so their states must agree in every bit.
    """
    few = {name: array[: len(PARENTS)] for name, array in ensemble.state.items()}
    ensemble = replace(ensemble, state=few)
    stop = ensemble.step + SAMPLES * ensemble.setup.steps_per_sample
    is_odd = np.arange(len(PARENTS)) % 2 == 1
    short = Round(PARENTS % len(ensemble), FIRST_COPY, stop, 0.0, is_odd, ~is_odd)

    # First with copies that the host has made, and then with the GPU's own.
    simulation = gpu.hold([short.copies_of(ensemble)], check_in)
    velocity = simulation.advance([stop])[0].velocity
    (expected,) = simulation.finish()
    # About half of the copies are beyond this threshold, and some of those reverse.
    short = short._replace(threshold=float(np.median(np.abs(np.nan_to_num(velocity)))))
    parents = gpu.hold([ensemble], check_in).generation()
    generation, (runs,) = parents.branch([short])

    (found,) = generation.ensembles()
    for name, values in expected.state.items():
        if found.state[name].tobytes() != values.tobytes():
            return f"the copies differ in {name}"
    expected_runs = runs_in(velocity, short)
    has_arrived = np.isfinite(velocity[:, -1])  # or else it was halted
    rounding = ROUNDING * ensemble.setup.point.thermal_speed
    for name in runs.dtype.names or ():
        ours, theirs = runs[name][has_arrived], expected_runs[name][has_arrived]
        if not np.allclose(ours, theirs, rtol=ROUNDING, atol=rounding):
            return f"the runs differ in {name}"
    return None
