"""Every key of a scan, and what to say about a name that is none of them."""

import difflib
import unicodedata
from dataclasses import dataclass

from gpusim.errors import InputError
from gpusim.model import DRIVE_KEYS
from gpusim.scan import _limits
from gpusim.scan._scalars import (
    ANGLE,
    FRACTION,
    KIND,
    MODEL,
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    SWITCH,
    TEXT,
    Scalar,
    whole,
)
from gpusim.scan._text import plain, shown


@dataclass(frozen=True)
class Key:
    table: str
    scalar: Scalar
    meaning: str
    aliases: str = ""  # the paper's symbols and other likely names: suggested, never accepted
    can_scan: bool = True


# In the order of a scan's axes.
KEYS = {
    "model": Key("reservoir", MODEL, "The reservoir's model"),
    "disks": Key("reservoir", whole(1, _limits.DISKS), "The number of disks", "N particles discs"),
    "box": Key("reservoir", POSITIVE, "The side of the box", "l ℓ box_size box_length"),
    "density": Key("reservoir", POSITIVE, "The number density", "ρ rho"),
    "kT": Key("reservoir", POSITIVE, "The temperature", "T kBT temperature temp"),
    "disk_mass": Key("reservoir", POSITIVE, "A disk's mass", "m"),
    "radius": Key("reservoir", NON_NEGATIVE, "A disk's radius", "R diameter"),
    "gamma_th": Key("reservoir", NON_NEGATIVE, "The thermostat's friction", "γ_th thermostat"),
    "mass": Key("body", POSITIVE, "The body's mass", "M body_mass"),
    "width": Key("body", POSITIVE, "The body's width", "L"),
    "theta": Key("body", ANGLE, "Half the apex angle", "θ ϑ θ0 angle"),
    "vertices": Key("body", REAL, "The body's outline", "polygon shape corners"),
    "restitution": Key("body", FRACTION, "The restitution of hits on the body", "r e inelasticity"),
    "kind": Key("drive", KIND, "The kind of drive", "type drive"),
    "formula": Key("drive", TEXT, "The force, as a formula of v, x and t", "F expression", False),
    "parameters": Key("drive", REAL, "The formula's constants", "constants params", False),
    **{
        name: Key("drive", REAL if key.may_be_negative else NON_NEGATIVE, key.meaning, key.aliases)
        for name, key in DRIVE_KEYS.items()
    },
    "scaled_gamma_hat": Key("drive", REAL, "gamma_hat in units of Eq. 6's gamma", "Γ Gamma"),
    "load": Key("drive", REAL, "A constant force along +x, added to the drive", "bias f_ext"),
    "replicas": Key("run", whole(1, _limits.REPLICAS), "The ensemble's size", "runs", False),
    "duration": Key("run", POSITIVE, "The measured time", "t time t_max steps", False),
    "sample_interval": Key("run", POSITIVE, "The time between samples", "interval", False),
    "seed": Key("run", whole(0, _limits.SEED), "The random seed", can_scan=False),
    "burn_in": Key("run", NON_NEGATIVE, "The unmeasured time", "warmup equilibration", False),
    "dt": Key("run", POSITIVE, "The time step", "Δt δt time_step step"),
    "target_error": Key("run", POSITIVE, "The relative error to reach", can_scan=False),
    "target_absolute_error": Key("run", POSITIVE, "The absolute error to reach", can_scan=False),
    "sleep": Key("run", SWITCH, "The switch for sleeping points", can_scan=False),
    "variance_reduction": Key(
        "run", SWITCH, "The switch for the control variate", "control", False
    ),
}
AXIS_KEYS = tuple(name for name, key in KEYS.items() if key.can_scan)
TABLES = tuple(dict.fromkeys(key.table for key in KEYS.values()))

_BY_LOWER_CASE = {name.lower(): name for name in KEYS}
_ALIASES = {alias: name for name, key in KEYS.items() for alias in key.aliases.split()}


def find_key(written: str) -> str | None:
    """The key with this name in any letter case."""
    return _BY_LOWER_CASE.get(plain(written).strip().lower())


def resolve_key(written: str, table: str | None, prefix: str) -> str:
    """The key meant by a name, written in `table` or, with None, where tables do not matter."""
    name = find_key(written)
    if name is None:
        owner = f"[{table}]" if table else "A scan"
        raise InputError(f"{prefix}{owner} has no key {shown(written)}. {advice(written, table)}")
    if table not in (None, KEYS[name].table):
        raise InputError(
            f'{prefix}[{table}] has no key "{name}". It belongs under [{KEYS[name].table}].'
        )
    return name


def resolve_table(written: str, prefix: str) -> str:
    table = written.strip().lower()
    if table in TABLES:
        return table
    close = difflib.get_close_matches(table[:60], TABLES, n=1)
    remedy = f"Did you mean [{close[0]}]?" if close else f"Use [{'], ['.join(TABLES)}]."
    raise InputError(f"{prefix}A scan has no table {shown(written)}. {remedy}")


def advice(written: str, table: str | None) -> str:
    """A sentence that leads from an unknown name to the right key."""
    name = _likely_key(written[:60])
    if name is None:
        names = [name for name, key in KEYS.items() if table in (None, "", key.table)]
        return f"The keys are {', '.join(names)}. A formula's constant is parameters.NAME."
    home = "" if table in (None, KEYS[name].table) else f", under [{KEYS[name].table}]"
    return f'{KEYS[name].meaning} is "{name}"{home}.'


def _likely_key(written: str) -> str | None:
    # Case tells M from m and L from l, so the exact symbol goes first.
    symbol = written if written in _ALIASES else unicodedata.normalize("NFKC", written).strip()
    if symbol in _ALIASES:
        return _ALIASES[symbol]
    known = {_letters(alias): name for alias, name in _ALIASES.items()}
    known |= {_letters(name): name for name in KEYS}
    close = difflib.get_close_matches(_letters(symbol), known, n=1, cutoff=0.7)
    return known[close[0]] if close else None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
