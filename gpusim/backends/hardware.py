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
COPIES_OF_A_BATCH = 16  # two batches, each in several layouts on its way, and room to spare


def default_threads() -> int:
    """What the environment asks for, within the cores and the quota that this process has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OpenMP takes a list, for nested levels.
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in THREAD_VARIABLES)
    asked = [int(text) for text in texts if text.isdecimal() and int(text) > 0]
    return min([cores or 1, *asked[:1], *_cgroup_quotas()])


def usable_memory() -> int:
    """The machine's bytes, or fewer if a batch system has set a limit."""
    texts = _cgroup_settings("memory", ["memory.limit_in_bytes"], ["memory.max"])
    limits = [int(text) for text in texts if text.strip().isdecimal()]
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *limits])


def replicas_in_memory(state_bytes: int) -> int:
    """How many such replicas a batch can have, for this process to keep two in flight."""
    return usable_memory() // (COPIES_OF_A_BATCH * state_bytes)


def _cgroup_quotas() -> Iterator[int]:
    """In cores, rounded up."""
    for text in _cgroup_settings("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"]):
        with suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, text.split())
            if quota > 0:
                yield math.ceil(quota / period)


def _cgroup_settings(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[str]:
    """Those files' text in our own group, and in each above it, which binds too."""
    for line in _read(OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        own, names = Path(path.lstrip("/")), version_1 if controllers else version_2
        for group in (own, *own.parents):
            yield " ".join(_read(CGROUP_ROOT / controllers / group / name) for name in names)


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


def gpu_driver_release() -> str:
    """Finer than the CUDA version that the driver reports. Empty where Linux does not say."""
    return _read(Path("/proc/driver/nvidia/version"))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
