"""A grid point's body, as the kernels with disks hold it: see `kernels.bodies`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Placement
from gpusim.backends.schemes.scheme import State, grid_units
from gpusim.kernels.bodies import rigid, slider
from gpusim.kernels.bodies.geometry import Records
from gpusim.kernels.bodies.rigid.hits import SLOWEST_REBOUND
from gpusim.kernels.bodies.rigid.pose import FREE, RADIANS, SLIDE, TURN
from gpusim.model import Point, Polygon, Setup, scales
from gpusim.model.geometry import strips_round

SHARP_CORNER = math.cos(math.radians(150))  # between adjacent normals


class ConvexSlider:
    records: Records = slider.RECORDS

    def skin(self, setup: Setup) -> float:
        """Well above the rounding of a place near the body, and far below any physical length."""
        return 16 + 2**-18 * _size_and_travel(setup, body_thermal_speeds=0)

    def top_speed(self, setup: Setup) -> float:
        """Faster things could meet a second periodic image."""
        return 0.49 * scales.flight_room(setup.point) / grid_units(setup).length

    def fields(self, setup: Setup, own: Point) -> dict[str, float]:
        """Of the point's record. `own` is the point in one of its reservoirs."""
        length, skin = grid_units(setup).length, self.skin(setup)
        half_width, half_height = own.body.half_extent
        return {
            "half_width": half_width / length + 8 * skin,
            "half_height": half_height / length + 8 * skin,
            "skin": skin,
        }

    def edges(self, setup: Setup, own: Point) -> NDArray[np.float64]:
        """A row for each, with the fields of `records.edge`."""
        normals, numbers = _capped_outline(own.polygon)
        corners = own.polygon.corners[numbers]
        offsets = (normals * corners).sum(axis=1) / grid_units(setup).length + self.skin(setup)
        return np.column_stack([normals, offsets])

    def edge_numbers(self, setup: Setup, own: Point) -> NDArray[np.intp]:
        """For each of those rows, the number of the outline's edge."""
        return _capped_outline(own.polygon)[1]

    def normals(self, own: Point) -> NDArray[np.float64]:
        """Of those rows: the outline's edges, and the caps on its sharp corners."""
        return _capped_outline(own.polygon)[0]

    def placement(self, setup: Setup, state: State) -> Placement:
        units, zero = grid_units(setup), np.zeros(len(state["position"]))
        centre = np.column_stack([state["position"] * units.length, zero])
        velocity = np.column_stack([state["velocity"] * units.speed, zero])
        return Placement(centre, velocity, zero, zero)


class RigidBody(ConvexSlider):
    records = rigid.RECORDS

    def skin(self, setup: Setup) -> float:
        return 32 + 2**-17 * _size_and_travel(setup, scales.FASTEST_BODY)

    def top_speed(self, setup: Setup) -> float:
        """Or rounding could carry them through the skin."""
        return min(super().top_speed(setup), 2**20 * self.skin(setup))

    def fields(self, setup: Setup, own: Point) -> dict[str, float]:
        point, body, units = setup.point, own.body, grid_units(setup)
        mass_ratio, spin_unit = own.disk_mass / point.mass, units.length / RADIANS
        load_push = (point.load - point.drive.load) / point.mass * setup.dt / 2 / units.speed
        return super().fields(setup, own) | {
            "freedom": FREE if body.moves_in_y else TURN if body.turns else SLIDE,
            "recoil_x": body.moves_in_x * mass_ratio,
            "recoil_y": body.moves_in_y * mass_ratio,
            "recoil_spin": body.turns * own.disk_mass * spin_unit**2 / body.moment_of_inertia,
            "reach": own.polygon.reach / units.length,
            "slowest_rebound": SLOWEST_REBOUND * own.disk_speed / units.speed,
            "load_push": load_push,
            "load_push_at_rest": 0.0 if point.drive.holds_against(point.load) else load_push,
        }

    def edges(self, setup: Setup, own: Point) -> NDArray[np.float64]:
        length = grid_units(setup).length
        corners, normals, starts, ends, _ = strips_round(own.polygon, self.skin(setup) * length)
        return np.column_stack([corners / length, normals, starts / length, ends / length])

    def edge_numbers(self, setup: Setup, own: Point) -> NDArray[np.intp]:
        return strips_round(own.polygon, self.skin(setup) * grid_units(setup).length).edges

    def normals(self, own: Point) -> NDArray[np.float64]:
        return strips_round(own.polygon, skin=0.0).normals

    def placement(self, setup: Setup, state: State) -> Placement:
        units, moves = grid_units(setup), setup.point.body.moves_in_x
        centre, direction = (_vectors(state, name) for name in ("centre", "direction"))
        velocity = moves * units.speed * state["velocity"][:, None] * direction
        spin = state["spin" if moves else "velocity"] * (RADIANS / units.time)
        return Placement(centre * units.length, velocity, state["orientation"] * RADIANS, spin)


CONVEX_SLIDER, RIGID_BODY = ConvexSlider(), RigidBody()


def kind_of_body(point: Point) -> ConvexSlider:
    return CONVEX_SLIDER if point.has_simple_hits else RIGID_BODY


def _size_and_travel(setup: Setup, body_thermal_speeds: float) -> float:
    """The body's size and a fast disk's flight past it, which set the rounding of a contact."""
    point = setup.point
    speed = scales.FASTEST_DISK * scales.gas_speed(point)
    speed += scales.surface_speed(point, body_thermal_speeds)
    size = max(max(each.body.half_extent) for each in point.per_reservoir)
    return (size + speed * setup.dt) / grid_units(setup).length


def _capped_outline(polygon: Polygon) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The normal and first corner of each edge, and a cap on each sharp corner to end the skin."""
    after, before = polygon.normals, np.roll(polygon.normals, 1, axis=0)
    sharp = (after * before).sum(axis=1) < SHARP_CORNER
    caps = (before - after)[sharp][:, ::-1] * [-1, 1]
    caps /= np.linalg.norm(caps, axis=1, keepdims=True)
    return np.vstack([after, caps]), np.append(np.arange(len(after)), np.flatnonzero(sharp))


def _vectors(state: State, name: str) -> NDArray[Any]:
    return np.column_stack([state[f"{name}_x"], state[f"{name}_y"]])
