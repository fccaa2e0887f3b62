"""The arrays that the backend works on. The replica is always their first axis.

The reservoirs of a grid point. The second one's disks are numbered after the first one's.

The body among disks: its state, and how it moves between hits.

The drive acts on `velocity`: along x for a slider, the angular velocity of a rotor, and the speed
along `direction` for a free body, which has a `spin` beside it. `place` is a slider's x within the
box, where it keeps all its digits.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import Placement
from gpusim.measurements import HEATS
from gpusim.model import Point

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
State = dict[str, NDArray[Any]]

LARGEST_BLOCK = 2**16  # elements


def blocks(rows: int, width: int) -> list[slice]:
    """Shares of so many rows, small enough that working on one takes little memory."""
    height = max(LARGEST_BLOCK // width, 1)
    return [slice(first, first + height) for first in range(0, rows, height)]


def dot(first: Floats, second: Floats) -> Floats:
    """Of vectors on the last axis. A matrix product's rounding would depend on the batch."""
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def wrapped(coordinate: Floats, box: float) -> Floats:
    """The periodic image nearest to 0."""
    return coordinate - box * np.rint(coordinate / box)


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


EVERY = slice(None)


def start(point: Point, body: Placement) -> State:
    state = {"position": np.zeros(len(body.angle)), "place": body.centre[:, 0].copy()}
    if not point.body.turns:
        return state | {"velocity": body.velocity[:, 0].copy()}
    if not point.body.moves_in_y:
        return state | {"velocity": body.angular_velocity}
    state |= {"centre": body.centre, "centre_origin": body.centre.copy()}
    state |= {"orientation": body.angle, "spin": body.angular_velocity}
    state |= {"velocity": state["position"].copy(), "direction": np.zeros(body.centre.shape)}
    state["direction"][:, 0] = 1
    _add_velocity(state, EVERY, body.velocity)
    return state


def placement(point: Point, state: State, rows: Indices | slice = EVERY) -> Placement:
    position, velocity = state["position"][rows], state["velocity"][rows]
    zero = np.zeros(len(position))
    if point.body.moves_in_y:
        vector = velocity[:, None] * state["direction"][rows]
        return Placement(
            state["centre"][rows], vector, state["orientation"][rows], state["spin"][rows]
        )
    if point.body.turns:
        return Placement(np.zeros((len(zero), 2)), np.zeros((len(zero), 2)), position, velocity)
    return Placement(
        np.column_stack([position, zero]), np.column_stack([velocity, zero]), zero, zero
    )


def in_box(point: Point, state: State, rows: Indices) -> Placement:
    """The same, with the centre's periodic image that lies in the box."""
    body = placement(point, state, rows)
    if not point.body.turns:
        body.centre[:, 0] = state["place"][rows]
    return body._replace(centre=wrapped(body.centre, point.box))


def top_speed(point: Point, body: Placement) -> Floats:
    """The greatest along x or y, of any part of it."""
    reach = max(each.polygon.reach for each in point.per_reservoir)
    return np.abs(body.velocity).max(axis=1) + np.abs(body.angular_velocity) * reach


def kinetic_energy(point: Point, body: Placement) -> Floats:
    turning = point.body.moment_of_inertia * body.angular_velocity**2
    return (point.mass * dot(body.velocity, body.velocity) + turning) / 2


def measured_velocity(point: Point, state: State) -> Floats:
    """The rate of `position`."""
    if not point.body.moves_in_y:
        return state["velocity"]
    return state["velocity"] * dot(state["direction"], _axis(state["orientation"]))


def drift(point: Point, state: State, rows: Indices, time: Floats) -> None:
    distance = state["velocity"][rows] * time
    if point.body.moves_in_y:
        direction, turn = state["direction"][rows], state["spin"][rows] * time
        state["centre"][rows] += distance[:, None] * direction
        mean_axis = (
            _axis(state["orientation"][rows] + turn / 2) * np.sinc(turn / 2 / np.pi)[:, None]
        )
        state["orientation"][rows] += turn
        distance *= dot(direction, mean_axis)
    elif not point.body.turns:
        state["place"][rows] = wrapped(state["place"][rows] + distance, point.box)
    state["position"][rows] += distance


def recoil(point: Point, state: State, rows: Indices, momentum: Floats, torque: Floats) -> None:
    """It gains this momentum and angular momentum, as far as it is free to."""
    if point.body.moves_in_y:
        _add_velocity(state, rows, momentum / point.mass)
        state["spin"][rows] += torque / point.body.moment_of_inertia
    else:
        gain = torque if point.body.turns else momentum[:, 0]
        state["velocity"][rows] += gain / point.body.generalised_mass


def push_by_load(point: Point, state: State, time: float) -> None:
    """Any body but a free one has its load as a part of its drive."""
    if point.body.moves_in_y and point.load:
        is_held = (state["velocity"] == 0) & point.drive.holds_against(point.load)
        _add_velocity(state, EVERY, np.outer(~is_held, [point.load / point.mass * time, 0]))


def free_samples(state: State) -> dict[str, Floats]:
    centre_x, centre_y = (state["centre"] - state["centre_origin"]).T
    angles = {"angle": state["orientation"], "angular_velocity": state["spin"]}
    return {"centre_x": centre_x, "centre_y": centre_y} | angles


def turned(vectors: Floats, angle: Floats) -> Floats:
    """Anticlockwise, each by its own angle."""
    (x, y), (cos, sin) = vectors.T, _axis(angle).T
    return np.column_stack([cos * x - sin * y, sin * x + cos * y])


def _axis(angle: Floats) -> Floats:
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _add_velocity(state: State, rows: Indices | slice, change: Floats) -> None:
    vector = state["velocity"][rows, None] * state["direction"][rows] + change
    state["velocity"][rows] = speed = np.hypot(*vector.T)
    is_moving = speed[:, None] > 0
    unit = vector / np.where(is_moving, speed[:, None], 1)
    state["direction"][rows] = np.where(is_moving, unit, state["direction"][rows])
