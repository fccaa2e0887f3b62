"""The physical parameters of one grid point."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

from gpusim.errors import InputError
from gpusim.model.polygon import Polygon

Vertices = tuple[tuple[float, float], ...]

DRIVE_KEYS: dict[str, tuple[str, ...]] = {
    "simple": ("gamma_hat",),
    "rayleigh-helmholtz": ("gamma_hat", "omega"),
    "depot": ("gamma_hat", "zeta"),
    "schienbein-gruler": ("gamma_hat",),
    "constant": ("force",),
    "active-brownian": ("v_self", "d_phi", "gamma_self"),
}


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
    gamma_hat: float = 0.0
    omega: float = 0.01
    zeta: float = 0.2
    force: float = 0.0
    v_self: float = 0.0
    d_phi: float = 1.0
    gamma_self: float | None = None

    @property
    def density(self) -> float:
        """Disks per unit area [1/length^2]."""
        return self.disks / self.box**2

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
    def v0(self) -> float:
        """The body's thermal speed sqrt(kT/M) [length/time]."""
        return math.sqrt(self.kT / self.mass)

    @property
    def disk_speed(self) -> float:
        """A disk's thermal speed along one axis, sqrt(kT/m) [length/time]."""
        return math.sqrt(self.kT / self.disk_mass)

    @property
    def propulsion(self) -> float:
        """Amplitude of the active Brownian force [mass length/time^2]."""
        return self.v_self * (self.gamma if self.gamma_self is None else self.gamma_self)

    @property
    def is_driven(self) -> bool:
        if self.kind == "active-brownian":
            return self.propulsion != 0
        if self.kind == "constant":
            return self.force != 0
        return self.gamma_hat != 0 or (self.kind == "rayleigh-helmholtz" and self.omega != 0)

    def parameters(self) -> dict[str, Any]:
        """Every physical key, with None for those that have no effect on this point."""
        has_disks = self.model == "disks"
        is_triangle = self.vertices is None
        values: dict[str, Any] = {
            "model": self.model,
            "disks": self.disks if has_disks else None,
            "box": self.box if has_disks else None,
            "density": self.density,
            "kT": self.kT,
            "disk_mass": self.disk_mass,
            "radius": self.radius if has_disks else None,
            "gamma_th": self.gamma_th if has_disks else None,
            "mass": self.mass,
            "width": self.width if is_triangle else None,
            "theta": self.theta if is_triangle else None,
            "vertices": self.vertices and [list(vertex) for vertex in self.vertices],
            "kind": self.kind,
        }
        for keys in DRIVE_KEYS.values():
            for key in keys:
                values[key] = getattr(self, key) if key in DRIVE_KEYS[self.kind] else None
        if self.kind == "active-brownian" and self.gamma_self is None:
            values["gamma_self"] = self.gamma
        return values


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
