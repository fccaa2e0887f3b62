"""`gpusim run`"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.errors import GpusimError, InputError


def command(
    scan_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCAN.toml]", help="Without one, the paper's settings."),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="X.zarr", help="The store to create, resume or extend."),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key; mass=5,10 is a list."),
    ] = None,
    backend: Annotated[
        str, typer.Option(metavar="NAME", help="auto, cuda, cpu or numpy.")
    ] = "auto",
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="CPU threads for each worker; by default all.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the grid and its cost, and write nothing.")
    ] = False,
    time_limit: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Stop cleanly within this: seconds, 90m, 12h, HH:MM:SS."),
    ] = None,
    checkpoint_interval: Annotated[
        str, typer.Option(metavar="TIME", help="The most work that a kill can lose.")
    ] = "60s",
    devices: Annotated[
        str | None, typer.Option(metavar="0,1|all", help="Run one process for each of these GPUs.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    progress: Annotated[bool, typer.Option(help="Show progress on standard error.")] = True,
) -> None:
    """Run a scan, or carry it on, and print its summary."""
    try:
        from gpusim.scan import load_scan

        scan = load_scan(scan_file, assignments)
        if out is None and not dry_run:
            raise InputError("Name the store with --out X.zarr, or ask for a --dry-run.")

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
    except KeyboardInterrupt as interrupt:
        message = str(interrupt) or "Interrupted. Run the same command again to carry on."
        raise GpusimError(message) from None
