"""The fields of pooled points. Their groups of replicas are independent, and so are added."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusim.analysis import Grid
from gpusim.errors import InputError
from gpusim.exchange._pool import Share, measured_replicas
from gpusim.fields import FIELD_ARRAYS, edge_counts, padded
from gpusim.model import Point

log = logging.getLogger("gpusim")


def field_keys(grids: Sequence[Grid]) -> dict[str, Any]:
    """Those of the merged scan. An input with no fields adds none."""
    setups = (next(grid.points()).setup for grid in grids)
    choices = {(each.field_bins, each.field_size) for each in setups if each.field_bins}
    if len(choices) > 1:
        raise InputError(
            "The stores differ in field_bins or field_size, so their maps cannot be added. Merge "
            "those that agree."
        )
    return dict(zip(("field_bins", "field_size"), choices.pop(), strict=True)) if choices else {}


def pooled_fields(
    point: Point, shares: list[Share], sizes: dict[str, int]
) -> dict[str, np.ndarray]:
    pooled: dict[str, np.ndarray] = {}
    for source, rows in shares:
        found = source.fields()
        if found and len(rows) < measured_replicas(source).sum():
            log.warning(
                "The fields of one input are left out at a point, since they include replicas that "
                "another input has too."
            )
            continue
        for name, values in found.items():
            if "field_edge" in FIELD_ARRAYS[name].dims:
                values = values[..., _edge_order(source.setup.point, point)]
            pooled[name] = pooled.get(name, 0) + values
    return {
        name: padded(values, [sizes[dim] for dim in FIELD_ARRAYS[name].dims])
        for name, values in pooled.items()
    }


def _edge_order(source: Point, merged: Point) -> np.ndarray:
    """Equal outlines may begin at different corners."""
    order, firsts = [], np.cumsum([0, *edge_counts(source)])
    for first, own, other in zip(firsts, source.per_reservoir, merged.per_reservoir, strict=False):
        corners = own.polygon.corners
        start = np.linalg.norm(corners - other.polygon.corners[0], axis=1).argmin()
        order.append(first + np.roll(np.arange(len(corners)), -start))
    return np.concatenate(order)
