"""Time each backend that is present across replicas and disks, and check that they agree.

    python benchmarks/workstation.py --out results

Writes workstation.json and workstation.png. Exits with status 1 if two backends disagree.
"""

import argparse
import json
import sys
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from timing import describe_machine, paper_setup, present_backends, trial_of

from gpusim.backends.base import Backend
from gpusim.backends.diagnosis import compare

DISKS = (50, 200, 2000, 20_000)
REPLICAS = (1, 8, 64, 512, 4096, 32_768)
# Larger cases would only be slow, or not fit.
MOST_DISKS = {"numpy": 200}
MOST_DISKS_IN_ALL = {"cuda": 2e7, "cpu": 1e6, "numpy": 2e4}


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
    findings = []
    for disks in sizes_for(backend):
        point = replace(paper_setup(disks).point, width=60.0)
        finding = compare(f"{disks} disks", backend, cpu, point, duration=2.0)
        print(f"{finding.subject}: {'agrees' if finding.passed else 'DISAGREES'}: {finding.detail}")
        findings.append(asdict(finding))
    return findings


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
    checks = [check for backend in others for check in check_backend(backend, backends["cpu"])]
    timings = [row for backend in backends.values() for row in time_backend(backend)]
    hardware = {name: backend.hardware for name, backend in backends.items()}
    result = {**describe_machine(), "hardware": hardware, "agreement": checks, "timings": timings}
    (folder / "workstation.json").write_text(json.dumps(result, indent=2) + "\n")
    draw(timings, hardware, folder / "workstation.png")
    return 0 if all(check["passed"] for check in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
