"""Sweeps: a measurement against a scanned key, beside both theories.

The force-velocity curve is the sweep of the drift against the load.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpusim.analysis import stall_force, summarize
from gpusim.drawing import labels, styles, theories
from gpusim.drawing.axes import SweepAxes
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
from gpusim.errors import InputError
from gpusim.measurements import MEASUREMENTS
from gpusim.messages import format_estimate
from gpusim.model import Point

# The values of the key at which each theory is solved.
FIRST_ORDER_NODES = 25
EXACT_NODES = 13  # each takes a few tenths of a second
STAR: dict[str, Any] = {"marker": "*", "markersize": 9}  # marks the stall force


def drift(data: Source, ax: Axes | None = None, **options: Any) -> Axes:
    """The mean velocity against a scanned key. The options are those of `measurement`."""
    return measurement(data, "mean_velocity", ax, **options)


def fluctuations(data: Source, ax: Axes | None = None, **options: Any) -> Axes:
    """The mean square velocity against a scanned key. The options are those of `measurement`."""
    return measurement(data, "mean_square_velocity", ax, **options)


def measurement(
    data: Source,
    name: str,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    friction: float | None = None,
    asymmetry: float | None = None,
    scaled: bool = True,
    first_order: bool = True,
    exact: bool = True,
    legend: bool = True,
    **style: Any,
) -> Axes:
    """A summary's column against a scanned key, with a series for each value of the other keys.

    Args:
        data: a store, or its summary, which spares reading the store again.
        name: the column, such as "friction" or "drive_power". It may be a variable that you have
            added over the scanned keys, with its error as `<name>_error` and its label as the
            attribute `long_name`. One over `replica` too is averaged.
        x: the key. By default the load or the drive's strength, or else the longest axis but mass.
        friction: a measured gamma [mass/time], for the axis and the first-order curve.
        asymmetry: a measured a-bar, for the first-order curve. The axis keeps the paper's.
        scaled: whether to use the paper's dimensionless variables.
        first_order, exact, legend: whether to draw each.

    Error bars are one standard error, and a ring marks a point with a warning.
    """
    data = as_dataset(data)
    own = {} if name in MEASUREMENTS else own_column(data, name)
    key = choose_x(data, x)
    others = series_keys(data, key)
    summary = as_summary(data, friction, asymmetry).assign(own)
    friction = _measured(summary, "gamma", friction, "friction")
    asymmetry = _measured(summary, "asymmetry", asymmetry, "asymmetry")
    rows = list(slices(summary, [other for other in scanned_keys(summary) if other != key]))
    series = [points_along(row, key) for row in rows]
    sweep = SweepAxes(
        name, key, friction, asymmetry, scaled, [point for points in series for point in points]
    )

    ax = styles.axes_or_new(ax)
    is_log = sweep.prepare(ax, summary[key].values.tolist())
    if own:
        ax.set_ylabel(data[name].attrs.get("long_name", name))
    unframed, marks_shown = [], {}
    for number, (row, points) in enumerate(zip(rows, series, strict=True)):
        label = labels.values_label(values_at(row, others), summary) or labels.data_name(points)
        full_style = styles.POINTS | styles.series_style(number) | {"label": label} | style
        values = row[key].values.tolist()
        if _draw_data(ax, row, points, sweep, full_style):
            marks_shown["has a warning"] = styles.WARNED
        if exact:
            curve = sweep.curve(row, EXACT_NODES, is_log, sweep.exact)
            if np.isfinite(curve[1]).any():
                line = theory_line(styles.EXACT, values, "_")
                marks_shown["exact, ideal reservoir"] = line
                theories.add_exact_curve(ax, points, *curve, **line, color=full_style["color"])
        if first_order:
            curve = sweep.curve(row, FIRST_ORDER_NODES, is_log, sweep.first_order)
            if np.isfinite(curve[1]).any():
                line = theory_line(styles.FIRST_ORDER, values, "x")
                marks_shown[sweep.theory_label] = line
                theories.add_unframed_curve(ax, *curve, **line, color=full_style["color"])
                if theories.first_order_describes(points, asymmetry):
                    unframed.append(curve)
    theories.make_room(ax, unframed)
    if name in ("mean_velocity", "gas_force"):
        styles.zero_line(ax)
    if legend:
        styles.add_legend(ax, marks_shown)
    return ax


def series_keys(data: xr.Dataset, x: str) -> list[str]:
    """The keys that tell a plot's series apart."""
    others = [other for other in varying_keys(data) if other != x]
    if math.prod(data.sizes[other] for other in others) > len(styles.COLOURS):
        raise InputError(
            f"{' and '.join(others)} would make more than {len(styles.COLOURS)} series. "
            f"Select fewer first, as in data.sel({others[0]}=...)."
        )
    return others


