"""The physics of one grid point."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

from gpusim.formula.force import Force
from gpusim.formula.parser import POINT_NAMES, words_in
from gpusim.model.body import MOTIONS, Body
from gpusim.model.drives import DRIVE_KEYS, DRIVES, Drive
from gpusim.model.geometry import Polygon
from gpusim.model.keys import (
    INELASTIC_KEYS,
    KEYS,
    LATER_KEYS,
    NONTHERMAL_KEYS,
    PHYSICAL_KEYS,
    SECOND_KEYS,
    PhysicalKeys,
)
from gpusim.model.reservoirs import MODELS, Reservoir

Part = TypeVar("Part", bound=Body | Reservoir)

_UNSAID_AT_DEFAULT = {"load", "restitution", *LATER_KEYS}  # which store format 1 did not have


@dataclass(frozen=True)
class Point(PhysicalKeys):
    """A body, its reservoir and its drive. It checks nothing, and the defaults are the paper's.

    Fields have the names and units of the scan file's keys. With two reservoirs, `body`,
    `reservoir` and the scales are the first one's unless they say otherwise.
    """

    def __post_init__(self) -> None:
        if self.formula is not None:
            object.__setattr__(self, "kind", "formula")

    @cached_property
    def body(self) -> Body:
        return self._part(MOTIONS[self.motion])

    @cached_property
    def reservoir(self) -> Reservoir:
        nonthermal_keys = tuple(filter(self.is_changed, NONTHERMAL_KEYS))
        return self._part(MODELS[self.model], nonthermal_keys=nonthermal_keys)

    @cached_property
    def per_reservoir(self) -> tuple["Point", ...]:
        """For each reservoir, the point with that gas alone and the outline that lies in it."""
        given = {first: getattr(self, name) for name, first in SECOND_KEYS.items()}
        given = {name: value for name, value in given.items() if value is not None}
        if not given:
            return (self,)
        unset: dict[str, Any] = dict.fromkeys(SECOND_KEYS)
        first = replace(self, **unset)
        if given.keys() & {"width", "theta", "vertices"}:
            given = {"vertices": None, "centre": None} | given
        return first, replace(first, **given, inertia=self.body.moment_of_inertia)

    @property
    def has_two_reservoirs(self) -> bool:
        return len(self.per_reservoir) == 2

    @cached_property
    def drive(self) -> Drive:
        kind = DRIVES[self.kind]
        values = {name: getattr(self, name) for name in kind.keys} | dict(self.constants)
        values = {name: self.gamma if value is None else value for name, value in values.items()}
        surroundings = {name: getattr(self, name) for name in POINT_NAMES}
        load = 0.0 if self.body.moves_in_y else self.load
        return Drive(kind, self.formula, values, load, surroundings, self.body)

    @property
    def polygon(self) -> Polygon:
        return self.body.polygon

    @property
    def density(self) -> float:
        return self.reservoir.density

    @property
    def disk_speed(self) -> float:
        return self.reservoir.disk_speed

    @property
    def disks_held(self) -> int:
        """How many disks a replica's state holds, over both reservoirs."""
        return sum(each.disks for each in self.per_reservoir) if self.reservoir.has_disks else 0

    @property
    def total_force(self) -> Force:
        return self.drive.total_force

    @property
    def packing_fraction(self) -> float:
        """Share of the area outside the body that the disks cover."""
        return self.disks * math.pi * self.radius**2 / (self.box**2 - self.polygon.area)

    @cached_property
    def gamma(self) -> float:
        """The body's friction in an ideal reservoir, the paper's Eq. 6 [mass/time].

        A rotor's is that against turning [mass length^2/time], and a free body's along its x axis.
        Two reservoirs add theirs.
        """
        if self.has_two_reservoirs:
            return sum(each.gamma for each in self.per_reservoir)
        energy, surface = self.reservoir.effective_kT, self.body.surface
        flux = self.density * math.sqrt(self.disk_mass * energy / (2 * math.pi))
        return 4 * flux * surface.moment(2) * surface.arm**2

    @cached_property
    def asymmetry(self) -> float:
        """The paper's asymmetry factor, a-bar. Exactly 0 for a body with mirror symmetry."""
        skew = self.body.surface.moment(3) / self.body.surface.moment(2)
        return math.sqrt(2 * math.pi) / 4 * skew if abs(skew) > 1e-12 else 0.0

    @property
    def epsilon(self) -> float:
        """sqrt(m/M), the small parameter of the paper's expansion. See `surface` for a rotor's."""
        return math.sqrt(self.disk_mass / self.body.generalised_mass) * self.body.surface.arm

    @property
    def v0(self) -> float:
        """The body's thermal speed sqrt(kT/M) [length/time], or a rotor's sqrt(kT/I) [1/time]."""
        return math.sqrt(self.reservoir.effective_kT / self.body.generalised_mass)

    @property
    def hottest_kT(self) -> float:
        """The temperature that the hotter gas really has."""
        return max(each.reservoir.kinetic_kT for each in self.per_reservoir)

    @property
    def thermal_speed(self) -> float:
        """The body's, at that temperature. It is the larger v0, unless a gas swims or cools."""
        return math.sqrt(self.hottest_kT / self.body.generalised_mass)

    @property
    def gas_velocity(self) -> float:
        """`disk_speed` in the units of the body's velocity.

        For a rotor it is the angular velocity at which the longest lever moves as fast as a disk.
        Compare the body's velocity with this, and never with `disk_speed`.
        """
        return self.disk_speed / self.body.surface.arm

    @property
    def disk_inertia(self) -> float:
        """`disk_mass` in the units of the body's inertia. For a rotor, on the longest lever."""
        return self.disk_mass * self.body.surface.arm**2

    @property
    def joint_mass(self) -> float:
        """M + m, or a rotor's like. Over gamma it is the time in which the gas stops the body."""
        return self.body.generalised_mass + self.disk_inertia

    @cached_property
    def has_elastic_hits(self) -> bool:
        """Whether hits on the body keep their energy, in every reservoir."""
        return not any(
            own.is_changed(name) for own in self.per_reservoir for name in INELASTIC_KEYS
        )

    @property
    def is_in_equilibrium(self) -> bool:
        """Whether no force acts on the body, nothing loses energy, and there is one temperature."""
        is_pushed = self.total_force.expression != 0 or (self.body.moves_in_y and self.load != 0)
        if is_pushed or self.has_two_temperatures:
            return False
        return self.has_elastic_hits and all(own.reservoir.is_thermal for own in self.per_reservoir)

    @property
    def has_two_temperatures(self) -> bool:
        return len({each.kT for each in self.per_reservoir}) == 2

    @property
    def has_one_thermal_gas(self) -> bool:
        """Whether it has one reservoir, of passive and elastic disks."""
        return not self.has_two_reservoirs and self.reservoir.is_thermal

    @property
    def has_simple_hits(self) -> bool:
        """Whether a convex slider's rule serves, which has no cure for a collapse."""
        if not all(own.body.is_convex_slider for own in self.per_reservoir):
            return False
        return self.has_elastic_hits or self.has_one_thermal_gas

    @property
    def doubtful_axle(self) -> str | None:
        """What is wrong and what to do, if `centre` is set but the second outline ignores it."""
        if not (self.body.turns and self.centre) or self.per_reservoir[-1].centre:
            return None
        return (
            "centre applies to the first outline only, and the second one turns about its own "
            "centroid. Set centre_2 to say where the axle lies in the second outline."
        )

    def is_changed(self, name: str) -> bool:
        """Whether the key of this name differs from its default."""
        return bool(getattr(self, name) != KEYS[name].default)

    def uses(self, name: str) -> bool:
        """Whether the key of this name differs from its default, and has an effect here."""
        return self.is_changed(name) and name not in self.idle_keys()

    def with_values(self, /, **values: Any) -> "Point":
        """With other values for some fields or constants."""
        constants = dict(self.constants)
        for name in list(values):
            if name in constants or name not in PHYSICAL_KEYS:
                constants[name] = values.pop(name)
        return replace(self, **values, constants=tuple(constants.items()))

    def parameters(self, also: Iterable[str] = ()) -> dict[str, Any]:
        """The physical keys, with None for those that have no effect here.

        A key that store format 2 did not have is left out at its default, unless it is in `also`.
        """
        idle = self.idle_keys()
        values: dict[str, Any] = {
            name: None if name in idle else getattr(self, name)
            for name in KEYS
            if name in (*PHYSICAL_KEYS, "density")
        }
        for name in ("vertices", "vertices_2"):
            values[name] = values[name] and [list(vertex) for vertex in values[name]]
        for name in ("centre", "centre_2"):
            values[name] = values[name] and list(values[name])
        second = self.per_reservoir[-1]
        values["density_2"] = self.disks_2 and second.density
        values["kT_2"] = second.kT if self.has_two_reservoirs else None  # which shows that it has
        later = {name: values.pop(name) for name in LATER_KEYS if name in values}
        later = {n: at for n, at in later.items() if n in also or at not in (None, KEYS[n].default)}
        load = {"load": values.pop("load")}
        return values | self.drive.values | load | later

    def identity(self) -> dict[str, Any]:
        """The parameters that set it apart, from which its id and its random key are hashed."""
        values = self.parameters() | {"formula": self.formula and "".join(words_in(self.formula))}
        unsaid = {
            name: KEYS[name].default for name in _UNSAID_AT_DEFAULT - self.drive.values.keys()
        }
        return {name: value for name, value in values.items() if value != unsaid.get(name)}

    def idle_keys(self) -> set[str]:
        """Those that have no effect here."""
        of_gases = set.intersection(*({*each.reservoir.idle_keys} for each in self.per_reservoir))
        idle = {*self.body.idle_keys, *of_gases, *DRIVE_KEYS} - set(DRIVES[self.kind].keys)
        if not self.reservoir.has_disks:
            idle |= {name for name, key in PHYSICAL_KEYS.items() if key.needs_disks}
        return idle - {"box"} if "box" in words_in(self.formula or "") else idle

    def _part(self, kind: type[Part], **others: Any) -> Part:
        """A body or a reservoir, whose fields are `others` and the keys of the same names."""
        names = (each.name for each in fields(kind) if each.name not in others)
        return kind(**{name: getattr(self, name) for name in names}, **others)
