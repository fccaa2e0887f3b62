"""The peaks of P(v), from the sampled velocities of independent replicas."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from gpusim.splitting._copies import Floats

BIN = 0.25  # thermal speeds; the histogram is also smoothed over this width
MOST_BINS = 2000
SIGNIFICANCE = 3.5  # standard errors by which a peak must rise above the dips beside it


def peaks_of(velocity: Floats, thermal_speed: float) -> Floats:
    """The velocities of the peaks that are not noise, in order. `velocity` is (replica, sample)."""
    width = max(BIN * thermal_speed, np.ptp(velocity) / MOST_BINS)
    edges = np.arange(velocity.min() - 5 * width, velocity.max() + 6 * width, width)
    counts = np.array([np.histogram(row, edges)[0] for row in velocity], float)
    counts = gaussian_filter1d(counts, 1, axis=1, mode="constant")
    density = counts.mean(axis=0)
    tops, found = find_peaks(density, prominence=0)
    left, right = found["left_bases"], found["right_bases"]
    dips = np.where(density[left] > density[right], left, right)
    rise = counts[:, tops] - counts[:, dips]
    is_real = rise.mean(axis=0) > SIGNIFICANCE * rise.std(axis=0) / np.sqrt(len(rise))
    return edges[tops[is_real]] + width / 2
