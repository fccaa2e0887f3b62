"""`gpusim movie`"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import _options


def command(
    out: Annotated[Path, typer.Option(metavar="X.gif", help="The file to write.")],
    scan_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCAN.toml]", help="Without one, an active body in a small box."),
    ] = None,
    assignments: _options.Assignments = None,
    frames: Annotated[int, typer.Option(metavar="N", help="How many pictures.")] = 150,
    duration: Annotated[
        float | None,
        typer.Option(metavar="T", help="The time shown; by default that of about eight hits."),
    ] = None,
    view: Annotated[
        float | None,
        typer.Option(metavar="SIDE", help="The length shown; by default twelve body sizes."),
    ] = None,
    backend: _options.Backend = "cpu",
) -> None:
    """Save one replica's disks and body as a GIF."""
    from gpusim.plot import DEMONSTRATION, movie
    from gpusim.scan import load_scan

    scan = load_scan(scan_file or DEMONSTRATION, assignments)
    print(movie(scan, out, frames=frames, duration=duration, view=view, backend=backend))
