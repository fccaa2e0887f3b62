"""`gpusim merge`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    stores: Annotated[list[Path], typer.Argument(help="Stores made by gpusim run or merge.")],
    out: Annotated[Path, typer.Option(metavar="C.zarr", help="The new store.")],
) -> None:
    """Join the stores of several jobs: equal points pool their replicas, each counted once."""
    import gpusim

    gpusim.merge(stores, out)
    print(out)
