"""Chooses and saves the figures that suit a store.

A sweep shows a measurement against one scanned key, with a series for each value of a second. A
phase diagram shows the drift, or a held body's force, over two keys. In both, further keys are held
fixed, with a figure for each slice. The other figures have a panel for each of a few grid points,
the examples.
"""

import logging
import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusim import store
from gpusim.analysis import summarize
from gpusim.drawing import labels, styles
from gpusim.drawing.selection import (
    Source,
    as_dataset,
    choose_x,
    even_indices,
    only_point,
    points_along,
    slices,
    values_at,
    varying_keys,
)
from gpusim.errors import GpusimError
from gpusim.measurements import response_of
from gpusim.messages import digits_to_tell_apart, saying_nothing_twice
from gpusim.model import DRIVE_KEYS, checked_asymmetry
from gpusim.plot import _one_point as curves
from gpusim.plot._gas_maps import edge_pressures, has_fields, maps_of, reservoirs_mapped
from gpusim.plot._phase_diagram import phase_diagram
from gpusim.plot._sweeps import force_velocity, measurement
from gpusim.scan import constants_of, formulas_of

MOST_X_VALUES = 60
MOST_SERIES = 6
MOST_SLICES = 6  # shared among the kinds of drive, each of which gets at least one
MOST_PANELS = 6
FEWEST_CELLS, MOST_CELLS = 4, 30  # along each side of a phase diagram
# The name of each sweep's file, and the column that it shows.
SWEEPS = {"drift": "mean_velocity", "fluctuations": "mean_square_velocity"}
UNDER_LOAD = {
    "force_velocity": "mean_velocity",
    "efficiency": "efficiency",
    "fluctuations": "mean_square_velocity",
}
IF_HELD = {"gas_force": "gas_force"}

log = logging.getLogger("gpusim")


def save_figures(
    data: Source,
    out: str | os.PathLike[str],
    *,
    friction: float | None = None,
    asymmetry: float | None = None,
    x: str | None = None,
) -> list[Path]:
    """Save the figures that suit a store in the folder `out`, and return the PNG and PDF files.

    Args:
        friction: a measured gamma [mass/time], to use in place of the paper's Eq. 6.
        asymmetry: a measured a-bar, for the first-order curves.
        x: the scanned key to plot against.

    A large grid is sampled evenly. Select from the dataset first to see another part of it.
    """
    data, asymmetry = as_dataset(data), checked_asymmetry(asymmetry)
    if x is not None:
        choose_x(data, x)
    examples = _examples(data)
    titles = [_title(example, data, friction) for example in examples]
    folder = styles.make_folder(out)
    drawings: dict[str, Callable[[xr.Dataset, Axes], Axes]] = {
        "velocity_distribution": partial(
            curves.velocity_distribution, friction=friction, asymmetry=asymmetry
        ),
        "trajectories": curves.trajectories,
        "mean_trajectory": curves.mean_trajectory,
        "mean_squared_displacement": curves.mean_squared_displacement,
        "velocity_autocorrelation": curves.velocity_autocorrelation,
    }
    if only_point(examples[0]).body.is_held:
        drawings = {"impulse": curves.impulse}
    files, scan = [], store.scan_of(data).to_dict()
    with styles.journal_style():
        for part, key, fixed in _sweeps(data, x):
            summary = summarize(part, friction, asymmetry=asymmetry, predictions=False)
            files += _save_sweep(summary, key, values_at(summary, fixed), data, folder)
        files += _save_phase_diagrams(data, x, folder)
        for name, draw in drawings.items():
            files += styles.save(_panel_for_each(examples, titles, draw), folder, name, scan)
        with saying_nothing_twice():
            files += _save_fields(examples, titles, folder, scan)
    return files


def _examples(data: xr.Dataset) -> list[xr.Dataset]:
    """A few grid points, spread over those that have been begun."""
    keys = varying_keys(data)
    time = data["measured_time"].isel(replica=0, missing_dims="ignore").squeeze()
    begun = np.argwhere(time.transpose(*keys).values > 0)
    if not len(begun):
        raise GpusimError(
            "The store holds no measurements to plot. gpusim summary says why; "
            "if it is unfinished, repeat the run command."
        )
    if len(begun) > MOST_PANELS:
        log.info("Distributions and trajectories show %d of %d points.", MOST_PANELS, len(begun))
    chosen = begun[even_indices(len(begun), MOST_PANELS)]
    return [data.isel(dict(zip(keys, index, strict=True))) for index in chosen]


