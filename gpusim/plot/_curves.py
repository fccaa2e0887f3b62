"""Distributions and trajectories of one grid point."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gpusim import analysis, theory
from gpusim.drawing import labels, theories
from gpusim.drawing import style as look
from gpusim.drawing.selection import Source, as_dataset, only_point, scanned_keys
from gpusim.errors import InputError
from gpusim.model import Point

SMALL_MARKERS: dict[str, Any] = {"marker": "o", "markersize": 2.5}
MOST_SAMPLES = 4000  # on a line: more than a page can resolve


def velocity_distribution(
    data: Source,
    ax: Axes | None = None,
    *,
    bins: int | ArrayLike = 60,
    friction: float | None = None,
    asymmetry: float | None = None,
    first_order: bool = True,
    exact: bool = True,
    legend: bool = True,
    **style: Any,
) -> Axes:
    """The density of the sampled velocities, against both theories.

    `bins` is a number or a list of edges. Dry friction's atom at v = 0 is left out of the
    density, and the legend gives its weight.
    """
    data, point = _one_point(data)
    histogram = analysis.velocity_histogram(data, bins)
    ax = look.axes_or_new(ax)
    label = _with_atom(labels.data_name([point]), histogram["atom"].item())
    own = {**look.POINTS, "color": look.BLUE, **SMALL_MARKERS, "label": label, **style}
    centres = histogram["velocity"].values
    ax.errorbar(centres, histogram["density"].values, histogram["density_error"].values, **own)
    v = np.linspace(centres[0], centres[-1], 400)
    if exact:
        with suppress(theory.NoPredictionError):
            solution = theory.exact(point)
            # Averaged over the bins, as the data are: the density itself can diverge.
            half = histogram["width"].values / 2
            low, high = centres - half, centres + half
            atom = solution.atom * ((low < 0) & (high >= 0))
            density = (solution.cdf(high) - solution.cdf(low) - atom) / (2 * half)
            label = _with_atom("exact, ideal reservoir", solution.atom)
            ax.plot(centres, density, **look.EXACT, color="black", label=label)
    if first_order:
        with suppress(theory.NoPredictionError):
            density = theory.first_order(point, friction, asymmetry).pdf(v / point.v0) / point.v0
            gamma = labels.gamma_label([friction or point.gamma], friction is not None)
            line = look.FIRST_ORDER | {
                "color": look.RED,
                "label": f"{labels.first_order_name(asymmetry)}, {gamma}",
            }
            theories.add_guest_curve(ax, v, density, **line)
            theories.make_room(ax, [(v, np.maximum(density, 0))])
    ax.set(xlabel="$v$", ylabel=r"$P_\mathrm{s}(v)$")
    if legend:
        ax.update_datalim([(centres[0], 1.4 * max(ax.dataLim.y1, 0))])
        ax.autoscale_view()
        ax.legend(loc="upper right", frameon=True, edgecolor="none", framealpha=0.9)
    return ax


def trajectories(data: Source, ax: Axes | None = None, *, replicas: int = 5, **style: Any) -> Axes:
    """Position against time for the first few replicas."""
    data, _ = _one_point(data)
    if replicas < 1:
        raise InputError(f"replicas must be 1 or more, not {replicas}.")
    position = _thinned(data["position"].sortby("time"))
    if "replica" not in position.dims:
        position = position.expand_dims("replica")
    ax = look.axes_or_new(ax)
    paths = position.isel(replica=slice(replicas)).transpose("replica", "time").values
    for number, path in enumerate(paths):
        own = {"color": look.series_style(number)["color"], "linewidth": 0.9, **style}
        ax.plot(position["time"].values, path, **own)
        style.pop("label", None)  # one entry in the legend for all
    look.zero_line(ax)
    ax.set(xlabel="$t$", ylabel="$x$")
    return ax


def mean_trajectory(data: Source, ax: Axes | None = None, **style: Any) -> Axes:
    """Position averaged over the replicas, in a band of one standard error."""
    data, _ = _one_point(data)
    mean = analysis.mean_trajectory(data)
    x, error = _thinned(mean["position"]), _thinned(mean["position_error"])
    ax = look.axes_or_new(ax)
    _band(ax, x["time"].values, x.values, error.values, style)
    look.zero_line(ax)
    ax.set(xlabel="$t$", ylabel=r"$\langle x\rangle$")
    return ax


def mean_squared_displacement(
    data: Source,
    ax: Axes | None = None,
    *,
    remove_drift: bool = True,
    exact: bool = True,
    legend: bool = True,
    **style: Any,
) -> Axes:
    """The displacement's variance against the lag, beside the ideal reservoir's 2 D t."""
    data, point = _one_point(data)
    curve = analysis.mean_squared_displacement(data, remove_drift=remove_drift)
    lag, msd = curve["lag"].values, curve["msd"].values
    ax = look.axes_or_new(ax)
    own = SMALL_MARKERS | {"label": labels.data_name([point])} | style
    _band(ax, lag, msd, curve["msd_error"].values, own)
    if exact and np.isfinite(diffusion := theories.exact_value(point, "diffusion")):
        drift = 0 if remove_drift else theories.exact_value(point, "mean_velocity")
        line = 2 * diffusion * lag + (drift * lag) ** 2
        ax.plot(lag, line, **look.EXACT, color="black", label="exact, ideal reservoir, long times")
    if (msd > 0).any():
        ax.set(xscale="log", yscale="log")
    moved = r"\Delta x - \langle v\rangle_\mathrm{s}t" if remove_drift else r"\Delta x"
    ax.set(xlabel="$t$", ylabel=rf"$\langle({moved})^2\rangle$")
    if legend:
        ax.legend()
    return ax


def _one_point(source: Source) -> tuple[xr.Dataset, Point]:
    data = as_dataset(source)
    point = only_point(data)
    if "position" not in data or "time" not in data.dims:
        raise InputError("This needs samples over time. Pass the store's dataset, not a summary.")
    return data.isel(dict.fromkeys(scanned_keys(data), 0)), point


def _thinned(values: xr.DataArray) -> xr.DataArray:
    return values.isel(time=slice(None, None, 1 + values.sizes["time"] // MOST_SAMPLES))


def _band(ax: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, style: dict[str, Any]) -> None:
    style = {"color": look.BLUE, "linewidth": 1.1, **style}
    (line,) = ax.plot(x, y, **style)
    ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.2, linewidth=0)


def _with_atom(label: str, atom: float) -> str:
    return f"{label}, {atom:.1%} at rest" if atom > 0 else label
