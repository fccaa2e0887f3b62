"""What the state of one replica says about its sleeping particles, in physical units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Ensemble, Snapshot
from gpusim.backends.schemes import HARD_DISKS, SLEEPING_POINTS
from gpusim.backends.schemes.sleeping_points import deepest_level


class LastSeen(NamedTuple):
    """Each particle as it was when it was last awake. They are in the order of their labels."""

    snapshot: Snapshot  # whose body is at the present step
    step: NDArray[np.int64]
    level: NDArray[np.int64]  # it wakes when the step is next a multiple of 2^level, or earlier


def last_seen(ensemble: Ensemble) -> LastSeen:
    setup, (particles,) = ensemble.setup, ensemble.state["disks"]
    record = SLEEPING_POINTS.records(setup.point).arrays["levels"]
    levels = ensemble.state["levels"].view(record).ravel()
    steps, depths = [], []
    for gas in setup.point.per_reservoir:
        own, levels = np.split(levels, [deepest_level(setup, gas) + 2])
        depth = (np.arange(gas.disks)[:, None] < own["first"]).sum(axis=1)
        steps.append(np.where(depth > 0, own["since"][depth], ensemble.step))
        depths.append(depth)
    order = np.argsort(particles[:, -1])
    snapshot = HARD_DISKS.snapshot(setup, ensemble.state | {"disks": particles[None, order, :-1]})
    return LastSeen(snapshot, np.concatenate(steps)[order], np.concatenate(depths)[order])


def with_gas_shifted(ensemble: Ensemble) -> Ensemble:
    """With every particle moved by half the box, along both axes."""
    particles = ensemble.state["disks"].copy()
    particles[..., :2] ^= np.iinfo(np.int32).min
    return replace(ensemble, state=ensemble.state | {"disks": particles})
