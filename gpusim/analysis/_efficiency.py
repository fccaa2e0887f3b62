"""The work done against the load, over the energy that pays for it."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._drift import Drift
from gpusim.analysis._ratio import Array, Estimate
from gpusim.measurements import CONTROLS, HEATS
from gpusim.model import Point


class Efficiency:
    """What pays is the drive's work, the heat from the hotter of two gases, or both together.

    Only a source that gives the body energy counts.
    """

    def __init__(self, point: Point) -> None:
        sources, gases = ["drive_work"], [each.reservoir for each in point.per_reservoir]
        if point.has_two_temperatures and not any(gas.swim_speed for gas in gases):
            sources.append(HEATS[gases[1].kT > gases[0].kT])
        choices = {(name,) for name in sources} | {tuple(sources)}
        self._load, self._given = point.drive.load, defaultdict[str, float](float)
        self._sources = sources
        self._distance_per_energy = {names: Drift(len(CONTROLS)) for names in choices}

    def add(self, numbers: NDArray[np.integer], totals: dict[str, Array], controls: Array) -> None:
        """Add replicas, as to a `Drift`."""
        for name in self._sources:
            self._given[name] += float(totals[name].sum())
        for names, ratio in self._distance_per_energy.items():
            energy = np.sum([totals[name] for name in names], axis=0)
            if self._load and energy.any():
                ratio.add(numbers, totals["displacement"], energy, controls)

    def estimate(self, mean_velocity: float) -> Estimate | None:
        """None unless the body is given energy, and moves against the load."""
        paying = tuple(name for name in self._sources if self._given[name] > 0)
        if not (paying and self._load * mean_velocity < 0):
            return None
        value, error = self._distance_per_energy[paying].estimate
        return (
            Estimate(-self._load * value, abs(self._load * error))
            if self._load * value < 0
            else None
        )
