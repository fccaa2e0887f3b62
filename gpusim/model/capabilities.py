"""What a grid point can do: each theory, method and column, with whatever rules it out.

Commands, null columns, the dry run and the manual's table all take their answer from here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from gpusim.errors import GpusimError, InputError
from gpusim.model.keys import FIRST_KEYS, NONTHERMAL_KEYS
from gpusim.model.point import Point


class Trait(NamedTuple):
    """Something that is true or false of a grid point, such as having two reservoirs."""

    title: str
    holds_at: Callable[[Point], object]


@dataclass(frozen=True, eq=False)
class Capability:
    """A theory, method or column, and the traits of a grid point that rule it out."""

    title: str
    obstacles: dict[Trait, str]  # each with the reason, as a user is told it

    def why_not(self, point: Point) -> str | None:
        """The first reason that rules this out at a grid point, or None if there is none."""
        reasons = (reason for trait, reason in self.obstacles.items() if trait.holds_at(point))
        return next(reasons, None)

    def allows(self, point: Point) -> bool:
        return self.why_not(point) is None

    def require(self, point: Point, error: type[GpusimError] = InputError) -> None:
        """Raise `error` with the reason, if this is ruled out at a grid point."""
        if reason := self.why_not(point):
            raise error(reason)


def _in_either_gas(title: str, holds_at: Callable[[Point], object]) -> Trait:
    """The trait that something holds in at least one reservoir."""
    return Trait(title, lambda point: any(map(holds_at, point.per_reservoir)))


def _using(key: str) -> Trait:
    """The trait that a key is away from its default, and has an effect."""
    return _in_either_gas(f"`{key}`", lambda own: own.uses(key))


def _force_of(variable: str, title: str) -> Trait:
    """The trait that the drive's force depends on a variable."""
    return Trait(title, lambda point: variable in point.drive.force.variables)


def _is_elastic_slider_in_one_gas(point: Point) -> bool:
    return point.has_elastic_hits and not point.body.turns and not point.has_two_reservoirs


FREE_BODY = Trait("a free body", lambda point: point.body.moves_in_y)
HELD_BODY = Trait("a held body", lambda point: point.body.is_held)
UNHELD_BODY = Trait("a body that is not held", lambda point: not point.body.is_held)
CONCAVE = _in_either_gas("a concave outline", lambda own: not own.polygon.is_convex)
INELASTIC_HITS = Trait("inelastic hits", lambda point: not point.has_elastic_hits)
IDEAL_GAS = Trait("the ideal reservoir", lambda point: not point.reservoir.has_disks)
HARD_DISKS = _in_either_gas("hard disks", lambda own: own.radius > 0)
SWIMMERS = _in_either_gas("swimmers", lambda own: own.swim_speed != 0)
GRANULAR_GAS = _in_either_gas("a granular gas", lambda own: own.reservoir.is_granular)
NO_THERMOSTAT = _in_either_gas("no thermostat", lambda own: own.reservoir.is_isolated)
TWO_RESERVOIRS = Trait("two reservoirs", lambda point: point.has_two_reservoirs)
ISOLATED_AND_UNSTEADY = Trait(
    "no thermostat with two reservoirs or inelastic collisions",
    lambda point: NO_THERMOSTAT.holds_at(point) and not point.fluctuations_give_friction,
)
OUT_OF_EQUILIBRIUM = Trait("a body out of equilibrium", lambda point: not point.is_in_equilibrium)
FORCE_OF_V = _force_of("v", "a drive that depends on v")
FORCE_OF_X = _force_of("x", "a force of x")
FORCE_OF_T = _force_of("t", "a force of t")
FORCE_OF_ANGLE = _force_of("phi", "the active Brownian drive")
BIASED_FORCE = Trait("a force that is not odd in v", lambda point: not point.total_force.is_odd)
NONLINEAR_FORCE = Trait("a force that is not linear in v", lambda point: not point.total_force.line)
PAPERS_BODY = Trait("an elastic slider in one gas", _is_elastic_slider_in_one_gas)

