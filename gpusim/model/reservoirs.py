"""The gas around the body. Each value of the key `model` has a class, which answers for it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar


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
        return not (self.swim_speed or self.is_granular)

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """Those that have no effect on it."""
        of_swimming = () if self.swim_speed else ("turn_rate", "tumble_rate")
        return of_swimming if self.radius else (*of_swimming, "disk_restitution")

    @property
    def can_sleep(self) -> bool:
        """Whether its disks meet nothing but the body, and make Gaussian moves until they do."""
        return self.has_disks and self.radius == 0 and not self.swim_speed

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
