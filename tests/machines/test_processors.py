"""The CPU kernels, compiled for other processors than this one."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from llvmlite import binding

from tests.machines import as_another_processor as child

pytestmark = [pytest.mark.more, pytest.mark.skipif(platform.machine() != "x86_64", reason="x86")]

HAS_AVX512 = binding.get_host_cpu_features().get("avx512f", False)


def as_processor(name, features, mode, folder):
    settings = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    if mode != "run":
        settings["NUMBA_CACHE_DIR"] = str(folder)  # cached code cannot be inspected
    command = [sys.executable, child.__file__, mode, folder / "results.npz"]
    subprocess.run(command, env=os.environ | settings, check=True)
    return dict(np.load(folder / "results.npz"))


def assert_follows(velocities, cpu):
    """Rounding differs, and now and then decides whether a grazing collision happens."""
    agree = np.isclose(velocities, child.final_velocities(cpu), rtol=0, atol=1e-2)
    assert agree.shape == (3, 32) and agree.mean(axis=1).min() >= 0.9


@pytest.mark.skipif(not HAS_AVX512, reason="the others run it, if this processor can")
def test_every_scheme_runs_as_avx2(cpu, tmp_path):
    assert_follows(as_processor("haswell", "+avx2,+fma,+bmi2", "run", tmp_path)["velocities"], cpu)


@pytest.mark.slow
def test_every_scheme_runs_as_sse4_and_its_portable_code_compiles_for_aarch64(cpu, tmp_path):
    results = as_processor("nehalem", "+sse4.2", "aarch64", tmp_path)
    assert_follows(results.pop("velocities"), cpu)
    assert len(results) == len(list(child.kernels())) >= 5
    assert all("stp\tx" in str(code) for code in results.values())
    assert ".4s" in str(results["gpusim.kernels.cpu.hard_disks._advance"])


@pytest.mark.slow
@pytest.mark.skipif(HAS_AVX512, reason="the others run it")
def test_every_kernel_compiles_for_avx512(tmp_path):
    results = as_processor("skylake-avx512", "+avx512f,+avx512vl", "compile", tmp_path)
    for scheme in ("hard_disks", "sleeping_points"):
        assert "vpcompressd" in str(results[f"gpusim.kernels.cpu.{scheme}._advance"])
