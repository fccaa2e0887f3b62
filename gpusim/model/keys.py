"""Every key of a scan, each with its entry.

The scan's checks and help, the hash, the store, the plots, the methods paragraph and the tests of
the manual derive from the entries. docs/extending.md shows how to add a key.
"""

import math
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

from gpusim.model.dimensions import (
    ENERGY,
    FORCE,
    FRICTION,
    LENGTH,
    MASS,
    NUMBER,
    RATE,
    SPEED,
    TIME,
    Dimension,
)

Vertices = tuple[tuple[float, float], ...]


class Place(NamedTuple):
    """A place in the plane, in the coordinates of the body's vertices [length]."""

    x: float
    y: float


class Values(Enum):
    """The kinds of value that a key may take. `scan._scalars` and `scan._outline` read them."""

    REAL = auto()
    POSITIVE = auto()
    NON_NEGATIVE = auto()
    FRACTION = auto()
    ANGLE = auto()
    DISK_COUNT = auto()
    REPLICA_COUNT = auto()
    BIN_COUNT = auto()
    SEED = auto()
    SWITCH = auto()
    SWITCH_OR_ALWAYS = auto()
    TEXT = auto()
    MODEL = auto()
    KIND = auto()
    MOTION = auto()
    OUTLINE = auto()
    PLACE = auto()


# The kinds of physical key whose value is one number.
NUMERIC = {
    *(Values.REAL, Values.POSITIVE, Values.NON_NEGATIVE),
    *(Values.FRACTION, Values.ANGLE, Values.DISK_COUNT),
}


Command = Literal["calibrate", "reversals"]


@dataclass(frozen=True)
class Key:
    """The entry of one key of a scan: all that gpusim knows of it, but for its physics."""

    table: str  # of the scan file
    values: Values
    dimension: Dimension
    meaning: str  # for the help, the store and messages
    symbol: str = ""  # in TeX
    aliases: str = ""  # the paper's symbols and other likely names: suggested, never accepted
    default: Any = None
    can_scan: bool = True  # whether a list of values makes it an axis
    needs_disks: bool = False  # so that the ideal reservoir ignores it
    unused_by: tuple[Command, ...] = ()  # see `keys_unused_by`

    # The rest say what follows wherever the key is not at its default.
    # A key of the body makes its hits inelastic; one of the reservoir, its gas not thermal.
    breaks_equilibrium: bool = False
    # The theories and the control variate do not describe it, and so are ruled out.
    beyond_theory: bool = False
    # A clause of `gpusim methods`, with {} for its values. Without one, `gpusim.methods` must work
    # the key into its own sentences.
    methods: str = ""


def _key(default: Any, *description: Any, **options: Any) -> Any:
    """A field of `PhysicalKeys`. The arguments after `default` are those of `Key`."""
    key = replace(Key(*description, **options), default=default)
    return field(default=default, metadata={"key": key})


def _for_second(key: Key) -> Key:
    """The entry of a key's namesake in the second reservoir, such as kT_2 for kT."""
    return replace(
        key,
        meaning=f"{key.meaning}, in the second reservoir",
        symbol=f"{{{key.symbol}}}_2" if key.symbol else "",
        aliases="",
        default=None,
        can_scan=key.can_scan and key.values != Values.OUTLINE,
        methods=f"in the second reservoir, {key.methods}" if key.methods else "",
    )


# Both choose their own starts, samples and lengths of runs, and each measures just one thing.
_BOTH_COMMANDS: tuple[Command, ...] = ("calibrate", "reversals")


