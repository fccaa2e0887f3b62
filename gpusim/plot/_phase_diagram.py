"""A column of the summary over two scanned keys, with the line on which it changes sign."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from gpusim.drawing import labels, styles
from gpusim.drawing.axes import SweepAxes
from gpusim.drawing.selection import Source, as_dataset, choose_x, points_along, varying_keys
from gpusim.errors import InputError
from gpusim.measurements import MEASUREMENTS
from gpusim.plot._sweeps import as_summary, bears_on, own_column

SIGNIFICANT = 2  # standard errors, within which a value does not differ from zero
WIDE_RANGE = 30  # of the significant sizes, beyond which the colours are logarithmic
AS_ZERO: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "0.7",
    "hatch": "////",
    "linewidth": 0,
}
UNKNOWN = "0.6"  # the grey of a grid point with no value
TIGHT_LEGEND: dict[str, Any] = {
    "frameon": False,
    "borderaxespad": 0,
    "handlelength": 1.2,
    "columnspacing": 0.8,
}
ZERO_LINE: dict[str, Any] = {"color": "black", "linewidth": 1.2}


def phase_diagram(
    data: Source,
    name: str = "mean_velocity",
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
) -> Axes:
    """A summary's column in colour over two scanned keys, with the line on which it is zero.

    Args:
        data: a store, or its summary, in which just two keys vary.
        name: the column, or a variable of your own, as in `measurement`.
        x, y: the keys along each axis. By default x is the one that `measurement` would choose.

    A hatched cell is within two standard errors of zero, and a grey one has no value. A ring marks
    a grid point with a warning.
    """
    data = as_dataset(data)
    own = {} if name in MEASUREMENTS else own_column(data, name)
    x, y = _two_keys(data, x, y)
    summary = as_summary(data, None, None).assign(own)
    summary = summary.squeeze([dim for dim in summary.dims if summary.sizes[dim] == 1])
    are_numbers = [summary[key].dtype.kind in "iuf" for key in (x, y)]
    summary = summary.sortby(
        [key for key, is_number in zip((x, y), are_numbers, strict=True) if is_number]
    )
    values, errors = (summary[each].transpose(y, x).values for each in (name, f"{name}_error"))
    if not np.isfinite(values).any():
        raise InputError(f'No grid point has a value of "{name}". gpusim summary says why.')

    ax = styles.axes_or_new(ax)
    x_centres, x_edges = _prepare_axis(ax, summary.isel({y: 0}), name, x, is_vertical=False)
    y_centres, y_edges = _prepare_axis(ax, summary.isel({x: 0}), name, y, is_vertical=True)
    is_zero = np.abs(values) <= SIGNIFICANT * np.nan_to_num(errors)
    mesh = ax.pcolormesh(x_edges, y_edges, values, **_colours(values, is_zero))
    symbols = labels.symbols_for(*points_along(summary.isel({y: 0}), x))
    title = data[name].attrs.get("long_name", name) if own else symbols.of_measurement(name)
    ax.figure.colorbar(mesh, ax=ax, label=title)

    legend: dict[str, Any] = {}
    for row, column in np.argwhere(is_zero):
        size = np.diff(x_edges)[column], np.diff(y_edges)[row]
        ax.add_patch(Rectangle((x_edges[column], y_edges[row]), *size, **AS_ZERO, gid="zero"))
        legend["0 within 2 errors"] = Patch(**AS_ZERO)
    if np.isnan(values).any():
        legend["no value"] = Patch(facecolor=UNKNOWN)
    if all(are_numbers) and _draw_zero_line(ax, x_centres, y_centres, values, is_zero):
        (legend["change of sign"],) = ax.plot([], [], **ZERO_LINE)
    warnings = summary["warnings"].transpose(y, x).values
    rows, columns = np.nonzero(np.vectorize(lambda texts: bears_on(name, texts))(warnings))
    if rows.size:
        ring: dict[str, Any] = styles.WARNED | {"markersize": 5, "gid": "warnings"}
        (legend["has a warning"],) = ax.plot(x_centres[columns], y_centres[rows], **ring)
    if legend:
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
        ax.legend(legend.values(), legend, **place, **TIGHT_LEGEND)
    return ax


def _two_keys(data: xr.Dataset, x: str | None, y: str | None) -> tuple[str, str]:
    """The keys along x and y."""
    keys = varying_keys(data)
    if len(keys) != 2:
        remedy = f"Select first, as in data.sel({keys[-1]}=...)." if keys[2:] else "Scan two."
        raise InputError(
            f"A phase diagram needs two keys that vary, and here there are {len(keys)}. {remedy}"
        )
    if not {x, y} - {None} <= {*keys} or (x and x == y):
        raise InputError(f"x and y must be {keys[0]} and {keys[1]}, either way round.")
    first = x or (choose_x(data, None) if y is None else keys[1 - keys.index(y)])
    return first, keys[1 - keys.index(first)]


def _prepare_axis(
    ax: Axes, row: xr.Dataset, name: str, key: str, *, is_vertical: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Label and scale one axis. Returns the cells' centres and edges along it."""
    points, values = points_along(row, key), row[key].values.tolist()
    sweep = SweepAxes(name, key, None, None, False, points)
    is_log = sweep.prepare_key_axis(ax, values, is_vertical=is_vertical)
    centres = sweep.x(points, values)
    even = np.log(centres) if is_log else centres
    middles = (even[1:] + even[:-1]) / 2
    edges = np.concatenate([[2 * even[0] - middles[0]], middles, [2 * even[-1] - middles[-1]]])
    return centres, np.exp(edges) if is_log else edges