def as_summary(data: xr.Dataset, friction: float | None, asymmetry: float | None) -> xr.Dataset:
    if "mean_velocity" in data:
        return data
    return summarize(data, friction, asymmetry=asymmetry, predictions=False)


def own_column(data: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    """The values and errors of a variable that the user has added, over the whole grid."""
    keys, error_name = scanned_keys(data), f"{name}_error"
    if name not in data.data_vars:
        raise InputError(
            f'Cannot plot "{name}". Add it to the dataset, or choose from: '
            f"{', '.join(labels.MEASUREMENTS)}."
        )
    values = data[name]
    error = data.get(error_name, xr.DataArray(np.nan))
    if "replica" in values.dims and values.dtype.kind in "biuf":
        count = values.count("replica")
        values, deviation = values.mean("replica"), values - values.mean("replica")
        error = ((deviation**2).sum("replica") / (count * (count - 1)).where(count > 1)) ** 0.5
    if values.dtype.kind not in "biuf" or not {*values.dims, *error.dims} <= {*keys}:
        raise InputError(
            f'Cannot plot "{name}": it and its error must be one number for each grid point, or '
            "for each replica. Reduce it first, as in data[name].mean(...)."
        )
    grid = xr.DataArray(np.zeros([data.sizes[key] for key in keys]), dims=keys)
    return {name: grid + values.variable, error_name: grid + error.variable}


def _measured(summary: xr.Dataset, column: str, given: float | None, option: str) -> float | None:
    """The measured value that a summary was made with, if any."""
    source = summary.get(f"{column}_source")
    is_measured = source is not None and source.values.flat[0] == "measured"
    summarised = float(summary[column].values.flat[0]) if is_measured else None
    if given is not None and given != summarised:
        raise InputError(
            f"A summary keeps its own {column}. Give the {option} to summarize instead."
        )
    return summarised


def _draw_data(
    ax: Axes, row: xr.Dataset, points: list[Point], sweep: SweepAxes, style: dict[str, Any]
) -> bool:
    """Draw one series with its error bars. Returns whether any point was ringed for a warning."""
    x = sweep.x(points, row[sweep.key].values.tolist())
    unit = np.array([sweep.y_unit(point) for point in points])
    y = row[sweep.name].values / unit
    ax.errorbar(x, y, row[f"{sweep.name}_error"].values / np.abs(unit), **style)
    is_warned = np.array([bears_on(sweep.name, texts) for texts in row["warnings"].values])
    is_warned &= np.isfinite(y)
    if is_warned.any():
        ax.plot(x[is_warned], y[is_warned], **styles.WARNED, gid="warnings")
    return bool(is_warned.any())


def bears_on(name: str, warnings: Sequence[str]) -> bool:
    """Whether a warning casts doubt on this measurement. A short run spoils only D."""
    needs_diffusion = name in ("diffusion", "friction")
    return any(needs_diffusion or not text.startswith("short-run") for text in warnings)


def theory_line(style: dict[str, Any], values: list[Any], marker: str) -> dict[str, Any]:
    """Theory is a line where there is something to join, and otherwise a marker."""
    if len(values) > 1 and not isinstance(values[0], str):
        return style
    return {"linestyle": "none", "marker": marker, "markersize": 12 if marker == "_" else 5}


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
            force = labels.symbols_for(*points_along(row, "load")).force
            text = f"stall {force} {format_estimate(value, error)}".replace("-", "−")
            style = styles.POINTS | styles.series_style(number) | STAR
            ax.errorbar(
                value, 0, xerr=error, label=", ".join(filter(None, [text, series])), **style
            )
    if options.get("legend", True):
        entries = styles.legend_entries([ax])
        ax.legend(entries.values(), entries)
    return ax
