"""When a point has enough replicas.

The error is looked at only at fixed counts, once all those replicas are finished. So the count
at which a point stops depends on nothing but its trajectories, and a tighter target never stops
earlier.
"""

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis import Drift
from gpusim.scan import Scan

FIRST_LOOKS = (64, 128)  # fewer replicas give too rough an error
# Stopping as soon as a mean is two errors from zero would select the lucky ones.
LOOSEST_RELATIVE_ERROR = 0.25


def has_target(scan: Scan) -> bool:
    return scan.target_error is not None or scan.target_absolute_error is not None


def next_look(replicas: int) -> int:
    """The first of 64, 128, 256, 384, 512, 768, 1024, ... that is at least `replicas`."""
    for look in FIRST_LOOKS:
        if replicas <= look:
            return look
    power = max(256, 1 << (replicas - 1).bit_length())
    between = power * 3 // 4
    return between if power > 256 and between >= replicas else power


def is_met(scan: Scan, displacement: NDArray[np.float64], controls: NDArray[np.float64]) -> bool:
    """Whether finished replicas meet either target. Halted ones have NaN and do not count."""
    (known,) = np.nonzero(np.isfinite(displacement))
    if len(known) < FIRST_LOOKS[0]:
        return False
    drift = Drift(controls.shape[1])
    drift.add(known, displacement[known], np.full(len(known), scan.duration), controls[known])
    velocity, error = drift.estimate
    relative = min(scan.target_error or 0.0, LOOSEST_RELATIVE_ERROR)
    # No spread means that no body has moved yet, not that the mean is known.
    return 0 < error <= max(relative * abs(velocity), scan.target_absolute_error or 0)
