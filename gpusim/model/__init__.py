"""The description of one grid point, on which both simulation and theory depend.

Start with `keys`, which lists the parameters, and `point`, which holds their values. A `Point` has
a `body`, one or two `reservoirs` and one of the `drives`. A `Setup` adds the time step, the
burn-in and the random key, whose defaults come from `scales`. `capabilities` says which theories
and methods apply. "The paper" is that of Lee, Park, Noh and Park, arXiv:2104.09849.
"""

from gpusim.formula.force import Flow, Force
from gpusim.formula.survey import landscape_of
from gpusim.model.drives import DRIVE_KEYS, DRIVES
from gpusim.model.geometry import Polygon
from gpusim.model.keys import (
    AXIS_KEYS,
    KEYS,
    LATER_KEYS,
    ORIGINAL_KEYS,
    PHYSICAL_KEYS,
    SECOND_KEYS,
    keys_unused_by,
)
from gpusim.model.point import Point
from gpusim.model.setup import Setup, point_id
from gpusim.options import checked_asymmetry, checked_threshold

__all__ = [
    "AXIS_KEYS",
    "DRIVES",
    "DRIVE_KEYS",
    "KEYS",
    "LATER_KEYS",
    "ORIGINAL_KEYS",
    "PHYSICAL_KEYS",
    "SECOND_KEYS",
    "Flow",
    "Force",
    "Point",
    "Polygon",
    "Setup",
    "checked_asymmetry",
    "checked_threshold",
    "keys_unused_by",
    "landscape_of",
    "point_id",
]
