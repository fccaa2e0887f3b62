"""The units of the kernels with disks: see `kernels.records`."""

from gpusim.kernels.bodies.rigid.records import RADIANS
from gpusim.kernels.records import BOX
from gpusim.model import Setup
from gpusim.model.dimensions import Units


def grid_units(setup: Setup) -> Units:
    point, length = setup.point, setup.point.box / BOX
    position = length if point.body.moves_in_x else RADIANS
    return Units(
        point.disk_mass, length, setup.dt, length / setup.dt, position, position / setup.dt
    )
