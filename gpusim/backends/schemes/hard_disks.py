"""The scheme for hard disks, in which every disk takes every step.

It also serves point particles that do not sleep. Its kernels work in `scheme.grid_units`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusim import control
from gpusim.backends.base import Snapshot, body_totals
from gpusim.backends.batch import drive_energy, new_replicas, state_of
from gpusim.backends.schemes.bodies import kind_of_body
from gpusim.backends.schemes.control_tables import control_tables, control_totals
from gpusim.backends.schemes.parameters import disk_tables
from gpusim.backends.schemes.scheme import State, StateRecords, grid_units
from gpusim.errors import InputError
from gpusim.kernels import arguments
from gpusim.kernels.arguments import ABSENT, Tables
from gpusim.kernels.cpu.placement import StartSettings, equilibrate
from gpusim.kernels.records import BOX, DISK, SECOND_GAS_SUMS, extended
from gpusim.measurements import TEMPERATURES
from gpusim.model import Point, Setup, capabilities, scales
from gpusim.model.dimensions import Units
from gpusim.model.lattice import lattice_sites

# Disks start on a lattice, which sweeps of Metropolis moves then erase.
DILUTE_PACKING = 0.25  # up to this packing fraction, a move goes anywhere in the box
LEFT_UNMOVED = 1e-6  # and the sweeps go on until only this share of the disks has yet to move
DENSE_SWEEPS = 400  # of short moves, in a denser gas
CLOSE_PACKING = math.pi / math.sqrt(12)  # of a hexagonal lattice

SQUARE_SPEEDS = ("disk_square_speed_sum", "disk_square_speed_2_sum")  # a replica's, by reservoir

# Rough costs, in disk-steps. They help to decide which grid points sleep and which have the control
# variate, so a change in them can change results.
STEP_OVERHEAD = 20  # whatever the number of disks
COLLISION_COST = 100
KICK_COST = 10  # the control variate's, for a disk within its table's reach
CLOSE_KICK_COST = 100  # and more, for one that may hit in this step
CONTROL_OVERHEAD = 1.15  # the factor by which it slows a step, even with no disk in reach


class HardDisks:
    """The `Scheme` in which every disk takes every step."""

    name = "hard_disks"

    def records(self, setup: Setup) -> StateRecords:
        of_body = kind_of_body(setup.point).records
        replica, headings = of_body.replica, {}
        if not setup.point.has_one_thermal_gas:
            replica = extended(replica, SECOND_GAS_SUMS)
            headings = {"headings": np.dtype(np.uint32)}
        return StateRecords(replica, {"disks": DISK} | headings, of_body.sample).with_options(setup)

    def start(self, setup: Setup, first_replica: int, count: int) -> State:
        point, units = setup.point, grid_units(setup)
        replicas = new_replicas(self.records(setup).replica, first_replica, count)
        replicas["last_hitter"] = -1
        replicas["velocity"] = (point.given_velocity or 0.0) / units.velocity
        tables = disk_tables([setup])
        gases = []
        for index, own in enumerate(point.per_reservoir):
            # Starting a gas also sets the body off, and only the first reservoir's start counts.
            bodies = replicas if index == 0 else replicas.copy()
            gases.append(_start_gas(own, _tables_of_reservoir(tables, index), bodies))
        if point.zero_momentum and point.body.moves_in_y:
            replicas["spin"] = 0
        names = self.records(setup).arrays.keys() & gases[0].keys()
        arrays = {name: np.hstack([gas[name] for gas in gases]) for name in names}
        return state_of(replicas) | arrays

    def tables(self, setups: Sequence[Setup], cells_limit: int | None = None) -> Tables:
        tables = disk_tables(setups, cells_limit)
        is_controlled = self.is_controlled(setups[0])
        return tables._replace(control=control_tables(setups)) if is_controlled else tables

    def units(self, setup: Setup) -> Units:
        return grid_units(setup)

    def totals(self, setup: Setup, state: State) -> dict[str, NDArray[Any]]:
        point, units = setup.point, grid_units(setup)
        # Each step adds v four times: at both ends of both of the drive's half steps.
        distance = state["driven_velocity_sum"] * (units.position / 4)
        gain = drive_energy(point, units, state["drive_gain"])
        temperatures = {
            name: state[field] * (own.disk_mass * units.speed**2 / (2 * own.disks))
            for name, field, own in zip(
                TEMPERATURES, SQUARE_SPEEDS, point.per_reservoir, strict=False
            )
        }
        return {
            **body_totals(point, gain, distance, state["origin"] * units.position),
            **temperatures,
            **(control_totals(setup, state) if self.is_controlled(setup) else {}),
        }

    def edge_numbers(self, setup: Setup) -> list[NDArray[np.intp]]:
        body = kind_of_body(setup.point)
        return [body.edge_numbers(setup, own) for own in setup.point.per_reservoir]

    def is_controlled(self, setup: Setup) -> bool:
        if not (setup.variance_reduction and capabilities.CONTROL_VARIATE.allows(setup.point)):
            return False
        if setup.variance_reduction == "always":
            return True
        return control.pays(setup.point, self.control_cost(setup))

    def control_cost(self, setup: Setup) -> float:
        """The cost of a step with the control variate, over its cost without."""
        counts = [control.disks_near(own) for own in setup.point.per_reservoir]
        in_reach, _, close = np.sum(counts, axis=0)
        cost_of_kicks = KICK_COST * in_reach + CLOSE_KICK_COST * close
        return CONTROL_OVERHEAD + cost_of_kicks / self.step_cost(setup)

    def step_cost(self, setup: Setup) -> float:
        point = setup.point
        collision_rate = sum(
            own.disks * scales.disk_collision_rate(own) / 2 for own in point.per_reservoir
        )
        collision_rate += scales.body_collision_rate(point)
        return STEP_OVERHEAD + point.disks_held + COLLISION_COST * collision_rate * setup.dt

    def snapshot(self, setup: Setup, state: State) -> Snapshot:
        """The disks and the body of a state, in the scan's units."""
        units, disks = grid_units(setup), state["disks"]
        # A disk is (x, y, vx, vy), all held as int32, though the last two are the bits of floats.
        velocity = disks.view(np.float32)[..., 2:].astype(float)
        body = kind_of_body(setup.point).placement(setup, state)
        return Snapshot(disks[..., :2] * units.length, velocity * units.speed, body)


