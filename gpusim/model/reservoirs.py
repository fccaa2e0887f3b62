"""The gas around the body. Each value of the key `model` has a class, which answers for it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

KINETIC_ITERATIONS = 30  # each at least halves the error in log kT


@dataclass(frozen=True)
class Reservoir(ABC):
    """Fields have the names and units of the scan's keys."""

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
        """kT, and the kinetic temperature that swimming would add if headings never changed."""
        return self.kT + self.disk_mass * self.swim_speed**2 / 2

    @cached_property
    def kinetic_kT(self) -> float:
        """The temperature that the disks settle at, far from the body.

        A swimmer falls short of its speed if it turns or collides before the thermostat has brought
        it up to that, and inelastic collisions cool the gas. It is exact for point particles, and
        an estimate from Enskog's rate for hard disks.
        """
        if self.is_thermal or not self.gamma_th:
            return self.effective_kT
        memory, kT = self.disk_mass / self.gamma_th, self.effective_kT
        packing = self.density * math.pi * self.radius**2
        for _ in range(KINETIC_ITERATIONS):
            collisions = self.collision_rate(packing) * math.sqrt(kT / self.effective_kT)
            forgetting = self.reorientation_rate + collisions / 2
            swimming = self.disk_mass * self.swim_speed**2 / 2 / (1 + memory * forgetting)
            cooling = (1 - self.disk_restitution**2) * collisions / 4
            kT = math.sqrt(kT * (self.kT + swimming) / (1 + memory * cooling))
        return kT

    def collision_rate(self, packing: float) -> float:
        """Enskog's collisions per disk per unit time, with Henderson's contact value."""
        contact = (1 - 7 * packing / 16) / (1 - packing) ** 2
        return 4 * self.density * self.radius * contact * math.sqrt(math.pi) * self.disk_speed

    @property
    def disk_speed(self) -> float:
        """A disk's typical speed along one axis: sqrt(kT/m), unless it swims [length/time]."""
        return math.sqrt(self.effective_kT / self.disk_mass)

    @property
    def noise_speed(self) -> float:
        """The thermostat's part of that [length/time]."""
        return math.sqrt(self.kT / self.disk_mass)

    @property
    def reorientation_rate(self) -> float:
        """The inverse of the time for which a swimmer keeps its heading."""
        return self.turn_rate + self.tumble_rate if self.swim_speed else 0.0

    @property
    def is_granular(self) -> bool:
        return self.disk_restitution < 1 and self.radius > 0

    @property
    def is_thermal(self) -> bool:
        """Whether it is in equilibrium, when left to itself."""
        return all(name in self.idle_keys for name in self.nonthermal_keys)

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """Those that have no effect on it."""
        of_swimming = () if self.swim_speed else ("turn_rate", "tumble_rate")
        return of_swimming if self.radius else (*of_swimming, "disk_restitution")

    @property
    def is_isolated(self) -> bool:
        """Whether it keeps the heat and the momentum that it is given."""
        return self.has_disks and self.gamma_th == 0

    @property
    @abstractmethod
    def title(self) -> str: ...


class DiskGas(Reservoir):
    """Hard disks or point particles in a periodic box, under a thermostat."""

    has_disks = True

    @property
    def title(self) -> str:
        kind = "swimming " if self.swim_speed else "inelastic " * self.is_granular
        return kind + ("hard disks" if self.radius else "point particles")


class IdealGas(Reservoir):
    """An endless Maxwellian gas. It depends on `disks` and `box` through `density` alone."""

    has_disks = False

    @property
    def title(self) -> str:
        return "ideal reservoir"


MODELS: dict[str, type[Reservoir]] = {"disks": DiskGas, "ideal": IdealGas}
