"""Every measurement. The store, checkpoints, the summary, merging and plots derive from here.

A replica leaves two kinds of data: its body's state at regular times (`Sampled`), and sums over its
whole measured time (`Total`). A `Measurement` is a column of the summary, estimated from them.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusim.formula.parser import words_in
from gpusim.model import Point, Setup, capabilities
from gpusim.model.dimensions import (
    BODY_FORCE,
    BODY_IMPULSE,
    ENERGY,
    LENGTH,
    NUMBER,
    POWER,
    RATE,
    Dimension,
)

Values = NDArray[np.float64]  # one for each replica
# Gives each replica's numerator and denominator, from its totals by name.
Estimator = Callable[[Mapping[str, Values], Setup], tuple[Values, Values]]


def _always(point: Point) -> bool:
    return True


def _among_disks(point: Point) -> bool:
    return point.reservoir.has_disks


def _if_formula_uses_x(point: Point) -> bool:
    return "x" in words_in(point.formula or "")


def _if_free(point: Point) -> bool:
    return point.body.moves_in_y


def _if_two_reservoirs(point: Point) -> bool:
    return point.has_two_reservoirs


def _if_second_gas_has_disks(point: Point) -> bool:
    return point.has_two_reservoirs and point.reservoir.has_disks


def _if_held(point: Point) -> bool:
    return point.body.is_held


def _unless_held(point: Point) -> bool:
    return not point.body.is_held


def _if_held_among_disks(point: Point) -> bool:
    return point.body.is_held and point.reservoir.has_disks


def _if_unheld_among_disks(point: Point) -> bool:
    return point.reservoir.has_disks and not point.body.is_held


class Sampled(NamedTuple):
    """What is noted of the body every `sample_interval`. It is an array of the store."""

    name: str
    dimension: Dimension
    meaning: str
    exists_at: Callable[[Point], bool] = _always
    is_energy: bool = False  # so that it is sampled only with `sample_energy`

    def applies_to(self, setup: Setup) -> bool:
        return self.exists_at(setup.point) and (setup.sample_energy or not self.is_energy)


class Total(NamedTuple):
    """A number for each replica, summed over the measured time. It is an array of the store."""

    name: str
    dimension: Dimension
    meaning: str
    # The field of a replica's record (`kernels.records`) in which the kernels add it up, in their
    # own units. If there is no such field, each scheme computes the total in its own way.
    accumulator: str = ""
    applies_to: Callable[[Point], bool] = _always  # elsewhere it is NaN


class Measurement(NamedTuple):
    """A column of the summary, with its error."""

    name: str
    dimension: Dimension
    label: str  # for an axis
    totals: tuple[Total, ...] = ()  # those that it is made from
    # The estimate is the sum of the replicas' numerators over the sum of their denominators. With
    # no estimator here, `analysis` has a method of its own for the column.
    estimator: Estimator | None = None
    applies_to: Callable[[Point], bool] | None = None  # by default, wherever all its totals do

    def totals_at(self, point: Point) -> list[str] | None:
        """The names of the totals that it needs at a point, or None if it has no meaning there."""
        names = [total.name for total in self.totals if total.applies_to(point)]
        applies = self.applies_to(point) if self.applies_to else len(names) == len(self.totals)
        return names if applies else None


class Response(NamedTuple):
    """A grid point's main result: a total's rate, which the control variates and a target serve."""

    column: str
    total: str
    controls: tuple[str, ...]


def per_time(name: str) -> Estimator:
    """The estimator of a total's rate: the total over the measured time."""
    return lambda totals, setup: (totals[name], totals["measured_time"])


def drive_work(totals: Mapping[str, Values], point: Point) -> Values:
    """The drive's work on each replica [energy].

    A constant force's is force times displacement, which has no error from the step.
    """
    force = point.drive.force.expression
    if force and isinstance(force, float):
        return force * totals["displacement"]
    return totals["drive_work"]


def _disk_collision_rate(totals: Mapping[str, Values], setup: Setup) -> tuple[Values, Values]:
    """Collisions for each disk in unit time. Each collision counts for two disks."""
    return 2 * totals["disk_collisions"], setup.point.disks * totals["measured_time"]


