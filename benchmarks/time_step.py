"""The error against the time step, its order of convergence, and what is left at the default.

    python benchmarks/time_step.py --out results

Writes time_step.json and time_step.png. It uses a light, driven body among point particles:
static averages in equilibrium have no step error. Run again, it reuses or extends its stores.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import gpusim
from gpusim.model import Point, scales

STEPS = [0.2, 0.4, 0.625, 0.8, 1.0, 1.25, 1.6]
DRIVES = {"simple": 0.067, "schienbein-gruler": 0.29}
GAS = {"mass": 5.0, "radius": 0.0}
DURATION = 200_000
MEASURES = {
    "mean_square_velocity": r"$\langle v^2\rangle$",
    "repeat_hit_fraction": "share of repeated hits",
    "mean_velocity": r"$\langle v\rangle$",
}


def law(dt: np.ndarray, limit: float, slope: float, order: float) -> np.ndarray:
    return limit + slope * dt**order


def fit_order(values: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    fit, covariance = curve_fit(law, STEPS, values, [values[0], 0.01, 2], errors, True)
    return fit[2], np.sqrt(covariance[2, 2])


def extrapolate(values: np.ndarray, errors: np.ndarray, order: float, dt: float) -> dict[str, Any]:
    """The value at a vanishing step, and the relative error at `dt`."""
    powers = np.array(STEPS) ** order
    (slope, limit), covariance = np.polyfit(powers, values, 1, w=1 / errors, cov="unscaled")
    left = [slope * dt**order / limit, np.sqrt(covariance[0, 0]) * dt**order / abs(limit)]
    measured = {"values": values.tolist(), "errors": errors.tolist()}
    return {**measured, "limit": limit, "slope": slope, "order": order, "error_at_default": left}


def draw(axes: Axes, result: dict[str, Any], label: str, marker: str) -> None:
    limit, steps = result["limit"], np.linspace(0, max(STEPS), 50)
    shifts, errors = np.divide(result["values"], limit) - 1, np.divide(result["errors"], abs(limit))
    points = axes.errorbar(STEPS, 100 * shifts, 100 * errors, fmt=marker, ms=4, label=label)
    curve = law(steps, 0, 100 * result["slope"] / limit, result["order"])
    axes.plot(steps, curve, color=points[0].get_color(), lw=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write")
    parser.add_argument("--replicas", type=int, default=400, help="for each drive and step")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    panels = dict(zip(MEASURES, figure.subplots(1, len(MEASURES)), strict=True))
    results: dict[str, Any] = {"dt": STEPS}
    for (kind, gamma_hat), marker in zip(DRIVES.items(), "os", strict=True):
        keys = {**GAS, "kind": kind, "gamma_hat": gamma_hat}
        run = {"replicas": options.replicas, "duration": DURATION, "sample_interval": 2000}
        data = gpusim.run(gpusim.Scan(**keys, **run, dt=STEPS), options.out / f"step-{kind}.zarr")
        summary = gpusim.summarize(data, predictions=False)
        default = scales.accurate_step(Point(**keys))
        series = {
            name: (summary[name].values, summary[f"{name}_error"].values) for name in MEASURES
        }
        # Only the repeats change enough to show the order, so it serves for the others too.
        order, order_error = results[f"{kind}, order"] = fit_order(*series["repeat_hit_fraction"])
        print(f"{kind}: order {order:.2f} ± {order_error:.2f}. At dt = {default:g}, the error in")
        for name, axes in panels.items():
            result = extrapolate(*series[name], order, default)
            results[f"{kind}, {name}"] = result
            draw(axes, result, kind, marker)
            print("  {:<22}{:+.2%} ± {:.2%}".format(name, *result["error_at_default"]))
            axes.axvline(default, color="0.6", ls=":", lw=1)
            axes.set(xlabel="dt", ylabel=f"error in {MEASURES[name]} (%)")
    figure.axes[0].legend(frameon=False)
    figure.savefig(options.out / "time_step.png", dpi=110)
    (options.out / "time_step.json").write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
