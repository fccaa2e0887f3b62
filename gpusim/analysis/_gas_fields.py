"""The gas about the body, and the forces on its edges, with errors across groups of replicas.

The store keeps sums over groups of replicas: see `gpusim.fields`. A group is *whole* if the dataset
holds all its replicas, and only whole groups are used.
"""

import logging
from collections.abc import Callable

import numpy as np
import xarray as xr

from gpusim.analysis._averages import Array, divide
from gpusim.analysis._point_data import Grid, PointData, Source
from gpusim.analysis._totals import add_up
from gpusim.errors import InputError
from gpusim.fields import DIRECTIONS, GROUPS, edge_counts, falls_short
from gpusim.model.capabilities import GAS_MAPS

log = logging.getLogger("gpusim")

Sums = dict[str, Array]  # by the names of `gpusim.fields.FIELD_ARRAYS`, or of the estimates


def gas_fields(point: Source, direction: str | None = None, *, reservoir: int = 1) -> xr.Dataset:
    """The gas's `density`, `flow_x`, `flow_y` and `temperature` over x and y, in the body's frame.

    Args:
        point: one grid point of a scan with `field_bins`.
        direction: "forward" or "backward", for only the times when the body moves that way.
        reservoir: 1 or 2.

    The flow is relative to the body. The temperature is kT from the variance of the cell's
    velocities in the laboratory frame. The attribute `outline` has the body's corners.
    """
    data = Grid(point).only_point()
    setup, gases = data.setup, data.setup.point.per_reservoir
    GAS_MAPS.require(setup.point)
    if reservoir not in range(1, len(gases) + 1):
        choices = "1 or 2" if len(gases) == 2 else "1, since this point has no second one"
        raise InputError(f"reservoir must be {choices}, not {reservoir!r}.")
    own = gases[int(reservoir) - 1]  # the grid point with this reservoir alone
    groups = _group_sums(data, direction)
    cell_side = setup.field_side / setup.field_bins

    def estimates(sums: Sums) -> Sums:
        def of_gas(name: str) -> Array:
            return sums[f"field_{name}_sum"][int(reservoir) - 1]

        disks = of_gas("disk")
        # kT = m (sum(u^2) - |sum(u)|^2 / n) / (2 (n - 1)), for n disks with velocities u.
        mean_flow_term = divide(of_gas("velocity_x") ** 2 + of_gas("velocity_y") ** 2, disks)
        variance = divide(of_gas("square_speed") - mean_flow_term, disks - 1)
        return {
            "density": divide(disks, sums["field_sample_sum"] * cell_side**2),
            "flow_x": divide(of_gas("flow_x"), disks),
            "flow_y": divide(of_gas("flow_y"), disks),
            "temperature": variance * own.disk_mass / 2,
        }

    cell_centres = cell_side * (np.arange(setup.field_bins) + (1 - setup.field_bins) / 2)
    found = _with_errors(estimates, groups)
    return xr.Dataset(
        {name: (("x", "y"), values) for name, values in found.items()},
        coords={"x": cell_centres, "y": cell_centres},
        attrs={"outline": own.polygon.corners},
    )


