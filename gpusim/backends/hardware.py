"""Facts about this machine, and this process's share of it.

A batch system or a container sets that share through Linux's control groups, or *cgroups*.
"""

import ctypes
import math
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The environment variables that set the number of threads. The first that is set decides.
THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")
OWN_CGROUPS, CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
COPIES_OF_A_BATCH = 16  # two batches, each in several layouts on its way, and room to spare


def default_threads() -> int:
    """The threads that the environment asks for, within this process's cores and CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, *_cgroup_quotas()]
    for name in THREAD_VARIABLES:
        # OpenMP takes a list, for nested levels.
        text = os.environ.get(name, "").partition(",")[0].strip()
        if text.isdecimal() and int(text) > 0:
            return min(int(text), *limits)
    return min(limits)


def usable_memory() -> int:
    """The bytes of memory that this process may use: the machine's, or a cgroup's limit."""
    texts = _cgroup_settings("memory", ["memory.limit_in_bytes"], ["memory.max"])
    limits = [int(text) for text in texts if text.strip().isdecimal()]
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *limits])


def replicas_in_memory(state_bytes: int) -> int:
    """How many replicas of this size a batch can have, with two batches in the host's memory."""
    return usable_memory() // (COPIES_OF_A_BATCH * state_bytes)


def _cgroup_quotas() -> Iterator[int]:
    """The limits that this process's cgroups set on its CPU time, in cores, rounded up."""
    for text in _cgroup_settings("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"]):
        with suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, text.split())
            if quota > 0:
                yield math.ceil(quota / period)


def _cgroup_settings(controller: str, version_1: list[str], version_2: list[str]) -> Iterator[str]:
    """The text of a setting in this process's cgroup, and in each above it, which binds too.

    The lists name the files that hold the setting, in each version of cgroups.
    """
    for line in _read(OWN_CGROUPS).splitlines():
        _, controllers, path = line.split(":", 2)  # version 2 names no controllers
        if controllers and controller not in controllers.split(","):
            continue
        names = version_1 if controllers else version_2
        innermost = Path(path.lstrip("/"))
        for group in (innermost, *innermost.parents):
            yield " ".join(_read(CGROUP_ROOT / controllers / group / name) for name in names)


def processor_name() -> str:
    """The CPU's model, or else its architecture."""
    lines = _read(Path("/proc/cpuinfo")).splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, None) or platform.processor() or platform.machine()


def count_gpus() -> int:
    """How many NVIDIA GPUs are visible. It asks the driver, which makes no context on any."""
    try:
        driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int(0)
        failed = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    except (OSError, AttributeError):
        return 0
    return 0 if failed else count.value


def gpu_driver_release() -> str:
    """The NVIDIA driver's exact release, or an empty text where Linux does not say."""
    return _read(Path("/proc/driver/nvidia/version"))


def _read(path: Path) -> str:
    """A file's text, which is empty if it cannot be read."""
    try:
        return path.read_text()
    except OSError:
        return ""
