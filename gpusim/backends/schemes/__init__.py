"""The *schemes*: the three ways of simulating a grid point that the cpu and cuda backends share.

    HARD_DISKS         every disk takes every step
    SLEEPING_POINTS    point particles, of which those far from the body skip steps
    IDEAL_RESERVOIR    no disks at all: each hit comes from a fresh Maxwellian one

Each scheme has a kernel for each device, and translates between the scan's units and that kernel's
records. `scheme.Scheme` says what it must provide. Throughout, `own` is a grid point with one of
its reservoirs alone.
"""

from typing import NamedTuple

from gpusim.backends.base import Ensemble
from gpusim.backends.schemes.hard_disks import HardDisks
from gpusim.backends.schemes.ideal import IdealReservoir
from gpusim.backends.schemes.scheme import Scheme
from gpusim.backends.schemes.sleeping_points import SleepingPoints, sleep_pays
from gpusim.control import TableKey, table_key
from gpusim.model import Setup

HARD_DISKS, SLEEPING_POINTS, IDEAL_RESERVOIR = HardDisks(), SleepingPoints(), IdealReservoir()


class Options(NamedTuple):
    """The parts that a scheme's kernel is compiled with. A batch has the same throughout."""

    has_program: bool  # for a force with no closed form
    has_control: bool  # the control variate
    has_simple_hits: bool  # those of a convex slider
    has_one_thermal_gas: bool  # no second reservoir, no swimmers, and elastic disks
    field_bins: int
    is_held: bool = False
    samples_energy: bool = False


def options_of(scheme: Scheme, setup: Setup) -> Options:
    """The options of the kernel that advances this grid point in this scheme."""
    point = setup.point
    return Options(
        has_program=point.drive.closed_form is None,
        has_control=scheme.is_controlled(setup),
        has_simple_hits=point.has_simple_hits,
        has_one_thermal_gas=point.has_one_thermal_gas,
        field_bins=setup.field_bins,
        is_held=point.body.is_held,
        samples_energy=setup.sample_energy,
    )


def extras_of(setup: Setup) -> int:
    """How many of a grid point's options need more of a GPU's registers than the paper's model."""
    point, scheme = setup.point, choose_scheme(setup)
    is_control_large = point.body.turns or scheme is SLEEPING_POINTS
    extras = [
        not point.has_simple_hits,
        not point.has_one_thermal_gas,
        setup.field_bins > 0,
        is_control_large and scheme.is_controlled(setup),
    ]
    return extras.count(True)


def choose_scheme(setup: Setup) -> Scheme:
    """The scheme in which new replicas start."""
    if not setup.point.reservoir.has_disks:
        return IDEAL_RESERVOIR
    if setup.may_sleep and sleep_pays(setup):
        return SLEEPING_POINTS
    return HARD_DISKS


def scheme_of(ensemble: Ensemble) -> Scheme:
    """The scheme in which an ensemble's replicas were started, and so must go on."""
    if not ensemble.setup.point.reservoir.has_disks:
        return IDEAL_RESERVOIR
    return SLEEPING_POINTS if "levels" in ensemble.state else HARD_DISKS


def tables_needed(setup: Setup) -> tuple[TableKey, ...]:
    """The keys of the control variate's tables, one for each reservoir; none if it is off."""
    if not choose_scheme(setup).is_controlled(setup):
        return ()
    return tuple(table_key(own, setup.dt) for own in setup.point.per_reservoir)
