"""The shipped scan files, which are at full quality, and what the other qualities change."""

from importlib import resources
from typing import Any

from gpusim.scan import Scan

QUALITIES = ("quick", "full", "tiny")
UNDRIVEN = "-undriven"  # a name with this ending is the same file with gamma_hat = 0
IDEAL = "ideal"  # stands in for the masses at which a quick run of the gas would be noise

_QUICK: dict[str, dict[str, Any]] = {
    "friction": {"replicas": 200, "duration": 200_000},
    "thermostat": {"replicas": 100, "duration": 120_000},
    "active": {"replicas": 64, "duration": 60_000, "sample_interval": 100},
    "negative": {
        "mass": [5, 10, 20],
        "gamma_hat": [-0.13, -0.11, -0.09, -0.07, -0.03],
        "replicas": 12,
        "duration": 50_000,
        "burn_in": 15_000,
    },
    "positive": {"mass": [5], "gamma_hat": [0.02, 0.05, 0.1, 0.18, 0.29], "replicas": 150},
    "simple": {
        "mass": [5],
        "gamma_hat": [-0.03, -0.02, -0.01, 0, 0.02, 0.05, 0.1, 0.18, 0.29],
        "replicas": 100,
    },
    IDEAL: {
        "model": "ideal",
        "kind": ["simple", "rayleigh-helmholtz", "depot", "schienbein-gruler"],
        "mass": [5, 10, 20],
        "gamma_hat": [0.02, 0.05, 0.1, 0.18, 0.29],
        "replicas": 100,
        "duration": 2_500_000,
        "sample_interval": 25_000,
    },
    "heavy": {"mass": 20, "replicas": 150},
    "fluctuations": {"replicas": 12, "burn_in": 15_000},
    "active-brownian": {"mass": [5], "replicas": 60},
    "dry-friction": {"duration": 200_000},
    "dry-friction-ideal": {"model": "ideal"},
    "constant-force-ideal": {"model": "ideal"},
    "excess-thermostat": {"replicas": 300},
    "excess-box": {"replicas": 300},
    "excess-radius": {"radius": [0.5, 2], "replicas": 90},
    "excess-mass": {"mass": [10, 20], "replicas": 900},
    "excess-step": {"replicas": 100},
}
# The friction needs fewer replicas than the drift does.
_UNDRIVEN_REPLICAS = {
    "excess-thermostat": 100,
    "excess-box": 50,
    "excess-radius": 30,
    "excess-mass": 150,
    "excess-step": 40,
}
_FULL_UNDRIVEN_REPLICAS = 2000
_TINY = {"replicas": 3, "duration": 1500, "sample_interval": 250, "burn_in": 250}
_TINY_FRICTION = {"replicas": 16, "duration": 40_000}  # other scans need it to be measurable


def matched_pair(quality: str) -> tuple[str, str]:
    """Fig. 3's scans. In a gas, the constant force's drift takes too long to resolve quickly."""
    ending = "" if quality == "full" else f"-{IDEAL}"
    return f"dry-friction{ending}", f"constant-force{ending}"


def load(name: str, quality: str) -> Scan:
    """The named scan, before any measured value is put into it."""
    if name.endswith(UNDRIVEN):
        name = name.removesuffix(UNDRIVEN)
        replicas = {"quick": _UNDRIVEN_REPLICAS[name], "full": _FULL_UNDRIVEN_REPLICAS}
        return load(name, quality).replace(gamma_hat=0, replicas=replicas.get(quality, 2))
    stem = "positive" if name == IDEAL else name.removesuffix(f"-{IDEAL}")
    file = resources.files(__package__) / "scans" / f"{stem}.toml"
    with resources.as_file(file) as path:
        scan = Scan.from_file(path)
    if quality == "full":
        return scan
    scan = scan.replace(**{"radius": 0} | _QUICK[name])
    if quality == "quick":
        return scan
    ends = {
        key: list(dict.fromkeys([values[0], values[-1]]))
        for key, values in scan.axes.items()
        if key in ("gamma_hat", "mass", "v_self")
    }
    return scan.replace(**ends, **(_TINY_FRICTION if name == "friction" else _TINY))
