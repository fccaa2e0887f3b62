"""Measurements against a parameter: Figs. 2 and S4 to S7, and the run times."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpusim import plot
from gpusim.drawing import labels, styles, theories
from gpusim.drawing.selection import only_point, slices
from gpusim.model import Point
from gpusim.paper._study import CAPTION_HEIGHT, Study, caption, gas_title, measured_gamma

MASSES = (5, 10, 20, 50, 100)
NODES, TINY_NODES = 37, 5  # at which a theory curve is solved
# The options of `plot.measurement` that draw the data alone.
BARE: dict[str, Any] = {"first_order": False, "exact": False, "legend": False}
LINES: dict[str, Any] = {"paper": "--", "gas": "-"}  # first order, with whose asymmetry


def figure_2(study: Study) -> Figure:
    gamma = study.gamma.value
    negative, positive = study.summary("negative", gamma), study.summary("positive", gamma)
    figure, axes = styles.panels(3, 2)
    for row, kind in enumerate(negative["kind"].values.tolist()):
        left, right = axes[2 * row : 2 * row + 2]
        _drift_panel(study, left, negative.sel(kind=kind))
        _drift_panel(study, right, positive.sel(kind=kind))
        left.set_title(f"({'ace'[row]}) {labels.KINDS[kind]}, pumping")
        right.set_title(f"({'bdf'[row]}) {labels.KINDS[kind]}, dissipating")
    return _finish_drift(study, figure, "negative")


def figure_s4(study: Study) -> Figure:
    summary = study.summary("simple", study.gamma.value)
    is_negative = summary["gamma_hat"].values < 0
    figure, (left, right) = styles.panels(1, 2, extra_height=2 * CAPTION_HEIGHT)
    _drift_panel(study, left, summary.isel(gamma_hat=is_negative))
    _drift_panel(study, right, summary.isel(gamma_hat=~is_negative))
    left.set_title("(a) simple drive")
    right.set_title("(b) simple drive, moving by dissipation")
    return _finish_drift(study, figure, "simple")


def figure_s5(study: Study) -> Figure:
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    for row in slices(study.summary("active-brownian"), ["mass"]):
        plot.drift(row, ax, **BARE, **_mass_style(row["mass"].item()))
    ax.legend(loc="lower left", frameon=True)
    text = (
        rf"{gas_title(study, 'active-brownian')}, active Brownian drive with $D_\phi=1$. "
        f"The force uses {measured_gamma(study)}."
    )
    return caption(figure, study, text)


def figure_s6(study: Study) -> Figure:
    point = study.point("friction")
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    style = styles.series_style(0)
    plot.measurement(study.summary("thermostat"), "friction", ax, **BARE, **style, label=None)
    gamma, error = study.gamma
    ax.errorbar(point.gamma_th, gamma, error, **styles.POINTS, **style, label=r"$k_\mathrm{B}T/D$")
    ax.axhline(point.gamma, color=styles.GREY, linestyle=":", label=f"Eq. 6: {point.gamma:.4f}")
    ax.set_ylabel(r"$\gamma$")
    ax.legend(loc="upper left", frameon=True)
    return caption(figure, study, f"{gas_title(study, 'friction')}, M = {point.mass:g}, no drive.")


def figure_s7(study: Study) -> Figure:
    gamma = study.gamma.value
    summary = study.summary("fluctuations", gamma)
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    for number, row in enumerate(slices(summary, ["kind"])):
        kind = row["kind"].item()
        style = styles.series_style(number) | {"markerfacecolor": "none", "markersize": 5}
        plot.fluctuations(row, ax, **BARE, **style, label=labels.KINDS[kind])
        if linestyle := {"simple": "-", "schienbein-gruler": "--"}.get(kind):
            low, high = row["scaled_gamma_hat"].values[[0, -1]].tolist()
            point = only_point(row.isel(gamma_hat=0))
            x, y = _first_order(study, point, "mean_square_velocity", low, high, "paper")
            ax.plot(x, y / point.v0**2, color=style["color"], linestyle=linestyle, linewidth=1)
    ax.set(yscale="log", xlabel=labels.SCALED_DRIVE)
    ax.legend(loc="upper right", frameon=True)
    text = (
        f"{gas_title(study, 'fluctuations')}, M = {study.point('fluctuations').mass:g}. Lines: "
        f"first order, simple (solid) and Schienbein–Gruler (dashed). {measured_gamma(study)}."
    )
    return caption(figure, study, text)


def figure_reversals(study: Study) -> Figure:
    found = study.run_times()
    point = only_point(found.isel(mass=0))
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    plot.run_times(found, ax, exact=False)
    thresholds = found["threshold"]
    text = (
        f"{point.reservoir.title.capitalize()}, {labels.KINDS[point.kind]} drive, "
        rf"$\hat\gamma={point.gamma_hat:g}$. Thresholds from {thresholds.min():g} to "
        f"{thresholds.max():g}. Axes unscaled."
    )
    return caption(figure, study, text)


def _drift_panel(study: Study, ax: Axes, gas: xr.Dataset) -> None:
    rows = list(slices(gas, ["mass"]))
    for row in rows:
        plot.drift(row, ax, **BARE, **_mass_style(row["mass"].item()))
    points = [only_point(row.isel(gamma_hat=0)) for row in rows]
    low, high = ax.dataLim.intervalx
    # Only omega and zeta bring the mass into the scaled curve.
    is_universal = points[0].kind in ("simple", "schienbein-gruler")
    wanted = [(point, "gas") for point in (points[-1:] if is_universal else points)]
    curves = []
    for point, theory in [*wanted, (points[-1], "paper")]:
        unit = point.v0 * point.asymmetry * point.epsilon
        x, y = _first_order(study, point, "mean_velocity", min(low, 0), max(high, 0), theory)
        curves.append((x, y / unit))
        colour = "black" if is_universal else _mass_style(point.mass)["color"]
        theories.add_unframed_curve(
            ax, *curves[-1], color=colour, linestyle=LINES[theory], linewidth=1
        )
    theories.make_room(ax, curves)
    ax.set_xlabel(labels.SCALED_DRIVE)


def _finish_drift(study: Study, figure: Figure, name: str) -> Figure:
    entries = styles.legend_entries(figure.axes)
    for theory, line in LINES.items():
        entries[rf"{theory}'s $\bar a$"] = Line2D([], [], color="black", ls=line, linewidth=1)
    if any(line.get_gid() == "warnings" for ax in figure.axes for line in ax.lines):
        entries["warning"] = Line2D([], [], **styles.WARNED)
    figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        ncols=len(entries),
        columnspacing=0.8,
        handletextpad=0.3,
    )
    friction, asymmetry = study.gas
    text = (
        f"{gas_title(study, name)}. The axes and the dashed first order have the paper's ā = "
        f"{study.point(name).asymmetry:.4f}, and {measured_gamma(study)}. The solid first order "
        f"has the gas's own γ = {friction} and ā = {asymmetry}, from a body at rest. "
        "A coloured curve is for that mass."
    )
    if rare := len(study.rare_points(name)):
        points = "points" if rare > 1 else "point"
        text += f" At {rare} {points}, the drift is found from the mean run times."
    return caption(figure, study, text)


def _first_order(
    study: Study, point: Point, name: str, low: float, high: float, theory: str
) -> tuple[np.ndarray, np.ndarray]:
    """The curve against gamma_hat / gamma, from `low` to `high`."""
    gamma = study.gamma.value
    gas = [each.value for each in study.gas] if theory == "gas" else [gamma]
    x = theories.nodes(low, high, TINY_NODES if study.quality == "tiny" else NODES)
    y = [theories.first_order_value(replace(point, gamma_hat=gamma * at), name, *gas) for at in x]
    return theories.smoothed(np.array(x), np.array(y))


def _mass_style(mass: float) -> dict[str, Any]:
    return styles.series_style(MASSES.index(mass)) | {"label": f"$M = {mass:g}$"}
