"""The ideal reservoir, sampled hit by hit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.base import body_totals
from gpusim.backends.batch import new_replicas, state_of
from gpusim.backends.schemes.base import State
from gpusim.backends.schemes.programs import program_fields, program_table
from gpusim.backends.schemes.tables import as_table, clock_fields, hit_fields
from gpusim.errors import InputError
from gpusim.kernels.cpu.ideal import equilibrate
from gpusim.kernels.ideal import records
from gpusim.model import Flow, Point, Polygon, Setup, scales

TICKS = 2**30 - 1  # in a step, at most; the turn after its last must still fit in an int32
MOST_PIECES = 2**20  # into which a drive may cut a step
LARGEST_PUSH = 100  # thermal speeds of a disk, gained within one horizon
ANGLE_ERROR = 4e-4  # relative, in the active Brownian drive's share of <v^2>
# For a force with no closed form: of the time to pass a feature, and of its shortest time scale.
LONGEST_LEG, SHORTEST_LEG = 0.2, 0.003
CANDIDATE_COST, LEG_COST, TURN_COST = 16, 24, 3  # disk-steps


class IdealReservoir:
    name = "ideal"
    replica_record: np.dtype = records.REPLICA

    def __init__(self) -> None:
        self.array_records: dict[str, np.dtype] = {}

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        replicas = new_replicas(self.replica_record, first_replica, count)
        equilibrate(self.tables([setup])[0], replicas)
        return state_of(replicas)

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> list[NDArray[Any]]:
        outlines = [_edges(setup.point.polygon) for setup in setups]
        edges = np.zeros((len(setups), max(map(len, outlines))), records.EDGE)
        for row, outline in zip(edges, outlines, strict=True):
            row[: len(outline)] = outline
        programs = program_table([setup.point for setup in setups], list(map(self.units, setups)))
        return [as_table([_point(setup) for setup in setups], records.POINT), edges, programs]

    def units(self, setup: Setup) -> tuple[float, float]:
        speed = setup.point.disk_speed
        return speed * Pace.of(setup).tick, speed

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        length, speed = self.units(setup)
        gain = state["drive_gain"] * (setup.point.mass * speed**2 / 2)
        return {
            "square_velocity_integral": state["square_velocity_integral"] * (length * speed),
            **body_totals(setup.point, gain, state["position"] * length, state["origin"] * length),
            "body_collisions": state["body_collisions"],
            "status": state["status"],
        }

    def is_controlled(self, setup: Setup) -> bool:
        return False

    def step_cost(self, setup: Setup) -> float:
        point, pace = setup.point, Pace.of(setup)
        speed = min(scales.cruising_speed(point) + point.v0, records.TOP_SPEED * point.disk_speed)
        rate = scales.body_collision_rate(point) + sweep_rate(point) * speed + 1 / pace.horizon
        legs = (
            0 if point.closed_form else rate + min(10 * scales.motion(point).smooth_rate, 30 * rate)
        )
        return (CANDIDATE_COST * rate + LEG_COST * legs) * setup.dt + TURN_COST * pace.turns


@dataclass(frozen=True)
class Pace:
    """How a step is cut up, in physical units.

    For t within `horizon`, the drive adds at most t (growth |v| + push) to the body's speed. The
    active Brownian angle turns `turns` times in a step, each time by a normal of `angle_spread`.
    """

    tick: float
    horizon: float
    shortest_leg: float
    growth: float
    push: float
    turns: int
    angle_spread: float
    propulsion: float

    @classmethod
    def of(cls, setup: Setup) -> "Pace":
        point = setup.point
        turns = max(math.ceil(setup.dt * _turn_rate(point)), 1)
        # With this much correlation left after a turn, the force's correlation has its true
        # integral. If none is still too much, the force is scaled down instead.
        lapse = point.d_phi * setup.dt / turns
        angle_spread = math.sqrt(-2 * math.log1p(-min(2 * lapse / (2 + lapse), 1 - 1e-9)))
        propulsion = point.propulsion / math.sqrt(max(lapse / 2, 1))

        gain, push = _fastest_gain(point, propulsion)
        legs = scales.motion(point).feature_rate / LONGEST_LEG
        horizon = 1 / max(1 / setup.dt, gain, legs, push / (LARGEST_PUSH * point.disk_speed))
        stiffness = scales.motion(point).smooth_rate
        if max(turns, setup.dt / horizon, setup.dt * stiffness) > MOST_PIECES:
            raise InputError(
                "The drive is too strong for the ideal reservoir to follow. "
                f'Weaken "{(*point.drive.key_names, "formula")[0]}" or shorten "sample_interval".'
            )
        growth = math.expm1(gain * horizon) / horizon  # the chord above the exponential
        tick = setup.dt / (TICKS // turns * turns)
        shortest_leg = SHORTEST_LEG / max(scales.motion(point).drive_rate, 1 / horizon)
        return cls(tick, horizon, shortest_leg, growth, push, turns, angle_spread, propulsion)


def sweep_rate(point: Point) -> float:
    """Disks swept up for each unit of distance [1/length]."""
    return point.density * 2 * point.polygon.half_extent[1]


def _fastest_gain(point: Point, propulsion: float) -> tuple[float, float]:
    """The body's speed grows no faster than gain |v| + push. A program's legs bound it instead."""
    if not point.closed_form:
        return 0.0, 0.0
    flow, rate, bend = point.closed_form
    if flow in (Flow.UNIFORM, Flow.TURNING):
        return 0.0, (abs(propulsion if flow == Flow.TURNING else rate) + abs(bend)) / point.mass
    pumping = max(-rate, 0) / point.mass
    return (0.0, pumping) if flow == Flow.DRY else (pumping, 0.0)


def _turn_rate(point: Point) -> float:
    """Turns h apart err by at most h min(d_phi h / 12, 1 / 3) times the body's relaxation rate."""
    if not point.propulsion:
        return 0.0
    ram = 2 * point.disk_mass * sweep_rate(point)  # the drag grows by at most this times v^2
    force = abs(point.propulsion)
    linear_speed = force / math.sqrt(2 * point.gamma * (point.gamma + point.mass * point.d_phi))
    speed = min(linear_speed, scales.cruising_speed(point))
    demand = (point.gamma + 2 * ram * speed) / point.mass / ANGLE_ERROR
    return min(math.sqrt(demand * point.d_phi / 12), demand / 3)


