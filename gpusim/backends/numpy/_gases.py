"""The reservoirs of a grid point. The second one's disks are numbered after the first one's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.numpy._arrays import Indices
from gpusim.measurements import HEATS
from gpusim.model import Point


class Gas(NamedTuple):
    point: Point  # with this reservoir alone
    members: slice
    first_edge: int  # the number of its outline's first, among the edges of both
    heat: str  # the name of its total
    has_simple_hits: bool

    def holds(self, disk: Indices) -> NDArray[np.bool_]:
        return (self.members.start <= disk) & (disk < self.members.stop)


def gases_of(point: Point) -> list[Gas]:
    members = slice(0, point.disks), slice(point.disks, point.disks_held)
    gases = zip(point.per_reservoir, members, (0, len(point.polygon.lengths)), HEATS, strict=False)
    return [Gas(*each, point.has_simple_hits) for each in gases]
