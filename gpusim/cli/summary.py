"""gpusim summary"""

from pathlib import Path
from typing import Annotated

import typer

from gpusim.cli import _options


def command(
    store: Annotated[Path, typer.Argument(help="A store made by gpusim run, finished or not.")],
    as_json: _options.Json = False,
    as_csv: _options.Csv = False,
    friction: Annotated[
        float | None, typer.Option(help="A measured gamma, to use in place of the paper's Eq. 6.")
    ] = None,
    asymmetry: _options.Asymmetry = None,
    predictions: Annotated[
        bool, typer.Option(help="Show the theory, which takes up to a second a point.")
    ] = True,
) -> None:
    """Print the measurements, with errors, predictions and warnings, for each grid point."""
    import gpusim
    from gpusim.cli.output import check_format, print_summary

    check_format(as_json=as_json, as_csv=as_csv)
    data = gpusim.open(store)
    print_summary(
        data, friction, asymmetry, as_json=as_json, as_csv=as_csv, predictions=predictions
    )
