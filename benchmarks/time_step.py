"""The error against the time step, its order of convergence, and what is left at the default.

    python benchmarks/time_step.py --out results

Writes time_step.json and time_step.png. It uses a light, driven body in the paper's gas of points:
in equilibrium the scheme has no step error at all. Run again, it reuses or extends its stores.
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


def converge(values: np.ndarray, errors: np.ndarray, default: float) -> dict[str, Any]:
    """Fits limit + slope dt^2, and then the order as well if the step error is resolved."""
    steps = np.array(STEPS)

    def law(dt: np.ndarray, limit: float, slope: float, order: float = 2.0) -> np.ndarray:
        return limit + slope * dt**order

    weights = {"sigma": errors, "absolute_sigma": True}
    (limit, slope), covariance = curve_fit(law, steps, values, [values[0], 0], **weights)
    slope_error = np.sqrt(covariance[1, 1])
    result = {
        "values": values.tolist(),
        "errors": errors.tolist(),
        "limit": limit,
        "slope": slope,
        "error_at_default": [slope * default**2 / limit, slope_error * default**2 / abs(limit)],
        "order": None,
    }
    if abs(slope) > 8 * slope_error:
        fit, covariance = curve_fit(law, steps, values, [limit, slope, 2], **weights)
        result["order"] = [fit[2], np.sqrt(covariance[2, 2])]
    return result


def draw(axes: Axes, result: dict[str, Any], label: str, marker: str) -> None:
    limit, steps = result["limit"], np.linspace(0, max(STEPS), 50)
    shifts, errors = np.divide(result["values"], limit) - 1, np.divide(result["errors"], abs(limit))
    points = axes.errorbar(STEPS, 100 * shifts, 100 * errors, fmt=marker, ms=4, label=label)
    axes.plot(steps, 100 * result["slope"] * steps**2 / limit, color=points[0].get_color(), lw=1)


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
        for name, axes in panels.items():
            result = converge(summary[name].values, summary[f"{name}_error"].values, default)
            results[f"{kind}, {name}"] = result
            draw(axes, result, kind, marker)
            order = "{:.2f} ± {:.2f}".format(*result["order"]) if result["order"] else "unresolved"
            left = "{:+.3%} ± {:.3%}".format(*result["error_at_default"])
            print(f"{kind:<19}{name:<22}order {order:<13} error at dt = {default:g}: {left}")
            axes.axvline(default, color="0.6", ls=":", lw=1)
            axes.set(xlabel="dt", ylabel=f"error in {MEASURES[name]} (%)")
    figure.axes[0].legend(frameon=False)
    figure.savefig(options.out / "time_step.png", dpi=110)
    (options.out / "time_step.json").write_text(json.dumps(results, indent=2) + "\n")


if __name__ == "__main__":
    main()
