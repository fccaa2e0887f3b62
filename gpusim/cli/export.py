"""`gpusim export`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    store: Annotated[Path, typer.Argument(help="A store made by gpusim run, finished or not.")],
    out: Annotated[Path, typer.Option(metavar="FILE.nc", help="The file to write.")],
    summary: Annotated[
        bool, typer.Option("--summary", help="Write the summary, and not the replicas.")
    ] = False,
) -> None:
    """Write a store or its summary as netCDF."""
    import gpusim
    from gpusim.exchange import netcdf_path

    netcdf_path(out)  # refused before the summary is made
    gpusim.export(gpusim.summarize(store) if summary else store, out)
    print(out)
