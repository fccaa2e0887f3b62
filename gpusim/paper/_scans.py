"""The shipped scan files, which are at full quality, and what the other qualities change."""

from importlib import resources
from typing import Any

from gpusim.scan import Scan

QUALITIES = ("quick", "standard", "full", "tiny")
IDEAL = "ideal"  # a name with this ending is the same file in the ideal reservoir
SG = "schienbein-gruler"
TRIANGLE, ROD = 0, 1  # their places on the axis `theta` of the scan "active"
# The relative error of a drift that comes from reversals. Tiny runs are too short to reverse at any
# point, and are left as they are.
TRUE_DRIFT_TARGETS = {"quick": 0.1, "standard": 0.03, "full": 0.02}

_DISSIPATING = [0.03, 0.07, 0.15, 0.29]
_PUMPING = [-0.13, -0.11, -0.09, -0.07, -0.03]
_LIGHT = [5, 10, 20]
_QUICK_TARGET = {"mass": _LIGHT, "duration": 25_000, "replicas": 384, "target_error": 0.1}
_STANDARD_TARGET = {"duration": 100_000, "sample_interval": 1000, "target_error": 0.06}

# The keys that a quality changes in each scan. Below full quality, the disks are also points.
_QUICK: dict[str, dict[str, Any]] = {
    "friction": {"replicas": 200, "duration": 200_000},
    "at-rest": {"replicas": 1500},
    "at-rest-thermostat": {"replicas": 500},
    "at-rest-box": {"replicas": 500},
    "thermostat": {"replicas": 100, "duration": 120_000},
    "active": {"replicas": 64, "duration": 60_000, "sample_interval": 100},
    "negative": {
        "mass": _LIGHT,
        "gamma_hat": _PUMPING,
        "replicas": 10,
        "duration": 30_000,
        "burn_in": 15_000,
    },
    "positive": {**_QUICK_TARGET, "gamma_hat": _DISSIPATING},
    "simple": {**_QUICK_TARGET, "gamma_hat": [-0.03, -0.02, *_DISSIPATING]},
    "paths": {"replicas": 100},
    "heavy": {"mass": 20, "replicas": 64},
    "fluctuations": {"replicas": 12, "burn_in": 15_000},
    "active-brownian": {"mass": [5], "replicas": 60},
    "dry-friction": {"duration": 100_000},
    "dry-friction-ideal": {"model": "ideal"},
    "constant-force-ideal": {"model": "ideal"},
}
_STANDARD: dict[str, dict[str, Any]] = _QUICK | {
    "at-rest": {"replicas": 5000},
    "negative": {
        **_STANDARD_TARGET,
        "gamma_hat": _PUMPING,
        "replicas": 256,
        "duration": 80_000,
        "burn_in": 20_000,
    },
    "positive": {**_STANDARD_TARGET, "gamma_hat": _DISSIPATING, "replicas": 384},
    "simple": {
        **_STANDARD_TARGET,
        "gamma_hat": [-0.03, -0.02, -0.01, *_DISSIPATING],
        "replicas": 384,
    },
    "heavy": {"replicas": 640},
}
_TINY = {"replicas": 3, "duration": 1500, "sample_interval": 250, "burn_in": 250}
_TINY_FRICTION = {"replicas": 16, "duration": 40_000}  # other scans need it to be measurable
_TINY_AT_REST = {"replicas": 3, "duration": 4000}


def matched_pair(quality: str) -> tuple[str, str]:
    """Fig. 3's scans. In a gas, the constant force's drift takes too long to resolve quickly."""
    ending = "" if quality == "full" else f"-{IDEAL}"
    return f"dry-friction{ending}", f"constant-force{ending}"


def run_times_scan(quality: str) -> Scan:
    """Fig. 2(a) at its strongest drive, so that the two figures share their reversals."""
    scan = load("negative", quality)
    scan = scan.replace(kind="rayleigh-helmholtz", gamma_hat=min(scan.axes["gamma_hat"]))
    if quality == "tiny":
        return scan.replace(model="ideal", mass=[5, 10])
    # In the gas, a lighter body has no clear forward peak in P(v).
    return scan.replace(mass=[20, 30, 50] if quality == "quick" else [20, 30, 50, 70, 100])


def load(name: str, quality: str) -> Scan:
    """The named scan, before any measured value is put into it."""
    file = resources.files(__package__) / "scans" / f"{name.removesuffix(f'-{IDEAL}')}.toml"
    with resources.as_file(file) as path:
        scan = Scan.from_file(path)
    if quality == "full":
        return scan
    scan = scan.replace(radius=0, **(_STANDARD if quality == "standard" else _QUICK)[name])
    if quality != "tiny":
        return scan
    ends = {
        key: list(dict.fromkeys([values[0], values[-1]]))
        for key, values in scan.axes.items()
        if key in ("gamma_hat", "mass", "v_self")
    }
    others = _TINY_AT_REST if name.startswith("at-rest") else _TINY
    return scan.replace(**ends, **(_TINY_FRICTION if name == "friction" else others))
