"""The long-time diffusion coefficient, from the growth of the displacement's variance.

Beyond the velocity's correlation time t_c the variance follows the line 2 D (lag - t_c). Each
pair of lags gives such a line, and so both D and t_c. Longer lags are noisier, so the estimate
comes from the first pair that lies far beyond t_c and that no later pair contradicts.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._ratio import Array, Ratio, divide
from gpusim.analysis._totals import Estimate

RUNGS_PER_DOUBLING = 3
CORRELATION_TIMES = 4  # the least that the shorter lag must span
SHORTEST_RUN = 8  # correlation times
TAIL_IN_ERRORS = 0.5  # the most that correlations beyond the lags may add to D
CONTRADICTION = 4  # standard errors
NOISIEST = 0.35  # relative error beyond which a pair says nothing


class _Line(NamedTuple):
    """The line 2 (diffusion * lag - offset) through the variance at the lags `early` and `late`."""

    early: float
    late: float
    diffusion: float
    offset: float
    error: float
    noise: float


def lag_ladder(samples: int) -> NDArray[np.int64]:
    """Lags from one sample to the whole run, spaced about evenly in their logarithm."""
    longest = max(samples - 1, 0)
    doublings = np.arange(RUNGS_PER_DOUBLING * longest.bit_length()) / RUNGS_PER_DOUBLING
    rungs = np.rint(2**doublings).astype(np.int64)
    return np.unique(np.append(rungs[rungs < 0.9 * longest], longest)) if longest else rungs


def square_displacements(position: Array, lags: NDArray[np.int64]) -> tuple[Array, Array]:
    """For each (replica, lag): the sum of squares over time origins, and the number of origins."""
    sums, origins = np.empty((2, len(position), len(lags)))
    has_gaps = bool(np.isnan(position).any())
    for column, lag in enumerate(lags):
        steps = position[:, lag:] - position[:, :-lag]
        origins[:, column] = steps.shape[1]
        if has_gaps:
            gaps = np.isnan(steps)
            steps[gaps] = 0
            origins[:, column] -= gaps.sum(axis=1)
        sums[:, column] = np.einsum("rt,rt->r", steps, steps)
    return sums, origins


def estimate_diffusion(
    positions: Iterable[Array], samples: int, spacing: float, drift: float, total_time: float
) -> Estimate:
    """D [length^2/time] from blocks of (replica, time), or NaN if the run is too short.

    `drift` is the ensemble's mean velocity, and `total_time` the time that it was measured over.
    """
    lines = _fit_lines(positions, samples, spacing, drift, total_time)
    best = Estimate()
    # The part of the motion whose correlations are known to have died out.
    fast = _Line(0, 0, 0, 0, 0, 0)
    for index, line in enumerate(lines):
        if line.diffusion <= 0:
            continue
        # Judging a line by its own t_c would favour those that happen to be low. So t_c comes
        # from half the lag, unless the line's own is clearly longer.
        pilot = lines[max(index - RUNGS_PER_DOUBLING, 0)]
        correlation_time = max(
            _correlation_time(pilot, fast),
            _correlation_time(line, fast) - 2 * line.noise * line.early,
        )
        longest = min(line.early / CORRELATION_TIMES, lines[-1].late / SHORTEST_RUN)
        if correlation_time > longest:
            continue
        missed = _missed_share(correlation_time, line)
        tail = (line.diffusion - fast.diffusion) * missed / (1 - missed)
        is_tail_small = abs(tail) <= TAIL_IN_ERRORS * line.noise * line.diffusion
        if _is_plateau(line.diffusion + tail, lines[index + 1 :]):
            best = Estimate(line.diffusion + tail, float(np.maximum(line.error, abs(tail))))
            if is_tail_small:
                break
        elif is_tail_small:
            # A slower process, such as reversals, shows only at later lags: time it by itself.
            fast, best = line, Estimate()
    return best


def _fit_lines(
    positions: Iterable[Array], samples: int, spacing: float, drift: float, total_time: float
) -> list[_Line]:
    lags = lag_ladder(samples)
    if len(lags) < 2:
        return []
    shorter = np.arange(len(lags) - 1)
    longer = np.minimum(shorter + 2, len(lags) - 1)
    longer[0] = 1
    early, late = lags[shorter] * spacing, lags[longer] * spacing
    # The measured drift follows the noise a little, which takes 2 D lag^2 / total_time away.
    lever = 2 * (late - early) * (1 - (early + late) / total_time)

    slope, height = Ratio(len(early)), Ratio(len(early))
    for position in positions:
        sums, origins = square_displacements(position - drift * spacing * np.arange(samples), lags)
        variance, weight = divide(sums, origins), origins[:, longer]
        slope.add(divide(variance[:, longer] - variance[:, shorter], lever) * weight, weight)
        height.add(variance[:, shorter] * weight, weight)

    diffusion = slope.value
    offset = diffusion * early * (1 - early / total_time) - height.value / 2
    # What the relative error would be for Gaussian steps. Unlike the measured one, it does not
    # depend on the estimate, and it stays small when a few rare reversals dominate.
    observed_time = slope.weight * spacing + slope.count * early / 2
    noise = np.sqrt(divide(4 * (early + (late - early) / 3), observed_time))
    table = np.column_stack([early, late, diffusion, offset, slope.error, noise])
    return [_Line(*row) for row in table[noise < NOISIEST].tolist()]


def _correlation_time(line: _Line, fast: _Line) -> float:
    """Decay time of the exponential correlation that would add to `fast` to give this line."""
    if line.diffusion == fast.diffusion or line.early <= fast.early:
        return math.inf
    intercept = time = (line.offset - fast.offset) / (line.diffusion - fast.diffusion)
    for _ in range(10):
        if not 0 < time < line.early:
            break
        missed = _missed_share(time, line)
        time = (intercept + missed * (line.early - intercept)) / -math.expm1(-line.early / time)
    return time


def _missed_share(correlation_time: float, line: _Line) -> float:
    """The share of D that the line's slope misses, if correlations decay exponentially."""
    decay = max(correlation_time, 1e-3 * line.early)
    tail = decay * (math.exp(-line.early / decay) - math.exp(-line.late / decay))
    return tail / (line.late - line.early)


def _is_plateau(diffusion: float, later: list[_Line]) -> bool:
    """Whether the later slopes agree with this one. Their scatter is skewed upwards."""
    return all(
        1 - CONTRADICTION * line.noise
        < line.diffusion / diffusion
        < math.exp(CONTRADICTION * line.noise)
        for line in later
    )
