"""Builds the Dataset that `summarize`, `theory.predict`, `reversals` and `calibrate` return.

Each of them makes a *row* for every grid point: a dict from the names of its columns to their
values, with None for a value that is unknown.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpusim.scan import Scan, constants_of, followers_of

# The columns whose type must be known by name, since they can be None at every grid point.
TEXT_COLUMNS = ("model", "kind", "formula", "reason")
LIST_COLUMNS = ("vertices",)


def result_dataset(
    scan: Scan,
    rows: Iterable[Mapping[str, Any]],
    *,
    attrs: dict[str, Any] | None = None,
    sizes: Mapping[str, int] | None = None,
    coords: Mapping[Any, Any] | None = None,
    holds_constants: bool = False,
) -> xr.Dataset:
    """A Dataset over the scan's axes, with a variable for each column of the rows.

    Args:
        scan: the scan that the rows belong to.
        rows: one for each grid point, with the last axis changing fastest. An unknown number
            becomes NaN, and an unknown text "".
        attrs: the Dataset's attributes.
        sizes, coords: the dimensions and the coordinates of a selection or a join of stores, in
            place of the scan's axes. A column that is one of them is left out.
        holds_constants: True if a column with the name of a formula's constant is that constant.
            Otherwise it is a result, and is left out: see `not_taken_by_constants`.
    """
    if sizes is None:
        sizes = {key: len(values) for key, values in scan.axes.items()}
    if coords is None:
        coords = {key: list(values) for key, values in scan.axes.items()}
        coords |= {key: tuple(each) for key, each in followers_of(scan).items() if each.axes}
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    names = list(columns) if holds_constants else not_taken_by_constants(scan, columns)
    dims, shape = tuple(sizes), tuple(sizes.values())
    variables = {
        name: (dims, _as_array(name, columns[name]).reshape(shape))
        for name in names
        if name not in (*coords, *dims)
    }
    return xr.Dataset(variables, coords=coords, attrs=attrs)


def not_taken_by_constants(scan: Scan, names: Iterable[str]) -> list[str]:
    """These names of results, without any that a constant of the scan's formula has.

    A constant keeps its name, so that a column that is added to gpusim breaks no scan.
    """
    constants = constants_of(scan)
    return [name for name in names if name not in constants]


def _as_array(name: str, values: list[Any]) -> np.ndarray:
    if name in LIST_COLUMNS or any(isinstance(value, list) for value in values):
        return np.fromiter(values, dtype=object)
    if name in TEXT_COLUMNS or any(isinstance(value, str) for value in values):
        return np.array([value or "" for value in values])
    return np.array([np.nan if value is None else value for value in values])
