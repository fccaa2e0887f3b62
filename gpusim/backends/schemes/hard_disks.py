"""Disks that are all stepped."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.base import Snapshot, body_totals
from gpusim.backends.batch import new_replicas, state_of
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.backends.schemes.control_tables import control_tables, control_totals
from gpusim.backends.schemes.parameters import disk_tables
from gpusim.backends.schemes.scheme import State, StateRecords, grid_units
from gpusim.errors import InputError
from gpusim.kernels import arguments
from gpusim.kernels.arguments import ABSENT, Tables
from gpusim.kernels.cpu.placement import Start, equilibrate
from gpusim.kernels.records import BOX, DISK
from gpusim.model import Point, Setup, capabilities, scales
from gpusim.model.dimensions import Units
from gpusim.model.lattice import lattice_sites

DILUTE_PACKING = 0.25
DENSE_SWEEPS = 400
COLLISION_COST, KICK_COST, CLOSE_KICK_COST = 100, 10, 100  # disk-steps


class HardDisks:
    name = "hard_disks"

    def records(self, point: Point) -> StateRecords:
        own = kind_of_body(point).records
        headings = {} if point.has_one_thermal_gas else {"headings": np.dtype(np.uint32)}
        return StateRecords(own.replica, {"disks": DISK} | headings, own.sample)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        point, units = setup.point, grid_units(setup)
        replicas = new_replicas(self.records(point).replica, first_replica, count)
        replicas["last_hitter"] = -1
        replicas["velocity"] = (point.start_velocity or 0.0) / units.velocity
        tables = disk_tables([setup])
        gases = [
            _start_gas(own, _alone(tables, index), replicas.copy() if index else replicas)
            for index, own in enumerate(point.per_reservoir)
        ]
        arrays = self.records(point).arrays.keys() & gases[0].keys()
        return state_of(replicas) | {
            name: np.hstack([gas[name] for gas in gases]) for name in arrays
        }

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        tables = disk_tables(setups, cells_limit)
        is_controlled = self.is_controlled(setups[0])
        return tables._replace(control=control_tables(setups)) if is_controlled else tables

    def units(self, setup: Setup) -> Units:
        return grid_units(setup)

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        point, units = setup.point, grid_units(setup)
        distance = state["driven_velocity_sum"] * (units.position / 4)  # four terms in a step
        gain = state["drive_gain"] * (point.body.generalised_mass * units.velocity**2 / 2)
        energy = point.disk_mass * units.speed**2
        return {
            **body_totals(point, gain, distance, state["origin"] * units.position),
            "temperature_sum": state["disk_square_speed_sum"] * (energy / (2 * point.disks)),
            **(control_totals(setup, state) if self.is_controlled(setup) else {}),
        }

    def edge_numbers(self, setup: Setup) -> list[NDArray[np.intp]]:
        body = kind_of_body(setup.point)
        return [body.edge_numbers(setup, own) for own in setup.point.per_reservoir]

    def is_controlled(self, setup: Setup) -> bool:
        if not (setup.variance_reduction and capabilities.CONTROL_VARIATE.allows(setup.point)):
            return False
        return control.pays(setup.point, self.control_cost(setup))

    def control_cost(self, setup: Setup) -> float:
        """A step's cost with the control, over that without."""
        counts = [control.disks_near(own) for own in setup.point.per_reservoir]
        in_reach, _, close = np.sum(counts, axis=0)
        return 1.15 + (KICK_COST * in_reach + CLOSE_KICK_COST * close) / self.step_cost(setup)

    def step_cost(self, setup: Setup) -> float:
        point = setup.point
        collisions = sum(
            own.disks * scales.disk_collision_rate(own) / 2 for own in point.per_reservoir
        )
        collisions += scales.body_collision_rate(point)
        return 20 + point.disks_held + COLLISION_COST * collisions * setup.dt

    def snapshot(self, setup: Setup, state: State) -> Snapshot:
        units, disks = grid_units(setup), state["disks"]
        velocity = disks.view(np.float32)[..., 2:].astype(float)
        body = kind_of_body(setup.point).placement(setup, state)
        return Snapshot(disks[..., :2] * units.length, velocity * units.speed, body)


def _alone(tables: Tables, index: int) -> Tables:
    """Those of one reservoir. The second has random numbers of its own."""
    if tables.reservoirs is ABSENT:
        return tables
    points, edges = (each[:, index].copy() for each in tables.reservoirs)
    points["key_high"] ^= index
    return Tables(points, edges, tables.programs)


def _start_gas(own: Point, tables: Tables, replicas: NDArray[Any]) -> State:
    """One reservoir's arrays. It also sets the bodies off."""
    disks, headings = (
        np.zeros((len(replicas), own.disks, fields), kind)
        for fields, kind in ((4, np.int32), (1, np.uint32))
    )
    disks[..., :2] = np.rint(_starting_sites(own) / (own.box / BOX))
    state = arguments.State(replicas, disks.view(DISK)[..., 0], headings=headings[..., 0])
    equilibrate(tables, state, Start(*_shuffle(own), has_velocity=own.start_velocity is not None))
    return {"disks": disks, "headings": headings}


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
