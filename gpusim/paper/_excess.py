"""Why the simulated drift exceeds theory: the gas has an asymmetry of its own."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from gpusim.drawing import labels, styles
from gpusim.drawing.selection import only_point, slices
from gpusim.drawing.theories import exact_value, first_order_value
from gpusim.paper._measured import Measured, measured, weighted_mean
from gpusim.paper._scans import SG
from gpusim.paper._study import Study, caption, coefficients, gas_title

# The scans of a body at rest in other gases, and the key that each one varies.
AT_REST = {"at-rest-thermostat": "gamma_th", "at-rest-box": "box"}
SCANS = ("friction", "at-rest", "simple", "positive", "negative", *AT_REST)
WEAK_PUMPING = -0.03  # gamma_hat


class Excess(NamedTuple):
    """A drift over first order, for one drive and mass, averaged over the drive's strength."""

    drift: Measured  # over first order with the gas's friction and asymmetry
    ideal: float  # the ideal reservoir's exact drift over its own first order


def series(study: Study) -> dict[str, dict[float, Excess]]:
    """The excess of the drift, by the drive's title and the mass."""
    simple, positive = study.summary("simple"), study.summary("positive")
    pumping = study.summary("negative").sel(kind=SG, gamma_hat=[WEAK_PUMPING])
    drives = {
        "simple": simple.isel(gamma_hat=simple["gamma_hat"].values > 0),
        **{labels.KINDS[kind]: positive.sel(kind=kind) for kind in positive["kind"].values},
        f"{labels.KINDS[SG]}, pumping": pumping,
    }
    return {
        name: {row["mass"].item(): _excess(study, row) for row in slices(summary, ["mass"])}
        for name, summary in drives.items()
    }


def _excess(study: Study, summary: xr.Dataset) -> Excess:
    rows, name = list(slices(summary, ["gamma_hat"])), "mean_velocity"
    ideal = []
    for row in rows:
        point = only_point(row)
        # Weighted as the simulations are.
        error = measured(row, name).over(first_order_value(point, name, study.gamma.value)).error
        ideal.append(
            Measured(exact_value(point, name) / first_order_value(point, name, None), error)
        )
    return Excess(study.over_first_order(rows, name, "gas"), weighted_mean(ideal).value)


def gases(study: Study, name: str) -> list[tuple[float, Measured, Measured]]:
    """For each gas of a scan at rest, and for the paper's: the scanned key's value, and the gas's
    friction and asymmetry, each over the ideal reservoir's.
    """
    data = study.data(name)
    found = []
    for part in [*slices(data, list(map(str, data["time_step"].dims))), study.data("at-rest")]:
        point, (friction, asymmetry) = only_point(part), coefficients(part)
        key = getattr(point, AT_REST[name])
        found.append((key, friction.over(point.gamma), asymmetry.over(point.asymmetry)))
    return sorted(found)


def figure_excess(study: Study) -> Figure:
    figure = Figure(figsize=(9, 3.7), layout="constrained")
    masses, *others = figure.subplots(1, 3, width_ratios=[2.4, 1.3, 0.9])
    _against_mass(study, masses)
    for ax, (name, key) in zip(others, AT_REST.items(), strict=True):
        x, *ratios = zip(*gases(study, name), strict=True)
        for number, label in enumerate((r"friction $\gamma$", r"asymmetry $\bar a$")):
            ax.errorbar(x, *np.array(ratios[number]).T, **_joined(number), label=label)
        ax.axhline(1, color=styles.GREY, linestyle=":", linewidth=0.9)
        _logarithmic(ax, labels.axis_label(key), list(x))
    others[0].set(ylabel="the gas's / the ideal reservoir's", title="(b) thermostat")
    others[0].legend(loc="upper left")
    others[1].set_title("(c) box")
    others[1].sharey(others[0])
    text = (
        f"{gas_title(study, 'simple')}. (a) The drift, averaged over each drive's strengths, "
        "over first order with the gas's friction and the paper's ā. The band is the gas's ā over "
        "the paper's, from a body at rest. (b, c) The same measurement at rest, in other gases."
    )
    return caption(figure, study, text)


def _against_mass(study: Study, ax: Axes) -> None:
    excess = study.gas[1].over(study.point("at-rest").asymmetry)
    ax.axhspan(excess.value - excess.error, excess.value + excess.error, color="0.85", linewidth=0)
    for number, (name, by_mass) in enumerate(series(study).items()):
        # The band has the asymmetry's error, so the points leave it out.
        value, error = np.array([each.drift for each in by_mass.values()]).T * excess.value
        error = np.sqrt(np.maximum(error**2 - (value * excess.error / excess.value) ** 2, 0))
        masses = np.array(list(by_mass)) * 1.025 ** (number - 2)  # so that series do not overlap
        ax.errorbar(masses, value, error, **_joined(number), label=name)
    ax.axhline(1, color=styles.GREY, linestyle=":", linewidth=0.9)
    ax.set(ylabel="drift / the paper's first order", title="(a) the approach to a heavy body")
    _logarithmic(ax, "$M$", list(by_mass))
    ax.legend(loc=(0.01, 0.15))


def _joined(number: int) -> dict[str, Any]:
    return styles.POINTS | styles.series_style(number) | {"linestyle": "-", "linewidth": 0.7}


def _logarithmic(ax: Axes, label: str, ticks: list[float]) -> None:
    ax.set(xlabel=label, xscale="log")
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
    ax.margins(x=0.1)


def tables(study: Study) -> list[list[list[str]]]:
    """The figure's numbers, under their headings."""
    drives = series(study)
    heading = ["Drift ÷ the gas's first order (ideal: exact ÷ first order)"]
    drifts = [heading + [f"M = {mass:g}" for mass in drives["simple"]]]
    for name, by_mass in drives.items():
        drifts.append([name, *(f"{drift} ({ideal:.2f})" for drift, ideal in by_mass.values())])
    at_rest = [["Gas", "Friction ÷ ideal", "Asymmetry ÷ ideal"]]
    for name, key in AT_REST.items():
        at_rest += [[f"`{key}` = {at:g}", *map(str, ratios)] for at, *ratios in gases(study, name)]
    return [drifts, at_rest]
