"""Runs the scans in this folder, and draws the manual's figures from them.

    python examples/motors/draw.py FOLDER [NAME ...]

FOLDER receives the stores and the figures. A second call carries on from what is there.
"""

import sys
from pathlib import Path

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import gpusim
from gpusim import plot, theory
from gpusim.analysis import jackknife


def panels(count: int) -> list[Axes]:
    figure = Figure(figsize=(3.9 * count, 3.1), layout="constrained")
    return list(figure.subplots(1, count, squeeze=False)[0])


def granular_rotor(data: xr.Dataset) -> Axes:
    return plot.drift(data, *panels(1), scaled=False)


def granular_ratchet(data: xr.Dataset) -> Axes:
    ax = plot.drift(data, *panels(1), scaled=False, first_order=False)
    ax.set_ylim(-0.02, 0.04)
    return ax


def dragged(data: xr.Dataset) -> Axes:
    return plot.measurement(data, "gas_force", *panels(1))


def free_triangle(data: xr.Dataset) -> Axes:
    left, right = panels(2)
    summary = gpusim.summarize(data, predictions=False)
    options = {"scaled": False, "first_order": False, "exact": False}
    plot.drift(summary, left, **options)
    plot.measurement(summary, "diffusion", right, **options).set_yscale("log")
    return right


def two_triangles(data: xr.Dataset) -> Axes:
    left, right = panels(2)
    summary = gpusim.summarize(data)
    plot.drift(summary, left, scaled=False)
    apart = summary.drop_sel(kT=1)
    names = "diffusion", "entropy_production", "mean_velocity"
    diffusion, entropy, drift = (apart[name] for name in names)
    shares = [apart[f"{name}_error"] / apart[name] for name in names]
    product = 2 * diffusion * entropy / drift**2
    error = product * np.sqrt(shares[0] ** 2 + shares[1] ** 2 + (2 * shares[2]) ** 2)
    right.errorbar(apart.kT, product, error, fmt="o", markersize=4, label="simulation")
    temperatures = np.geomspace(0.1, 4, 14)
    exact = theory.predict(gpusim.store.scan_of(data).replace(kT=temperatures))
    entropy = -exact.exact_heat_flow / exact.kT - exact.exact_heat_flow_2
    product = 2 * exact.exact_diffusion * entropy / exact.exact_velocity**2
    right.plot(exact.kT, product, color="black", linewidth=1, label="exact")
    right.axhline(2, color="grey", linestyle="--", label="the bound")
    right.set(xscale="log", yscale="log", xlabel=r"$k_\mathrm{B}T$")
    right.set_ylabel(r"$2D\sigma/\langle v\rangle^2$")
    right.legend()
    return right


def refrigerator(data: xr.Dataset) -> Axes:
    summary, axes = gpusim.summarize(data, predictions=False), panels(2)
    for name, ax in zip(("heat_flow", "heat_flow_2"), axes, strict=True):
        plot.measurement(summary, name, ax).axhline(0, color="0.8", linewidth=0.6)
    return ax


def onsager(data: xr.Dataset) -> Axes:
    summary, axes = gpusim.summarize(data, predictions=False), panels(2)
    for name, ax in zip(("mean_velocity", "heat_flow"), axes, strict=True):
        plot.phase_diagram(summary, name, ax)
    return ax


def fluctuation_theorem(data: xr.Dataset) -> Axes:
    left, right = panels(2)
    data = data.load()
    data["entropy"] = data.heat_2 * (1 / data.kT - 1 / data.kT_2)
    mean, error = jackknife(lambda part: np.exp(-part.entropy).mean("replica"), data)
    left.errorbar(data.time, mean, error, fmt="o", markersize=3, label=r"$\langle e^{-S}\rangle$")
    typical = np.exp(-data.entropy.mean("replica"))
    left.plot(data.time, typical, "--", color="grey", label=r"$e^{-\langle S\rangle}$")
    left.axhline(1, color="black", linewidth=0.8)
    left.set(xlabel="$t$")
    left.legend()
    right.hist(data.entropy.isel(time=-1), bins=60, density=True, log=True, histtype="step")
    right.axvline(0, color="black", linewidth=0.8)
    right.set(xlabel=f"$S$ at $t = {float(data.time[-1]):g}$", ylabel="probability density")
    return right


def gear(data: xr.Dataset) -> Axes:
    left, right = panels(2)
    plot.drift(data, left, scaled=False)
    return plot.gas_map(data.sel(turn_rate=0.1), "density", right)


def wake(data: xr.Dataset) -> Axes:
    for gamma_hat, ax in zip((0.29, 0, -0.1), panels(3), strict=True):
        plot.gas_map(data.sel(gamma_hat=gamma_hat), "density", ax, direction="backward")
        ax.set_title(rf"$\hat\gamma = {gamma_hat}$, moving apex first")
    return ax


def main(folder: str, *names: str) -> None:
    matplotlib.rcParams.update({"font.size": 9, "legend.fontsize": 7.5, "legend.frameon": False})
    drawings = [granular_rotor, dragged, granular_ratchet, free_triangle, two_triangles]
    drawings += [refrigerator, onsager, fluctuation_theorem, gear, wake]
    for draw in drawings:
        if (name := draw.__name__) in names or not names:
            data = gpusim.run(
                Path(__file__).with_name(f"{name}.toml"), Path(folder, f"{name}.zarr")
            )
            draw(data).figure.savefig(Path(folder, f"{name}.png"), dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
