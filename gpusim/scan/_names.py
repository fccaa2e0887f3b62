"""The names in a scan: of keys, of tables, and of a formula's constants.

A name that is no key gets a hint towards the likely one. A constant becomes an array of the store
and a column of the summary, and so may not have a name that those use for something else.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from gpusim.errors import InputError
from gpusim.formula.parser import NAME, RESERVED_NAMES, constants_in, parse
from gpusim.messages import likely_name
from gpusim.model import DRIVE_KEYS, KEYS, ORIGINAL_KEYS
from gpusim.scan._text import plain, shown

TABLES = tuple(dict.fromkeys(key.table for key in KEYS.values()))

_BY_LOWER_CASE = {name.lower(): name for name in KEYS}
_ALIASES = {alias: name for name, key in KEYS.items() for alias in key.aliases.split()}

LONGEST_NAME = 40  # of a constant
# The names in results of store format 2. Never add to them: a later column gives way to a constant,
# and a later array of the store has a name that ends like one of these.
_RESULT = re.compile(
    r"""position|velocity|time|replica|status|virial|displacement|complete|asymmetry|diffusion
    |friction|efficiency|compressibility|mode|reasons?|warnings|shapes|time_step|final_replicas
    |\w+_(velocity|position|error|source|collisions|control|rate|id|integral|sum|fraction)
    |drive_(work|power)|measured_time|exact_diffusion|reservoir_temperature|gamma""",
    re.VERBOSE,
)
_TAKEN_KEYS = {name.lower() for name in ORIGINAL_KEYS if name not in DRIVE_KEYS}


def find_key(written: str) -> str | None:
    """The key with this name in any letter case, or None."""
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
    """The table meant by a name in any letter case. `prefix` starts a refusal's message."""
    table = written.strip().lower()
    if table in TABLES:
        return table
    close = likely_name(table, TABLES)
    remedy = f"Did you mean [{close}]?" if close else f"Use [{'], ['.join(TABLES)}]."
    raise InputError(f"{prefix}A scan has no table {shown(written)}. {remedy}")


def advice(written: str, table: str | None) -> str:
    """A sentence that leads from an unknown name to the right key.

    `table` is where it was written: "" for outside any table, or None where tables do not matter.
    """
    name = _likely_key(written[:60])
    if name is None:
        names = [name for name, key in KEYS.items() if table in (None, "", key.table)]
        return f"The keys are {', '.join(names)}. A formula's constant is parameters.NAME."
    home = "" if table in (None, KEYS[name].table) else f", under [{KEYS[name].table}]"
    return f'{KEYS[name].meaning} is "{name}"{home}.'


def _likely_key(written: str) -> str | None:
    """The key that an unknown name is an alias or a misspelling of, or None."""
    # Case tells M from m and L from l, so the exact symbol goes first.
    symbol = written if written in _ALIASES else unicodedata.normalize("NFKC", written).strip()
    if symbol in _ALIASES:
        return _ALIASES[symbol]
    known = {_letters(alias): name for alias, name in _ALIASES.items() if len(alias) > 1}
    known |= {_letters(name): name for name in KEYS}
    # n_disks, ndisks and number_of_disks all stand for disks.
    uncounted = re.sub(r"^(n|num|number_of)_|^n(?=dis|rep|part)", "", symbol.lower())
    close = likely_name(_letters(uncounted), known)
    return known[close] if close else None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def check_name(name: Any, label: str) -> str:
    """The name of a formula's constant, which is refused if it is malformed or taken."""
    if not (isinstance(name, str) and re.fullmatch(NAME, name) and len(name) <= LONGEST_NAME):
        raise InputError(
            f"{label} has the name {shown(name)}. Use up to {LONGEST_NAME} letters from A to Z, "
            "digits and underscores, with a letter first."
        )
    if name in RESERVED_NAMES:
        raise InputError(f'{label} sets "{name}", which a formula knows already. Rename it.')
    if name.lower() in _TAKEN_KEYS or _RESULT.fullmatch(name.lower()):
        raise InputError(
            f'{label} sets "{name}", a name that scans or their results use. Rename it, as in '
            f"{name}0."
        )
    return name


def check_formula(formula: str, constants: dict[str, Any], keys: Iterable[str]) -> None:
    """Refuse a formula that cannot be read, and a constant that is unused or clashes.

    `keys` are the scan's keys that are in effect.
    """
    parse(formula, tuple(constants))
    if unused := constants.keys() - set(constants_in(formula)):
        name = min(unused)
        raise InputError(f"parameters.{name} is not in the formula. Remove it, or use it there.")
    # On some file systems, two arrays whose names differ only in case would be one.
    seen = {key.lower(): key for key in keys}
    for name in constants:
        other = seen.get(name.lower())
        if other == name and name not in DRIVE_KEYS:
            raise InputError(
                f'The scan sets both the key "{name}" and a constant of that name. Rename the '
                f"constant, or set it alone, as parameters.{name}."
            )
        if other:
            raise InputError(
                f'parameters.{name} clashes with "{other}", as a store ignores letter case. '
                "Rename it."
            )
        seen[name.lower()] = name
