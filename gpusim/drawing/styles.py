"""The look of every figure, and saving one. Nothing here outlasts a call."""

import io
import json
import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure

import gpusim
from gpusim.errors import InputError
from gpusim.options import local_path
from gpusim.store import drafted

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers differ as well.
BLUE, RED, GREEN, PURPLE, GOLD, SKY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
GREY = "#777777"
COLOURS = (BLUE, RED, GREEN, PURPLE, GOLD, SKY, "black", GREY)
MARKERS = "o^svDPX<"
# matplotlib's keywords for simulated data, the two theories, and the ring that marks a warning.
POINTS: dict[str, Any] = {"linestyle": "none", "markersize": 4, "elinewidth": 0.9, "zorder": 3}
FIRST_ORDER: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0}
EXACT: dict[str, Any] = {"linestyle": "-", "linewidth": 1.0}
WARNED: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 10,
    "markerfacecolor": "none",
    "markeredgecolor": "black",
    "markeredgewidth": 0.7,
}
PANEL = (3.4, 2.6)  # inches: one column of a journal
DPI = 200
MOST_PIXELS = 1400  # across a PNG; the PDF is for print
LONG_LABEL = 28  # characters: two labels this long do not fit side by side under a panel

_JOURNAL: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


def journal_style() -> AbstractContextManager[None]:
    return mpl.rc_context(_JOURNAL)


def series_style(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # chooses a backend, so only when the caller leaves it to us

    return pyplot.subplots(layout="constrained")[1]


def panels(
    rows: int = 1, columns: int = 1, *, extra_height: float = 0
) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot knows nothing of, so that it needs no display and no closing."""
    size = PANEL[0] * columns, PANEL[1] * rows + extra_height
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)


def legend_entries(axes: Sequence[Axes]) -> dict[str, Any]:
    """Each label once, with the data ahead of the curves."""
    pairs = [pair for ax in axes for pair in zip(*ax.get_legend_handles_labels(), strict=True)]
    pairs.sort(key=lambda pair: not isinstance(pair[0], Container))
    return {label: handle for handle, label in pairs}


def add_legend(ax: Axes, marks: dict[str, dict[str, Any]]) -> None:
    """Add a legend of the labelled data, followed by these lines and markers in black."""
    for text, how in marks.items():
        if text not in legend_entries([ax]):
            ax.plot([], [], color="black", label=text, **how)
    entries = legend_entries([ax])
    ax.legend(entries.values(), entries)


def move_legend_below(figure: Figure, axes: list[Axes]) -> None:
    entries = legend_entries(axes)
    for legend in filter(None, (ax.get_legend() for ax in axes)):
        legend.remove()
    per_panel = 2 if max(map(len, entries)) < LONG_LABEL else 1
    columns = len(axes) * per_panel
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def make_folder(out: str | os.PathLike[str]) -> Path:
    folder = local_path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} is a file, or lies under one. Name a folder.") from None
    return folder


def save(figure: Figure, folder: Path, name: str, scan: dict[str, Any]) -> list[Path]:
    """Save a figure as PNG and PDF.

    Both files carry `scan` as JSON, so that a stray figure still says what was simulated.
    """
    text, program = json.dumps(scan), f"gpusim {gpusim.__version__}"
    files = {
        folder / f"{name}.png": {"Description": text, "Software": program},
        folder / f"{name}.pdf": {"Subject": text, "Creator": program},
    }
    dpi = min(DPI, MOST_PIXELS / figure.get_figwidth())
    for path, metadata in files.items():
        picture = io.BytesIO()  # matplotlib's PDF writer hides the cause of a failed write
        figure.savefig(picture, format=path.suffix[1:], dpi=dpi, metadata=metadata)
        with drafted(path) as draft:
            draft.write_bytes(picture.getvalue())
        figure.set_layout_engine("none")  # laying out again would double the cost
    return list(files)