def _over_samples(name: str) -> Estimator:
    """The estimator of a mean over the samples, from the total that adds them up."""
    return lambda totals, setup: (totals[name] * setup.sample_interval, totals["measured_time"])


def _compressibility(totals: Mapping[str, Values], setup: Setup) -> tuple[Values, Values]:
    """Z = P / (rho kT) = 1 + virial / (2 N kT t), by the virial theorem in two dimensions.

    Unless a thermostat holds the gas at kT, each replica has a temperature of its own.
    """
    point = setup.point
    temperature_integral, time = _over_samples("temperature_sum")(totals, setup)
    is_at_kT = point.reservoir.is_thermal and not point.reservoir.is_isolated
    ideal_virial = 2 * point.disks * (point.kT * time if is_at_kT else temperature_integral)
    return ideal_virial + totals["virial"], ideal_virial


def _entropy_production(totals: Mapping[str, Values], setup: Setup) -> tuple[Values, Values]:
    """-sum of Q / kT over the reservoirs, per unit time. Q is the heat that one gave the body."""
    gases = zip(HEATS, setup.point.per_reservoir, strict=False)
    return -np.sum([totals[name] / gas.kT for name, gas in gases], axis=0), totals["measured_time"]


VELOCITY = Dimension(position=1, time=-1)

# fmt: off
_SAMPLED = (
    Sampled("position", Dimension(position=1),
            "the body's unwrapped position, from where it was at time 0"),
    Sampled("velocity", VELOCITY, "the body's velocity"),
    Sampled("centre_x", LENGTH, "the centre's unwrapped x, from where it was at time 0", _if_free),
    Sampled("centre_y", LENGTH, "the centre's unwrapped y, from where it was at time 0", _if_free),
    Sampled("angle", NUMBER, "the unwrapped angle from the box's x axis to the body's", _if_free),
    Sampled("angular_velocity", RATE, "the rate of that angle", _if_free),
    Sampled("impulse", BODY_IMPULSE, "the impulse of all hits on a held body, since time 0",
            _if_held),
    Sampled("heat", ENERGY, "the energy that the reservoir's hits gave the body, since time 0",
            is_energy=True),
    Sampled("heat_2", ENERGY, "the same for the second reservoir", _if_two_reservoirs,
            is_energy=True),
    Sampled("work", ENERGY, "the work of the drive and the load, or of what holds the body, "
            "since time 0", is_energy=True),
)

_CONTROLS = tuple(
    Total(name, Dimension(position=1), meaning, applies_to=_if_unheld_among_disks)
    for name, meaning in {
        "drift_control":
            "a sum over the thermostat's kicks with mean zero, which follows displacement",
        "flat_control": "a like sum, with a weight that does not depend on the body's velocity",
        "odd_control": "a like sum, with a weight that is odd in the body's velocity",
    }.items()
)

_HEATS = (
    Total("heat_sum", ENERGY, "kinetic energy that the reservoir's hits gave the body", "heat_sum"),
    Total("heat_2_sum", ENERGY, "the same for the second reservoir", "heat_2_sum",
          _if_two_reservoirs),
)