# fmt: off
@dataclass(frozen=True)
class PhysicalKeys:
    """The fields of a `Point`. Users may pass them by position, so a new one goes at the end.

    Each reads _key(default, table, values, dimension, meaning, symbol, aliases): see `Key`.
    """

    model: str = _key("disks", "reservoir", Values.MODEL, NUMBER, "The reservoir's model")
    disks: int = _key(
        200, "reservoir", Values.DISK_COUNT, NUMBER, "The number of disks", "N",
        "N particles discs", needs_disks=True)
    box: float = _key(
        300.0, "reservoir", Values.POSITIVE, LENGTH, "The side of the box", "l",
        "l ℓ box_size box_length", needs_disks=True)
    kT: float = _key(
        4.0, "reservoir", Values.NON_NEGATIVE, ENERGY, "The temperature", r"k_\mathrm{B}T",
        "T kBT temperature temp")
    disk_mass: float = _key(1.0, "reservoir", Values.POSITIVE, MASS, "A disk's mass", "m", "m")
    radius: float = _key(
        0.5, "reservoir", Values.NON_NEGATIVE, LENGTH, "A disk's radius", "R", "R diameter",
        needs_disks=True)
    gamma_th: float = _key(
        1.0, "reservoir", Values.NON_NEGATIVE, FRICTION, "The thermostat's friction",
        r"\gamma_\mathrm{th}", "γ_th thermostat", needs_disks=True)
    mass: float = _key(
        20.0, "body", Values.POSITIVE, MASS, "The body's mass", "M", "M body_mass",
        unused_by=("calibrate",))
    width: float = _key(4.0, "body", Values.POSITIVE, LENGTH, "The body's width", "L", "L")
    theta: float = _key(
        math.pi / 4, "body", Values.ANGLE, NUMBER, "Half the apex angle", r"\theta",
        "θ ϑ θ0 angle")
    vertices: Vertices | None = _key(  # noqa: RUF009
        None, "body", Values.OUTLINE, LENGTH, "The body's outline", "", "polygon shape corners")
    kind: str = _key("simple", "drive", Values.KIND, NUMBER, "The kind of drive", "", "type drive")
    gamma_hat: float = _key(
        0.0, "drive", Values.REAL, FRICTION, "The drive's strength", r"\hat\gamma",
        "γ̂ γ gamma γ_hat hat_gamma")
    omega: float = _key(
        0.01, "drive", Values.NON_NEGATIVE, Dimension(mass=1, length=-2, time=1),
        "The Rayleigh-Helmholtz coefficient", r"\omega", "ω")
    zeta: float = _key(
        0.2, "drive", Values.NON_NEGATIVE, Dimension(length=-2, time=2), "The depot coefficient",
        r"\zeta", "ζ")
    force: float = _key(0.0, "drive", Values.REAL, FORCE, "The constant force", "f", "f")
    v_self: float = _key(
        0.0, "drive", Values.REAL, SPEED, "The self-propulsion speed", r"v_\mathrm{self}")
    d_phi: float = _key(
        1.0, "drive", Values.NON_NEGATIVE, RATE, "The rotational diffusion", r"D_\phi",
        "D_φ D_ϕ D_r")
    gamma_self: float | None = _key(  # None stands for Eq. 6's gamma
        None, "drive", Values.NON_NEGATIVE, FRICTION, "The friction in the propulsion",
        r"\gamma_\mathrm{self}", "γ_self")
    load: float = _key(
        0.0, "drive", Values.REAL, FORCE, "A constant force along +x, added to the drive", "",
        "bias f_ext")
    restitution: float = _key(
        1.0, "body", Values.FRACTION, NUMBER, "The restitution of hits on the body", "r",
        "r e inelasticity", breaks_equilibrium=True)
    formula: str | None = _key(
        None, "drive", Values.TEXT, FORCE, "The force, as a formula of v, x and t", "",
        "F expression", can_scan=False)
    constants: tuple[tuple[str, float], ...] = ()  # the formula's, from the key `parameters`
    start_velocity: float | None = _key(  # None draws it from equilibrium
        None, "body", Values.REAL, Dimension(position=1, time=-1),
        "The body's velocity when burn-in begins", r"v_\mathrm{start}", "initial_velocity v_init",
        unused_by=_BOTH_COMMANDS, methods="the body started with the velocity {}")
    motion: str = _key("slide", "body", Values.MOTION, NUMBER, "How the body moves")
    inertia: float | None = _key(  # None stands for a uniform plate's
        None, "body", Values.POSITIVE, Dimension(mass=1, length=2),
        "The moment of inertia about the centre", "I", "I moment_of_inertia",
        unused_by=("calibrate",))
    centre: Place | None = _key(  # noqa: RUF009
        None, "body", Values.PLACE, LENGTH, "The axle, or the centre of mass", "",
        "center axle pivot", can_scan=False)
    swim_speed: float = _key(
        0.0, "reservoir", Values.NON_NEGATIVE, SPEED, "The speed at which a disk swims",
        r"u_\mathrm{swim}", breaks_equilibrium=True, beyond_theory=True)
    turn_rate: float = _key(
        0.0, "reservoir", Values.NON_NEGATIVE, RATE,
        "The rotational diffusion of a swimmer's heading", r"D_\mathrm{turn}")
    tumble_rate: float = _key(
        0.0, "reservoir", Values.NON_NEGATIVE, RATE, "The rate of a swimmer's tumbles",
        r"\lambda_\mathrm{tumble}")
    disk_restitution: float = _key(
        1.0, "reservoir", Values.FRACTION, NUMBER, "The restitution between disks",
        r"r_\mathrm{disk}", breaks_equilibrium=True, beyond_theory=True)
    # Any of these brings in a second reservoir. None stands for the first one's value.
    disks_2: int | None = None
    kT_2: float | None = None
    disk_mass_2: float | None = None
    radius_2: float | None = None
    gamma_th_2: float | None = None
    swim_speed_2: float | None = None
    turn_rate_2: float | None = None
    tumble_rate_2: float | None = None
    disk_restitution_2: float | None = None
    width_2: float | None = None
    theta_2: float | None = None
    vertices_2: Vertices | None = None
    restitution_2: float | None = None
    centre_2: Place | None = None
    held_velocity: float | None = _key(
        None, "body", Values.REAL, Dimension(position=1, time=-1),
        "The velocity at which the body is held", r"v_\mathrm{held}", "held drag_velocity",
        unused_by=("calibrate",))
    zero_momentum: bool = _key(
        False, "reservoir", Values.SWITCH, NUMBER,
        "The switch for a start with no momentum", can_scan=False)


