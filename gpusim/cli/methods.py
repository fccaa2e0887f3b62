"""`gpusim methods`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    store: Annotated[Path, typer.Argument(help="A store made by gpusim run or gpusim merge.")],
) -> None:
    """Print a paragraph for a paper, on the model and how it was simulated."""
    from gpusim.methods import paragraph

    print(paragraph(store))
