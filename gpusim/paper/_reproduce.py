"""The entry points: what the figures would cost, and making them."""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import xarray as xr

from gpusim import runner, store
from gpusim.drawing import styles
from gpusim.errors import InputError
from gpusim.messages import format_bytes, format_seconds, parse_seconds, saying_nothing_twice
from gpusim.options import local_path
from gpusim.paper._rare_points import Finder, is_finished
from gpusim.paper._report import CATALOGUE, choose_figures, file_stem, scans_for, write_report
from gpusim.paper._scans import QUALITIES, load
from gpusim.paper._study import NotRun, Study
from gpusim.scan import Scan
from gpusim.splitting import reversals

log = logging.getLogger("gpusim")


class _TimeIsUpError(Exception):
    """Ends the simulations, but not the report."""


@dataclass(frozen=True)
class Cost:
    """The remaining cost of each scan, as `dry_run` returns it. Print it for a table."""

    scans: dict[str, runner.Estimate]

    @property
    def seconds(self) -> float:
        return sum(estimate.seconds for estimate in self.scans.values())

    def __str__(self) -> str:
        estimates = self.scans.values()
        rows = {name: (each.seconds, each.store_bytes) for name, each in self.scans.items()}
        rows["total"] = self.seconds, sum(each.store_bytes for each in estimates)
        lines = [
            f"{name:<28}{format_seconds(seconds):>12}{format_bytes(size):>12}"
            for name, (seconds, size) in rows.items()
        ]
        heading = f"{'scan':<28}{'time left':>12}{'store':>12}"
        machine = [f"on {each.machine}" for each in estimates][:1]
        return "\n".join([heading, *lines, *machine, "The time for rare reversals comes on top."])


def dry_run(
    out: str | os.PathLike[str] | None = None,
    *,
    quality: str = "quick",
    figures: str | Sequence[str] | None = None,
    backend: str = "auto",
    threads: int | None = None,
    devices: runner.Devices | None = None,
) -> Cost:
    """Estimate what `reproduce` would take here, less what `out` holds. Writes nothing."""
    study = _study(out or ".", quality)
    estimates = {}
    with saying_nothing_twice():
        for name in scans_for(choose_figures(figures), quality):
            scan, path = load(name, quality), None
            # Until the friction is measured, the values in the shipped files stand in for it.
            with suppress(NotRun):
                if out is not None and not study.is_outdated(name):
                    scan, path = study.scan(name), study.path(name)
            estimates[name] = runner.dry_run(
                scan, path, backend=backend, threads=threads, devices=devices
            )
    return Cost(estimates)


def reproduce(
    out: str | os.PathLike[str],
    *,
    quality: str = "quick",
    figures: str | Sequence[str] | None = None,
    time_limit: float | str | None = None,
    **options: Any,
) -> list[Path]:
    """Run, or carry on, the paper's scans in the folder `out`, draw them and write report.md.

    Args:
        quality: "quick" takes minutes, "standard" has the paper's five masses, "full" its hard
            disks too, and "tiny" only checks that everything runs.
        figures: names from `FIGURES`, or "all". By default the paper's ten.
        time_limit: for all the scans together, in the forms that `gpusim.run` takes.
        options: `backend`, `threads`, `devices`, `scheduler` and the rest of `gpusim.run`'s.

    Returns the files written. After a time limit, these are the figures that could be finished.
    """
    study, chosen = _study(out, quality), choose_figures(figures)
    limit = None if time_limit is None else parse_seconds(time_limit, "The time limit")
    runner.check_backend(options.get("backend", "auto"), options.get("threads"))
    deadline = None if limit is None else time.monotonic() + limit
    folder = styles.make_folder(out)
    waiting = scans_for(chosen, quality)
    find = partial(_find_reversals, study, deadline, options)
    files: list[Path] = []
    total = len(waiting)
    with saying_nothing_twice(), suppress(_TimeIsUpError):
        for figure in chosen:
            needed = scans_for([figure], quality)
            for name in [name for name in needed if name in waiting]:
                log.info("Scan %d of %d: %s.", total - len(waiting) + 1, total, name)
                _run(study, name, deadline, options)
                _resolve_rare_points(study, name, find)
                waiting.remove(name)
            if CATALOGUE[figure].needs_run_times:
                log.info("Run times against the mass.")
                study.run_times(find)
            scans = {name: study.scan(name).to_dict() for name in needed}
            with styles.journal_style():
                files += styles.save(
                    CATALOGUE[figure].draw(study), folder, file_stem(figure), scans
                )
    return [*files, write_report(study)]


def _study(out: str | os.PathLike[str], quality: str) -> Study:
    if quality not in QUALITIES:
        raise InputError(f'There is no quality "{quality}". Choose from {", ".join(QUALITIES)}.')
    return Study(local_path(out), quality)


def _run(study: Study, name: str, deadline: float | None, options: dict[str, Any]) -> None:
    left = _time_left(deadline)
    study.path(name).parent.mkdir(parents=True, exist_ok=True)
    if study.is_outdated(name):
        aside = study.path(name).with_suffix(f".{time.strftime('%Y%m%d-%H%M%S')}.zarr")
        log.warning("%s holds another scan, and is kept as %s.", study.path(name), aside.name)
        study.path(name).rename(aside)
    data = runner.run(study.scan(name), study.path(name), time_limit=left, **options)
    study.write_scan_file(name)
    if store.completeness(data) < 1:
        raise _TimeIsUpError


def _resolve_rare_points(study: Study, name: str, find: Finder) -> None:
    points = study.rare_points(name)
    for number, rare in enumerate(points, 1):
        log.info("Rare reversals in %s: point %d of %d.", name, number, len(points))
        study.reversals_at(rare, find)


def _find_reversals(
    study: Study, deadline: float | None, options: dict[str, Any], scan: Scan
) -> xr.Dataset:
    """Simulate a scan's reversals in this process, which may lack a cluster's backend."""
    shared = ["threads", "progress", "checkpoint_interval"]
    if options.get("scheduler") is None and options.get("client") is None:
        shared.append("backend")
    passed_on = {name: options[name] for name in shared if name in options}
    found = reversals(
        scan, out=study.reversals_folder, time_limit=_time_left(deadline), **passed_on
    )
    if not is_finished(found):
        _stop()
    return found


def _time_left(deadline: float | None) -> float | None:
    left = None if deadline is None else deadline - time.monotonic()
    if left is not None and left <= 0:
        _stop()
    return left


def _stop() -> NoReturn:
    log.warning("Stopped at the time limit. Run the same command again to carry on.")
    raise _TimeIsUpError
