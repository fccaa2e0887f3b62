"""`gpusim paper`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpusim.cli import _options
from gpusim.errors import GpusimError, InputError


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for stores, figures and report.")
    ] = None,
    quality: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="quick takes minutes; standard an hour, for five masses; full has the paper's "
            "hard disks; tiny is a check.",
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
    dry_run: _options.DryRun = False,
    backend: _options.Backend = "auto",
    threads: _options.Threads = None,
    devices: _options.Devices = None,
    scheduler: _options.Scheduler = None,
    time_limit: _options.TimeLimit = None,
    progress: _options.Progress = True,
) -> None:
    """Run and draw the paper's figures, and list its claims beside the results. It resumes."""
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
