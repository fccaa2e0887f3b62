"""The physical parameters of one grid point."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

from gpusim.errors import InputError
from gpusim.model.drives import DRIVE_KEYS, DRIVES, Drive, Flow
from gpusim.model.expression import Expression, Operation, evaluate, substituted
from gpusim.model.force import ClosedForm, Force
from gpusim.model.formula import POINT_NAMES, parse, words_in
from gpusim.model.polygon import Polygon

Vertices = tuple[tuple[float, float], ...]


def _default(key: str) -> Any:
    return field(default=DRIVE_KEYS[key].default)


@dataclass(frozen=True)
class Point:
    """One reservoir, body and drive, already checked. The defaults are the paper's.

    Fields have the names and units of the scan file's keys. `vertices`, when given, replaces
    `width` and `theta`. The ideal reservoir depends on `disks` and `box` through `density` alone.
    """

    model: str = "disks"
    disks: int = 200
    box: float = 300.0
    kT: float = 4.0
    disk_mass: float = 1.0
    radius: float = 0.5
    gamma_th: float = 1.0
    mass: float = 20.0
    width: float = 4.0
    theta: float = math.pi / 4
    vertices: Vertices | None = None
    kind: str = "simple"
    gamma_hat: float = _default("gamma_hat")
    omega: float = _default("omega")
    zeta: float = _default("zeta")
    force: float = _default("force")
    v_self: float = _default("v_self")
    d_phi: float = _default("d_phi")
    gamma_self: float | None = _default("gamma_self")
    load: float = 0.0
    restitution: float = 1.0
    formula: str | None = None
    constants: tuple[tuple[str, float], ...] = ()  # the formula's, or keys with no field above

    def __post_init__(self) -> None:
        if self.formula is not None:
            object.__setattr__(self, "kind", "formula")

    @property
    def density(self) -> float:
        """Disks per unit area [1/length^2]."""
        return self.disks / self.box**2

    @property
    def disks_held(self) -> int:
        """How many disks a replica's state holds."""
        return self.disks if self.model == "disks" else 0

    @property
    def polygon(self) -> Polygon:
        return _polygon(self.vertices, self.width, self.theta)

    @property
    def packing_fraction(self) -> float:
        """Share of the area outside the body that the disks cover."""
        return self.disks * math.pi * self.radius**2 / (self.box**2 - self.polygon.area)

    @cached_property
    def gamma(self) -> float:
        """The body's friction in an ideal reservoir, the paper's Eq. 6 [mass/time]."""
        flux = self.density * math.sqrt(self.disk_mass * self.kT / (2 * math.pi))
        return 4 * flux * self.polygon.moment(2)

    @cached_property
    def asymmetry(self) -> float:
        """The paper's asymmetry factor, a-bar. Exactly 0 for a body with mirror symmetry."""
        skew = self.polygon.moment(3) / self.polygon.moment(2)
        return math.sqrt(2 * math.pi) / 4 * skew if abs(skew) > 1e-12 else 0.0

    @property
    def epsilon(self) -> float:
        """sqrt(m/M), the small parameter of the paper's expansion."""
        return math.sqrt(self.disk_mass / self.mass)

    @property
    def bounce(self) -> float:
        """A hit's impulse over the elastic one, (1 + r) / 2. It scales the gas's drag too."""
        return (1 + self.restitution) / 2

    @property
    def v0(self) -> float:
        """The body's thermal speed sqrt(kT/M) [length/time]."""
        return math.sqrt(self.kT / self.mass)

    @property
    def disk_speed(self) -> float:
        """A disk's thermal speed along one axis, sqrt(kT/m) [length/time]."""
        return math.sqrt(self.kT / self.disk_mass)

    @property
    def drive(self) -> Drive:
        return DRIVES[self.kind]

    @cached_property
    def drive_values(self) -> dict[str, float]:
        """The drive's keys."""
        values = {key.name: getattr(self, key.name, key.default) for key in self.drive.keys}
        values |= dict(self.constants)
        return {name: self.gamma if value is None else value for name, value in values.items()}

    @cached_property
    def drive_force(self) -> Force:
        expression = substituted(self._parsed(self.formula or self.drive.force), self._named_values)
        return Force(expression, self.v0, self.gamma * self.v0)

    @cached_property
    def total_force(self) -> Force:
        """The drive's and the load."""
        total = Operation("+", (self.drive_force.expression, float(self.load)))
        return replace(self.drive_force, expression=substituted(total, {}))

    @cached_property
    def closed_form(self) -> ClosedForm | None:
        """Of the total force. Without one, the kernels run it as a program."""
        path, total = self.drive.fast_path, self.total_force.expression
        if path and (not self.load or path.flow == Flow.TURNING):
            rate, bend = (evaluate(self._parsed(text), self._named_values) for text in path[1:])
            return ClosedForm(path.flow, float(rate), float(bend) + self.load)
        is_uniform = isinstance(total, float) and math.isfinite(total)
        return ClosedForm(Flow.UNIFORM, float(self.total_force(0)), 0.0) if is_uniform else None

    @property
    def has_angle(self) -> bool:
        """Whether the force turns with a diffusing angle."""
        return self.closed_form is not None and self.closed_form.flow == Flow.TURNING

    @property
    def propulsion(self) -> float:
        """Amplitude of the active Brownian force [mass length/time^2]."""
        return self.closed_form.rate if self.closed_form and self.has_angle else 0.0

    @property
    def is_driven(self) -> bool:
        return self.drive_force.expression != 0

    @property
    def is_in_equilibrium(self) -> bool:
        """Whether the body is free, and its hits elastic."""
        return self.total_force.expression == 0 and self.restitution == 1

    def with_values(self, /, **values: Any) -> "Point":
        """With other values for some fields or constants."""
        constants = dict(self.constants)
        for name in list(values):
            if name in constants or name not in FIELDS:
                constants[name] = values.pop(name)
        return replace(self, **values, constants=tuple(constants.items()))

    def parameters(self) -> dict[str, Any]:
        """Every physical key, with None for those that have no effect on this point."""
        has_disks = self.model == "disks"
        is_triangle = self.vertices is None
        values: dict[str, Any] = {
            "model": self.model,
            "disks": self.disks if has_disks else None,
            "box": self.box if has_disks or "box" in words_in(self.formula or "") else None,
            "density": self.density,
            "kT": self.kT,
            "disk_mass": self.disk_mass,
            "radius": self.radius if has_disks else None,
            "gamma_th": self.gamma_th if has_disks else None,
            "mass": self.mass,
            "width": self.width if is_triangle else None,
            "theta": self.theta if is_triangle else None,
            "vertices": self.vertices and [list(vertex) for vertex in self.vertices],
            "restitution": self.restitution,
            "kind": self.kind,
            "formula": self.formula,
        }
        return values | dict.fromkeys(DRIVE_KEYS) | self.drive_values | {"load": self.load}

    def identity(self) -> dict[str, Any]:
        """The parameters that set it apart. No load and elastic hits go without saying."""
        values = self.parameters() | {"formula": self.formula and "".join(words_in(self.formula))}
        unsaid = {"load": 0, "restitution": 1}
        return {name: value for name, value in values.items() if value != unsaid.get(name)}

    def _parsed(self, text: str) -> Expression:
        return parse(text, (*self.drive_values, *(() if self.formula else ("phi",))))

    @property
    def _named_values(self) -> dict[str, float]:
        own = {name: getattr(self, name) for name in POINT_NAMES}
        return {"pi": math.pi} | own | self.drive_values


FIELDS = tuple(each.name for each in fields(Point))


@lru_cache(maxsize=4096)
def _polygon(vertices: Vertices | None, width: float, theta: float) -> Polygon:
    return Polygon.from_vertices(vertices) if vertices else Polygon.triangle(width, theta)


def checked_asymmetry(asymmetry: float | None) -> float | None:
    """A measured a-bar, as a user gives it."""
    if asymmetry is None:
        return None
    if isinstance(asymmetry, bool) or not (
        isinstance(asymmetry, Real) and math.isfinite(asymmetry)
    ):
        raise InputError(
            f"asymmetry must be a number such as 0.31, which gpusim calibrate measures, not "
            f"{asymmetry!r}. Leave it out to use the ideal reservoir's."
        )
    return float(asymmetry)