def _tables_of_reservoir(tables: Tables, index: int) -> Tables:
    """The tables of one reservoir. The second has random numbers of its own."""
    if tables.reservoirs is ABSENT:
        return tables
    points, edges = (each[:, index].copy() for each in tables.reservoirs)
    points["key_high"] ^= index
    return Tables(points, edges, tables.programs)


def _start_gas(own: Point, tables: Tables, replicas: NDArray[Any]) -> State:
    """One reservoir's disks and headings in equilibrium. It also sets off the `replicas`' body."""
    disks = np.zeros((len(replicas), own.disks, 4), np.int32)
    headings = np.zeros((len(replicas), own.disks, 1), np.uint32)
    disks[..., :2] = np.rint(_starting_sites(own) / (own.box / BOX))
    state = arguments.State(replicas, disks.view(DISK)[..., 0], headings=headings[..., 0])
    sweeps, stride = _metropolis_moves(own)
    equilibrate(
        tables, state, StartSettings(sweeps, stride, has_velocity=own.given_velocity is not None)
    )
    if own.zero_momentum:
        velocity = disks.view(np.float32)[..., 2:]  # a view; see `HardDisks.snapshot`
        velocity -= velocity.mean(axis=1, keepdims=True, dtype=np.float64)
    return {"disks": disks, "headings": headings}


def _starting_sites(point: Point) -> NDArray[np.float64]:
    """A place for each disk, spread evenly over a lattice's sites [length]."""
    sites = lattice_sites(point)
    if sites is None:
        raise InputError(f'{point.disks} disks do not fit. Lower "disks" or raise "box".')
    return sites[np.arange(point.disks) * len(sites) // point.disks]


def _metropolis_moves(point: Point) -> tuple[int, float]:
    """How many sweeps erase the lattice, and the width of a trial move as a share of the box."""
    packing = point.packing_fraction
    if packing > DILUTE_PACKING:
        gap = 2 * point.radius * (math.sqrt(CLOSE_PACKING / packing) - 1)  # between neighbours
        return DENSE_SWEEPS, min(2 * gap / point.box, 1.0)
    # An estimate of the chance that a random place is free. To first order a disk excludes four
    # times its own area.
    clear_of_disks = math.exp(-4 * packing / (1 - packing) ** 1.5)
    clear_of_body = 1 - point.polygon.area / point.box**2
    rejection = max(1 - clear_of_disks * clear_of_body, 1e-7)  # not 0, for the logarithm
    return math.ceil(math.log(LEFT_UNMOVED) / math.log(rejection)), 1.0
