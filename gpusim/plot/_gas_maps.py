"""The gas about the body, and the pressure on its edges, at one grid point."""

import logging
import math
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.path import Path

from gpusim import analysis
from gpusim.drawing import styles
from gpusim.drawing.selection import Source, as_dataset, only_point
from gpusim.errors import InputError
from gpusim.model.capabilities import GAS_MAPS

MAPS = {"density": "density", "temperature": r"kinetic $k_\mathrm{B}T$"}
LEAST_FREE = 0.3  # of a cell: one that the body covers further is left blank
ARROWS = 12  # along each side, at most
CLEAR_FLOW = 6  # a flow gets an arrow if its square is this many times its variance
MOST_LABELLED_EDGES = 8
DIRECTIONS = {None: "at all times", "forward": "moving forward", "backward": "moving backward"}

log = logging.getLogger("gpusim")


def gas_map(
    data: Source,
    name: str = "density",
    ax: Axes | None = None,
    *,
    direction: str | None = None,
    reservoir: int = 1,
    **style: Any,
) -> Axes:
    """The gas's "density" or "temperature" about the body, with the outline and flow arrows.

    `direction` and `reservoir` are those of `analysis.gas_fields`. White is the map's median. In a
    cell that the body partly covers, the density is that of the free part.
    """
    if name not in MAPS:
        raise InputError(f'Cannot map "{name}". Choose from: {", ".join(MAPS)}.')
    fields = analysis.gas_fields(as_dataset(data), direction, reservoir=reservoir)
    ax, free = styles.axes_or_new(ax), _free_share(fields)
    values = (fields[name] / (free if name == "density" else 1)).where(free > LEAST_FREE)
    if values.notnull().any():
        low, middle, high = values.quantile([0.005, 0.5, 0.995]).values
        spread = max(middle - low, high - middle) or 1.0
        lowest = max(middle - spread, 0) if middle else -spread  # it must lie below the middle
        norm = TwoSlopeNorm(middle, lowest, middle + spread)
        style = {"cmap": "RdBu_r", "norm": norm} | style
    mesh = ax.pcolormesh(fields.x, fields.y, values.T, rasterized=True, **style)
    ax.figure.colorbar(mesh, ax=ax, label=MAPS[name]).ax.set_yscale("linear")
    ax.fill(*fields.outline.T, facecolor=styles.GREY, edgecolor="black", linewidth=0.8)
    _draw_flow(ax, fields)
    ax.set(xlabel="$x$", ylabel="$y$", aspect="equal", title=DIRECTIONS[direction])
    return ax


def edge_pressures(data: Source, ax: Axes | None = None, **style: Any) -> Axes:
    """The pressure on each edge: at all times, and while the body moves each way."""
    data, ax = as_dataset(data), styles.axes_or_new(ax)
    for number, (direction, label) in enumerate(_directions_of(data).items()):
        edges = analysis.edge_forces(data, direction)
        full_style: dict[str, Any] = (
            styles.POINTS | styles.series_style(number) | {"label": label} | style
        )
        ax.errorbar(edges.edge, edges.pressure, edges.pressure_error, **full_style)
    ax.set(xlabel="edge", ylabel="pressure")
    if len(edges.edge) <= MOST_LABELLED_EDGES:
        angles = np.degrees(np.arctan2(edges.normal_y, edges.normal_x)).round().values % 360
        names = [f"{edge}\n{angle:.0f}°" for edge, angle in enumerate(angles)]
        ax.set_xticks(edges.edge.values, names)
        ax.set_xlabel("edge, and the way that it faces")
    ax.margins(x=0.15, y=0.3)
    ax.legend()
    return ax


def maps_of(data: xr.Dataset, reservoir: int) -> Figure:
    """A figure with a row for each map, and a column for each direction of the body's motion."""
    directions = _directions_of(data)
    figure, axes = styles.panels(len(MAPS), len(directions))
    for ax, (name, direction) in zip(axes, product(MAPS, directions), strict=True):
        gas_map(data, name, ax, direction=direction, reservoir=reservoir)
    return figure


def has_fields(data: xr.Dataset) -> bool:
    """Whether a grid point has fields that can be drawn. The log says what has spoilt them."""
    if "field_time_sum" not in data or not data.field_time_sum.sum() > 0:
        return False
    try:
        analysis.edge_forces(data)
    except InputError as reason:
        log.warning("The fields are not drawn. %s", reason)
        return False
    return True


def reservoirs_mapped(data: xr.Dataset) -> range:
    point = only_point(data)
    return range(1, 1 + len(point.per_reservoir)) if GAS_MAPS.allows(point) else range(0)


def _directions_of(data: xr.Dataset) -> dict[str | None, str]:
    """Those of DIRECTIONS that differ. A held body always moves one way, or never moves."""
    return {None: DIRECTIONS[None]} if only_point(data).body.is_held else DIRECTIONS


def _free_share(fields: xr.Dataset) -> xr.DataArray:
    """The share of each cell's area that lies outside the body, from a grid of places in it."""
    cell = np.ptp(fields.x.values) / max(len(fields.x) - 1, 1)
    count = int(np.clip(1024 // len(fields.x), 4, 32))  # places along a cell's side
    steps = cell * (np.arange(count) + (1 - count) / 2) / count
    # Rows and columns are offset a little, so that no diagonal edge runs along the places.
    shifts = np.array([(a + b / count, b + a / (2 * count)) for a in steps for b in steps])
    middles = np.stack(np.meshgrid(fields.x, fields.y, indexing="ij"), axis=-1)
    is_inside = Path(fields.outline).contains_points((middles[:, :, None] + shifts).reshape(-1, 2))
    return fields.density.copy(data=1 - is_inside.reshape(*middles.shape[:2], -1).mean(axis=-1))


def _draw_flow(ax: Axes, fields: xr.Dataset) -> None:
    """An arrow for each block of cells whose flow stands out of its noise."""
    size = math.ceil(len(fields.x) / ARROWS)  # cells along a block's side

    def added(values: xr.DataArray) -> xr.DataArray:
        return values.fillna(0).coarsen(x=size, y=size, boundary="trim").sum()

    weight = fields.density
    x, y = (added(weight * fields[name]) for name in ("flow_x", "flow_y"))
    noise = added(weight**2 * (fields.flow_x_error**2 + fields.flow_y_error**2))
    is_clear = x**2 + y**2 > CLEAR_FLOW * noise
    if is_clear.any():
        arrows = ((each.where(is_clear) / added(weight)).T for each in (x, y))
        ax.quiver(x.x, x.y, *arrows, pivot="middle", width=0.004)