def _title(example: xr.Dataset, grid: xr.Dataset, friction: float | None) -> str:
    """An example's values of the scanned keys that it uses, and the codes of its warnings."""
    constants = dict.fromkeys(constants_of(store.scan_of(grid)))
    parameters = constants | only_point(example).parameters()
    used = [key for key in varying_keys(grid) if parameters.get(key, "used") is not None]
    warnings = summarize(example, friction, predictions=False)["warnings"].values.flat[0]
    codes = ", ".join(text.partition(":")[0] for text in warnings)
    lines = [labels.values_label(values_at(example, used), grid)]
    if codes:
        lines.append(f"warnings: {codes}")
    return "\n".join(filter(None, lines))


def _panel_for_each(
    examples: list[xr.Dataset], titles: list[str], draw: Callable[[xr.Dataset, Axes], Axes]
) -> Figure:
    columns = min(len(examples), 2)
    figure, axes = styles.panels(math.ceil(len(examples) / columns), columns)
    for example, title, ax in zip(examples, titles, axes, strict=False):
        draw(example, ax).set_title(title, fontsize="small")
    for ax in axes[len(examples) :]:
        ax.remove()
    return figure


def _save_fields(
    examples: list[xr.Dataset], titles: list[str], folder: Path, scan: dict[str, Any]
) -> list[Path]:
    """Save the fields of the examples that have any. Each one's maps fill a numbered figure."""
    shown = [each for each in zip(examples, titles, strict=True) if has_fields(each[0])]
    if not shown:
        return []
    examples, titles = (list(each) for each in zip(*shown, strict=True))
    files = styles.save(
        _panel_for_each(examples, titles, edge_pressures), folder, "edge_pressures", scan
    )
    for number, (example, title) in enumerate(shown, start=1):
        for reservoir in reservoirs_mapped(example):
            figure = maps_of(example, reservoir)
            figure.suptitle(title, fontsize="medium")
            name = f"gas_maps_{number}" if len(shown) > 1 else "gas_maps"
            if reservoir == 2:
                name += "_reservoir_2"
            files += styles.save(figure, folder, name, scan)
    return files


