"""What several commands share: their options, the answer to Ctrl-C, and a quick start."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gpusim.errors import GpusimError

ScanFile = Annotated[
    Path | None, typer.Argument(metavar="[SCAN.toml]", help="Without one, the paper's settings.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key; mass=5,10 is a list."),
]
Backend = Annotated[str, typer.Option(metavar="NAME", help="auto, cuda, cpu or numpy.")]
Threads = Annotated[
    int | None,
    typer.Option(metavar="N", help="CPU threads for each worker; by default all that it may use."),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the cost, and write nothing.")]
TimeLimit = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Stop cleanly within this: seconds, 90m, 12h, HH:MM:SS."),
]
CheckpointInterval = Annotated[
    str, typer.Option(metavar="TIME", help="The time between checkpoints, which a kill can lose.")
]
Devices = Annotated[
    str | None, typer.Option(metavar="0,1|all", help="Run one process for each of these GPUs.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Progress = Annotated[bool, typer.Option(help="Show progress on standard error.")]
Json = Annotated[bool, typer.Option("--json", help="Print every column as JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print every column as CSV.")]
Asymmetry = Annotated[
    float | None,
    typer.Option(metavar="A", help="A measured a-bar, from gpusim calibrate, for first order."),
]
Replica = Annotated[int, typer.Option(metavar="N", help="The replica's number.")]
Start = Annotated[float, typer.Option(metavar="T", help="The time of the first frame.")]
ReplayBackend = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="auto, cuda, cpu or numpy; by default the store's own."),
]


@contextmanager
def interruption_as_failure() -> Iterator[None]:
    """Ctrl-C then ends a command with one line and status 1, as the other signals do."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        raise GpusimError(str(interrupt) or "Interrupted. Run the same command again.") from None


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Hide the objects of the libraries imported here from the garbage collector.

    Searching them again and again would slow a short run by half.
    """
    modules, was_enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:
            gc.freeze()
            atexit.register(gc.freeze)  # for those loaded later
        if was_enabled:
            gc.enable()
