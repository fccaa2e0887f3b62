"""The mean run times against a scanned key."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpusim import store, theory
from gpusim.drawing import labels, styles, theories
from gpusim.drawing.axes import SweepAxes
from gpusim.drawing.selection import choose_x, points_along, scanned_keys, slices, values_at
from gpusim.errors import InputError
from gpusim.model import Point
from gpusim.plot._sweeps import series_keys, theory_line
from gpusim.scan import constants_of


class Direction(NamedTuple):
    """How the runs in one direction are drawn."""

    name: str
    marker: dict[str, Any]
    exact_line: dict[str, Any]
    exact_marker: str  # where there is nothing to join


DIRECTIONS = (
    Direction("backward", {"marker": "<"}, styles.EXACT, "_"),
    Direction(
        "forward",
        {"marker": ">", "markerfacecolor": "white"},
        styles.EXACT | {"linestyle": ":"},
        "x",
    ),
)
NEEDED = {"forward_run_time", "backward_run_time", "threshold"}


def run_times(
    data: xr.Dataset,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    exact: bool = True,
    legend: bool = True,
    **style: Any,
) -> Axes:
    """The two mean run times against a scanned key, from the result of `gpusim.reversals`.

    Args:
        x: the key, chosen by default as in `measurement`.
        exact: whether to draw the ideal reservoir's run times, at each point's own threshold.
    """
    _check(data)
    key = choose_x(data, x)
    others, values = series_keys(data, key), data[key].values.tolist()
    rows = slices(data, [other for other in scanned_keys(data) if other != key])
    sweep = SweepAxes("run_time", key, None, None, scaled=False, points=points_along(data, key))

    ax = styles.axes_or_new(ax)
    sweep.prepare_key_axis(ax, values)
    ax.set(yscale="log", ylabel="mean run time")
    marks_shown = {}
    for number, row in enumerate(rows):
        points, series = points_along(row, key), labels.values_label(values_at(row, others), data)
        places = sweep.x(points, values)
        has_warning = np.array([bool(texts) for texts in row["warnings"].values])
        for direction in DIRECTIONS:
            name = f"{direction.name}_run_time"
            label = ", ".join(filter(None, [series, direction.name]))
            full_style = {
                **styles.POINTS,
                **styles.series_style(number),
                **direction.marker,
                "label": label,
            }
            full_style |= style
            ax.errorbar(places, row[name].values, row[f"{name}_error"].values, **full_style)
            if (is_ringed := has_warning & row[name].notnull().values).any():
                marks_shown["has a warning"] = styles.WARNED
                ax.plot(places[is_ringed], row[name][is_ringed], **styles.WARNED, gid="warnings")
            if exact and np.isfinite(times := _exact(points, row["threshold"], name)).any():
                line = theory_line(direction.exact_line, values, direction.exact_marker)
                marks_shown[f"{direction.name}, exact, ideal reservoir"] = line
                curve = np.sort(places), times[np.argsort(places)]
                theories.add_unframed_curve(ax, *curve, **line, color=full_style["color"])
    if legend:
        styles.add_legend(ax, marks_shown)
    return ax


def _check(data: object) -> None:
    if not (isinstance(data, xr.Dataset) and "simulated_time" in data):
        raise InputError("Run times are drawn from what gpusim.reversals gives, not from a store.")
    if taken := NEEDED.intersection(constants_of(store.scan_of(data))):
        raise InputError(f"A constant is named {min(taken)}. Rename it to draw the run times.")


def _exact(points: list[Point], thresholds: xr.DataArray, name: str) -> np.ndarray:
    """The exact run time at each point. NaN where theory has none, or no threshold was chosen."""
    times = np.full(len(points), np.nan)
    for index, threshold in enumerate(thresholds.values.tolist()):
        if math.isfinite(threshold):
            prediction = theory.predict_point(points[index], threshold=threshold)
            times[index] = getattr(prediction, f"exact_{name}") or np.nan
    return times
