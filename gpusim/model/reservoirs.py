"""The gas around the body. Each value of the key `model` has a class."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

KINETIC_ITERATIONS = 30  # each at least halves the error in log kT


@dataclass(frozen=True)
class Reservoir(ABC):
    """One gas. Fields have the names and units of the scan's keys."""

    disks: int
    box: float
    kT: float
    disk_mass: float
    radius: float
    gamma_th: float
    swim_speed: float
    turn_rate: float
    tumble_rate: float
    disk_restitution: float
    nonthermal_keys: tuple[str, ...]  # those of `NONTHERMAL_KEYS` that differ from their defaults

    # Whether its disks are followed, in steps that have an error. Otherwise only hits are drawn.
    has_disks: ClassVar[bool]

    @property
    def density(self) -> float:
        """Disks per unit area [1/length^2]."""
        return self.disks / self.box**2

    @property
    def effective_kT(self) -> float:
        """kT + m swim_speed^2 / 2: the kinetic temperature if swimmers never turned [energy]."""
        return self.kT + self.disk_mass * self.swim_speed**2 / 2

    @cached_property
    def kinetic_kT(self) -> float:
        """The temperature that the disks settle at, far from the body [energy].

        A swimmer falls short of its speed if it turns or collides before the thermostat has brought
        it up to that, and inelastic collisions cool the gas. With tau = m / gamma_th,

            kinetic kT = (kT + m swim_speed^2 / (2 (1 + tau forgetting))) / (1 + tau cooling)

        That is exact for point particles. Among hard disks both rates are estimated from Enskog's
        collision rate, which depends on the result, and so it is iterated.
        """
        if self.is_thermal or not self.gamma_th:
            return self.effective_kT
        tau = self.disk_mass / self.gamma_th
        packing = self.density * math.pi * self.radius**2
        kT = self.effective_kT
        for _ in range(KINETIC_ITERATIONS):
            collisions = self.collision_rate(packing) * math.sqrt(kT / self.effective_kT)
            forgetting = self.reorientation_rate + collisions / 2
            swimming = self.disk_mass * self.swim_speed**2 / 2 / (1 + tau * forgetting)
            cooling = (1 - self.disk_restitution**2) * collisions / 4
            # The geometric mean of the old value and the new.
            kT = math.sqrt(kT * (self.kT + swimming) / (1 + tau * cooling))
        return kT

    def collision_rate(self, packing: float) -> float:
        """Collisions per disk per unit time, at this packing fraction.

        It is Enskog's rate, with Henderson's value of the pair correlation at contact.
        """
        contact = (1 - 7 * packing / 16) / (1 - packing) ** 2
        return 4 * self.density * self.radius * contact * math.sqrt(math.pi) * self.disk_speed

    @property
    def disk_speed(self) -> float:
        """A disk's typical speed along one axis: sqrt(kT/m), unless it swims [length/time]."""
        return math.sqrt(self.effective_kT / self.disk_mass)

    @property
    def noise_speed(self) -> float:
        """sqrt(kT/m): the part of a disk's speed that is the thermostat's noise [length/time]."""
        return math.sqrt(self.kT / self.disk_mass)

    @property
    def reorientation_rate(self) -> float:
        """The inverse of the time for which a swimmer keeps its heading."""
        return self.turn_rate + self.tumble_rate if self.swim_speed else 0.0

    @property
    def is_granular(self) -> bool:
        """Whether the disks collide with each other, and inelastically."""
        return self.disk_restitution < 1 and self.radius > 0

    @property
    def is_thermal(self) -> bool:
        """Whether the gas is in equilibrium when left to itself, as swimmers and grains are not."""
        return all(name in self.idle_keys for name in self.nonthermal_keys)

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """The keys that have no effect on this gas."""
        of_swimming = () if self.swim_speed else ("turn_rate", "tumble_rate")
        return of_swimming if self.radius else (*of_swimming, "disk_restitution")

    @property
    def is_isolated(self) -> bool:
        """Whether the gas has no thermostat, and so keeps the heat and momentum that it gets."""
        return self.has_disks and self.gamma_th == 0

    @property
    @abstractmethod
    def title(self) -> str:
        """What a sentence calls this kind of gas."""


class DiskGas(Reservoir):
    """Hard disks or point particles in a periodic box, under a thermostat."""

    has_disks = True

    @property
    def title(self) -> str:
        particles = "hard disks" if self.radius else "point particles"
        if self.swim_speed:
            return f"swimming {particles}"
        return f"inelastic {particles}" if self.is_granular else particles


class IdealGas(Reservoir):
    """An endless Maxwellian gas. It depends on `disks` and `box` through `density` alone."""

    has_disks = False

    @property
    def title(self) -> str:
        return "ideal reservoir"


MODELS: dict[str, type[Reservoir]] = {"disks": DiskGas, "ideal": IdealGas}
