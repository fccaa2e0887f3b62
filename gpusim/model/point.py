"""The physics of one grid point: its parameters, and the quantities that follow from them."""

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

SYMMETRIC_SKEW = 1e-12  # a smaller sum(L n_x^3) / sum(L n_x^2) is what rounding has left of 0
# Store format 1 did not have these. At their defaults they stay out of the hash, to keep its ids.
_UNHASHED_AT_DEFAULT = {"load", "restitution", *LATER_KEYS}


@dataclass(frozen=True)
class Point(PhysicalKeys):
    """A body, its reservoir and its drive. It checks nothing, and the defaults are the paper's.

    Fields have the names and units of the scan file's keys. With two reservoirs, `body`,
    `reservoir` and the scales are the first one's unless they say otherwise.

    A rotor's velocity is angular. Where a docstring gives a slider's dimension, a rotor has an
    angle in place of the body's position, and its moment of inertia I in place of M.
    """

    def __post_init__(self) -> None:
        if self.formula is not None:
            object.__setattr__(self, "kind", "formula")

    @cached_property
    def body(self) -> Body:
        """The body, with its mass, outline and way of moving."""
        if self.held_velocity is not None:
            return self._part(MOTIONS[self.motion], mass=math.inf, inertia=None)
        return self._part(MOTIONS[self.motion])

    @cached_property
    def reservoir(self) -> Reservoir:
        """The gas."""
        nonthermal_keys = tuple(filter(self.is_changed, NONTHERMAL_KEYS))
        return self._part(MODELS[self.model], nonthermal_keys=nonthermal_keys)

    @cached_property
    def per_reservoir(self) -> tuple["Point", ...]:
        """For each reservoir, the point with that gas alone and the outline that lies in it.

        Throughout gpusim, a variable called `own` holds one of these.
        """
        given = {first: getattr(self, name) for name, first in SECOND_KEYS.items()}
        given = {name: value for name, value in given.items() if value is not None}
        if not given:
            return (self,)
        unset: dict[str, Any] = dict.fromkeys(SECOND_KEYS)
        first = replace(self, **unset)
        if given.keys() & {"width", "theta", "vertices"}:  # the second has an outline of its own
            given = {"vertices": None, "centre": None} | given
        return first, replace(first, **given, inertia=self.body.moment_of_inertia)

    @property
    def has_two_reservoirs(self) -> bool:
        return len(self.per_reservoir) == 2

    @cached_property
    def drive(self) -> Drive:
        """The force on the body, other than the gas's."""
        kind = DRIVES[self.kind]
        values = {name: getattr(self, name) for name in kind.keys} | dict(self.constants)
        # Only gamma_self can be None, which stands for the gas's friction.
        values = {name: self.gamma if value is None else value for name, value in values.items()}
        surroundings = {name: getattr(self, name) for name in POINT_NAMES}
        load = 0.0 if self.body.moves_in_y else self.load  # see `Drive.load`
        return Drive(kind, self.formula, values, load, surroundings, self.body)

    @property
    def polygon(self) -> Polygon:
        """The body's outline."""
        return self.body.polygon

    @property
    def given_velocity(self) -> float | None:
        """The body's velocity when burn-in begins, or None if that is drawn from equilibrium."""
        if self.held_velocity is not None:
            return self.held_velocity
        if self.start_velocity is None and self.zero_momentum:
            return 0.0
        return self.start_velocity

    @property
    def starts_steady(self) -> bool:
        """Whether replicas are drawn from their steady state, and so need no burn-in."""
        return self.is_in_equilibrium and (self.body.is_held or self.given_velocity is None)

    @property
    def density(self) -> float:
        """Disks per unit area [1/length^2]."""
        return self.reservoir.density

    @property
    def disk_speed(self) -> float:
        """A disk's typical speed along one axis: sqrt(kT/m), unless it swims [length/time]."""
        return self.reservoir.disk_speed

    @property
    def disks_held(self) -> int:
        """How many disks a replica's state holds, over both reservoirs."""
        return sum(own.disks for own in self.per_reservoir) if self.reservoir.has_disks else 0

    @property
    def total_force(self) -> Force:
        """The drive plus the load, as a function of v, x and t."""
        return self.drive.total_force

    @property
    def packing_fraction(self) -> float:
        """Share of the area outside the body that the disks cover."""
        return self.disks * math.pi * self.radius**2 / (self.box**2 - self.polygon.area)

    @cached_property
    def gamma(self) -> float:
        """The body's friction in an ideal reservoir, the paper's Eq. 6 [mass/time].

        It is 4 density sqrt(m kT / 2 pi) sum(L n_x^2) over the edges, and is for elastic hits.
        A rotor's is that against turning [mass length^2/time], and a free body's along its x axis.
        Two reservoirs add theirs.
        """
        if self.has_two_reservoirs:
            return sum(own.gamma for own in self.per_reservoir)
        energy, surface = self.reservoir.effective_kT, self.body.surface
        flux = self.density * math.sqrt(self.disk_mass * energy / (2 * math.pi))
        return 4 * flux * surface.moment(2) * surface.arm**2

    @property
    def inelastic_gamma(self) -> float:
        """gamma (1 + r) / 2: one ideal reservoir's friction at the restitution r [mass/time]."""
        return self.body.impulse_share * self.gamma

    @cached_property
    def asymmetry(self) -> float:
        """The paper's asymmetry factor, a-bar: (sqrt(2 pi) / 4) sum(L n_x^3) / sum(L n_x^2).

        It is exactly 0 for a body with mirror symmetry.
        """
        skew = self.body.surface.moment(3) / self.body.surface.moment(2)
        return math.sqrt(2 * math.pi) / 4 * skew if abs(skew) > SYMMETRIC_SKEW else 0.0

    @property
    def epsilon(self) -> float:
        """sqrt(m/M), the small parameter of the paper's expansion. A rotor's is arm sqrt(m/I)."""
        return math.sqrt(self.disk_mass / self.body.generalised_mass) * self.body.surface.arm

    @property
    def v0(self) -> float:
        """The body's thermal speed sqrt(kT/M) [length/time], or a rotor's sqrt(kT/I) [1/time]."""
        return math.sqrt(self.reservoir.effective_kT / self.body.generalised_mass)

    @property
    def hottest_kT(self) -> float:
        """The kinetic temperature of the hotter gas [energy]."""
        return max(own.reservoir.kinetic_kT for own in self.per_reservoir)

    @property
    def thermal_speed(self) -> float:
        """The body's thermal speed at `hottest_kT` [length/time].

        It is the larger of the two reservoirs' v0, unless a gas swims or is granular.
        """
        return math.sqrt(self.hottest_kT / self.body.generalised_mass)

    @property
    def gas_velocity(self) -> float:
        """A disk's typical speed, in the units of the body's velocity.

        For a rotor it is the angular velocity at which the longest lever moves as fast as a disk.
        Compare the body's velocity with this, and never with `disk_speed`.
        """
        return self.disk_speed / self.body.surface.arm

    @property
    def disk_inertia(self) -> float:
        """A disk's mass in the units of the body's inertia: m, or m arm^2 for a rotor."""
        return self.disk_mass * self.body.surface.arm**2

    @property
    def thermal_impulse(self) -> float:
        """A disk's typical momentum sqrt(m kT), or for a rotor that times the longest lever."""
        return self.disk_inertia * self.gas_velocity

    @property
    def joint_mass(self) -> float:
        """M + m, or a rotor's I + m arm^2. Over gamma it is the time in which the gas stops it."""
        return self.body.generalised_mass + self.disk_inertia

    @cached_property
    def has_elastic_hits(self) -> bool:
        """Whether hits on the body keep their energy, in every reservoir."""
        return not any(
            own.is_changed(name) for own in self.per_reservoir for name in INELASTIC_KEYS
        )

    @property
    def is_in_equilibrium(self) -> bool:
        """Whether nothing pushes or drags the body, no energy is lost, and there is one kT."""
        is_pushed = self.total_force.expression != 0 or (self.body.moves_in_y and self.load != 0)
        if is_pushed or self.held_velocity or self.has_two_temperatures:
            return False
        return self.has_elastic_hits and all(own.reservoir.is_thermal for own in self.per_reservoir)

    @property
    def has_two_temperatures(self) -> bool:
        return len({own.kT for own in self.per_reservoir}) == 2

    @property
    def has_one_thermal_gas(self) -> bool:
        """Whether there is one reservoir, of disks that neither swim nor collide inelastically."""
        return not self.has_two_reservoirs and self.reservoir.is_thermal

    @property
    def fluctuations_give_friction(self) -> bool:
        """Whether the force on the body at rest obeys the fluctuation-dissipation theorem."""
        return self.has_one_thermal_gas and self.has_elastic_hits

    @property
    def has_simple_hits(self) -> bool:
        """Whether the kernels' simplest rule for hits serves, which is that of a convex slider.

        That rule does nothing to prevent an inelastic collapse. So with inelastic hits, it is used
        only in one thermal gas.
        """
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
        """A copy with other values for some keys, or for some of the formula's constants."""
        constants = dict(self.constants)
        for name in list(values):
            if name in constants or name not in PHYSICAL_KEYS:
                constants[name] = values.pop(name)
        return replace(self, **values, constants=tuple(constants.items()))

    def parameters(self, also: Iterable[str] = ()) -> dict[str, Any]:
        """The value of each physical key, as a store holds it, or None if it has no effect here.

        A key of `LATER_KEYS` is left out at its default, unless it is in `also`.
        """
        idle = self.idle_keys()
        values: dict[str, Any] = {
            name: None if name in idle else getattr(self, name)
            for name in KEYS
            if name in (*PHYSICAL_KEYS, "density")
        }
        for name in ("vertices", "vertices_2"):
            if values[name]:
                values[name] = [list(vertex) for vertex in values[name]]
        for name in ("centre", "centre_2"):
            if values[name]:
                values[name] = list(values[name])
        second = self.per_reservoir[-1]
        values["density_2"] = second.density if self.disks_2 else self.disks_2
        # Even where it equals kT, kT_2 shows that there is a second reservoir.
        values["kT_2"] = second.kT if self.has_two_reservoirs else None

        # The order is that of a summary's columns: the drive's constants, the load, the later keys.
        load = {"load": values.pop("load")}
        later = {}
        for name in LATER_KEYS:
            if name in values:
                value = values.pop(name)
                if name in also or value not in (None, KEYS[name].default):
                    later[name] = value
        return values | self.drive.values | load | later

    def identity(self) -> dict[str, Any]:
        """The parameters that set the point apart, from which its id and random key are hashed."""
        values = self.parameters()
        values["formula"] = self.formula and "".join(words_in(self.formula))  # without its spaces
        # A formula's constant is always hashed, even if it has the name of such a key.
        optional = _UNHASHED_AT_DEFAULT - self.drive.values.keys()
        left_out_at = {name: KEYS[name].default for name in optional}  # any other key, at None
        return {name: value for name, value in values.items() if value != left_out_at.get(name)}

    def idle_keys(self) -> set[str]:
        """The keys that have no effect here, such as a slider's inertia."""
        in_every_gas = set.intersection(*({*own.reservoir.idle_keys} for own in self.per_reservoir))
        of_other_drives = DRIVE_KEYS - set(DRIVES[self.kind].keys)
        idle = {*self.body.idle_keys, *in_every_gas, *of_other_drives}
        if not self.reservoir.has_disks:
            idle |= {name for name, key in PHYSICAL_KEYS.items() if key.needs_disks}
        if "box" in words_in(self.formula or ""):
            idle.discard("box")
        return idle

    def _part(self, kind: type[Part], **others: Any) -> Part:
        """A body or a reservoir, whose fields are `others` and the keys of the same names."""
        names = (each.name for each in fields(kind) if each.name not in others)
        return kind(**{name: getattr(self, name) for name in names}, **others)
