"""The force-velocity curve."""

import math
from typing import Any

from matplotlib.axes import Axes

from gpusim.analysis import stall_force
from gpusim.drawing import labels
from gpusim.drawing import style as look
from gpusim.drawing.selection import (
    Source,
    as_dataset,
    choose_x,
    points_along,
    scanned_keys,
    slices,
    values_at,
    varying_keys,
)
from gpusim.messages import format_estimate
from gpusim.plot._sweeps import as_summary, measurement

STAR: dict[str, Any] = {"marker": "*", "markersize": 9}


def force_velocity(data: Source, ax: Axes | None = None, **options: Any) -> Axes:
    """The mean velocity against the scanned load, with the stall force and its error marked.

    The options are those of `measurement`.
    """
    data = as_dataset(data)
    choose_x(data, "load")
    summary = as_summary(data, options.get("friction"), options.get("asymmetry"))
    options = {"scaled": False, "first_order": False} | options | {"x": "load"}
    ax = measurement(summary, "mean_velocity", ax, **options)
    others = [key for key in scanned_keys(summary) if key != "load"]
    for number, row in enumerate(slices(summary, others)):
        columns = (row[name].values for name in ("load", "mean_velocity", "mean_velocity_error"))
        value, error = stall_force(*columns)
        if math.isfinite(value):
            series = labels.values_label(
                values_at(row, [k for k in varying_keys(data) if k in others]), summary
            )
            force = labels.words_for(*points_along(row, "load")).force
            text = f"stall {force} {format_estimate(value, error)}".replace("-", "−")
            style = look.POINTS | look.series_style(number) | STAR
            ax.errorbar(
                value, 0, xerr=error, label=", ".join(filter(None, [text, series])), **style
            )
    if options.get("legend", True):
        entries = look.legend_entries([ax])
        ax.legend(entries.values(), entries)
    return ax
