"""Why the simulated drift exceeds theory: one parameter at a time, against the exact solution."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from gpusim.model import Point
from gpusim.paper._captions import caption, model
from gpusim.paper._measured import Measured, measured
from gpusim.paper._scans import UNDRIVEN
from gpusim.paper._study import Study
from gpusim.plot import _labels as labels
from gpusim.plot import _style as look
from gpusim.plot._selection import only_point, slices
from gpusim.plot._theory import exact_value

BASE = "excess-thermostat"
# Each scan, with the parameter that names its points.
SWEEPS = {
    BASE: "gamma_th",
    "excess-box": "box",
    "excess-radius": "radius",
    "excess-mass": "mass",
    "excess-step": "dt",
}
SCANS = tuple(name + ending for name in SWEEPS for ending in ("", UNDRIVEN))
TITLES = ("thermostat", "box, at fixed density", "disk radius", "body mass", "time step")


@dataclass(frozen=True)
class Excess:
    """One point. Each ratio is to the exact ideal reservoir at the same mass."""

    parameters: dict[str, float]
    drift: Measured
    drift_ratio: Measured
    matched_drift_ratio: Measured  # to an ideal reservoir dense enough to give the same friction
    square_velocity_ratio: Measured
    friction_ratio: Measured  # undriven, like the next two
    hit_rate: Measured
    undriven_repeats: Measured
    repeats: Measured


def sweep(study: Study, name: str) -> list[Excess]:
    """A scan's points, with the base point among them, in order of the swept parameter."""
    driven, undriven = study.summary(name), study.summary(name + UNDRIVEN)
    keys = [str(key) for key in driven.dims]
    points = list(map(_excess, slices(driven, keys), slices(undriven, keys)))
    if name != BASE:
        points.append(base(study))
    return sorted(points, key=lambda point: point.parameters[SWEEPS[name]])


def base(study: Study) -> Excess:
    return _excess(*(study.summary(name).sel(gamma_th=1) for name in (BASE, BASE + UNDRIVEN)))


def _excess(driven: xr.Dataset, undriven: xr.Dataset) -> Excess:
    point, drift = only_point(driven), measured(driven, "mean_velocity")
    friction = measured(undriven, "friction").over(exact_value(only_point(undriven), "friction"))
    # The ideal reservoir's friction is proportional to its density.
    matched = friction.through(lambda ratio: exact_value(_denser(point, ratio), "mean_velocity"))
    square = measured(driven, "mean_square_velocity")
    return Excess(
        parameters={key: driven[key].item() for key in SWEEPS.values()},
        drift=drift,
        drift_ratio=drift.over(exact_value(point, "mean_velocity")),
        matched_drift_ratio=drift.over(matched),
        square_velocity_ratio=square.over(exact_value(point, "mean_square_velocity")),
        friction_ratio=friction,
        hit_rate=measured(undriven, "body_collision_rate"),
        undriven_repeats=measured(undriven, "repeat_hit_fraction"),
        repeats=measured(driven, "repeat_hit_fraction"),
    )


def _denser(point: Point, ratio: float) -> Point:
    return replace(point, box=point.box / math.sqrt(ratio))


# For each row of the figure: its y label, and the two fields shown with their legends.
_ROWS = {
    "drift / ideal": {"drift_ratio": "same density", "matched_drift_ratio": "same friction"},
    "measured / ideal": {
        "friction_ratio": "friction, undriven",
        "square_velocity_ratio": r"$\langle v^2\rangle$, driven",
    },
    "share of repeat hits": {"undriven_repeats": "undriven", "repeats": "driven"},
}


def figure_excess(study: Study) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    grid = figure.subplots(
        len(_ROWS), len(SWEEPS), sharex="col", sharey="row", width_ratios=[1.9, 1.3, 1, 1, 1]
    )
    origin = base(study).parameters
    for column, (name, key), title in zip(grid.T, SWEEPS.items(), TITLES, strict=True):
        points = sweep(study, name)
        x = [point.parameters[key] for point in points]
        for ax, fields in zip(column, _ROWS.values(), strict=True):
            for number, (field, label) in enumerate(fields.items()):
                y, error = np.array([getattr(point, field) for point in points]).T
                style = look.POINTS | look.series_style(number) | {"linestyle": "-"}
                ax.errorbar(x, y, error, **style, linewidth=0.7, label=label)
            ax.axvline(origin[key], color="0.9", linewidth=7, zorder=0)
            ax.axhline(0 if ax is column[-1] else 1, color=look.GREY, linestyle=":", linewidth=0.9)
            ax.margins(x=0.15)
        column[0].set_title(title)
        column[-1].set(xlabel=labels.axis_label(key), xscale="linear" if key == "radius" else "log")
        column[-1].set_xticks(x, [f"{value:g}" for value in x])
        column[-1].xaxis.set_minor_locator(NullLocator())
    for ax, label in zip(grid[:, 0], _ROWS, strict=True):
        ax.set_ylabel(label)
        ax.legend()
    drive = study.point(BASE).gamma_hat
    text = (
        rf"{model(study, BASE)} wherever the radius is not varied; simple drive with "
        rf"$\hat\gamma$ = {drive:g}. Grey bands mark the base point. Ideal is the exact solution "
        "for an ideal reservoir: at the same density, or dense enough to have the γ measured at "
        "each point."
    )
    return caption(figure, study, text)


def table(study: Study) -> list[list[str]]:
    """The figure's numbers, under their headings."""
    columns = {
        "drift": "Drift",
        "drift_ratio": "÷ ideal, same density",
        "matched_drift_ratio": "÷ ideal, same friction",
        "friction_ratio": "Friction ÷ ideal",
        "square_velocity_ratio": "⟨v²⟩ ÷ ideal",
        "hit_rate": "Hit rate, undriven",
        "undriven_repeats": "Repeats, undriven",
        "repeats": "Repeats, driven",
    }
    origin = base(study)
    points = {"base": origin}
    for name, key in SWEEPS.items():
        changed = (each for each in sweep(study, name) if each.parameters != origin.parameters)
        points |= {f"`{key}` = {each.parameters[key]:g}": each for each in changed}
    rows = [[label, *(str(getattr(each, c)) for c in columns)] for label, each in points.items()]
    return [["Change", *columns.values()], *rows]
