"""Every kind of drive. All that the scan, kernels, theory and plots know of one is its entry.

The force on one grid point's body, other than the gas's.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from gpusim.formula.expression import Expression, Operation, evaluate, renamed, substituted
from gpusim.formula.force import ClosedForm, Flow, Force
from gpusim.formula.parser import parse
from gpusim.model.body import Body


class FastPath(NamedTuple):
    """A flow that is the drive's force, with its coefficients as formulas."""

    flow: Flow
    rate: str
    nonlinearity: str = "0"


@dataclass(frozen=True)
class DriveKind:
    name: str
    title: str
    force: str  # a formula of the keys
    keys: tuple[str, ...]  # its strength first
    fast_path: FastPath | None = None
    short_name: str = ""  # which a scan accepts too


_ENTRIES = (
    DriveKind(
        "simple", "simple", "-gamma_hat*v", ("gamma_hat",), FastPath(Flow.LINEAR, "gamma_hat")
    ),
    DriveKind(
        "rayleigh-helmholtz",
        "Rayleigh–Helmholtz",
        "-(gamma_hat + omega*v^2)*v",
        ("gamma_hat", "omega"),
        FastPath(Flow.CUBIC, "gamma_hat", "omega"),
        short_name="RH",
    ),
    DriveKind(
        "depot",
        "depot",
        "-gamma_hat*v/(1 + zeta*v^2)",
        ("gamma_hat", "zeta"),
        FastPath(Flow.SATURATING, "gamma_hat", "zeta"),
    ),
    DriveKind(
        "schienbein-gruler",
        "Schienbein–Gruler",
        "-gamma_hat*v0*sign(v)",
        ("gamma_hat",),
        FastPath(Flow.DRY, "gamma_hat*v0"),
        short_name="SG",
    ),
    DriveKind("constant", "constant force", "force", ("force",), FastPath(Flow.UNIFORM, "force")),
    DriveKind(
        "active-brownian",
        "active Brownian",
        "v_self*gamma_self*cos(phi)",  # only the turning flow has a phi
        ("v_self", "d_phi", "gamma_self"),
        FastPath(Flow.TURNING, "v_self*gamma_self"),
        short_name="ABP",
    ),
    DriveKind("formula", "formula", "", ()),  # the grid point brings its own force
)
DRIVES = {drive.name: drive for drive in _ENTRIES}
DRIVE_KEYS = frozenset(key for drive in _ENTRIES for key in drive.keys)


@dataclass(frozen=True, eq=False)
class Drive:
    kind: DriveKind
    formula: str | None
    values: dict[str, float]  # of the kind's keys, or of the formula's constants
    load: float  # along the body's own velocity, so a free body's is not here
    surroundings: dict[str, float]  # the grid point's values that any formula may use
    body: Body

    @cached_property
    def force(self) -> Force:
        """Without the load."""
        v0, gamma = self.surroundings["v0"], self.surroundings["gamma"]
        expression = substituted(self._parsed(self.formula or self.kind.force), self._named_values)
        force = Force(expression, v0, gamma * v0, self.body.generalised_mass / gamma)
        return _along_velocity(force) if self.body.moves_in_y else force

    @cached_property
    def total_force(self) -> Force:
        total = Operation("+", (self.force.expression, float(self.load)))
        return replace(self.force, expression=substituted(total, {}))

    @cached_property
    def closed_form(self) -> ClosedForm | None:
        """Of the total force. Without one, the kernels run it as a program."""
        path, total = self.kind.fast_path, self.total_force.expression
        if path and (not self.load or path.flow == Flow.TURNING):
            rate, nonlinearity = (
                float(evaluate(self._parsed(text), self._named_values))
                for text in (path.rate, path.nonlinearity)
            )
            return ClosedForm(path.flow, rate, nonlinearity, self.load)
        is_uniform = isinstance(total, float) and math.isfinite(total)
        return ClosedForm(Flow.UNIFORM, float(self.total_force(0))) if is_uniform else None

    @property
    def has_angle(self) -> bool:
        """Whether the force turns with a diffusing angle."""
        return self.closed_form is not None and self.closed_form.flow == Flow.TURNING

    @property
    def propulsion(self) -> float:
        """Amplitude of the active Brownian force [mass length/time^2]."""
        return self.closed_form.rate if self.closed_form and self.has_angle else 0.0

    @property
    def is_on(self) -> bool:
        return self.force.expression != 0

    def holds_against(self, push: float) -> bool:
        """Whether it keeps a body at rest that is pushed so hard, as dry friction can."""
        return bool(self.force.at_rest()[1] <= -abs(push))

    def _parsed(self, text: str) -> Expression:
        return parse(text, (*self.values, *(() if self.formula else ("phi",))))

    @property
    def _named_values(self) -> dict[str, float]:
        return {"pi": math.pi} | self.surroundings | self.values


def _along_velocity(force: Force) -> Force:
    """F(|v|) in the direction of v, so that a force which stops the body does not reverse it."""
    if force.is_odd:
        return force
    of_speed = renamed(force.expression, "v", Operation("abs", ("v",)))
    return replace(force, expression=Operation("*", (Operation("sign", ("v",)), of_speed)))
