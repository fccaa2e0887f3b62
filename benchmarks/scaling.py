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

Cost = tuple[float, float]  # CPU seconds, and the process's peak megabytes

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


def run(keys: dict[str, Any], folder: Path) -> Cost:
    import gpusim

    options: dict[str, Any] = {"backend": "cpu", "threads": 1, "progress": False}
    warm_up = gpusim.Scan(model=keys.get("model"), replicas=1, duration=500, burn_in=0)
    gpusim.run(warm_up, folder / "warm-up", **options)
    began = time.process_time()
    gpusim.run(gpusim.Scan(**keys), folder / "store", **options)
    return _cost_since(began)


def pass_on(folder: Path) -> Cost:
    """Merge the store with itself, and summarize and export that."""
    from gpusim import export, merge, summarize

    began = time.process_time()
    merged = merge(2 * [folder / "store"], folder / "merged")
    summarize(merged, predictions=False)
    export(merged, folder / "merged.nc")
    return _cost_since(began)


def _cost_since(began: float) -> Cost:
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return time.process_time() - began, peak / 1e6


def report(name: str, costs: tuple[Cost, ...]) -> None:
    (seconds, memory), (more_seconds, more_memory) = costs
    print(
        f"{name:<32}{seconds:>7.1f}{more_seconds:>7.1f}{more_seconds / seconds:>7.1f}"
        f"{memory:>7.0f}{more_memory:>7.0f}{more_memory / memory:>7.2f}",
        flush=True,
    )


def main() -> None:
    print(f"{'at 1x':<32}{'CPU seconds':>21}{'peak MB':>21}")
    print(f"{'':<32}" + f"{'1x':>7}{'10x':>7}{'ratio':>7}" * 2)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:

        def measure(keys: dict[str, Any], *, passing_on: bool = False) -> list[Cost]:
            with tempfile.TemporaryDirectory() as folder:
                costs = [fresh.submit(run, keys, Path(folder)).result()]
                if passing_on:
                    costs.append(fresh.submit(pass_on, Path(folder)).result())
                return costs

        # Compiling takes memory of its own, so the kernels are cached first.
        for keys in (SHORT, TINY):
            measure({**keys, "replicas": 1})
        for name, (keys, tenfold) in CASES.items():
            sizes = (measure(each, passing_on=keys is SAMPLED) for each in (keys, keys | tenfold))
            for at, costs in enumerate(zip(*sizes, strict=True)):
                report("  merge, summary and export" if at else name, costs)


if __name__ == "__main__":
    main()
