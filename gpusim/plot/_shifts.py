"""The result of `gpusim.converge`: how far each measurement moves under each change."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpusim.convergence import CHANGES, Shift, Verdict, judged_shifts
from gpusim.drawing import styles
from gpusim.errors import InputError

ROW_SHARE = 0.27  # of a measurement's row, for each change
LINEAR_WITHIN = 5  # standard errors; the axis is logarithmic beyond


def shifts(data: xr.Dataset, ax: Axes | None = None, *, legend: bool = True, **style: Any) -> Axes:
    """Each measurement's shifts in standard errors, from the result of `gpusim.converge`.

    Each grid point has a marker, which is filled if the shift is beyond chance. The text at the
    right gives the largest such shift, or else the widest bound.
    """
    if not (isinstance(data, xr.Dataset) and "mean_velocity_shift_error" in data):
        raise InputError("This needs the Dataset that gpusim.converge returns.")
    found = judged_shifts(data)
    if not found:
        raise InputError("No shift has been measured. Its warnings say why.")
    ax = styles.axes_or_new(ax)
    names = list(dict.fromkeys(shift.name for shift in found))
    for number, change in enumerate(CHANGES.values()):
        look = styles.POINTS | styles.series_style(number) | style
        label: str | None = change.title
        for row, name in enumerate(names):
            if own := [each for each in found if (each.name, each.change) == (name, change)]:
                _draw_row(ax, own, row + ROW_SHARE * (number - 1), look, label)
                label = None

    limit = min(shift.limit / shift.error for shift in found)
    ax.axvspan(-limit, limit, color="0.92", zorder=0, label="within chance")
    for row in range(1, len(names)):
        ax.axhline(row - 0.5, color="0.75", linewidth=0.5)
    reach = 1.5 * max(limit, *(abs(shift.score) for shift in found))
    ax.set_xscale("symlog", linthresh=LINEAR_WITHIN, linscale=1)
    ticks = [tick for tick in (2, 4, 10, 30, 100, 1000) if tick < reach]
    ax.set_xticks([*np.negative(ticks), 0, *ticks])
    ax.set_xticks([], minor=True)
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    ax.set(xlim=(-reach, reach), ylim=(len(names) - 0.5, -0.5), xlabel="shift / its standard error")
    ax.set_yticks(range(len(names)), names)
    ax.tick_params(axis="y", length=0)
    if legend:
        ax.legend()
    return ax


def _draw_row(
    ax: Axes, own: list[Shift], height: float, look: dict[str, Any], label: str | None
) -> None:
    """Draw the shifts of one measurement under one change."""
    moved = [shift for shift in own if shift.verdict is Verdict.MOVES]
    for some, fill, name in ((own, "white", label), (moved, look["color"], None)):
        scores = [shift.score for shift in some]
        ax.errorbar(scores, [height] * len(some), **look, markerfacecolor=fill, label=name)
    # A share of a value that is zero within its error says nothing, so those come last.
    worst = max(moved or own, key=lambda s: (s.has_scale, s.bound / abs(s.value or s.bound)))
    ax.annotate(
        worst.in_words().replace("-", "−"),
        (1.02, height),
        xycoords=("axes fraction", "data"),
        color=look["color"],
        fontsize="x-small",
        fontweight="bold" if moved else "normal",
        verticalalignment="center",
    )
