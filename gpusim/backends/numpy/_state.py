"""The state of the replicas, and how the body moves and recoils among disks.

A state is a dict of arrays, whose first axis is the replica. Checkpoints hold it by these names:

    position        the body's x, or a rotor's angle, unwrapped. For a free body, the distance that
                    it has travelled along its own x axis.
    velocity        what the drive acts on: a slider's velocity along x, a rotor's angular
                    velocity, or a free body's speed
    angle           the phi of the active Brownian drive; not the body's angle
    origin, origin_velocity    `position` and `velocity` at the end of burn-in
    status          a `Status`

Among disks there are also:

    disk_position, disk_velocity    over (replica, disk, axis), in a box from -box/2 to box/2
    heading         the angle along which each disk swims
    last_hitter     the disk that hit the body last, or -1
    place           a slider's x within the box, which keeps its digits however far the body goes

And for a free body:

    centre, centre_origin    its centre, unwrapped: now, and at the end of burn-in
    direction       the unit vector along which it moves
    orientation, spin        its angle and its angular velocity

The running sums of `_time_loop` are in the state too.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Placement
from gpusim.measurements import HEATS
from gpusim.model import Point

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
State = dict[str, NDArray[Any]]

EVERY = slice(None)  # replica


def dot(first: Floats, second: Floats) -> Floats:
    """The scalar products of vectors that lie on the last axis.

    It is written out because a matrix product's rounding would depend on the number of replicas.
    """
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def turned(vectors: Floats, angle: Floats) -> Floats:
    """The vectors turned anticlockwise, each by its own angle [radians]."""
    x, y = vectors.T
    cos, sin = unit_vectors(angle).T
    return np.column_stack([cos * x - sin * y, sin * x + cos * y])


def quarter_turned(vectors: Floats) -> Floats:
    """(-y, x) for each (x, y): the velocity of that point in a rotation at unit rate."""
    return vectors[:, ::-1] * [-1, 1]


def unit_vectors(angle: Floats) -> Floats:
    """(cos, sin) of each angle, on a new last axis."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def wrapped(coordinate: Floats, box: float) -> Floats:
    """The periodic image of a coordinate that is nearest to 0 [length]."""
    return coordinate - box * np.rint(coordinate / box)


class GasInState(NamedTuple):
    """One reservoir's gas, and which parts of the state are its own."""

    point: Point  # with this reservoir alone
    members: slice  # its disks. The second reservoir's come after the first one's.
    first_edge: int  # the number of its outline's first edge, among the edges of both outlines
    heat: str  # the name of the sum of the energy that its hits have given the body
    has_simple_hits: bool  # the whole grid point's: whether a convex slider's rule serves

    def holds(self, disk: Indices) -> Mask:
        """Which of these disks belong to this gas."""
        return (self.members.start <= disk) & (disk < self.members.stop)


def gases_of(point: Point) -> list[GasInState]:
    """The one or two gases of a grid point."""
    members = slice(0, point.disks), slice(point.disks, point.disks_held)
    first_edges = 0, len(point.polygon.lengths)
    return [
        GasInState(own, members[index], first_edges[index], HEATS[index], point.has_simple_hits)
        for index, own in enumerate(point.per_reservoir)
    ]


def start_body(point: Point, body: Placement) -> State:
    """The body's part of the state at step 0."""
    count = len(body.angle)
    state = {"position": np.zeros(count), "place": body.centre[:, 0].copy()}
    if not point.body.turns:  # a slider
        return state | {"velocity": body.velocity[:, 0].copy()}
    if not point.body.moves_in_y:  # a rotor
        return state | {"velocity": body.angular_velocity}
    state |= {
        "centre": body.centre,
        "centre_origin": body.centre.copy(),
        "orientation": body.angle,
        "spin": body.angular_velocity,
        "velocity": np.zeros(count),
        "direction": np.tile([1.0, 0.0], (count, 1)),
    }
    _add_velocity(state, EVERY, body.velocity)
    return state


def placement(point: Point, state: State, rows: Indices | slice = EVERY) -> Placement:
    """The body's centre, angle and velocities, in one form for a slider, a rotor or a free body."""
    position, velocity = state["position"][rows], state["velocity"][rows]
    count = len(position)
    if point.body.moves_in_y:
        vector = velocity[:, None] * state["direction"][rows]
        return Placement(
            state["centre"][rows], vector, state["orientation"][rows], state["spin"][rows]
        )
    if point.body.turns:
        return Placement(np.zeros((count, 2)), np.zeros((count, 2)), position, velocity)
    zero = np.zeros(count)
    return Placement(
        np.column_stack([position, zero]), np.column_stack([velocity, zero]), zero, zero
    )


