"""How the gas really brakes the body, and how much the body heats it in return.

Eq. 6's `gamma` is for elastic hits in an endless gas at kT. Defaults and warnings use these
estimates instead. All are for the body's own velocity, so a rotor's are torques.
"""

import math
from dataclasses import replace

import numpy as np

from gpusim.model.point import Point

NOTICEABLE_WIND = 0.01  # of the body's velocity


def gas_friction(point: Point, measured_gamma: float | None = None) -> float:
    """The drag at low speed, over that speed. A measured gamma is that of elastic hits."""
    if measured_gamma is not None:
        return measured_gamma * sum(
            own.body.bounce * (own.gamma / point.gamma) for own in point.per_reservoir
        )
    return sum(min(_hit_friction(own), _thermostat_friction(own)) for own in point.per_reservoir)


def ram_drag(point: Point) -> float:
    """At high speed the gas's drag is this times v^2, on whichever side offers less."""
    if point.has_two_reservoirs:
        return sum(map(ram_drag, point.per_reservoir))
    (lengths, levers), arm = point.body.surface.elements, point.body.surface.arm
    recoil = 1 + point.epsilon**2 * levers**2
    ram = 2 * point.body.bounce * point.density * point.disk_mass * lengths * levers**3 / recoil
    return float(min(ram[levers > 0].sum(), -ram[levers < 0].sum())) * arm**3


def is_dragged_along(own: Point) -> bool:
    """Whether a moving body sets this reservoir's whole gas moving."""
    return _hit_friction(own) > NOTICEABLE_WIND * _thermostat_friction(own)


def stirred_disk_speed(own: Point, velocity: float) -> float:
    """The thermal speed of a gas that a rotor at this angular velocity keeps heating [length/time].

    The friction's power grows as the disks' speed, and the thermostat removes 2 gamma_th / m of
    their excess energy in unit time. That balance is a quadratic equation for the speed. Any other
    body is at rest in a frame of its own, and so cannot speed a disk up again and again.
    """
    gas = own.reservoir
    if own.body.moves_in_x or not gas.gamma_th:
        return gas.disk_speed
    cooling = 2 * gas.disks * gas.gamma_th * gas.disk_speed**2
    heating = own.body.bounce * own.gamma * velocity**2 / (2 * cooling)
    return gas.disk_speed * (heating + math.hypot(heating, 1))


def _hit_friction(own: Point) -> float:
    """Of one reservoir that stays at rest, at the temperature that its disks really have."""
    gas = own.reservoir
    friction = own.body.bounce * own.gamma * math.sqrt(gas.kinetic_kT / gas.effective_kT)
    return _turning_freely(own, friction) if own.body.moves_in_y else friction


def _turning_freely(own: Point, along_x: float) -> float:
    """A free body feels the mean over all its sides, unless it turns too slowly to show them."""
    lengths, normals = own.polygon.lengths, own.polygon.normals
    tensor = along_x * (lengths * normals.T) @ normals / own.polygon.moment(2)
    mean = along_x * own.polygon.perimeter / (2 * own.polygon.moment(2))
    kT, inertia = own.reservoir.kinetic_kT, own.body.moment_of_inertia
    # By its thermal spin, or by diffusion if the gas stops that spin within a radian.
    turning_rate = min(math.sqrt(kT / inertia), kT / _hit_friction(replace(own, motion="turn")))
    return min(mean, float(np.linalg.eigvalsh(tensor)[0]) + own.mass * turning_rate)


def _thermostat_friction(own: Point) -> float:
    """The drag if the whole gas moved with the body: only the thermostat takes momentum away."""
    gas = own.reservoir
    if not (gas.has_disks and gas.gamma_th):
        return math.inf
    mean_square_lever = 1.0 if own.body.moves_in_x else gas.box**2 / 6
    return gas.disks * gas.gamma_th * mean_square_lever
