"""Distributions and trajectories of one grid point."""

import textwrap
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gpusim import analysis, theory
from gpusim.drawing import labels, styles, theories
from gpusim.drawing.selection import Source, as_dataset, only_point, scanned_keys
from gpusim.errors import InputError
from gpusim.model import Point

SMALL_MARKERS: dict[str, Any] = {"marker": "o", "markersize": 2.5}
MOST_SAMPLES = 4000  # on a line: more than a page can resolve
MOST_MARKERS = 60  # a correlation with more lags is drawn as a bare line
FEWEST_LAGS = 10
FEW_REPLICAS = 5  # whose paths are drawn
CLEAR = 4  # standard errors, beyond which a correlation is no noise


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

    `bins` is a number or a list of edges. The probability that the force holds the body, as dry
    friction does at v = 0, is left out of the density and given in the legend.
    """
    data, point = _one_point(data)
    histogram = analysis.velocity_histogram(data, bins)
    ax = styles.axes_or_new(ax)
    label = _with_atom(labels.data_name([point]), histogram["atom"].item(), point)
    full_style = {**styles.POINTS, "color": styles.BLUE, **SMALL_MARKERS, "label": label, **style}
    centres = histogram["velocity"].values
    ax.errorbar(
        centres, histogram["density"].values, histogram["density_error"].values, **full_style
    )
    for warning in histogram.attrs.get("warnings", []):
        note = textwrap.fill(warning, 45)
        ax.text(0.5, 0.4, note, transform=ax.transAxes, ha="center", va="center", size="x-small")
        ax.set(xlim=(centres[0], centres[-1]), ylim=(0, 1))
    v = np.linspace(centres[0], centres[-1], 400)
    if exact:
        with suppress(theory.NoPredictionError):
            solution = theory.exact(point)
            # Averaged over the bins, as the data are: the density itself can diverge.
            half = histogram["width"].values / 2
            low, high = centres - half, centres + half
            density = (_free_cdf(solution, high) - _free_cdf(solution, low)) / (2 * half)
            label = _with_atom("exact, ideal reservoir", solution.atom, point)
            theories.add_exact_curve(
                ax, [point], centres, density, **styles.EXACT, color="black", label=label
            )
    if first_order:
        with suppress(theory.NoPredictionError):
            density = theory.first_order(point, friction, asymmetry).pdf(v / point.v0) / point.v0
            gamma = labels.gamma_label([friction or point.gamma], friction is not None)
            line = styles.FIRST_ORDER | {
                "color": styles.RED,
                "label": f"{labels.first_order_name(asymmetry)}, {gamma}",
            }
            theories.add_unframed_curve(ax, v, density, **line)
            if theories.first_order_describes([point], asymmetry):
                theories.make_room(ax, [(v, np.maximum(density, 0))])
    symbols = labels.symbols_for(point)
    ax.set_xlabel(f"{symbols.velocity_name}${symbols.velocity}$")
    ax.set_ylabel(rf"$P_\mathrm{{s}}({symbols.velocity})$")
    if legend:
        ax.update_datalim([(centres[0], 1.4 * max(ax.dataLim.y1, 0))])
        ax.autoscale_view()
        ax.legend(loc="upper right", frameon=True, edgecolor="none", framealpha=0.9)
    return ax


def trajectories(
    data: Source, ax: Axes | None = None, *, replicas: int = FEW_REPLICAS, **style: Any
) -> Axes:
    """Position against time for the first few replicas."""
    data, point = _one_point(data)
    symbols = labels.symbols_for(point)
    ax = _paths(data["position"], ax, replicas, style)
    ax.set_ylabel(f"{symbols.position_name}${symbols.position}$")
    return ax


def impulse(data: Source, ax: Axes | None = None) -> Axes:
    """The impulse on a held body against time, for the first few replicas."""
    data, point = _one_point(data)
    ax = _paths(data["impulse"], ax, FEW_REPLICAS, {})
    ax.set_ylabel("angular impulse" if point.body.turns else "impulse")
    return ax


def _paths(samples: xr.DataArray, ax: Axes | None, replicas: int, style: dict[str, Any]) -> Axes:
    """Draw a line against time for each of the first replicas."""
    if replicas < 1:
        raise InputError(f"replicas must be 1 or more, not {replicas}.")
    samples = _thinned(samples.sortby("time"))
    if "replica" not in samples.dims:
        samples = samples.expand_dims("replica")
    ax = styles.axes_or_new(ax)
    paths = samples.isel(replica=slice(replicas)).transpose("replica", "time").values
    for number, path in enumerate(paths):
        full_style = {"color": styles.series_style(number)["color"], "linewidth": 0.9, **style}
        ax.plot(samples["time"].values, path, **full_style)
        style.pop("label", None)  # one entry in the legend for all
    styles.zero_line(ax)
    ax.set_xlabel("$t$")
    return ax


def mean_trajectory(data: Source, ax: Axes | None = None, **style: Any) -> Axes:
    """Position averaged over the replicas, in a band of one standard error."""
    data, point = _one_point(data)
    mean = analysis.mean_trajectory(data)
    x, error = _thinned(mean["position"]), _thinned(mean["position_error"])
    ax = styles.axes_or_new(ax)
    _band(ax, x["time"].values, x.values, error.values, style)
    styles.zero_line(ax)
    symbols = labels.symbols_for(point)
    ax.set(xlabel="$t$", ylabel=rf"{symbols.position_name}$\langle {symbols.position}\rangle$")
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
    ax = styles.axes_or_new(ax)
    full_style = SMALL_MARKERS | {"label": labels.data_name([point])} | style
    _band(ax, lag, msd, curve["msd_error"].values, full_style)
    if exact and np.isfinite(diffusion := theories.exact_value(point, "diffusion")):
        drift = 0 if remove_drift else theories.exact_value(point, "mean_velocity")
        line = 2 * diffusion * lag + (drift * lag) ** 2
        theories.add_exact_curve(
            ax,
            [point],
            lag,
            line,
            **styles.EXACT,
            color="black",
            label="exact, ideal reservoir, long times",
        )
    if (msd > 0).any():
        ax.set(xscale="log", yscale="log")
    ax.set(xlabel="$t$", ylabel=_displacement_label(point, remove_drift))
    if legend:
        ax.legend()
    return ax


def velocity_autocorrelation(
    data: Source, ax: Axes | None = None, *, exact: bool = True, legend: bool = True, **style: Any
) -> Axes:
    """The velocity's autocorrelation against the lag, until well after it has sunk into the noise.

    The line is the exponential that has the ideal reservoir's exact variance and exact integral, D.
    """
    data, point = _one_point(data)
    curve = analysis.velocity_autocorrelation(data)
    is_clear = (abs(curve["correlation"]) > CLEAR * curve["correlation_error"]).values
    curve = curve.isel(lag=slice(_lags_to_show(is_clear)))
    lag = curve["lag"].values
    ax = styles.axes_or_new(ax)
    markers = SMALL_MARKERS if len(lag) <= MOST_MARKERS else {}
    full_style = markers | {"label": labels.data_name([point])} | style
    _band(ax, lag, curve["correlation"].values, curve["correlation_error"].values, full_style)
    if exact and np.isfinite(diffusion := theories.exact_value(point, "diffusion")):
        drift = theories.exact_value(point, "mean_velocity")
        variance = theories.exact_value(point, "mean_square_velocity") - drift**2
        fine = np.linspace(0, lag[-1], 200)
        label = "exponential with the ideal\nreservoir's variance and $D$"
        line = variance * np.exp(-fine * variance / diffusion)
        theories.add_exact_curve(
            ax, [point], fine, line, **styles.EXACT, color="black", label=label
        )
    styles.zero_line(ax)
    v = labels.symbols_for(point).velocity
    ax.set(xlabel="$t$", ylabel=rf"$\langle\delta {v}(0)\,\delta {v}(t)\rangle$")
    if legend:
        ax.legend()
    return ax


def _lags_to_show(is_clear: np.ndarray) -> int:
    """How many lags to draw: until the correlation has been noise for as long as it was clear."""
    shown = FEWEST_LAGS
    for lag in np.flatnonzero(is_clear).tolist():
        if lag < shown:
            shown = max(shown, 2 * lag + 1)
    return shown


def _displacement_label(point: Point, remove_drift: bool) -> str:
    if point.body.moves_in_y:
        return (
            "centre's variance along an axis" if remove_drift else r"$\langle\Delta r^2\rangle/2$"
        )
    symbols = labels.symbols_for(point)
    drift = rf" - \langle {symbols.velocity}\rangle_\mathrm{{s}}t" if remove_drift else ""
    return rf"{symbols.position_name}$\langle(\Delta {symbols.position}{drift})^2\rangle$"


def _one_point(source: Source) -> tuple[xr.Dataset, Point]:
    data = as_dataset(source)
    point = only_point(data)
    if "position" not in data or "time" not in data.dims:
        raise InputError("This needs samples over time. Pass the store's dataset, not a summary.")
    return data.isel(dict.fromkeys(scanned_keys(data), 0)), point


def _thinned(values: xr.DataArray) -> xr.DataArray:
    return values.isel(time=slice(None, None, 1 + values.sizes["time"] // MOST_SAMPLES))


def _band(ax: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, style: dict[str, Any]) -> None:
    style = {"color": styles.BLUE, "linewidth": 1.1, **style}
    (line,) = ax.plot(x, y, **style)
    ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.2, linewidth=0)


def _free_cdf(solution: theory.ExactSolution, v: np.ndarray) -> np.ndarray:
    """The probability of a velocity up to v, without the atoms."""
    return solution.cdf(v) - sum(atom * (v >= hold) for hold, atom in solution.atoms.items())


def _with_atom(label: str, atom: float, point: Point) -> str:
    """A legend's label, with the probability `atom` that the force holds the body."""
    state = "held" if any(point.total_force.kinks) else "at rest"
    return f"{label}, {atom:.1%} {state}" if atom > 0 else label
