"""CPU time and peak memory of a run at one and ten times the replicas, grid points and duration.

    python benchmarks/scaling.py

Each run has a fresh process and one thread. The runs are short in simulated time and rich in data,
so that the runner and the store show. Time leaves out starting Python and loading the kernels.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

SHORT = {"replicas": 10_000, "burn_in": 0, "duration": 8, "sample_interval": 0.2}
SAMPLED = {"model": "ideal", "replicas": 500, "duration": 150_000, "sample_interval": 50}
TINY = {"model": "ideal", "replicas": 4, "duration": 2000}


def points(count: int) -> dict[str, Any]:
    return {"gamma_hat": {"start": 0.0, "stop": 0.29, "num": count}}


CASES = {
    "10,000 replicas of 200 disks": (SHORT, {"replicas": 100_000}),
    "3 points of 3,000 replicas": ({**SHORT, "replicas": 3000, **points(3)}, points(30)),
    "500 points of 4 replicas": ({**TINY, **points(500)}, points(5000)),
    "3,000 samples of 500 replicas": (SAMPLED, {"duration": 1_500_000}),
}


def measure(keys: dict[str, Any]) -> tuple[float, float, int]:
    """CPU seconds, peak megabytes and files."""
    import gpusim

    options: dict[str, Any] = {"backend": "cpu", "threads": 1, "progress": False}
    with tempfile.TemporaryDirectory() as folder:
        warm_up = gpusim.Scan(model=keys.get("model"), replicas=1, duration=500, burn_in=0)
        gpusim.run(warm_up, Path(folder, "warm-up"), **options)
        began = time.process_time()
        gpusim.run(gpusim.Scan(**keys), Path(folder, "store"), **options)
        seconds = time.process_time() - began
        files = sum(path.is_file() for path in Path(folder, "store").rglob("*"))
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6, files


def main() -> None:
    print(f"{'at 1x':<32}{'CPU seconds':>21}{'peak MB':>21}{'files':>14}")
    print(f"{'':<32}" + f"{'1x':>7}{'10x':>7}{'ratio':>7}" * 2 + f"{'1x':>7}{'10x':>7}")
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        # Compiling takes memory of its own, so the kernels are cached first.
        list(fresh.map(measure, [{**keys, "replicas": 1} for keys in (SHORT, TINY)]))
        for name, (keys, tenfold) in CASES.items():
            seconds, memory, files = zip(*fresh.map(measure, [keys, keys | tenfold]), strict=True)
            print(
                f"{name:<32}{seconds[0]:>7.1f}{seconds[1]:>7.1f}{seconds[1] / seconds[0]:>7.1f}"
                f"{memory[0]:>7.0f}{memory[1]:>7.0f}{memory[1] / memory[0]:>7.2f}"
                f"{files[0]:>7}{files[1]:>7}",
                flush=True,
            )


if __name__ == "__main__":
    main()
