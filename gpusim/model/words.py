"""A formula's text, split into words: numbers, names and signs.

People paste formulas from Fortran, MATLAB, Mathematica, NumPy and typeset pages. Each word is given
in one spelling, whichever of these it came in.
"""

import re
from functools import lru_cache
from typing import NamedTuple

NAME = r"[A-Za-z][A-Za-z0-9_]*"

_WORD = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    |(?:(?:np|numpy|math)\.)?(?P<name>{NAME})(?P<is_called>(?=\s*[(\[]))?
    |(?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<sign>\*\*|\.[*/^]|\S)""",
    re.VERBOSE,
)
_LEFT_HAND_SIDE = re.compile(rf"\s*{NAME}\s*(?:[(\[][A-Za-z_,\s]*[)\]]\s*)?:?=(?!=)")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789", "⁻")
_SIGNS = {
    **dict.fromkeys(("**", ".^"), "^"),
    **dict.fromkeys((".*", "·", "⋅", "×", "∗"), "*"),
    **dict.fromkeys(("./", "÷"), "/"),
    **dict.fromkeys("−–", "-"),
    **dict.fromkeys("[{", "("),
    **dict.fromkeys("]}", ")"),
    "π": "pi",
}
_FUNCTION_SPELLINGS = {
    "ln": "log",
    "arctan": "atan",
    "sgn": "sign",
    "fabs": "abs",
    "power": "pow",
    "minimum": "min",
    "maximum": "max",
}


class Word(NamedTuple):
    text: str
    start: int  # in the formula's text
    function: str = ""  # that it would name, if a bracket follows it


@lru_cache(maxsize=256)
def split(text: str) -> tuple[Word, ...]:
    """Without a leading "F =" or a closing semicolon."""
    left_hand_side = _LEFT_HAND_SIDE.match(text)
    first, end = left_hand_side.end() if left_hand_side else 0, len(text.rstrip().removesuffix(";"))
    return tuple(word for match in _WORD.finditer(text, first, end) for word in _words_of(match))


def words_in(text: str) -> list[str]:
    """The same for any two spellings of a formula, whatever their spaces."""
    return [word.function or word.text for word in split(text)]


def _words_of(match: re.Match[str]) -> list[Word]:
    start = match.start()
    if name := match["name"]:
        function = _FUNCTION_SPELLINGS.get(name.lower(), name.lower())
        return [Word(name, start, "" if match["is_called"] is None else function)]
    if exponent := match["superscript"]:
        signs = "^-" if exponent.startswith("⁻") else "^"
        return [Word(text, start) for text in (*signs, exponent.translate(_SUPERSCRIPTS))]
    if number := match["number"]:
        return [Word(re.sub("[dD]", "e", number), start)]
    return [Word(_SIGNS.get(match["sign"], match["sign"]), start)]
