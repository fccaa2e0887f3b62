"""Before a run trusts a GPU's kernel, a short launch of it must follow the CPU.

A new GPU, driver or compiler can turn the same source into code that faults, or that is wrong.
"""

import hashlib
import platform
import threading
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpusim.backends import construct, cuda_packages
from gpusim.backends.base import Ensemble
from gpusim.backends.cuda import CudaBackend
from gpusim.backends.device import gpu_uuid
from gpusim.backends.diagnosis import TRIALS, compare
from gpusim.backends.hardware import gpu_driver_release
from gpusim.backends.schemes import (
    HARD_DISKS,
    IDEAL_RESERVOIR,
    SLEEPING_POINTS,
    Options,
    Scheme,
    options_of,
    scheme_of,
)
from gpusim.errors import GpusimError
from gpusim.kernels.cache import cache_folder, read_checked, write_checked
from gpusim.model import Point

if TYPE_CHECKING:
    from gpusim.kernels.cuda.toolkit import Plan

MOST_TRIAL_DISKS = 5000  # any more run in the same kernel, with the same threads
FEWEST_TRIAL_DISKS = 64  # and so do any fewer
TRIAL_SWIMMERS: dict[str, Any] = {"swim_speed": 2.0, "turn_rate": 0.2, "tumble_rate": 0.2}
TRIAL_FORMULA = "0.001 + (0.2 - 0.01*v^2)*v"


class KernelCheck:
    """A pass is remembered on disk. A failure is not, since its cause may go away."""

    def __init__(self, gpu: CudaBackend) -> None:
        self._gpu, self._lock = gpu, threading.Lock()
        self._versions = {**cuda_packages.compiler_versions(), "driver": gpu.device.driver_version}
        self._faults: dict[tuple[Plan, Options], str | None] = {}

    def require(self, ensembles: Iterable[Ensemble]) -> None:
        """Raises GpusimError unless the kernels that will advance these work on this GPU."""
        for ensemble in ensembles:
            scheme, options = scheme_of(ensemble), options_of(ensemble)
            plan = self._gpu.plan(scheme, ensemble.setup)
            with self._lock:
                if (plan, options) not in self._faults:
                    trial = trial_for(scheme, options, ensemble.setup.point)
                    self._faults[plan, options] = self._fault(plan, options, trial)
            if fault := self._faults[plan, options]:
                raise GpusimError(self._refusal(plan, fault))

    def _fault(self, plan: "Plan", options: Options, trial: tuple[Point, float]) -> str | None:
        record = self._record_of_pass(plan, options)
        if record and read_checked(record):
            return None
        with closing(construct("cpu", 1)) as cpu:
            finding = compare(
                plan.kernel.__name__,
                self._gpu,
                cpu,
                *trial,
                variance_reduction=options.has_control,
                field_bins=options.field_bins,
            )
        if not finding.passed:
            return finding.detail
        if record:
            write_checked(record, finding.detail.encode())
        return None

    def _record_of_pass(self, plan: "Plan", options: Options) -> Path | None:
        """The folder's own name stands for the kernels' sources and the compilers' packages."""
        device, folder = self._gpu.device, cache_folder()
        gpu = gpu_uuid(device.number), device.name, device.compute_capability
        kernel = plan.kernel.__name__, plan.threads_per_replica, options
        key = repr((gpu, gpu_driver_release(), self._versions, kernel))
        return folder and folder / f"passed-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def _refusal(self, plan: "Plan", fault: str) -> str:
        device = self._gpu.device
        major, minor = device.compute_capability
        return (
            f"The kernel {plan.kernel.__name__} failed its check against the CPU ({fault}) on "
            f"{platform.node()}'s {device.name}, of compute capability {major}.{minor}, with "
            f"{cuda_packages.described(self._versions)}. Nothing that it computed was kept. "
            'Carry on with the backend "cpu" or another GPU, and report this message.'
        )


def trial_for(scheme: Scheme, options: Options, own: Point) -> tuple[Point, float]:
    """A grid point that runs in the same kernel and uses all its parts, and for how long to run it.

    The scan's own would not do: it may have no hits to compare, or be chaotic at once.
    """
    if scheme is IDEAL_RESERVOIR:
        driven, duration = TRIALS["ideal reservoir"]
    elif scheme is SLEEPING_POINTS:
        driven, duration = TRIALS["sleeping particles"]
    else:
        driven, duration = TRIALS["disks in shared memory"]
        disks = min(max(own.disks_held, FEWEST_TRIAL_DISKS), MOST_TRIAL_DISKS)
        driven = replace(driven, disks=disks, box=driven.box * (disks / driven.disks) ** 0.5)
    if not options.has_papers_gas:
        half, may_swim = driven.disks // 2, scheme is HARD_DISKS and not options.has_control
        swimming = TRIAL_SWIMMERS if may_swim else {}
        driven = replace(driven, disks=half, disks_2=driven.disks - half, kT_2=2.0, **swimming)
    if not options.has_simple_hits:
        may_be_free = own.reservoir.has_disks and not options.has_control
        driven = replace(driven, motion="free" if may_be_free else "turn")
    if options.has_program:
        driven = replace(driven, formula=TRIAL_FORMULA)
    if not options.has_control:
        return driven, duration
    # A damped body in a thin gas has the control variate on.
    thin = replace(driven, mass=20.0, width=8.0, box=2.5 * driven.box)
    friction = 0.1 * thin.body.generalised_mass
    formula = thin.formula and f"0.001 - {friction}*v"
    return replace(thin, gamma_hat=friction, formula=formula), 6 * duration