# A key that is `beyond_theory` needs no trait here: it gets one from its entry. Swimmers and
# granular gases have their own, with reasons that say more.
_OTHER_KEYS = {
    name: _using(name)
    for name, key in FIRST_KEYS.items()
    if key.beyond_theory and name not in ("swim_speed", "disk_restitution")
}
_OTHER_NONTHERMAL_GASES = {
    trait: f"This needs a gas in equilibrium, and with {name} it is not. Remove {name}."
    for name, trait in _OTHER_KEYS.items()
    if name in NONTHERMAL_KEYS
}


def _unknown_to(subject: str) -> dict[Trait, str]:
    """The obstacles that keys' entries put in the way of a theory."""
    return {trait: f"{subject} does not describe {name}." for name, trait in _OTHER_KEYS.items()}


# Each ends a sentence about the ideal reservoir.
_NOT_IDEAL = {
    CONCAVE: "takes every hit to come from a fresh disk, but one disk can hit a concave body twice "
    "in a row.",
    SWIMMERS: "is a uniform gas in equilibrium, which swimmers are not.",
    GRANULAR_GAS: "is a uniform gas in equilibrium, which inelastic disks are not.",
    FREE_BODY: 'follows one velocity, but with motion = "free" the body has three.',
}
# Each begins a sentence about a theory of the velocity alone.
_OTHER_VARIABLES = {
    FORCE_OF_ANGLE: "The active Brownian force depends on an angle",
    FORCE_OF_X: "The force depends on x",
    FORCE_OF_T: "The force depends on t",
}

