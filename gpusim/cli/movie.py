"""`gpusim movie`"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import _options


def command(
    out: Annotated[Path, typer.Option(metavar="X.gif", help="The file to write.")],
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCAN.toml|X.zarr]", help="Without one, an active body in a small box."
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a scan's key, or choose a store's point."
        ),
    ] = None,
    frames: Annotated[int, typer.Option(metavar="N", help="How many pictures.")] = 150,
    duration: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time shown; by default that of about eight hits."),
    ] = None,
    view: Annotated[
        float | None,
        typer.Option(metavar="SIDE", help="The length shown; by default twelve body sizes."),
    ] = None,
    replica: _options.Replica = 0,
    start: _options.Start = 0,
    backend: _options.ReplayBackend = None,
) -> None:
    """Save one replica's disks and body as a GIF, from a scan or a store."""
    from gpusim.plot import DEMONSTRATION, movie
    from gpusim.replay import is_store, select_point
    from gpusim.scan import load_scan

    source = source or DEMONSTRATION
    point = (select_point if is_store(source) else load_scan)(source, assignments)
    with _options.interruption_as_failure():
        written = movie(
            point,
            out,
            frames=frames,
            duration=duration,
            view=view,
            backend=backend,
            replica=replica,
            start=start,
        )
    print(written)
