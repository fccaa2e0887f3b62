"""Ways for a test to make the emulated GPU misbehave."""

from dataclasses import replace

from gpusim.backends import kernel_check
from gpusim.backends.cuda import CudaBackend


def forget_checks(monkeypatch, folder):
    """As on a machine where no kernel has been compared with the CPU yet."""
    monkeypatch.setattr(kernel_check, "cache_folder", lambda: folder)


def compute_something_else(monkeypatch):
    """Each replica gets another one's random numbers."""
    hold = CudaBackend.hold

    def with_other_noise(backend, ensembles, *others):
        return hold(backend, [replace(each, first_replica=99) for each in ensembles], *others)

    monkeypatch.setattr(CudaBackend, "hold", with_other_noise)
