"""Containers and clusters in which the home folder or the installation cannot be written to."""

import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from gpusim.kernels.cache import cache_folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's capabilities")

# root could write anywhere, so the child first gives up its privileges.
UNPRIVILEGED = """
import ctypes
assert ctypes.CDLL(None).capset((ctypes.c_uint32 * 2)(0x20080522, 0), bytes(24)) == 0
"""
KERNEL = """
import numpy
from gpusim.kernels.jit import cpu_kernel

@cpu_kernel
def doubled(values):
    values[0] *= 2

doubled(numpy.ones(1))
print(sum(doubled.stats.cache_hits.values()))
"""


def python(code, home):
    """What the code prints, when all caches are in their usual places under `home`."""
    caches = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "CUPY_CACHE_DIR", "CUPY_CACHE_IN_MEMORY")
    environment = {name: text for name, text in os.environ.items() if name not in caches}
    return subprocess.check_output(
        [sys.executable, "-c", UNPRIVILEGED + code],
        env=environment | {"HOME": str(home)},
        cwd=home,
        text=True,
    ).strip()


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir()
    yield tmp_path / "home"
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def make_read_only(folder):
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)


@pytest.mark.more
def test_a_warm_cache_beside_a_read_only_installation_is_loaded(home):
    (home / "installed.py").write_text(KERNEL)
    assert python("import installed", home) == "0"
    make_read_only(home)
    assert python("import installed", home) == "1"


@pytest.mark.more
@pytest.mark.skipif(not find_spec("cupy"), reason="CuPy is not installed")
def test_the_cpu_runs_with_cupy_installed_and_a_read_only_home(home, tmp_path):
    make_read_only(home)
    code = f"""
import os
os.environ["NUMBA_CACHE_DIR"] = {str(cache_folder().parents[1])!r}  # only to save compiling
import gpusim
scan = gpusim.Scan(model="ideal", replicas=2, duration=500)
data = gpusim.run(scan, {str(tmp_path / "x.zarr")!r}, backend="cpu")
print(gpusim.store.completeness(data))
"""
    assert float(python(code, home)) == 1
