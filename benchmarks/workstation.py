"""Time each backend that is present across replicas, disks and motors.

    python benchmarks/workstation.py --out results

Writes workstation.json and workstation.png. To check a GPU, use benchmarks/gpu_check.
"""

import argparse
import json
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from motors import motors_in_each_reservoir
from timing import describe_machine, paper_setup, present_backends, trial_of

from gpusim.backends.base import Backend
from gpusim.model import Setup

DISKS = (50, 200, 2000, 20_000)
REPLICAS = (1, 8, 64, 512, 4096, 32_768)
# Larger cases would only be slow, or not fit.
MOST_DISKS = {"numpy": 200}
MOST_DISKS_IN_ALL = {"cuda": 2e7, "cpu": 1e6, "numpy": 2e4}
MOTOR_REPLICAS = {"cuda": 32_768, "cpu": 64, "numpy": 8}


def time_backend(backend: Backend) -> Iterator[dict[str, Any]]:
    for disks, replicas in product(sizes_for(backend), REPLICAS):
        if disks * replicas <= MOST_DISKS_IN_ALL[backend.name]:
            setup = paper_setup(disks)
            trial = trial_of(backend, setup, replicas, seconds=0.4)
            rate = median(trial() for _ in range(3))
            disk_steps = rate / setup.dt * disks
            print(f"{backend.name:<6}{disks:>7} disks{replicas:>7} replicas{disk_steps:>10.3g} /s")
            case = {"backend": backend.name, "disks": disks, "replicas": replicas}
            yield {**case, "time_per_second": rate, "disk_steps_per_second": disk_steps}


def time_motors(backend: Backend) -> Iterator[dict[str, Any]]:
    """With the control variate wherever a scan would have it."""
    replicas = MOTOR_REPLICAS[backend.name]
    for motor, reservoir, point in motors_in_each_reservoir():
        if (backend.name, reservoir) == ("numpy", "points"):
            continue  # it steps them like disks
        trial = trial_of(backend, Setup.create(point, burn_in=0), replicas, seconds=0.4)
        rate = median(trial() for _ in range(3))
        print(f"{backend.name:<6}{motor:>18}{reservoir:>8}{rate:>10.3g} time units/s")
        case = {"backend": backend.name, "motor": motor, "reservoir": reservoir}
        yield {**case, "replicas": replicas, "time_per_second": rate}


def sizes_for(backend: Backend) -> list[int]:
    return [disks for disks in DISKS if disks <= MOST_DISKS.get(backend.name, disks)]


def draw(rows: list[dict[str, Any]], hardware: dict[str, str], path: Path) -> None:
    figure = Figure(figsize=(4 * len(hardware), 3.6), layout="constrained")
    panels = figure.subplots(1, len(hardware), sharey=True, squeeze=False)[0]
    for axes, (name, device) in zip(panels, hardware.items(), strict=True):
        for disks, marker in zip(DISKS, "osD^", strict=True):
            own = [row for row in rows if (row["backend"], row["disks"]) == (name, disks)]
            if own:
                x, y = ([row[key] for row in own] for key in ("replicas", "disk_steps_per_second"))
                axes.loglog(x, y, marker=marker, label=f"{disks:,} disks")
        axes.set_title(f"{name}: {device}", fontsize=9)
        axes.set_xlabel("replicas")
        axes.legend(frameon=False)
    panels[0].set_ylabel("disk-steps per second")
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write")
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    backends = list(present_backends())
    hardware = {backend.name: backend.hardware for backend in backends}
    result = {**describe_machine(), "hardware": hardware, "timings": [], "motors": []}
    for backend in backends:
        for table, rows in (("timings", time_backend(backend)), ("motors", time_motors(backend))):
            for row in rows:
                result[table].append(row)
                (folder / "workstation.json").write_text(json.dumps(result, indent=2) + "\n")
    draw(result["timings"], hardware, folder / "workstation.png")


if __name__ == "__main__":
    main()
