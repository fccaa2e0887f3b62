"""The commands that simulate: run, calibrate, reversals, paper and doctor.

Each imports what it needs only when it is called, so that `gpusim --help` is quick.
"""

import logging
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusim.cli import _shared
from gpusim.cli._shared import loading_libraries
from gpusim.errors import GpusimError, InputError

if TYPE_CHECKING:
    import xarray as xr


CALIBRATION_COLUMNS = ("friction", "ideal_friction", "asymmetry", "ideal_asymmetry", "lag")
FROM_THE_SLOPE = (
    "Where there is no lag, the friction is minus the slope of the force on a dragged body, and "
    "gas_force is the force at rest. That friction includes the factor (1 + restitution)/2. "
    "Divide by it before you pass the friction to --friction."
)
VERDICTS = {True: "ok", False: "FAILED", None: "not available"}
REVERSAL_COLUMNS = (
    "forward_run_time",
    "backward_run_time",
    "forward_fraction",
    "mean_velocity",
    "threshold",
    "method",
)

log = logging.getLogger("gpusim")


def run_command(
    scan_file: _shared.ScanFile = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="X.zarr", help="The store to create, resume or extend."),
    ] = None,
    assignments: _shared.Assignments = None,
    backend: _shared.Backend = "auto",
    threads: _shared.Threads = None,
    dry_run: _shared.DryRun = False,
    time_limit: _shared.TimeLimit = None,
    checkpoint_interval: _shared.CheckpointInterval = "60s",
    devices: _shared.Devices = None,
    scheduler: _shared.Scheduler = None,
    progress: _shared.Progress = True,
) -> None:
    """Run a scan, or carry it on, and print its summary."""
    with _shared.interruption_as_failure():
        with loading_libraries():
            from gpusim.scan import load_scan

        scan = load_scan(scan_file, assignments)
        if out is None and not dry_run:
            raise InputError("Name the store with --out X.zarr, or ask for a --dry-run.")

        with loading_libraries():
            from gpusim import runner, store
            from gpusim.cli.output import print_summary

        if dry_run or out is None:
            print(runner.dry_run(scan, out, backend=backend, threads=threads, devices=devices))
            return
        data = runner.run(
            scan,
            out,
            backend=backend,
            threads=threads,
            progress=progress,
            time_limit=time_limit,
            checkpoint_interval=checkpoint_interval,
            devices=devices,
            scheduler=scheduler,
        )
        # No summary if the time limit has stopped the run: a large store's would overrun it.
        if time_limit is None or store.completeness(data) == 1:
            print_summary(data)


def calibrate_command(
    scan_file: _shared.ScanFile = None,
    assignments: _shared.Assignments = None,
    as_json: _shared.Json = False,
    as_csv: _shared.Csv = False,
    backend: _shared.Backend = "auto",
    threads: _shared.Threads = None,
    devices: _shared.Devices = None,
    scheduler: _shared.Scheduler = None,
    progress: _shared.Progress = True,
) -> None:
    """Measure a gas's own friction and asymmetry, which other commands take as options."""
    from gpusim.calibration import calibrate
    from gpusim.cli.output import check_format, print_rows, rows_of
    from gpusim.scan import load_scan

    check_format(as_json=as_json, as_csv=as_csv)
    where = {"backend": backend, "threads": threads, "devices": devices, "scheduler": scheduler}
    try:
        found = calibrate(load_scan(scan_file, assignments), **where, progress=progress)
    except KeyboardInterrupt:
        raise GpusimError("Interrupted. A larger target_error takes less time.") from None
    keys = [str(key) for key in found["friction"].dims]
    rows = rows_of(found)
    has_slopes = bool(found["lag"].isnull().any())
    columns = [*keys, *CALIBRATION_COLUMNS, *(["gas_force"] if has_slopes else [])]
    print_rows(rows, as_json=as_json, as_csv=as_csv, columns=columns)
    if not (as_json or as_csv):
        if has_slopes:
            print(textwrap.fill(FROM_THE_SLOPE, 100, subsequent_indent="    "))
        for row in rows:
            prefix = "".join(f"At {key} = {row[key]}: " for key in keys)
            for warning in row["warnings"]:
                print(textwrap.fill(prefix + warning, 100, subsequent_indent="    "))


