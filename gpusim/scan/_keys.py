"""The key that a name means, and what to say about a name that is none."""

import re
import unicodedata

from gpusim.errors import InputError
from gpusim.messages import likely_name
from gpusim.model import KEYS
from gpusim.scan._text import plain, shown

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
    close = likely_name(table, TABLES)
    remedy = f"Did you mean [{close}]?" if close else f"Use [{'], ['.join(TABLES)}]."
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
    known = {_letters(alias): name for alias, name in _ALIASES.items() if len(alias) > 1}
    known |= {_letters(name): name for name in KEYS}
    uncounted = re.sub(r"^(n|num|number_of)_|^n(?=dis|rep|part)", "", symbol.lower())  # n_disks
    close = likely_name(_letters(uncounted), known)
    return known[close] if close else None


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