def _colours(values: np.ndarray, is_zero: np.ndarray) -> dict[str, Any]:
    """The colour map and its scale: blue and red about zero, unless all values have one sign."""
    sizes = np.abs(values[np.isfinite(values) & ~is_zero])
    largest = np.nanmax(np.abs(values)) or 1.0
    is_wide = sizes.size > 0 and largest > WIDE_RANGE * sizes.min()
    norm: colors.Normalize
    if np.nanmin(values) > 0 and not is_zero.any():
        palette, norm = "viridis", colors.LogNorm() if is_wide else colors.Normalize()
    elif is_wide:
        smallest = 10 ** np.ceil(np.log10(sizes.min()))
        palette, norm = "RdBu_r", colors.SymLogNorm(smallest, vmin=-largest, vmax=largest)
    else:
        palette, norm = "RdBu_r", colors.Normalize(-largest, largest)
    return {"cmap": colormaps[palette].with_extremes(bad=UNKNOWN), "norm": norm}


def _draw_zero_line(
    ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, is_zero: np.ndarray
) -> bool:
    """Draw the line between significant values of both signs. Returns whether there is any."""
    signs = np.where(is_zero, 0, np.nan_to_num(np.sign(values)))
    # Elsewhere among the cells that do not differ from zero, the line would follow the noise.
    is_used = (signs != 0) | _lies_between_signs(signs) | _lies_between_signs(signs.T).T
    if not (signs.min() < 0 < signs.max()):
        return False
    used = np.ma.masked_where(~is_used | np.isnan(values), values)
    style = {"colors": ZERO_LINE["color"], "linewidths": ZERO_LINE["linewidth"]}
    ax.contour(x, y, used, levels=[0], **style).set_gid("zero line")
    return True


def _lies_between_signs(signs: np.ndarray) -> np.ndarray:
    """For each cell, whether the nearest signs to its left and to its right are opposite."""

    def nearest_on_left(rows: np.ndarray) -> np.ndarray:
        latest = np.maximum.accumulate(np.where(rows != 0, np.arange(rows.shape[1]), 0), axis=1)
        return np.take_along_axis(rows, latest, axis=1)

    return nearest_on_left(signs) * nearest_on_left(signs[:, ::-1])[:, ::-1] < 0