def reversals_command(
    scan_file: _shared.ScanFile = None,
    assignments: _shared.Assignments = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="A forward run lasts from when v reaches +S until it reaches -S. By default S is "
            "chosen for each grid point.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A folder to resume from, and for the figure."),
    ] = None,
    as_json: _shared.Json = False,
    as_csv: _shared.Csv = False,
    backend: _shared.Backend = "auto",
    threads: _shared.Threads = None,
    time_limit: _shared.TimeLimit = None,
    progress: _shared.Progress = True,
) -> None:
    """Find an active body's mean times between reversals, however long, and from them its drift."""
    from gpusim.cli.output import check_format, print_rows, print_table_with_warnings, rows_of
    from gpusim.scan import formulas_of, load_scan, parameters_in
    from gpusim.splitting import reversals

    check_format(as_json=as_json, as_csv=as_csv)
    scan = load_scan(scan_file, assignments)
    with _shared.interruption_as_failure():
        found = reversals(
            scan,
            threshold,
            out,
            backend=backend,
            threads=threads,
            progress=progress,
            time_limit=time_limit,
        )
    rows = [
        parameters_in(scan, setup.point) | row
        for (_, setup), row in zip(scan.setups(), rows_of(found), strict=True)
    ]
    if as_json or as_csv:
        print_rows(rows, as_json=as_json, as_csv=as_csv)
    else:
        columns = [name for name in REVERSAL_COLUMNS if name in found.data_vars]
        print_table_with_warnings(rows, [*scan.axes, *formulas_of(scan)], columns)
    if out and len(rows) > 1 and any(row.get("simulated_time", 0) > 0 for row in rows):
        _save_figure(found, out, scan.to_dict())


def _save_figure(found: "xr.Dataset", folder: Path, scan: dict[str, Any]) -> None:
    from gpusim import plot
    from gpusim.drawing import styles

    with styles.journal_style():
        figure, (ax,) = styles.panels(extra_height=0.9)
        try:
            plot.run_times(found, ax)
        except InputError as problem:  # the results stand without their figure
            log.warning("No figure was drawn. %s", problem)
            return
        styles.move_legend_below(figure, [ax])
        log.info("The figure is %s.", styles.save(figure, folder, "run_times", scan)[0])


def paper_command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for stores, figures and report.")
    ] = None,
    quality: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="tiny (a check), quick (minutes), standard (an hour or two), or full (the paper's "
            "hard disks: weeks on one core).",
        ),
    ] = "quick",
    figures: Annotated[
        list[str] | None,
        typer.Option(
            "--figure",
            metavar="NAME",
            help="1c, 2, 3, S1 to S7, excess, reversals or all; repeatable. By default the "
            "paper's ten.",
        ),
    ] = None,
    dry_run: _shared.DryRun = False,
    backend: _shared.Backend = "auto",
    threads: _shared.Threads = None,
    devices: _shared.Devices = None,
    scheduler: _shared.Scheduler = None,
    time_limit: _shared.TimeLimit = None,
    progress: _shared.Progress = True,
) -> None:
    """Run and draw the paper's figures, and list its claims beside the results.

    Repeat the command to resume.
    """
    if out is None and not dry_run:
        raise InputError("Name a folder with --out DIR, or ask for a --dry-run.")
    try:
        from gpusim import paper

        shared: dict[str, Any] = {
            "quality": quality,
            "figures": figures,
            "backend": backend,
            "threads": threads,
            "devices": devices,
        }
        if dry_run or quality == "full":
            print(paper.dry_run(out, **shared), flush=True)
        if out is not None and not dry_run:
            files = paper.reproduce(
                out, **shared, scheduler=scheduler, time_limit=time_limit, progress=progress
            )
            print(*files, sep="\n")
    except KeyboardInterrupt:
        raise GpusimError("Interrupted. Run the same command again to carry on.") from None


def doctor_command() -> None:
    """Say which backends work here and why not, and check a GPU against the CPU."""
    from gpusim.backends.diagnosis import diagnose

    failed = []
    for finding in diagnose():
        print(f"{finding.subject}: {VERDICTS[finding.passed]}: {finding.detail}", flush=True)
        if finding.passed is False:
            failed.append(finding.subject)
    if failed:
        raise GpusimError(
            f"Failed: {'; '.join(failed)}. Use another backend, and report this output."
        )
