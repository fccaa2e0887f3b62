"""The work done against the load, over the energy that pays for it."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from gpusim.analysis._drift import Drift
from gpusim.analysis._ratio import Array, Estimate
from gpusim.measurements import CONTROLS, HEATS, drive_work
from gpusim.model import Point, capabilities


class Efficiency:
    """What pays is the drive's work, the heat from the hotter of two gases, or both together.

    Only a source that gives the body energy counts.
    """

    def __init__(self, point: Point) -> None:
        sources = ["drive_work"]
        if point.has_two_temperatures:
            first, second = point.per_reservoir
            sources.append(HEATS[1] if second.kT > first.kT else HEATS[0])
        choices = {(name,) for name in sources} | {tuple(sources)}
        self._point, self._sources = point, sources
        self._load = point.load if capabilities.EFFICIENCY.allows(point) else 0.0
        self._given, self._work_on_load = defaultdict[str, float](float), 0.0
        self._distance_per_energy = {names: Drift(len(CONTROLS)) for names in choices}

    def add(self, numbers: NDArray[np.integer], totals: dict[str, Array], controls: Array) -> None:
        """Add replicas, as to a `Drift`."""
        totals = totals | {"drive_work": drive_work(totals, self._point)}
        self._work_on_load -= self._load * float(totals["displacement"].sum())
        for name in self._sources:
            self._given[name] += float(totals[name].sum())
        for names, ratio in self._distance_per_energy.items():
            energy = np.sum([totals[name] for name in names], axis=0)
            if self._load and energy.any():
                ratio.add(numbers, totals["displacement"], energy, controls)

    def estimate(self, mean_velocity: float) -> Estimate | None:
        """None unless the body moves against the load, and only these sources pay for that."""
        paying = tuple(name for name in self._sources if self._given[name] > 0)
        if not (paying and self._load * mean_velocity < 0):
            return None
        # The rest of the balance is the heat of the colder gas, or of the only one. A drive that
        # depends on v can cool the body so far that this gas pays too.
        if self._work_on_load > sum(self._given.values()):
            return None
        distance, error = self._distance_per_energy[paying].estimate
        efficiency = -self._load * distance
        return Estimate(efficiency, abs(self._load * error)) if efficiency > 0 else None
