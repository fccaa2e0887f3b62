"""A grid point's body, as the kernels with disks hold it: see `kernels.bodies`.

There is a class for each of the kernels' two kinds of body. Both work in the units of `grid_units`:
a length is counted in 2^-32 of the box, and a time in steps. The *skin* is the thin layer round
the outline in which a disk counts as touching, so that rounding cannot carry it inside. An
argument called `own` is the grid point in one of its reservoirs.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Placement
from gpusim.backends.schemes.scheme import State, grid_units
from gpusim.kernels.bodies import rigid, slider
from gpusim.kernels.bodies.answers import Records
from gpusim.kernels.bodies.rigid.hits import SLOWEST_REBOUND
from gpusim.kernels.bodies.rigid.pose import FREE, RADIANS, SLIDE, TURN
from gpusim.model import Point, Polygon, Setup, scales
from gpusim.model.geometry import cap_normals, corner_cosines, strips_round

# A slider's skin is the sum of two parts, each well above one kind of rounding.
THINNEST_SKIN = 16  # grid units; a position is rounded by up to one
SKIN_SHARE = 2**-18  # of the distances in a contact; a float32 is rounded by 2^-24
LONGEST_FLIGHT = 2**20  # skins in one step, past a rigid body: float32 rounds that to 1/16 skin
SHARP_CORNER = math.cos(math.radians(150))  # a slider's corner that turns by more gets a cap
BOUNDS_MARGIN = 8  # skins round the bounding box; the skin reaches under 4 beyond a corner
FLIGHT_SHARE = 0.49  # of `flight_room`, for each of two things that meet: just under a half


class SliderTables:
    """The kernels' constants for a convex body that slides along x."""

    records: Records = slider.RECORDS

    def skin(self, setup: Setup) -> float:
        """The skin's thickness: well above rounding, and far below any physical length."""
        return THINNEST_SKIN + SKIN_SHARE * _size_and_travel(setup, body_thermal_speeds=0)

    def top_speed(self, setup: Setup) -> float:
        """The speed limit of a disk or the body, which could else meet a second periodic image."""
        return FLIGHT_SHARE * scales.flight_room(setup.point) / grid_units(setup).length

    def fields(self, setup: Setup, own: Point) -> dict[str, float]:
        """The body's fields in the record of the grid point."""
        length, skin = grid_units(setup).length, self.skin(setup)
        half_width, half_height = own.body.half_extent
        return {
            "half_width": half_width / length + BOUNDS_MARGIN * skin,
            "half_height": half_height / length + BOUNDS_MARGIN * skin,
            "skin": skin,
        }

    def edges(self, setup: Setup, own: Point) -> NDArray[np.float64]:
        """A row for each edge and each cap on a sharp corner, with the fields of `records.edge`."""
        normals, numbers = _capped_outline(own.polygon)
        corners = own.polygon.corners[numbers]
        offsets = (normals * corners).sum(axis=1) / grid_units(setup).length + self.skin(setup)
        return np.column_stack([normals, offsets])

    def edge_numbers(self, setup: Setup, own: Point) -> NDArray[np.intp]:
        """For each row of `edges`, the number of the outline's edge. A cap counts with the next."""
        return _capped_outline(own.polygon)[1]

    def normals(self, own: Point) -> NDArray[np.float64]:
        """For each row of `edges`, the outward unit normal."""
        return _capped_outline(own.polygon)[0]

    def placement(self, setup: Setup, state: State) -> Placement:
        """Where each replica's body is and how it moves, in the scan's units."""
        units, zero = grid_units(setup), np.zeros(len(state["position"]))
        centre = np.column_stack([state["position"] * units.length, zero])
        velocity = np.column_stack([state["velocity"] * units.speed, zero])
        return Placement(centre, velocity, zero, zero)


class RigidBodyTables(SliderTables):
    """The kernels' constants for any other body: one that turns, is concave, or may collapse."""

    records = rigid.RECORDS

    def skin(self, setup: Setup) -> float:
        """Twice the thickness of a slider's skin, and allowing for the body's thermal motion."""
        return 2 * (THINNEST_SKIN + SKIN_SHARE * _size_and_travel(setup, scales.FASTEST_BODY))

    def top_speed(self, setup: Setup) -> float:
        """A slider's speed limit, or less where rounding could carry a disk through the skin."""
        return min(super().top_speed(setup), LONGEST_FLIGHT * self.skin(setup))

    def fields(self, setup: Setup, own: Point) -> dict[str, float]:
        point, body, units = setup.point, own.body, grid_units(setup)
        if body.moves_in_y:
            freedom = FREE
        elif body.turns:
            freedom = TURN
        else:
            freedom = SLIDE
        mass_ratio = own.disk_mass / body.mass
        inertia_ratio = own.disk_mass * (units.length / RADIANS) ** 2 / body.moment_of_inertia
        # Only a free body's load is not part of its drive. This is what it adds in half a step.
        load_push = (point.load - point.drive.load) / point.mass * setup.dt / 2 / units.speed
        return super().fields(setup, own) | {
            "freedom": freedom,
            "recoil_x": mass_ratio if body.moves_in_x else 0.0,
            "recoil_y": mass_ratio if body.moves_in_y else 0.0,
            "recoil_spin": inertia_ratio if body.turns else 0.0,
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
        units = grid_units(setup)
        if setup.point.body.moves_in_x:
            speed, spin = units.speed * state["velocity"], state["spin"]
        else:  # a rotor's `velocity` is its spin, and its centre stays put
            speed, spin = 0.0 * state["velocity"], state["velocity"]
        return Placement(
            _vectors(state, "centre") * units.length,
            speed[:, None] * _vectors(state, "direction"),
            state["orientation"] * RADIANS,
            spin * (RADIANS / units.time),
        )


CONVEX_SLIDER, RIGID_BODY = SliderTables(), RigidBodyTables()


def kind_of_body(point: Point) -> SliderTables:
    """The maker of the kernels' constants for this grid point's body."""
    return CONVEX_SLIDER if point.has_simple_hits else RIGID_BODY


def _size_and_travel(setup: Setup, body_thermal_speeds: float) -> float:
    """The body's size plus a fast disk's flight past it, which set the rounding of a contact."""
    point = setup.point
    speed = scales.FASTEST_DISK * scales.gas_speed(point)
    speed += scales.surface_speed(point, body_thermal_speeds)
    size = max(max(own.body.half_extent) for own in point.per_reservoir)
    return (size + speed * setup.dt) / grid_units(setup).length


def _capped_outline(polygon: Polygon) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The normal and the first corner's number of each edge, and then of each cap."""
    sharp = np.flatnonzero(corner_cosines(polygon) < SHARP_CORNER)
    normals = np.vstack([polygon.normals, cap_normals(polygon, sharp)])
    return normals, np.append(np.arange(len(polygon.normals)), sharp)


def _vectors(state: State, name: str) -> NDArray[Any]:
    """The fields name_x and name_y, over (replica, axis)."""
    return np.column_stack([state[f"{name}_x"], state[f"{name}_y"]])
