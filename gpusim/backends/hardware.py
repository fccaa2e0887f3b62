"""Facts about this machine, and this process's share of it."""

import ctypes
import math
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The most specific first.
THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")
OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def default_threads() -> int:
    """What the environment asks for, within the cores and the quota that this process has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OpenMP takes a list, for nested levels.
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in THREAD_VARIABLES)
    asked = [int(text) for text in texts if text.isdecimal() and int(text) > 0]
    return min([cores or 1, *asked[:1], *_cgroup_quotas()])


def _cgroup_quotas() -> Iterator[int]:
    """In cores, rounded up. A quota on any group above ours binds too."""
    for line in _read(OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            text = " ".join(_read(CGROUP_ROOT / controllers / group / name) for name in names)
            with suppress(ValueError):  # no such file, or "max"
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)


def processor_name() -> str:
    lines = _read(Path("/proc/cpuinfo")).splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, None) or platform.processor() or platform.machine()


def count_gpus() -> int:
    """The NVIDIA GPUs that are visible. Asks the driver, which makes no context on any."""
    try:
        driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int(0)
        failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    except (OSError, AttributeError):
        return 0
    return 0 if failed else count.value


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
