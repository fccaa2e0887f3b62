"""The drive: the force on the body, other than the gas's.

`DRIVES` has an entry for each kind, which is all that the scan, the kernels, theory and the plots
know of it. A `Drive` is one kind with one grid point's values put in.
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
    """The closed form of a drive's force, which the kernels solve without running a formula.

    `Flow` says what its two coefficients mean. Here they are formulas of the drive's keys.
    """

    flow: Flow
    rate: str
    nonlinearity: str = "0"


@dataclass(frozen=True)
class DriveKind:
    """The entry of one value of the key `kind`."""

    name: str
    title: str  # for figures and the methods paragraph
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
    """The force on one grid point's body, other than the gas's."""

    kind: DriveKind
    formula: str | None
    values: dict[str, float]  # of the kind's keys, or of the formula's constants
    load: float  # 0 for a free body, whose load is along the box's x and not along its velocity
    surroundings: dict[str, float]  # the grid point's values that any formula may use
    body: Body

    @cached_property
    def force(self) -> Force:
        """The drive's own force, without the load."""
        v0, gamma = self.surroundings["v0"], self.surroundings["gamma"]
        expression = substituted(self._parsed(self.formula or self.kind.force), self._named_values)
        relaxation_time = self.body.generalised_mass / gamma
        force = Force(expression, v0, gamma * v0, relaxation_time)
        return _along_velocity(force) if self.body.moves_in_y else force

    @cached_property
    def total_force(self) -> Force:
        """The drive's force plus the load."""
        total = Operation("+", (self.force.expression, float(self.load)))
        return replace(self.force, expression=substituted(total, {}))  # which folds its constants

    @cached_property
    def closed_form(self) -> ClosedForm | None:
        """The total force as a `Flow`, or None if the kernels must run it as a formula."""
        path, total = self.kind.fast_path, self.total_force.expression
        if path and (not self.load or path.flow == Flow.TURNING):  # no other has room for a load
            rate, nonlinearity = (
                float(evaluate(self._parsed(text), self._named_values))
                for text in (path.rate, path.nonlinearity)
            )
            return ClosedForm(path.flow, rate, nonlinearity, self.load)
        is_uniform = isinstance(total, float) and math.isfinite(total)
        return ClosedForm(Flow.UNIFORM, float(self.total_force(0))) if is_uniform else None

    @property
    def has_angle(self) -> bool:
        """Whether the force turns with a diffusing angle, as the active Brownian one does."""
        return self.closed_form is not None and self.closed_form.flow == Flow.TURNING

    @property
    def propulsion(self) -> float:
        """Amplitude of the active Brownian force [mass length/time^2]."""
        return self.closed_form.rate if self.closed_form and self.has_angle else 0.0

    @property
    def is_on(self) -> bool:
        """Whether the drive exerts any force. The load does not count."""
        return self.force.expression != 0

    def holds_against(self, push: float) -> bool:
        """Whether the drive keeps the body at rest against this force, as dry friction can."""
        _, moving_off_forwards = self.force.at_rest()
        return bool(moving_off_forwards <= -abs(push))

    def _parsed(self, text: str) -> Expression:
        if self.formula:
            return parse(text, tuple(self.values))
        return parse(text, (*self.values, "phi"))  # which only a built-in drive may use

    @property
    def _named_values(self) -> dict[str, float]:
        """The number that each name in a formula stands for."""
        return {"pi": math.pi} | self.surroundings | self.values


def _along_velocity(force: Force) -> Force:
    """A free body's force: F(|v|) along v, so that one which stops the body does not reverse it."""
    if force.is_odd:
        return force
    of_speed = renamed(force.expression, "v", Operation("abs", ("v",)))
    return replace(force, expression=Operation("*", (Operation("sign", ("v",)), of_speed)))