def _sweeps(data: xr.Dataset, x: str | None) -> Iterator[tuple[xr.Dataset, str, list[str]]]:
    """Selections that each make one plot, with their x and the keys that tell them apart."""
    keys = varying_keys(data)
    by_kind = ["kind"] if "kind" in keys and len(keys) > 1 and x != "kind" else []
    kinds = list(slices(data, by_kind))
    for part in kinds:
        if by_kind:
            part = part.isel(dict.fromkeys(_unused_keys(part), 0))
        free = varying_keys(part)
        if not free and x not in part.dims:
            continue
        key = choose_x(part, x if x in part.dims else None)
        rest = sorted((other for other in free if other != key), key=lambda other: other != "mass")
        series_key, fixed_keys = rest[:1], rest[1:]  # mass makes the series, if it is scanned
        limits = {key: MOST_X_VALUES} | dict.fromkeys(series_key, MOST_SERIES)
        shown = part.isel(
            {name: even_indices(part.sizes[name], most) for name, most in limits.items()}
        )
        most = max(MOST_SLICES // len(kinds), 1)
        if shown.sizes != part.sizes or most < math.prod(part.sizes[each] for each in fixed_keys):
            log.info("The grid is large, so the plots against %s show an even sample of it.", key)
        for selection in _even_slices(shown, fixed_keys, most):
            yield selection, key, by_kind + fixed_keys


def _unused_keys(part: xr.Dataset) -> list[str]:
    """The scanned keys that belong to other kinds of drive."""
    used = set(only_point(part.isel(dict.fromkeys(varying_keys(part), 0))).drive.values)
    if "gamma_hat" in used:
        used.add("scaled_gamma_hat")
    drive_keys = {*DRIVE_KEYS, "scaled_gamma_hat", *constants_of(store.scan_of(part))}
    return [key for key in varying_keys(part) if key in drive_keys - used]


def _save_sweep(
    summary: xr.Dataset, key: str, fixed: dict[str, Any], grid: xr.Dataset, folder: Path
) -> list[Path]:
    """Save each measurement against `key`, for one slice: the one with the `fixed` values."""
    suffix = _suffix(fixed, grid)
    first = summary.isel({other: 0 for other in summary.dims if other != key})
    points = points_along(first, key)
    reservoirs = {point.reservoir.title for point in points}
    title = _slice_title(fixed, grid)
    if len(reservoirs) == 1 and not {"radius", "model"} & set(summary.dims):
        title = ", ".join(filter(None, [title, *reservoirs]))
    has_friction = summary["friction"].notnull().sum(key).max() > 1
    files = []
    sweeps = dict(UNDER_LOAD if key == "load" else SWEEPS)
    if points[0].body.is_held:
        sweeps = dict(IF_HELD)
    if has_friction:
        sweeps["friction"] = "friction"
    if any(point.has_two_reservoirs for point in points):
        sweeps |= {name: name for name in ("heat_flow", "heat_flow_2")}
    for stem, name in sweeps.items():
        if name not in summary.data_vars or summary[name].isnull().all():
            continue
        parts = _by_sign(summary, key)
        figure, axes = styles.panels(1, len(parts), extra_height=0.4)
        for part, ax in zip(parts, axes, strict=True):
            if stem == "force_velocity":
                force_velocity(part, ax)
            else:
                measurement(part, name, ax, x=key)
        styles.move_legend_below(figure, axes)
        figure.suptitle(title, fontsize="medium")
        files += styles.save(figure, folder, stem + suffix, store.scan_of(grid).to_dict())
    return files


def _save_phase_diagrams(data: xr.Dataset, x: str | None, folder: Path) -> list[Path]:
    """Save the main result over two long, numeric keys, for a few slices of any others."""
    numeric = [key for key in varying_keys(data) if data[key].dtype.kind in "iuf"]
    long = [key for key in numeric if data.sizes[key] >= FEWEST_CELLS]
    if len(long) < 2:
        return []
    keys = sorted(long, key=lambda key: (key != x, -data.sizes[key]))[:2]
    others = [key for key in varying_keys(data) if key not in keys]
    shown = data.isel({key: even_indices(data.sizes[key], MOST_CELLS) for key in keys})
    column = response_of(only_point(data.isel(dict.fromkeys(varying_keys(data), 0)))).column
    files = []
    for part in _even_slices(shown, others, MOST_SLICES):
        if not {*keys} & {*_unused_keys(part)}:
            summary, fixed = summarize(part, predictions=False), values_at(part, others)
            if summary[column].notnull().any():
                figure, (ax,) = styles.panels(extra_height=0.6)
                figure.set_figwidth(4.2)
                phase_diagram(summary, column, ax, x=x if x in keys else None)
                figure.suptitle(_slice_title(fixed, data), fontsize="medium")
                name, scan = "phase_diagram" + _suffix(fixed, data), store.scan_of(data).to_dict()
                files += styles.save(figure, folder, name, scan)
    return files


def _even_slices(data: xr.Dataset, keys: list[str], most: int) -> Iterator[xr.Dataset]:
    """Selections for at most so many combinations of these keys' values."""
    shape = [data.sizes[key] for key in keys]
    for flat in even_indices(math.prod(shape), most):
        yield data.isel(dict(zip(keys, np.unravel_index(flat, shape), strict=True)))


def _slice_title(fixed: dict[str, Any], grid: xr.Dataset) -> str:
    """The values that a figure holds fixed, and the formulas of any keys that follow others."""
    formulas = [f"{key} = {text}" for key, text in formulas_of(store.scan_of(grid)).items()]
    return ", ".join(filter(None, [labels.values_label(fixed, grid), *formulas]))


def _suffix(fixed: dict[str, Any], grid: xr.Dataset) -> str:
    """The end of a file's name, which tells one slice's figure from the others'."""
    suffix = ""
    for name, value in fixed.items():
        digits = digits_to_tell_apart(grid[name].values.tolist(), 6)
        suffix += f"_{value}" if isinstance(value, str) else f"_{name}={value:.{digits}g}"
    return suffix


def _by_sign(summary: xr.Dataset, key: str) -> list[xr.Dataset]:
    """Pumping drives give drifts a hundred times those of dissipating ones, so part them."""
    if key.endswith("gamma_hat"):
        is_negative = summary[key].values < 0
        if 1 < is_negative.sum() < is_negative.size - 1:
            return [summary.isel({key: is_negative}), summary.isel({key: ~is_negative})]
    return [summary]
