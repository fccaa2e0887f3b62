"""`gpusim plot`"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import _options


def command(
    store: Annotated[Path, typer.Argument(help="A store made by gpusim run, finished or not.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures.")],
    friction: Annotated[
        float | None,
        typer.Option(metavar="G", help="Scale the axes by this measured gamma, not by Eq. 6."),
    ] = None,
    asymmetry: _options.Asymmetry = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="The scanned key to plot against.")
    ] = None,
) -> None:
    """Draw the figures that suit a store, as PNG and PDF, and print their paths."""
    from gpusim.plot import save_figures

    print(*save_figures(store, out, friction=friction, asymmetry=asymmetry, x=x), sep="\n")