def edge_forces(point: Source, direction: str | None = None) -> xr.Dataset:
    """Each edge's `hit_rate`, `pressure`, and `force_x` along the body's x axis, and its `length`.

    The arguments are those of `gas_fields`. Edge i runs from corner i of `vertices` to the next,
    and a second outline's edges follow the first one's. Coordinates give each edge's `reservoir`,
    and the place of its middle and its outward normal in the body's frame.
    """
    data = Grid(point).only_point()
    gases, counts = data.setup.point.per_reservoir, edge_counts(data.setup.point)
    polygons = [own.polygon for own in gases]
    lengths = np.concatenate([each.lengths for each in polygons])
    normals = np.concatenate([each.normals for each in polygons])
    middles = np.concatenate([each.middles for each in polygons])

    def estimates(sums: Sums) -> Sums:
        time = sums["field_time_sum"]
        if direction is not None:
            # The time spent moving this way is estimated from the share of the samples that do.
            time = time * divide(sums["field_sample_sum"], sums["all_samples"])
        force = divide(sums["edge_impulse_sum"], time)
        return {
            "hit_rate": divide(sums["edge_hit_sum"], time),
            "pressure": force / lengths,
            "force_x": -force * normals[:, 0] + 0.0,  # never -0.0
        }

    found = _with_errors(estimates, _group_sums(data, direction)) | {"length": lengths}
    coords: dict[str, np.ndarray] = {"reservoir": np.repeat(np.arange(len(counts)) + 1, counts)}
    for axis, name in enumerate("xy"):
        coords |= {name: middles[:, axis], f"normal_{name}": normals[:, axis]}
    # The kernels hold the edges in an order of their own. Put them in that of the user's corners.
    firsts = np.cumsum([0, *counts])
    order = np.concatenate(
        [at + own.body.listed_edges for at, own in zip(firsts, gases, strict=False)]
    )
    return xr.Dataset(
        {name: ("edge", values[order]) for name, values in found.items()},
        coords={"edge": np.arange(len(order))}
        | {name: ("edge", values[order]) for name, values in coords.items()},
    )


def _group_sums(data: PointData, direction: str | None) -> Sums:
    """The fields' sums over the samples and hits in this direction, with a row for each group.

    Only whole groups count. `all_samples` counts the samples in every direction, and at rest.
    """
    if direction not in (None, "forward", "backward"):
        raise InputError(f'direction must be "forward", "backward" or None, not {direction!r}.')
    if not data.setup.field_bins:
        raise InputError("This scan recorded no fields. Run it with field_bins = 48, say.")
    if not (sums := data.fields()):
        if data.grid.is_merged:
            raise InputError("The merge found no fields to keep at this point. Use a job's store.")
        raise InputError("This point has no fields yet. They are saved when its run ends or stops.")
    if add_up(data).halted:
        raise InputError("Replicas were halted, so the fields are biased. gpusim summary says why.")
    whole = _whole_groups(data, sums)
    time = sums.pop("field_time_sum")
    chosen = slice(None) if direction is None else [DIRECTIONS.index(direction)]
    added = {name: values[:, chosen].sum(axis=1) for name, values in sums.items()}
    added |= {"field_time_sum": time, "all_samples": sums["field_sample_sum"].sum(axis=1)}
    return {name: values[whole] for name, values in added.items()}


def _whole_groups(data: PointData, sums: Sums) -> list[int]:
    """The numbers of the groups whose replicas are all in the dataset."""
    whole = [group for group in data.field_groups(sums) if group.is_whole]
    if not whole:
        raise InputError(
            "The fields are sums over groups of replicas, and this dataset holds no whole group. "
            "Keep all the replicas, or select whole groups, as in "
            f"data.isel(replica=data.replica % {GROUPS} < {GROUPS // 2}) of a run's store."
        )
    time, measured = sum(group.time for group in whole), np.nansum(data.total("measured_time"))
    if falls_short(time, measured):
        log.warning(
            "The fields cover %d%% of these replicas' measured time. They are saved when a run "
            "stops, as sums over groups of replicas, and only whole groups can be used.",
            100 * time / measured,
        )
    return [group.number for group in whole]


def _with_errors(estimates: Callable[[Sums], Sums], groups: Sums) -> Sums:
    """The `estimates` from all the groups' sums together, each with its `_error`.

    The errors are the jackknife's: from how much an estimate changes when each group is left out.
    """
    total = {name: each.sum(axis=0) for name, each in groups.items()}
    count = len(groups["all_samples"])
    leave_one_out = [
        estimates({name: total[name] - groups[name][omitted] for name in total})
        for omitted in range(count)
    ]
    found: Sums = {}
    for name, value in estimates(total).items():
        error = np.full_like(value, np.nan)
        if count > 1:
            error = np.std([each[name] for each in leave_one_out], axis=0) * np.sqrt(count - 1)
        found |= {name: value, f"{name}_error": error}
    return found
