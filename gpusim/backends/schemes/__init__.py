"""The ways of simulating a point that the compiled backends share."""

from collections.abc import Hashable

from gpusim.backends.base import Ensemble
from gpusim.backends.schemes.base import Scheme
from gpusim.backends.schemes.hard_disks import HardDisks
from gpusim.backends.schemes.ideal import IdealReservoir
from gpusim.backends.schemes.sleeping_points import SleepingPoints, sleep_pays
from gpusim.control import table_key
from gpusim.model import Setup

HARD_DISKS, SLEEPING_POINTS, IDEAL_RESERVOIR = HardDisks(), SleepingPoints(), IdealReservoir()


def choose_scheme(setup: Setup) -> Scheme:
    """The scheme in which new replicas start."""
    if setup.point.model == "ideal":
        return IDEAL_RESERVOIR
    if setup.point.radius == 0 and setup.sleep and sleep_pays(setup):
        return SLEEPING_POINTS
    return HARD_DISKS


def scheme_of(ensemble: Ensemble) -> Scheme:
    """The scheme in which replicas were started, and so must go on."""
    if ensemble.setup.point.model == "ideal":
        return IDEAL_RESERVOIR
    return SLEEPING_POINTS if "levels" in ensemble.state else HARD_DISKS


def table_needed(setup: Setup) -> Hashable:
    """Equal for points that share a table of the control variate, and None if there is none."""
    return table_key(setup) if choose_scheme(setup).is_controlled(setup) else None
