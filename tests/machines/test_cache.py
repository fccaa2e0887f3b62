"""Whatever happens to the kernel cache, a kernel still runs."""

import resource

import numpy as np
import pytest
from numba import float64
from numba.core.dispatcher import Dispatcher

from gpusim.kernels import cache
from gpusim.kernels.jit import cpu_kernel


def doubled(values):
    values[0] *= 2


def loads_from_cache():
    """Runs the kernel as a new process would."""
    kernel, values = cpu_kernel(doubled), np.array([21.0])
    kernel(values)
    assert values[0] == 42
    return bool(kernel.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:-40], lambda code: code[:900] + bytes(99) + code[999:]],
    ids=["emptied", "cut off", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(folder, damage):
    assert [loads_from_cache(), loads_from_cache()] == [False, True]
    (path,) = (path for path in folder.rglob("*") if path.is_file())
    path.write_bytes(damage(path.read_bytes()))
    assert [loads_from_cache(), loads_from_cache()] == [False, True]


def test_a_full_quota_leaves_the_kernel_uncached(folder):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (512, usual[1]))
    try:
        found = [loads_from_cache(), loads_from_cache()]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert found == [False, False]
    assert not any(path.is_file() for path in folder.rglob("*"))


def test_a_cache_folder_that_cannot_be_used_leaves_the_kernel_uncached(folder):
    folder.rmdir()
    folder.touch()
    assert [loads_from_cache(), loads_from_cache()] == [False, False]


def test_a_gpu_s_kernel_is_kept_apart_for_each_register_limit_and_nvvm(
    folder, launches, monkeypatch
):
    from gpusim.kernels.cuda import toolkit

    def loads(registers):
        kernel = toolkit.gpu_kernel(doubled, registers)
        kernel.compile((float64[::1],))
        return bool(kernel.stats.cache_hits)

    assert [loads(64), loads(64), loads(80), loads(80)] == [False, True, False, True]
    monkeypatch.setattr(toolkit, "nvvm_release", lambda: (99, 0, 1))
    assert [loads(64), loads(64)] == [False, True]


def test_a_numba_whose_private_parts_have_changed_leaves_the_kernel_uncached(folder, monkeypatch):
    monkeypatch.setattr(Dispatcher, "enable_caching", lambda self: setattr(self, "_cache", 0))
    assert [loads_from_cache(), loads_from_cache()] == [False, False]
