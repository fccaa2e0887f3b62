"""Ways for a test to make the emulated GPU misbehave."""

import sys
from dataclasses import replace
from pathlib import Path

from gpusim.backends.cuda import kernel_check
from gpusim.backends.cuda.backend import CudaBackend


def forget_checks(monkeypatch, folder):
    """As on a machine where no kernel has been compared with the CPU yet."""
    monkeypatch.setattr(kernel_check, "cache_folder", lambda: folder)


def call_in_this_process(monkeypatch, module):
    """What the module would call in a child then sees the test's other changes."""
    monkeypatch.setattr(module, "call_in_child", lambda function, *arguments: function(*arguments))


def worker_command(wrong_gpu):
    """Starts the process for an emulated GPU, which computes something else if it is that one."""
    script = f"""
import os, sys, pytest
sys.path.insert(0, {str(Path(__file__).parents[2])!r})
from gpusim.runner._device_worker import main
from tests.support import cuda_emulator, cuda_faults

cuda_faults.forget_checks(pytest.MonkeyPatch(), None)
if os.environ["CUDA_VISIBLE_DEVICES"] == {wrong_gpu!r}:
    cuda_faults.compute_something_else(pytest.MonkeyPatch())
with cuda_emulator.emulated_gpu():
    main(*sys.argv[1:])
"""
    return sys.executable, "-c", script


def compute_something_else(monkeypatch):
    """Each replica gets another one's random numbers."""
    hold = CudaBackend.hold

    def with_other_noise(backend, ensembles, *others):
        return hold(backend, [replace(each, first_replica=99) for each in ensembles], *others)

    monkeypatch.setattr(CudaBackend, "hold", with_other_noise)