# Other ways to give physical keys. `scan._grid.point_of` turns them into the fields above.
_STAND_INS = {
    "density": Key(
        "reservoir", Values.POSITIVE, Dimension(length=-2), "The number density", r"\rho", "ρ rho"),
    "parameters": Key(
        "drive", Values.REAL, NUMBER, "The formula's constants", "", "constants params",
        can_scan=False),
    "scaled_gamma_hat": Key(
        "drive", Values.REAL, NUMBER, "gamma_hat in units of Eq. 6's gamma", r"\hat\gamma/\gamma",
        "Γ Gamma"),
}
# How long and in what way to run. Of these, only dt can be an axis.
_RUN = {
    "replicas": Key(
        "run", Values.REPLICA_COUNT, NUMBER, "The ensemble's size", "", "runs", default=1000,
        unused_by=_BOTH_COMMANDS),
    "duration": Key(
        "run", Values.POSITIVE, TIME, "The measured time", "", "t time t_max steps",
        default=40000.0, unused_by=_BOTH_COMMANDS),
    "sample_interval": Key(
        "run", Values.POSITIVE, TIME, "The time between samples", "", "interval", default=500.0,
        unused_by=_BOTH_COMMANDS),
    "seed": Key("run", Values.SEED, NUMBER, "The random seed", default=0),
    "burn_in": Key(
        "run", Values.NON_NEGATIVE, TIME, "The unmeasured time", "", "warmup equilibration",
        unused_by=_BOTH_COMMANDS),
    "dt": Key("run", Values.POSITIVE, TIME, "The time step", r"\Delta t", "Δt δt time_step step"),
    "target_error": Key("run", Values.POSITIVE, NUMBER, "The relative error to reach"),
    "target_absolute_error": Key(
        "run", Values.POSITIVE, SPEED, "The absolute error to reach", unused_by=_BOTH_COMMANDS),
    "sleep": Key(
        "run", Values.SWITCH, NUMBER, "The switch for sleeping particles", default=True),
    "variance_reduction": Key(
        "run", Values.SWITCH_OR_ALWAYS, NUMBER,
        'The control variate: true for wherever it pays, "always" or false', "", "control",
        default=True, unused_by=_BOTH_COMMANDS),
    "field_bins": Key(
        "run", Values.BIN_COUNT, NUMBER, "The cells along each side of the gas's maps", "", "bins",
        default=0, unused_by=_BOTH_COMMANDS),
    "field_size": Key(
        "run", Values.POSITIVE, LENGTH, "The side of the gas's maps", unused_by=_BOTH_COMMANDS),
    "sample_energy": Key(
        "run", Values.SWITCH, NUMBER, "The switch for samples of heat and work", default=False,
        unused_by=_BOTH_COMMANDS),
}

