"""From the repeats' tallies to run times and velocities, with errors."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from gpusim.kernels.rounds import BACKWARD, FORWARD
from gpusim.splitting._copies import Floats
from gpusim.splitting._ensemble import Records

RUN_TIMES = ("forward_run_time", "backward_run_time")
ESTIMATES = (
    *RUN_TIMES,
    "forward_fraction",
    "forward_velocity",
    "backward_velocity",
    "mean_velocity",
)
SUMS = ("time", "distance", "reversals", "arrivals")


def estimates_from(tallies: Records, is_split: bool) -> dict[str, float]:
    """Each with its `_error`, from the jackknife. NaN where there have been too few reversals."""
    repeats = len(tallies)
    others = 1 - np.eye(repeats)
    with np.errstate(divide="ignore", invalid="ignore"):
        pooled = _values({name: tallies[name].sum(axis=0) for name in SUMS}, is_split)
        partial = _values({name: np.tensordot(others, tallies[name], 1) for name in SUMS}, is_split)
        # Dividing first keeps the square of a long run time within range.
        spread = (partial / pooled[:, None]).std(axis=1) * np.abs(pooled)
    # Student's factor makes two errors cover 95%, though they come from few repeats.
    errors = spread * np.sqrt(repeats - 1) * stdtrit(repeats - 1, 0.975) / ndtri(0.975)
    found = {}
    for name, value, error in zip(ESTIMATES, pooled, errors, strict=True):
        found[name], found[f"{name}_error"] = (value, error) if error < np.inf else (np.nan,) * 2
    return {name: float(number) for name, number in found.items()}


def relative_error(estimates: dict[str, float]) -> float:
    """That of the less certain run time."""
    errors = [estimates[f"{name}_error"] / estimates[name] for name in RUN_TIMES]
    return math.nan if any(map(math.isnan, errors)) else max(errors)


def _values(sums: dict[str, Floats], is_split: bool) -> Floats:
    """In the order of ESTIMATES. Sums are over (..., home, direction), or else (..., home)."""
    # The body makes one passage from each peak in turn, so each population counts per arrival.
    passages = sums["arrivals"][..., None] if is_split else 1
    time, distance, reversals = (
        (sums[name] / passages).sum(axis=-2).T for name in ("time", "distance", "reversals")
    )
    run_time, velocity = time / reversals, distance / time
    fraction = run_time / run_time.sum(axis=0)
    return np.array(
        [
            run_time[FORWARD],
            run_time[BACKWARD],
            fraction[FORWARD],
            velocity[FORWARD],
            velocity[BACKWARD],
            (fraction * velocity).sum(axis=0),
        ]
    )
