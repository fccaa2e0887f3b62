"""How busy the real runner and store keep a modelled GPU. These are not GPU timings.

    python benchmarks/modelled_gpu.py [--seconds N] [CASE ...]

The model has 128 multiprocessors and 24 GB. It runs one launch at a time, as fast as 300 threads of
this CPU however few replicas that has, and computes nothing. Its copies are the host's own. Needs a
CUDA extra and a C compiler, on a machine with no GPU or with CUDA_VISIBLE_DEVICES empty.
"""

import argparse
import math
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from timing import describe_machine, trial_of

import gpusim
from gpusim.backends import construct
from gpusim.backends.cuda import CudaBackend
from gpusim.backends.kernel_check import KernelCheck
from gpusim.runner import dry_run
from tests.support import cuda_driver
from tests.support.cuda_emulator import emulated_gpu, has_real_gpu

THREADS = 300
# Each with the speed of its device, in CPU threads.
CASES: dict[str, tuple[dict[str, Any], float]] = {
    "disks": ({"replicas": 4096}, THREADS),
    "points": ({"radius": 0, "replicas": 30_000}, THREADS),
    "instant-points": ({"radius": 0, "replicas": 30_000}, math.inf),
    "instant-ideal": ({"model": "ideal", "replicas": 100_000, "duration": 5e5}, math.inf),
}
NOISE = np.random.default_rng(0).normal(size=2**21).view(np.uint8)


@dataclass(eq=False)
class Device:
    """Stands in for every kernel. It moves the replicas' clocks, and fills samples with noise."""

    steps_per_second: float
    busy: float = 0.0
    first_launch: float = math.inf
    free_at: float = 0.0

    def __post_init__(self) -> None:
        self._lock = threading.Lock()

    def __getitem__(self, configuration: object) -> "Device":
        return self

    def __call__(self, tables: Any, state: Any, samples: Any, scratch: Any, launch: Any) -> None:
        replicas = _on_host(state.replicas)
        left = replicas["stop"] - replicas["step"]
        steps = np.minimum(left, launch.steps)
        seconds = float(steps.sum()) / self.steps_per_second
        with self._lock:
            now = time.monotonic()
            self.first_launch, self.busy = min(self.first_launch, now), self.busy + seconds
            self.free_at = done = max(self.free_at, now) + seconds
        replicas["step"] += steps
        if unfinished := np.count_nonzero(left > steps):
            _on_host(launch.unfinished)[0] += unfinished
        else:
            samples = _on_host(samples).view(np.uint8)
            for start in range(0, len(samples), len(NOISE)):
                samples[start : start + len(NOISE)] = NOISE[: len(samples) - start]
        time.sleep(max(done - time.monotonic(), 0))


def _on_host(array: Any) -> np.ndarray:
    return array.gpu_data.owner._values.view(array.dtype)


@contextmanager
def modelled(device: Device) -> Iterator[None]:
    plan = CudaBackend.plan
    with (
        emulated_gpu(),
        mock.patch.object(KernelCheck, "require"),  # the model computes nothing to compare
        mock.patch.multiple(cuda_driver, MULTIPROCESSORS=128, MEMORY_BYTES=24 * 2**30),
        mock.patch.object(CudaBackend, "plan", lambda *args: replace(plan(*args), kernel=device)),
    ):
        yield


def measure(name: str, seconds: float) -> None:
    keys, threads = CASES[name]
    scan = gpusim.Scan(**keys)
    _, setup = next(iter(scan.setups()))
    trial = trial_of(construct("cpu", 1), setup, replicas=8)
    rate = float(np.median([trial() for _ in range(9)]))  # time units a second
    if threads < math.inf:
        samples = round(seconds * threads * rate / scan.replicas / scan.sample_interval)
        scan = scan.replace(duration=samples * scan.sample_interval)
    with modelled(Device(threads * rate / setup.dt)):
        estimate = dry_run(scan, backend="cuda").seconds
    with (
        modelled(device := Device(threads * rate / setup.dt)),
        tempfile.TemporaryDirectory() as out,
    ):
        began = time.monotonic()
        gpusim.run(scan, out, backend="cuda", progress=False)
        took = time.monotonic() - began
    between, values = device.free_at - device.first_launch, scan.replicas * scan.samples
    threads_matched = scan.replicas * (scan.duration + setup.burn_in) / took / rate
    print(
        f"{name:<16}{took:>8.1f}{device.busy / took:>11.1%}{device.busy / between:>18.1%}"
        f"{estimate / took:>9.2f}{values / took:>11.3g}{threads_matched:>9.0f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=150, help="of the model's work in a run")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    options = parser.parse_args()
    if has_real_gpu():
        sys.exit("The model stands in for the driver. Set CUDA_VISIBLE_DEVICES to nothing.")
    print(describe_machine(), "\n")
    print(f"{'':<16}{'seconds':>8}{'busy: all':>11}{'between launches':>18}", end="")
    print(f"{'dry run':>9}{'samples/s':>11}{'threads':>9}")
    for name in options.cases or CASES:
        measure(name, options.seconds)


if __name__ == "__main__":
    main()
