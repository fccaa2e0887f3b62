"""The ways of simulating a point that the compiled backends share."""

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

    has_program: bool
    has_control: bool
    has_simple_hits: bool
    has_one_thermal_gas: bool
    field_bins: int


def options_of(scheme: Scheme, setup: Setup) -> Options:
    point = setup.point
    return Options(
        has_program=point.drive.closed_form is None,
        has_control=scheme.is_controlled(setup),
        has_simple_hits=point.has_simple_hits,
        has_one_thermal_gas=point.has_one_thermal_gas,
        field_bins=setup.field_bins,
    )


def extras_of(setup: Setup) -> int:
    """How many of its kernel's options go beyond the paper's model."""
    point = setup.point
    extras = (not point.has_simple_hits) + (not point.has_one_thermal_gas) + bool(setup.field_bins)
    scheme = choose_scheme(setup)
    is_control_large = point.body.turns or scheme is SLEEPING_POINTS
    return extras + (is_control_large and scheme.is_controlled(setup))


def choose_scheme(setup: Setup) -> Scheme:
    """The scheme in which new replicas start."""
    if not setup.point.reservoir.has_disks:
        return IDEAL_RESERVOIR
    if setup.may_sleep and sleep_pays(setup):
        return SLEEPING_POINTS
    return HARD_DISKS


def scheme_of(ensemble: Ensemble) -> Scheme:
    """The scheme in which replicas were started, and so must go on."""
    if not ensemble.setup.point.reservoir.has_disks:
        return IDEAL_RESERVOIR
    return SLEEPING_POINTS if "levels" in ensemble.state else HARD_DISKS


def tables_needed(setup: Setup) -> tuple[TableKey, ...]:
    """Those of the control variate, if it is on."""
    if not choose_scheme(setup).is_controlled(setup):
        return ()
    return tuple(table_key(own, setup.dt) for own in setup.point.per_reservoir)