def _point(setup: Setup) -> dict[str, float]:
    point, pace = setup.point, Pace.of(setup)
    tick, speed, period = pace.tick, point.disk_speed, TICKS // pace.turns
    return {
        **clock_fields(setup),
        "edges": len(point.polygon.vertices),
        "ticks_per_step": period * pace.turns,
        "ticks_per_turn": period,
        **_drive(point, pace),
        "angle_spread": pace.angle_spread / (2 * math.pi) * 2**32,
        "horizon": pace.horizon / tick,
        "shortest_leg": max(pace.shortest_leg / tick, 1),
        "growth": pace.growth * tick,
        "push": pace.push * tick / speed,
        "thermal_rate": scales.body_collision_rate(point) * tick,
        "sweep_rate": sweep_rate(point) * speed * tick,
        **hit_fields(point),
    }


def _drive(point: Point, pace: Pace) -> Mapping[str, float]:
    """See `kernels.ideal.flows`."""
    if not point.closed_form:
        return program_fields(point)
    scale, speed = pace.tick / point.mass, point.disk_speed
    flow, rate, bend = point.closed_form
    if flow in (Flow.LINEAR, Flow.CUBIC, Flow.SATURATING):
        rate, bend = rate * scale, bend * (scale if flow == Flow.CUBIC else 1) * speed**2
    else:
        rate = pace.propulsion if flow == Flow.TURNING else rate
        rate, bend = rate * scale / speed, bend * scale / speed
    return {"drive": flow, "drive_rate": rate, "drive_bend": bend}


def _edges(polygon: Polygon) -> NDArray[Any]:
    normal_x = polygon.normals[:, 0]
    edges = np.zeros(len(normal_x), records.EDGE)
    edges["normal_x"] = normal_x
    weights = {"all_round": np.ones_like(normal_x), "forward": normal_x, "backward": -normal_x}
    for name, weight in weights.items():
        running = np.cumsum(polygon.lengths * np.maximum(weight, 0))
        edges[f"last_word_{name}"] = np.rint(running / running[-1] * (2**32 - 1))
    return edges