# The keys of store format 2, in the order of a scan's axes. Never add to them. Any other is a
# "later" key, which must not spoil older stores: so it stays out of the hash at its default, and
# leaves its name to a formula's constant that has it.
ORIGINAL_KEYS = (
    "model", "disks", "box", "density", "kT", "disk_mass", "radius", "gamma_th",
    "mass", "width", "theta", "vertices", "restitution",
    "kind", "formula", "parameters", "gamma_hat", "omega", "zeta", "force", "v_self", "d_phi",
    "gamma_self", "scaled_gamma_hat", "load",
    "replicas", "duration", "sample_interval", "seed", "burn_in", "dt",
    "target_error", "target_absolute_error", "sleep", "variance_reduction",
)
# fmt: on

# The keys of a grid point with one reservoir.
FIRST_KEYS: dict[str, Key] = {
    each.name: each.metadata["key"] for each in fields(PhysicalKeys) if each.metadata
}
# The name of each key of the second reservoir, with that of its namesake in the first.
SECOND_KEYS = {f"{name}_2": name for name in FIRST_KEYS if hasattr(PhysicalKeys, f"{name}_2")}
PHYSICAL_KEYS = FIRST_KEYS | {
    name: _for_second(FIRST_KEYS[first]) for name, first in SECOND_KEYS.items()
}
_ALL = PHYSICAL_KEYS | _STAND_INS | {"density_2": _for_second(_STAND_INS["density"])}
_ALL |= {name: replace(key, can_scan=name == "dt") for name, key in _RUN.items()}
LATER_KEYS = tuple(name for name in _ALL if name not in ORIGINAL_KEYS)
KEYS = {name: _ALL[name] for name in (*ORIGINAL_KEYS, *LATER_KEYS)}
AXIS_KEYS = tuple(name for name, key in KEYS.items() if key.can_scan)

# Away from their defaults, these make hits on the body inelastic, or the gas not thermal.
_NONEQUILIBRIUM_KEYS = [name for name, key in FIRST_KEYS.items() if key.breaks_equilibrium]
INELASTIC_KEYS = tuple(name for name in _NONEQUILIBRIUM_KEYS if KEYS[name].table == "body")
NONTHERMAL_KEYS = tuple(name for name in _NONEQUILIBRIUM_KEYS if KEYS[name].table == "reservoir")


def keys_unused_by(command: Command) -> set[str]:
    """The keys of a scan that have no effect on `gpusim calibrate` or `gpusim reversals`."""
    unused = {name for name, key in KEYS.items() if command in key.unused_by}
    if command == "calibrate":  # which holds the body at rest
        unused |= {name for name, key in KEYS.items() if key.table == "drive"}
    return unused
