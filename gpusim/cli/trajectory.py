"""`gpusim trajectory`"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import _options


def command(
    store: Annotated[Path, typer.Argument(help="A store made by gpusim run, finished or not.")],
    out: Annotated[Path, typer.Option(metavar="FILE.gsd", help="The file to write.")],
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Choose a value of a scanned key."),
    ] = None,
    replica: _options.Replica = 0,
    interval: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time between frames; by default sample_interval."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time that they span; by default the rest of the run."),
    ] = None,
    start: _options.Start = 0,
    backend: _options.ReplayBackend = None,
) -> None:
    """Replay a stored replica with its gas, and write it as GSD for OVITO."""
    from gpusim.replay import StoredReplica, select_point, write_gsd

    stored = StoredReplica(select_point(store, assignments), replica)
    with _options.interruption_as_failure():
        print(write_gsd(stored, stored.steps(interval, duration, start), out, backend))
