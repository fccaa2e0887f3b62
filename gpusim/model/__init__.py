"""The description of one grid point, on which both simulation and theory depend."""

from gpusim.model.point import DRIVE_KEYS, Point, checked_asymmetry
from gpusim.model.polygon import Polygon
from gpusim.model.setup import Setup, point_id

__all__ = ["DRIVE_KEYS", "Point", "Polygon", "Setup", "checked_asymmetry", "point_id"]
