"""The description of one grid point, on which both simulation and theory depend."""

from gpusim.model.drives import DRIVE_KEYS, DRIVES, Flow
from gpusim.model.force import Force
from gpusim.model.point import Point, checked_asymmetry
from gpusim.model.polygon import Polygon
from gpusim.model.setup import Setup, canonical, point_id
from gpusim.model.terrain import terrain_of

__all__ = [
    "DRIVES",
    "DRIVE_KEYS",
    "Flow",
    "Force",
    "Point",
    "Polygon",
    "Setup",
    "canonical",
    "checked_asymmetry",
    "point_id",
    "terrain_of",
]