def placement_in_box(point: Point, state: State, rows: Indices) -> Placement:
    """The body's placement, with that periodic image of its centre which lies in the box."""
    body = placement(point, state, rows)
    if not point.body.turns:
        body.centre[:, 0] = state["place"][rows]
    return body._replace(centre=wrapped(body.centre, point.box))


def top_speed(point: Point, body: Placement) -> Floats:
    """A bound on the speed along x or y of any part of the body [length/time]."""
    radius = max(own.polygon.reach for own in point.per_reservoir)
    return np.abs(body.velocity).max(axis=1) + np.abs(body.angular_velocity) * radius


def kinetic_energy(point: Point, body: Placement) -> Floats:
    """The body's (M V^2 + I w^2) / 2, where w is its angular velocity."""
    turning = point.body.moment_of_inertia * body.angular_velocity**2
    return (point.mass * dot(body.velocity, body.velocity) + turning) / 2


def measured_velocity(point: Point, state: State) -> Floats:
    """The rate of change of `position`. For a free body, its velocity along its own x axis."""
    if not point.body.moves_in_y:
        return state["velocity"]
    return state["velocity"] * dot(state["direction"], unit_vectors(state["orientation"]))


def move_body(point: Point, state: State, rows: Indices, time: Floats) -> None:
    """Move the body for some time, at constant velocity and angular velocity."""
    distance = state["velocity"][rows] * time
    if point.body.moves_in_y:
        direction, turn = state["direction"][rows], state["spin"][rows] * time
        state["centre"][rows] += distance[:, None] * direction
        # Over the turn, the body's x axis averages to its value halfway, times
        # sin(turn/2) / (turn/2). NumPy's sinc has a factor pi in its argument.
        halfway_axis = unit_vectors(state["orientation"][rows] + turn / 2)
        mean_axis = halfway_axis * np.sinc(turn / 2 / np.pi)[:, None]
        state["orientation"][rows] += turn
        distance *= dot(direction, mean_axis)
    elif not point.body.turns:
        state["place"][rows] = wrapped(state["place"][rows] + distance, point.box)
    state["position"][rows] += distance


def recoil(
    point: Point, state: State, rows: Indices, momentum: Floats, angular_momentum: Floats
) -> None:
    """Give the body this momentum and angular momentum. A track or an axle takes what it cannot."""
    if point.body.moves_in_y:
        _add_velocity(state, rows, momentum / point.mass)
        state["spin"][rows] += angular_momentum / point.body.moment_of_inertia
    else:
        gain = angular_momentum if point.body.turns else momentum[:, 0]
        state["velocity"][rows] += gain / point.body.generalised_mass


def push_by_load(point: Point, state: State, time: float) -> None:
    """Let the load push a free body along the box's x axis, unless dry friction holds it at rest.

    A slider's or a rotor's load acts along the same line as its drive, and is a part of that.
    """
    if point.body.moves_in_y and point.load:
        is_stuck = (state["velocity"] == 0) & point.drive.holds_against(point.load)
        change = np.zeros((len(is_stuck), 2))
        change[~is_stuck, 0] = point.load / point.mass * time
        _add_velocity(state, EVERY, change)


def free_samples(state: State) -> dict[str, Floats]:
    """The samples that only a free body has, by their names in the store."""
    centre_x, centre_y = (state["centre"] - state["centre_origin"]).T
    return {
        "centre_x": centre_x,
        "centre_y": centre_y,
        "angle": state["orientation"],
        "angular_velocity": state["spin"],
    }


def _add_velocity(state: State, rows: Indices | slice, change: Floats) -> None:
    """Add a vector to a free body's velocity. A body that comes to rest keeps its direction."""
    vector = state["velocity"][rows, None] * state["direction"][rows] + change
    speed = np.hypot(*vector.T)
    is_moving = speed[:, None] > 0
    unit = vector / np.where(is_moving, speed[:, None], 1)
    state["velocity"][rows] = speed
    state["direction"][rows] = np.where(is_moving, unit, state["direction"][rows])
