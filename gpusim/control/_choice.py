"""What the control variate is likely to gain, from a grid point's parameters alone.

The shares are fits, on the high side, to the variance that is left in `benchmarks/gain.py`.
"""

import math
from functools import lru_cache

from gpusim.control._mesh import memory_length, mesh_of
from gpusim.control._weights import weights_of
from gpusim.model import Point, landscape_of, scales

SIZES = (0.04, 8.0)  # half the body's height or length, in memory lengths, that a mesh resolves
LONGEST_MEMORY = 15  # relaxation times; a body that reverses more rarely has too wild a phi
HIGHEST_HILLS = 3  # kT
LEAST_GAIN = 1.4  # for each CPU second, as a margin for these fits


def pays(point: Point, cost: float) -> bool:
    """Whether the control variate is worth making a step `cost` times dearer."""
    return _share_left(point) * cost * LEAST_GAIN < 1


def disks_near(point: Point) -> tuple[float, float]:
    """How many disks are within the table's reach, and how many may hit the body in a step."""
    unit, axes = memory_length(point), mesh_of(point).axes
    reach = math.prod(min(2 * axis.reach * unit, point.box) for axis in axes)
    close = math.prod(min(2 * axis.fine * unit, point.box) for axis in axes) - point.polygon.area
    return point.density * reach, point.density * close


@lru_cache(maxsize=4096)
def _share_left(point: Point) -> float:
    """The share of the displacement's variance that the control variate would leave."""
    half_length, half_height = (half / memory_length(point) for half in point.polygon.half_extent)
    size, speed = max(half_length, half_height), scales.cruising_speed(point) / point.disk_speed
    if half_height < SIZES[0] or size > SIZES[1] or speed > 10 or point.epsilon > 2:
        return 1.0
    # Hills along x change how far an impulse carries the body, and walls leave it no drift.
    landscape = landscape_of(point)
    hills = float(landscape.potential.max())
    if landscape.is_confined or hills > HIGHEST_HILLS:
        return 1.0
    weights, damping = weights_of(point), point.gamma_th / point.disk_mass
    relaxation = point.mass / weights.friction
    if weights.memory > LONGEST_MEMORY * relaxation:
        return 1.0
    # The table is for a body at rest, and fails for one that keeps moving while disks arrive.
    motion = math.sqrt(weights.square_speed) / point.disk_speed
    motion *= min(weights.memory * damping / 60, 1) * math.sqrt(max(size, 1))
    share = (
        0.05 + 0.03 * size + (0.022 / half_height) ** 2 + 0.1 * point.epsilon**4 + 0.1 * hills**2
    )
    share += 0.5 * motion + 0.2 * scales.disk_collision_rate(point) / damping
    if point.drive.propulsion:
        # The turning of the force is noise that no kick accounts for.
        own = point.drive.propulsion**2 / (2 * point.kT * weights.friction)
        share += (1 - share) * own / (own + point.d_phi)
    return share
