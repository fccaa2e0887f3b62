"""Distributions and trajectories: Figs. 1(c), 3, S1, S2 and S3."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusim import plot
from gpusim.drawing import labels, styles
from gpusim.paper._scans import ROD, TRIANGLE, matched_pair
from gpusim.paper._study import (
    CAPTION_HEIGHT,
    DRY_FRICTION,
    Study,
    caption,
    gas_title,
    measured_gamma,
)


def figure_1c(study: Study) -> Figure:
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    _distributions(study, "rayleigh-helmholtz", ax)
    return caption(figure, study, _active_settings(study))


def figure_s1(study: Study) -> Figure:
    figure, axes = styles.panels(1, 2, extra_height=CAPTION_HEIGHT)
    for letter, kind, ax in zip("ab", ("depot", "schienbein-gruler"), axes, strict=True):
        _distributions(study, kind, ax, f"({letter}) ")
    return caption(figure, study, _active_settings(study))


def figure_s2(study: Study) -> Figure:
    data = study.data("active")
    figure, axes = styles.panels(1, 3, extra_height=CAPTION_HEIGHT)
    for letter, kind, ax in zip("abc", data["kind"].values, axes, strict=True):
        for body, style in _bodies(data.sel(kind=kind)):
            plot.trajectories(body, ax, replicas=3, **style)
        ax.set_title(f"({letter}) {labels.KINDS[kind]}")
    axes[0].legend(loc="lower left")
    return caption(figure, study, f"Three replicas of each body. {_active_settings(study)}")


def figure_s3(study: Study) -> Figure:
    data = study.data("paths")
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    for number, gamma_hat in enumerate(data["gamma_hat"].values):
        label, body = labels.values_label({"gamma_hat": gamma_hat}), data.sel(gamma_hat=gamma_hat)
        plot.mean_trajectory(body, ax, color=styles.COLOURS[number], label=label)
    ax.legend(loc="lower left")
    text = (
        f"{gas_title(study, 'paths')}, simple drive, M = {study.point('paths').mass:g}. Means of "
        f"{data.sizes['replica']} replicas, in bands of one standard error. Axes unscaled."
    )
    return caption(figure, study, text)


def figure_3(study: Study) -> Figure:
    damped, pushed = matched_pair(study.quality)
    point, gamma = study.point(pushed), study.gamma_for(pushed)
    force = f"{1000 * point.force / (gamma * point.v0):.1f}"
    figure, (ax,) = styles.panels(extra_height=CAPTION_HEIGHT)
    label = rf"constant force, $f = {force}\times10^{{-3}}\,\gamma v_0$"
    plot.mean_trajectory(study.data(pushed), ax, color=styles.BLUE, label=label)
    label = rf"Schienbein–Gruler, $\hat\gamma/\gamma = {DRY_FRICTION}$"
    plot.mean_trajectory(study.data(damped), ax, color=styles.RED, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.2 * (high - low), high)
    ax.legend(loc="lower left")
    source = (
        f"γ = {gamma:.4f} from Eq. 6" if not point.reservoir.has_disks else measured_gamma(study)
    )
    text = (
        f"{gas_title(study, pushed)}, M = {point.mass:g}. Means of {study.scan(pushed).replicas} "
        f"replicas, in bands of one standard error. {source}."
    )
    return caption(figure, study, text)


def _distributions(study: Study, kind: str, ax: Axes, prefix: str = "") -> None:
    data = study.data("active").sel(kind=kind)
    summary = study.plain_summary("active").sel(kind=kind)
    speed = summary["mean_square_velocity"].max().item() ** 0.5
    edges = (speed + 5 * study.point("active").v0) * np.linspace(-1, 1, 62)
    for body, style in _bodies(data):
        style |= {
            "linestyle": "-",
            "linewidth": 0.9,
            "marker": "s" if style["color"] == styles.RED else "o",
        }
        plot.velocity_distribution(
            body, ax, bins=edges, first_order=False, exact=False, legend=False, **style
        )
    ax.set_ylim(0, 1.12 * ax.get_ylim()[1])
    ax.set_title(prefix + labels.KINDS[kind])
    ax.legend(loc="upper right")


def _bodies(data: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    yield data.isel(theta=ROD), {"color": styles.RED, "label": r"rod, $\theta = \pi/2$"}
    yield data.isel(theta=TRIANGLE), {"color": styles.BLUE, "label": r"triangle, $\theta = \pi/4$"}


def _active_settings(study: Study) -> str:
    point = study.point("active")
    drive = f"{point.gamma_hat:g}".replace("-", "−")
    return (
        rf"{gas_title(study, 'active')}, M = {point.mass:g}, $\hat\gamma$ = {drive}. "
        "Axes unscaled."
    )