# In the order of the summary's columns.
_ENTRIES = (
    Measurement("mean_velocity", VELOCITY, r"$\langle v\rangle_\mathrm{s}$", _CONTROLS),
    Measurement("plain_mean_velocity", VELOCITY, "", estimator=per_time("displacement")),
    Measurement(
        "mean_square_velocity", Dimension(position=2, time=-2), r"$\langle v^2\rangle_\mathrm{s}$",
        (Total("square_velocity_integral", Dimension(position=2, time=-1),
               "integral of the body's v^2 over time", "square_velocity_sum"),),
        per_time("square_velocity_integral")),
    Measurement("scaled_velocity", NUMBER, ""),
    Measurement("diffusion", Dimension(position=2, time=-1), "$D$"),
    Measurement("friction", Dimension(mass=1, length=2, position=-2, time=-1),
                r"$\gamma = k_\mathrm{B}T/D$"),
    Measurement(
        "drive_power", POWER, r"$\langle F_\mathrm{drv}\,v\rangle_\mathrm{s}$",
        (Total("drive_work", ENERGY, "work done on the body by the drive, leaving out the load"),),
        lambda totals, setup: (drive_work(totals, setup.point), totals["measured_time"]),
        _unless_held),
    Measurement("efficiency", NUMBER, "efficiency"),
    Measurement(
        "body_collision_rate", RATE, "hits on the body per unit time",
        (Total("body_collisions", NUMBER, "hits on the body", "body_collisions"),),
        per_time("body_collisions")),
    Measurement(
        "disk_collision_rate", RATE, "collisions per disk per unit time",
        (Total("disk_collisions", NUMBER, "collisions between two disks, each counted once",
               "disk_collisions", _among_disks),),
        _disk_collision_rate),
    Measurement(
        "compressibility", NUMBER, r"$P/\rho k_\mathrm{B}T$",
        (Total("virial", Dimension(mass=1, length=2, time=-1),
               "sum over disk-disk collisions of separation times impulse", "virial",
               _among_disks),),
        _compressibility),
    Measurement(
        "reservoir_temperature", ENERGY, r"kinetic $k_\mathrm{B}T$ of the disks",
        (Total("temperature_sum", ENERGY,
               "sum of the disks' kinetic kT over every sample after time 0",
               applies_to=_among_disks),),
        _over_samples("temperature_sum")),
    Measurement(
        "repeat_hit_fraction", NUMBER, "share of repeat hits",
        (Total("repeat_collisions", NUMBER,
               "hits on the body by the disk that also made the hit before", "repeat_collisions",
               _among_disks),),
        lambda totals, setup: (totals["repeat_collisions"], totals["body_collisions"])),
    Measurement(
        "mean_square_angular_velocity", Dimension(time=-2), r"$\langle\Omega^2\rangle_\mathrm{s}$",
        (Total("square_angular_velocity_integral", RATE,
               "integral of a free body's squared angular velocity over time",
               "square_angular_velocity_sum", _if_free),),
        per_time("square_angular_velocity_integral")),
    Measurement("heat_flow", POWER, "heat flow from the first reservoir", _HEATS[:1],
                per_time("heat_sum")),
    Measurement("heat_flow_2", POWER, "heat flow from the second reservoir", _HEATS[1:],
                per_time("heat_2_sum")),
    Measurement("entropy_production", RATE, r"entropy production $\sigma$", _HEATS,
                _entropy_production, capabilities.ENTROPY_PRODUCTION.allows),
    Measurement(
        "reservoir_temperature_2", ENERGY, r"kinetic $k_\mathrm{B}T$ of the second gas",
        (Total("temperature_2_sum", ENERGY, "the same as temperature_sum, for the second reservoir",
               applies_to=_if_second_gas_has_disks),),
        _over_samples("temperature_2_sum")),
    Measurement(
        "gas_force", BODY_FORCE, "force of the gas",
        (Total("impulse_sum", BODY_IMPULSE, "the impulse of all hits on a held body", "impulse_sum",
               _if_held),
         Total("force_control", BODY_IMPULSE,
               "a sum over the thermostat's kicks with mean zero, which follows impulse_sum",
               applies_to=_if_held_among_disks))),
)
# These are kept with the totals, but are no sums.
_RECORDS = (
    Total("start_position", Dimension(position=1), "the body's x at time 0, if the formula uses x",
          applies_to=_if_formula_uses_x),
    Total("status", NUMBER, "0, or the reason why the replica was halted", "status"),
)
# fmt: on

SAMPLED = {entry.name: entry for entry in _SAMPLED}
MEASUREMENTS = {entry.name: entry for entry in _ENTRIES}
SUMS = {total.name: total for entry in _ENTRIES for total in entry.totals}
TOTALS = SUMS | {total.name: total for total in _RECORDS}
CONTROLS = tuple(total.name for total in _CONTROLS)
HEATS = tuple(total.name for total in _HEATS)
TEMPERATURES = ("temperature_sum", "temperature_2_sum")
DRIFT = Response("mean_velocity", "displacement", CONTROLS)
GAS_FORCE = Response("gas_force", "impulse_sum", ("force_control",))


def response_of(point: Point) -> Response:
    """The drift, or the gas's force if the body is held."""
    return GAS_FORCE if point.body.is_held else DRIFT
