"""The survey: a short first run that finds the peaks of P(v), and decides how to measure run times.

1. Replicas are spread evenly over v, released, and left to settle.
2. They run on, for longer and longer, until their samples show a peak on each side of v = 0.
3. If they reversed often meanwhile, reversals will be counted. Otherwise they will be found by
   splitting, which needs exactly two peaks, and the barrier between them.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from gpusim.analysis import is_in_forward_run
from gpusim.model import Point, scales
from gpusim.splitting._caveats import (
    HIGH_THRESHOLD,
    MANY_PEAKS,
    ONE_PEAK,
    ONE_SIDED,
    NoRunTimesError,
)
from gpusim.splitting._copies import Copies, Floats, resample
from gpusim.splitting._stepper import MOST_SAMPLES, CopyStepper

BIN = 0.25  # thermal speeds; the histogram is also smoothed over this width
MOST_BINS = 2000
SIGNIFICANCE = 3.5  # standard errors by which a peak must rise above the dips beside it

REPLICAS = 256
START_VELOCITIES = 17  # an odd number, so that one is 0
AT_REST = BIN  # thermal speeds: a slower peak cannot be told from one at v = 0
AT_PEAK = 2 * BIN  # thermal speeds: a replica that comes so near a peak has been there
# In relaxation times:
SPREADING = 4  # in all
SPREADING_ROUND = 0.05  # between two resamplings
SETTLING = 4  # or as many of the gas's, if that is slower
WATCHES = (8, 8, 16, 32, 64)  # plain runs, each next one only if two peaks have yet to show
SAMPLE_SPACING = 0.1  # of the samples that are kept
LONGEST_COUNTED_CYCLE = 100  # a forward and a backward run; longer ones are cheaper to split
LONGEST_ROUND_TRIP = 200  # between the peaks, if counted replicas are to forget their start


class Survey(NamedTuple):
    """What a survey found. The names of its fields are those in the saved files."""

    threshold: float  # the speed at which a run the other way ends
    has_two_peaks: bool  # at least one each way
    is_split: bool  # or else reversals are counted
    peaks: tuple[float, float]  # the v of the outermost ones, backward and forward
    barrier: float  # the v from which either peak is as likely to be reached first
    square_step: float  # the mean square change of v from one sample to the next
    peak_count: int = 0  # 0 in saved work whose survey may have missed or mistaken a peak


def survey(stepper: CopyStepper, threshold: float | None) -> tuple[Survey, Copies, Floats]:
    """A grid point's survey, with the replicas as it leaves them, and their velocities.

    A `threshold` [length/time] of None is chosen halfway from the barrier to the slower peak.
    """
    point = stepper.setup.point
    if point.is_in_equilibrium and threshold is None:
        raise NoRunTimesError(ONE_PEAK)
    relaxation = scales.relaxation_time(point)
    copies, released = _spread(stepper)
    # The copies settle only briefly, or all may have left the weaker peak before it is seen.
    gases = point.per_reservoir if point.reservoir.has_disks else ()
    gas_relaxation = max((own.disk_mass / own.gamma_th for own in gases), default=0)
    copies, settling, _ = _watch(stepper, copies, SETTLING * max(relaxation, gas_relaxation))
    seen = np.empty((REPLICAS, 0))
    for length in WATCHES:
        copies, velocity, square_step = _watch(stepper, copies, length * relaxation)
        seen = np.hstack([seen, velocity])
        peaks, now = peaks_of(seen, point.thermal_speed), seen[:, -1]
        has_two_peaks = _has_peak_each_way(peaks, now, point.thermal_speed)
        if has_two_peaks:
            break
    no_directions = ONE_SIDED if _is_one_sided(peaks, point.thermal_speed) else ONE_PEAK
    if not has_two_peaks and threshold is None:
        raise NoRunTimesError(no_directions)

    outer = (float(peaks[0]), float(peaks[-1])) if has_two_peaks else (0.0, 0.0)
    slower_peak = min(-outer[0], outer[1])
    is_split = _cycle_time(seen, threshold or slower_peak / 2) > LONGEST_COUNTED_CYCLE
    if has_two_peaks:  # v may often cross both thresholds without leaving the slower peak
        is_split |= (
            _cycle_time(seen - np.mean(outer), (outer[1] - outer[0]) / 4) > LONGEST_ROUND_TRIP
        )
    if is_split and not (has_two_peaks and len(peaks) == 2):
        raise NoRunTimesError(MANY_PEAKS if has_two_peaks else no_directions)
    if threshold and threshold > min(-seen.min(), seen.max()):
        raise NoRunTimesError(HIGH_THRESHOLD)
    barrier = 0.0
    if is_split:
        copies = _rule_out_other_peaks(stepper, copies, seen, peaks)
        # The replicas that settled going backward are, by and large, those released below it.
        barrier = float(np.quantile(released, np.mean(settling[:, -1] < 0)))
    halfway = (min(abs(barrier), slower_peak) + slower_peak) / 2
    threshold = threshold or float(f"{halfway:.2g}")
    found = Survey(threshold, has_two_peaks, is_split, outer, barrier, square_step, len(peaks))
    return found, copies, now


def may_hide_peaks(point: Point) -> bool:
    """Whether P(v) may have a peak that replicas which start near rest would not find.

    A drive with a closed form has at most one peak each way, and no barrier but that between them.
    """
    return not point.drive.closed_form


def peaks_of(velocity: Floats, thermal_speed: float) -> Floats:
    """The velocities of the peaks that are not noise, in order. `velocity` is (replica, sample)."""
    width = max(BIN * thermal_speed, np.ptp(velocity) / MOST_BINS)
    # The empty bins at both ends give the smoothing room, and each outer peak a dip.
    edges = np.arange(velocity.min() - 5 * width, velocity.max() + 6 * width, width)
    counts = np.array([np.histogram(row, edges)[0] for row in velocity], float)
    counts = gaussian_filter1d(counts, 1, axis=1, mode="constant")
    density = counts.mean(axis=0)
    tops, found = find_peaks(density, prominence=0)
    left, right = found["left_bases"], found["right_bases"]
    # A peak is measured against the higher of the dips beside it, in each replica.
    dips = np.where(density[left] > density[right], left, right)
    rise = counts[:, tops] - counts[:, dips]
    is_real = rise.mean(axis=0) > SIGNIFICANCE * rise.std(axis=0) / np.sqrt(len(rise))
    return edges[tops[is_real]] + width / 2


def _is_one_sided(peaks: Floats, thermal_speed: float) -> bool:
    """Whether there are several peaks, but not one on each side of rest."""
    rest = AT_REST * thermal_speed
    return len(peaks) > 1 and not (peaks[0] < -rest and peaks[-1] > rest)


def _has_peak_each_way(peaks: Floats, velocity: Floats, thermal_speed: float) -> bool:
    """Whether there is a peak each way that some of these present velocities are still near.

    A peak that every replica has left again holds no runs worth the name.
    """
    if len(peaks) < 2 or _is_one_sided(peaks, thermal_speed):
        return False
    return bool(velocity.min() < peaks[0] / 2 and velocity.max() > peaks[-1] / 2)


def _cycle_time(velocity: Floats, threshold: float) -> float:
    """The relaxation times that v takes from -threshold to +threshold and back, roughly."""
    is_forward = is_in_forward_run(velocity, np.abs(velocity) >= threshold)
    before, after = is_forward[:, :-1], is_forward[:, 1:]
    rises, falls = int(np.sum(after & ~before)), int(np.sum(before & ~after))
    crossings = min(rises, falls)
    return velocity.size * SAMPLE_SPACING / crossings if crossings else math.inf


def _rule_out_other_peaks(
    stepper: CopyStepper, copies: Copies, seen: Floats, peaks: Floats
) -> Copies:
    """Watch until every replica has been at one of the peaks. A third may hold too few to show.

    Returns the copies as they were, since both peaks still have some, with the cost added.
    """
    point = stepper.setup.point
    later, watches = copies, iter(WATCHES)
    margin = AT_PEAK * point.thermal_speed
    while True:
        lowest, highest = seen.min(axis=1, keepdims=True), seen.max(axis=1, keepdims=True)
        has_visited = (lowest - margin < peaks) & (peaks < highest + margin)
        if has_visited.any(axis=1).all():
            return replace(copies, steps_simulated=later.steps_simulated)
        if (length := next(watches, None)) is None:
            raise NoRunTimesError(MANY_PEAKS)
        later, velocity, _ = _watch(stepper, later, length * scales.relaxation_time(point))
        seen = np.hstack([seen, velocity])


def _spread(stepper: CopyStepper) -> tuple[Copies, Floats]:
    """Replicas that are spread evenly over v, and their velocities.

    After each short advance they are resampled, to equally many in each half of a thermal speed.
    So even a peak that a load works against gets some.
    """
    point = stepper.setup.point
    reach = scales.cruising_speed(point) + point.thermal_speed
    samples = stepper.samples_in(SPREADING_ROUND * scales.relaxation_time(point))
    if may_hide_peaks(point) and scales.cruising_speed(point):
        starts = np.linspace(-1, 1, START_VELOCITIES) * scales.cruising_speed(point)
        copies = stepper.start(REPLICAS, starts.tolist())
    else:
        copies = stepper.start(REPLICAS)
    for _ in range(round(SPREADING / SPREADING_ROUND)):
        copies, sampled = stepper.advance(copies, samples)
        velocity = sampled[:, -1]
        levels = np.floor(velocity.clip(-reach, reach) / (point.thermal_speed / 2))
        _, bins, members = np.unique(levels, return_inverse=True, return_counts=True)
        wanted = (REPLICAS + np.arange(len(members))) // len(members)  # these add up to REPLICAS
        parents, _ = resample(bins, wanted, np.ones(REPLICAS), velocity, stepper.generator(copies))
        copies, velocity = copies.take(parents), velocity[parents]
    return copies, velocity


def _watch(stepper: CopyStepper, copies: Copies, time: float) -> tuple[Copies, Floats, float]:
    """A plain run of about this length [time].

    Returns the copies after it, their velocities every SAMPLE_SPACING over (copy, sample), and the
    mean square change of v from one of all its samples to the next.
    """
    stride = stepper.samples_in(SAMPLE_SPACING * scales.relaxation_time(stepper.setup.point))
    # A call is a whole number of strides, up to a relaxation time.
    samples = stride * int(np.clip(MOST_SAMPLES // stride, 1, 1 / SAMPLE_SPACING))
    kept = []
    for _ in range(math.ceil(stepper.samples_in(time) / samples)):
        copies, velocity = stepper.advance(copies, samples)
        kept.append(velocity[:, stride - 1 :: stride].copy())
    return copies, np.hstack(kept), float(np.mean(np.diff(velocity) ** 2))
