"""The names of a formula's constants. Each becomes an array in a store, and a summary's column."""

import re
from collections.abc import Iterable
from typing import Any

from gpusim.errors import InputError
from gpusim.formula.parser import NAME, RESERVED_NAMES, constants_in, parse
from gpusim.model import DRIVE_KEYS, ORIGINAL_KEYS
from gpusim.scan._text import shown

LONGEST_NAME = 40
# The names in results of store format 2. Never add to them: a later column gives way to a constant,
# and a later array of the store has a name that ends like one of these.
_RESULT = re.compile(
    r"""position|velocity|time|replica|status|virial|displacement|complete|asymmetry|diffusion
    |friction|efficiency|compressibility|mode|reasons?|warnings|shapes|time_step|final_replicas
    |\w+_(velocity|position|error|source|collisions|control|rate|id|integral|sum|fraction)
    |drive_(work|power)|measured_time|exact_diffusion|reservoir_temperature|gamma""",
    re.VERBOSE,
)


def check_name(name: Any, label: str) -> str:
    if not (isinstance(name, str) and re.fullmatch(NAME, name) and len(name) <= LONGEST_NAME):
        raise InputError(
            f"{label} has the name {shown(name)}. Use up to {LONGEST_NAME} letters from A to Z, "
            "digits and underscores, with a letter first."
        )
    if name in RESERVED_NAMES:
        raise InputError(f'{label} sets "{name}", which a formula knows already. Rename it.')
    if name.lower() in map(str.lower, set(ORIGINAL_KEYS) - DRIVE_KEYS) or _RESULT.fullmatch(
        name.lower()
    ):
        raise InputError(
            f'{label} sets "{name}", a name that scans or their results use. Rename it, as in '
            f"{name}0."
        )
    return name


def check_formula(formula: str, constants: dict[str, Any], keys: Iterable[str]) -> None:
    """`keys` are the others in effect."""
    parse(formula, tuple(constants))
    for name in sorted(constants.keys() - set(constants_in(formula))):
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
