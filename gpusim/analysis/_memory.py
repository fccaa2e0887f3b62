"""What the sampled velocities say about whether the replicas have forgotten their start."""

import math

import numpy as np
from scipy.special import stdtrit

from gpusim.analysis._ratio import Array, Ratio

FALSE_ALARM = 3e-6  # chance for each comparison in a steady state


class Trend:
    """Compares v and v^2 at the start of each replica with those at its end.

    The two windows are equally long, so that in a steady state their difference has no skew.
    """

    WINDOWS = (0, 1 / 16, 1 / 4)  # of a replica's samples, and at least one

    def __init__(self) -> None:
        self._change = Ratio(2 * len(self.WINDOWS))

    def add(self, velocity: Array) -> None:
        length = np.isfinite(velocity).sum(axis=1, keepdims=True)
        velocity, length = velocity[length[:, 0] > 1], length[length[:, 0] > 1]
        window = np.maximum((length * self.WINDOWS).astype(int), 1)
        changes = []
        for series in (velocity, velocity**2):
            running = np.cumsum(series, axis=1)
            start, before_end, whole = (
                np.take_along_axis(running, count - 1, axis=1)
                for count in (window, length - window, length)
            )
            changes.append((whole - before_end - start) / window)
        self._change.add(np.hstack(changes))

    @property
    def is_significant(self) -> bool:
        limit = -stdtrit(self._change.count - 1, FALSE_ALARM / 2)
        return bool(np.any(np.abs(self._change.value) > limit * self._change.error))


class Reversals:
    """Counts an active body's moves between its two directions of travel, -x and +x.

    A direction holds until the body passes `threshold` the other way, so that a dither about
    zero does not count.
    """

    def __init__(self, threshold: float, spacing: float) -> None:
        self._threshold, self._spacing = threshold, spacing
        self.stays = np.zeros(2)  # sample intervals begun in each direction
        self.exits = np.zeros(2)  # those that ended in the other

    def add(self, velocity: Array) -> None:
        is_decided = np.abs(velocity) > self._threshold
        latest = np.maximum.accumulate(is_decided * np.arange(velocity.shape[1]), axis=1)
        is_forward = np.take_along_axis(velocity > 0, latest, axis=1)
        is_known = np.isfinite(velocity[:, 1:])
        has_turned = is_forward[:, 1:] != is_forward[:, :-1]
        for side, began_here in enumerate((~is_forward[:, :-1], is_forward[:, :-1])):
            self.stays[side] += np.count_nonzero(began_here & is_known)
            self.exits[side] += np.count_nonzero(began_here & is_known & has_turned)

    @property
    def memory_time(self) -> float:
        """Time in which the shares of the two directions settle. 0 if only one was seen."""
        persistence = 1 - self._exit_chances.sum()
        return -self._spacing / math.log(persistence) if persistence > 0 else 0.0

    @property
    def imbalance(self) -> float:
        """The steady share of one direction less that of the other, from 0 to 1."""
        chances = self._exit_chances
        return float(abs(chances[0] - chances[1]) / chances.sum())

    @property
    def _exit_chances(self) -> Array:
        # The extra exit gives a direction that was hardly visited the benefit of the doubt.
        return (self.exits + 1) / (self.stays + 1)