IDEAL_RESERVOIR = Capability(
    "ideal reservoir",
    {
        trait: f'model = "ideal" has no meaning here. It is the ideal reservoir, and that {fact} '
        'Set model to "disks". With radius = 0 the disks never collide with each other.'
        for trait, fact in _NOT_IDEAL.items()
    }
    | _OTHER_NONTHERMAL_GASES,
)
_BEYOND_THEORY = {
    trait: f"Theory is for the ideal reservoir, and that {fact}"
    for trait, fact in _NOT_IDEAL.items()
} | _unknown_to("Theory")
EXACT_GAS_FORCE = Capability(
    "exact force",
    {UNHELD_BODY: "The gas's force is for a held body. Set held_velocity."} | _BEYOND_THEORY,
)
JUMP_RATES = Capability(
    "rates of jumps", {HELD_BODY: "A held body's motion is given, not predicted."} | _BEYOND_THEORY
)
EXACT_SOLUTION = Capability(
    "exact solution",
    JUMP_RATES.obstacles
    | {
        trait: f"{fact}, which a theory of the velocity alone leaves out. Simulate it with "
        'model = "ideal".'
        for trait, fact in _OTHER_VARIABLES.items()
    },
)
PAPERS_EXPANSION = Capability(
    "first order by the paper's expansion",
    EXACT_SOLUTION.obstacles
    | {
        TWO_RESERVOIRS: "The paper's expansion is for one reservoir. With two, first order covers "
        "only a force that is linear in v. Use the exact solution.",
        BIASED_FORCE: "The paper's expansion covers forces that are odd in v, and this one is not. "
        "Use the exact solution.",
        INELASTIC_HITS: "The paper's expansion covers elastic hits only. With inelastic ones, "
        "first order covers only a force that is linear in v. Use the exact solution.",
    },
)
LINEAR_FIRST_ORDER = Capability(
    "first order for a linear force",
    EXACT_SOLUTION.obstacles
    | {
        NONLINEAR_FORCE: "This first order is for a force that is linear in v.",
        PAPERS_BODY: "For the paper's own body, first order means the paper's expansion.",
    },
)
SLEEP = Capability(
    "sleeping particles",
    {
        IDEAL_GAS: "The ideal reservoir has no particles to put to sleep.",
        HARD_DISKS: "Hard disks collide with each other, and so cannot sleep. Point particles can.",
        SWIMMERS: "A swimmer's path is not Gaussian, so it cannot sleep.",
        **_OTHER_NONTHERMAL_GASES,
    },
)
CONTROL_VARIATE = Capability(
    "control variate",
    {
        IDEAL_GAS: "The control variate is made of the thermostat's kicks, and the ideal reservoir "
        "has none.",
        NO_THERMOSTAT: "The control variate is made of the thermostat's kicks, and with "
        "gamma_th = 0 there are none.",
        FREE_BODY: "The control variate follows one velocity, and a free body has three.",
        CONCAVE: "The control variate's table needs a convex outline.",
        SWIMMERS: "The control variate's table needs a gas in equilibrium, which swimmers are not.",
        GRANULAR_GAS: "The control variate's table needs a gas in equilibrium, which inelastic "
        "disks are not.",
        **_unknown_to("The control variate's table"),
    },
)
CALIBRATION = Capability(
    "`gpusim calibrate`",
    {
        FREE_BODY: "A free body has a friction for each way in which it can move. Calibrate it "
        'with motion = "slide" or "turn".',
        ISOLATED_AND_UNSTEADY: "Here the friction is found by dragging the body, and a gas with "
        "gamma_th = 0 would be dragged along. Set gamma_th above 0.",
    },
)
REVERSALS = Capability(
    "`gpusim reversals`",
    {
        **{
            trait: f"Reversals need a force of v alone, and this one depends on {variable}. Use "
            "gpusim run for it."
            for trait, variable in ((FORCE_OF_ANGLE, "phi"), (FORCE_OF_X, "x"), (FORCE_OF_T, "t"))
        },
        HELD_BODY: "A held body never reverses. Remove held_velocity, or use gpusim run.",
        FREE_BODY: 'With motion = "free" the body changes its direction by degrees, and has no '
        "runs. Use gpusim run for it.",
        NO_THERMOSTAT: "With gamma_th = 0 the gas keeps the heat that it is given, so there are no "
        "steady run times. Set gamma_th above 0.",
    },
)
REPLAY = Capability(
    "`gpusim trajectory` and `gpusim movie`",
    {
        IDEAL_GAS: "The ideal reservoir has no disks to show: it draws only the hits. Run the scan "
        'with model = "disks".'
    },
)
GAS_MAPS = Capability(
    "maps of the gas",
    {IDEAL_GAS: "The ideal reservoir has no gas to map. edge_forces works for it."},
)
ENTROPY_PRODUCTION = Capability(
    "`entropy_production`",
    {
        FORCE_OF_V: "A drive that depends on v is a hidden reservoir or a feedback, with an "
        "entropy of its own.",
        INELASTIC_HITS: "Inelastic hits make entropy that no heat flow shows.",
        SWIMMERS: "Swimmers make entropy that no heat flow shows.",
        GRANULAR_GAS: "Inelastic disks make entropy that no heat flow shows.",
        NO_THERMOSTAT: "With gamma_th = 0 the gas has no fixed temperature to divide its heat by.",
        **_OTHER_NONTHERMAL_GASES,
    },
)
EFFICIENCY = Capability(
    "`efficiency`",
    {
        FREE_BODY: "A free body turns, and so does no work against a load along the box's x.",
        SWIMMERS: "Swimmers can do the work, and what they spend is not counted.",
        INELASTIC_HITS: "Inelastic hits let the gas do the work, and what they dissipate is not "
        "counted.",
        GRANULAR_GAS: "A granular gas can do the work, and what it dissipates is not counted.",
        NO_THERMOSTAT: "With gamma_th = 0 the gas's own energy can do the work, uncounted.",
        **_OTHER_NONTHERMAL_GASES,
    },
)
EINSTEIN_FRICTION = Capability(
    "`friction`",
    {
        HELD_BODY: "A held body does not diffuse. Its friction is minus the slope of gas_force.",
        OUT_OF_EQUILIBRIUM: "kT / D is the friction only in equilibrium.",
    },
)
SCALED_VELOCITY = Capability(
    "`scaled_velocity`",
    {HELD_BODY: "A held body has no thermal speed to scale its velocity by."}
    | dict.fromkeys(
        (TWO_RESERVOIRS, SWIMMERS, GRANULAR_GAS),
        "The paper's scale for the drift is that of one gas in equilibrium.",
    )
    | _OTHER_NONTHERMAL_GASES,
)

# In the order of the manual's table.
CAPABILITIES = (
    IDEAL_RESERVOIR,
    EXACT_GAS_FORCE,
    JUMP_RATES,
    EXACT_SOLUTION,
    PAPERS_EXPANSION,
    LINEAR_FIRST_ORDER,
    SLEEP,
    CONTROL_VARIATE,
    CALIBRATION,
    REVERSALS,
    REPLAY,
    GAS_MAPS,
    ENTROPY_PRODUCTION,
    EFFICIENCY,
    EINSTEIN_FRICTION,
    SCALED_VELOCITY,
)
