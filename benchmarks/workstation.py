"""Time each backend that is present across replicas, disks and motors, and check that they agree.

    python benchmarks/workstation.py --out results

Writes workstation.json and workstation.png. Exits with status 1 if two backends disagree.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from motors import MOTORS
from timing import describe_machine, paper_setup, present_backends, trial_of

from gpusim.backends.base import Backend
from gpusim.backends.diagnosis import compare
from gpusim.model import Point, Setup

DISKS = (50, 200, 2000, 20_000)
REPLICAS = (1, 8, 64, 512, 4096, 32_768)
# Larger cases would only be slow, or not fit.
MOST_DISKS = {"numpy": 200}
MOST_DISKS_IN_ALL = {"cuda": 2e7, "cpu": 1e6, "numpy": 2e4}
RESERVOIRS = {"disks": {}, "points": {"radius": 0.0}, "ideal": {"model": "ideal"}}
MOTOR_REPLICAS = {"cuda": 32_768, "cpu": 64, "numpy": 8}
# The box and the time for a check: many hits, yet too short for chaos.
CHECKS = {"disks": (100.0, 2.0), "points": (300.0, 50.0), "ideal": (300.0, 50.0)}


def time_backend(backend: Backend) -> list[dict[str, Any]]:
    rows = []
    for disks, replicas in product(sizes_for(backend), REPLICAS):
        if disks * replicas <= MOST_DISKS_IN_ALL[backend.name]:
            setup = paper_setup(disks)
            trial = trial_of(backend, setup, replicas, seconds=0.4)
            rate = median(trial() for _ in range(3))
            disk_steps = rate / setup.dt * disks
            print(f"{backend.name:<6}{disks:>7} disks{replicas:>7} replicas{disk_steps:>10.3g} /s")
            case = {"backend": backend.name, "disks": disks, "replicas": replicas}
            rows.append({**case, "time_per_second": rate, "disk_steps_per_second": disk_steps})
    return rows


def check_backend(backend: Backend, cpu: Backend) -> list[dict[str, Any]]:
    """Short trajectories, with a body wide enough to be hit in them."""
    return [
        check(f"{disks} disks", backend, cpu, replace(paper_setup(disks).point, width=60.0), 2.0)
        for disks in sizes_for(backend)
    ]


def motors_for(backend: Backend) -> Iterator[tuple[str, str, Point]]:
    """Each in every reservoir that it can be in. NumPy draws other noise than sleepers do."""
    for (motor, keys), (reservoir, gas) in product(MOTORS.items(), RESERVOIRS.items()):
        point = Point(**keys, **gas)
        has_meaning = point.reservoir.has_disks or not point.beyond_ideal_reservoir
        if has_meaning and (backend.name, reservoir) != ("numpy", "points"):
            yield motor, reservoir, point


def time_motors(backend: Backend) -> list[dict[str, Any]]:
    """With the control variate wherever a scan would have it."""
    rows, replicas = [], MOTOR_REPLICAS[backend.name]
    for motor, reservoir, point in motors_for(backend):
        trial = trial_of(backend, Setup.create(point, burn_in=0), replicas, seconds=0.4)
        rate = median(trial() for _ in range(3))
        print(f"{backend.name:<6}{motor:>18}{reservoir:>8}{rate:>10.3g} time units/s")
        case = {"backend": backend.name, "motor": motor, "reservoir": reservoir}
        rows.append({**case, "replicas": replicas, "time_per_second": rate})
    return rows


def check_motors(backend: Backend, cpu: Backend) -> list[dict[str, Any]]:
    findings = []
    for motor, reservoir, point in motors_for(backend):
        box, time = CHECKS[reservoir]
        findings.append(check(f"{motor}, {reservoir}", backend, cpu, replace(point, box=box), time))
    return findings


def check(name: str, backend: Backend, cpu: Backend, point: Point, time: float) -> dict[str, Any]:
    finding = compare(name, backend, cpu, point, time)
    print(f"{finding.subject}: {'agrees' if finding.passed else 'DISAGREES'}: {finding.detail}")
    return asdict(finding)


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


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write")
    folder = parser.parse_args().out
    folder.mkdir(parents=True, exist_ok=True)
    backends = {backend.name: backend for backend in present_backends()}
    others = [backend for name, backend in backends.items() if name != "cpu"]
    checks, timings, motors = [], [], []
    for backend in others:
        checks += check_backend(backend, backends["cpu"]) + check_motors(backend, backends["cpu"])
    for backend in backends.values():
        timings += time_backend(backend)
        motors += time_motors(backend)
    hardware = {name: backend.hardware for name, backend in backends.items()}
    result = {**describe_machine(), "hardware": hardware, "agreement": checks}
    result |= {"timings": timings, "motors": motors}
    (folder / "workstation.json").write_text(json.dumps(result, indent=2) + "\n")
    draw(timings, hardware, folder / "workstation.png")
    return 0 if all(each["passed"] for each in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
