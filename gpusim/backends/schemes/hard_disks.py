"""Disks that are all stepped."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.base import Snapshot, body_totals
from gpusim.backends.batch import new_replicas, state_of
from gpusim.backends.schemes.base import State
from gpusim.backends.schemes.control import control_tables, control_totals
from gpusim.backends.schemes.tables import disk_tables, grid_units
from gpusim.errors import InputError
from gpusim.kernels import records
from gpusim.kernels.cpu.placement import equilibrate
from gpusim.model import Point, Setup, scales
from gpusim.model.lattice import lattice_sites

DILUTE_PACKING = 0.25
DENSE_SWEEPS = 400
COLLISION_COST, KICK_COST, CLOSE_KICK_COST = 100, 10, 100  # disk-steps


class HardDisks:
    name = "hard_disks"
    replica_record: np.dtype = records.REPLICA

    def __init__(self) -> None:
        self.array_records: dict[str, np.dtype] = {"disks": records.DISK}

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        replicas = new_replicas(self.replica_record, first_replica, count)
        replicas["last_hitter"] = -1
        disks = np.zeros((count, setup.point.disks, 4), np.int32)
        disks[..., :2] = np.rint(_starting_sites(setup.point) / grid_units(setup)[0])
        equilibrate(
            *disk_tables([setup]),
            replicas,
            disks.view(records.DISK)[..., 0],
            *_shuffle(setup.point),
        )
        return {**state_of(replicas), "disks": disks}

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> list[NDArray[Any]]:
        return [*disk_tables(setups, cells_limit), *control_tables(self, setups)]

    def units(self, setup: Setup) -> tuple[float, float]:
        return grid_units(setup)

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        point, (length, speed) = setup.point, grid_units(setup)
        square_speed, displacement = speed**2, (state["position"] - state["origin"]) * length
        gain = state["drive_gain"] * (point.mass * square_speed / 2)
        energy = point.disk_mass * square_speed
        copied = ("body_collisions", "repeat_collisions", "disk_collisions", "status")
        return {
            "square_velocity_integral": state["square_velocity_sum"] * (square_speed * setup.dt),
            **body_totals(point, gain, displacement, state["origin"] * length),
            "virial": state["virial"] * (energy * setup.dt),
            "temperature_sum": state["disk_square_speed_sum"] * (energy / (2 * point.disks)),
            **{name: state[name] for name in copied},
            **(control_totals(setup, state) if self.is_controlled(setup) else {}),
        }

    def is_controlled(self, setup: Setup) -> bool:
        if not (setup.variance_reduction and setup.point.gamma_th):
            return False
        return control.pays(setup.point, self.control_cost(setup))

    def control_cost(self, setup: Setup) -> float:
        """A step's cost with the control, over that without."""
        in_reach, close = control.disks_near(setup.point)
        return 1.15 + (KICK_COST * in_reach + CLOSE_KICK_COST * close) / self.step_cost(setup)

    def step_cost(self, setup: Setup) -> float:
        point = setup.point
        collisions = point.disks * scales.disk_collision_rate(point) / 2
        collisions += scales.body_collision_rate(point)
        return 20 + point.disks + COLLISION_COST * collisions * setup.dt

    def snapshot(self, setup: Setup, state: State) -> Snapshot:
        (length, speed), disks = grid_units(setup), state["disks"]
        velocity = disks.view(np.float32)[..., 2:].astype(float)
        return Snapshot(
            disks[..., :2] * length,
            velocity * speed,
            state["position"] * length,
            state["velocity"] * speed,
        )


def _starting_sites(point: Point) -> NDArray[np.float64]:
    sites = lattice_sites(point)
    if sites is None:
        raise InputError(f'{point.disks} disks do not fit. Lower "disks" or raise "box".')
    return sites[np.arange(point.disks) * len(sites) // point.disks]


def _shuffle(point: Point) -> tuple[int, float]:
    """How many Metropolis sweeps erase the lattice, and their stride as a share of the box."""
    packing = point.packing_fraction
    if packing > DILUTE_PACKING:
        gap = 2 * point.radius * (math.sqrt(math.pi / math.sqrt(12) / packing) - 1)
        return DENSE_SWEEPS, min(2 * gap / point.box, 1.0)
    # Jumps to anywhere in the box, until one disk in a million has yet to move.
    free = math.exp(-4 * packing / (1 - packing) ** 1.5) * (1 - point.polygon.area / point.box**2)
    return math.ceil(math.log(1e-6) / math.log(max(1 - free, 1e-7))), 1.0
