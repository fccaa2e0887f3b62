"""`gpusim run`"""

from typing import Annotated

import typer

from gpusim.cli import _options
from gpusim.cli._startup import loading_libraries
from gpusim.errors import InputError


def command(
    scan_file: _options.ScanFile = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="X.zarr", help="The store to create, resume or extend."),
    ] = None,
    assignments: _options.Assignments = None,
    backend: _options.Backend = "auto",
    threads: _options.Threads = None,
    dry_run: _options.DryRun = False,
    time_limit: _options.TimeLimit = None,
    checkpoint_interval: Annotated[
        str, typer.Option(metavar="TIME", help="The most work that a kill can lose.")
    ] = "60s",
    devices: _options.Devices = None,
    scheduler: _options.Scheduler = None,
    progress: _options.Progress = True,
) -> None:
    """Run a scan, or carry it on, and print its summary."""
    with _options.interruption_as_failure():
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
        # The summary of a large store takes longer than a time limit leaves.
        if time_limit is None or store.completeness(data) == 1:
            print_summary(data)
