"""Reads a formula's text into a tree, or says what is wrong with it. It is never run as Python.

First `split` cuts the text into *words*: numbers, names and signs. People paste formulas from
Fortran, MATLAB, Mathematica, NumPy and typeset pages, and each word is given one spelling,
whichever of these it came in. Then `parse` reads the words by recursive descent, against this
grammar:

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} atom ["^" signed]
    atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, NoReturn

from gpusim.errors import InputError
from gpusim.formula.expression import FUNCTIONS, Expression, Operation
from gpusim.messages import likely_name

NAME = r"[A-Za-z][A-Za-z0-9_]*"


VARIABLES = ("v", "x", "t")
POINT_NAMES = ("mass", "kT", "box", "v0", "gamma")  # whose values the grid point gives
BUILT_IN_NAMES = (*VARIABLES, "pi", *POINT_NAMES)
# No constant may take these names. Any other function is one only where a bracket follows it.
RESERVED_NAMES = (
    *BUILT_IN_NAMES,
    *("abs", "sign", "sqrt", "exp", "log", "sin", "cos", "tanh", "min", "max"),
)
_FUNCTIONS = (*FUNCTIONS, "pow")
_OF_TWO_VALUES = ("min", "max", "mod", "pow")

MOST_OPERATIONS = 80  # it takes 127 to outgrow the kernels' stack
MOST_CHARACTERS = 2000
DEEPEST_BRACKETS = 40

_SHOWN = 36  # characters on either side of a fault
_QUOTED = 40  # characters of a word, at most, in a message
_END = ""  # the word after the last
# What a string makes of the first two characters of \nu, \tau, \beta, \frac and the like.
_ESCAPE = re.compile(r"\\|[\a\b\f\n\r\t\v][a-z]")

_WORD = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    |(?:(?:np|numpy|math)\.)?(?P<name>{NAME})(?P<is_called>(?=\s*[(\[]))?
    |(?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<sign>\*\*|\.[*/^]|\S)""",
    re.VERBOSE,
)
# Such as "F =", "F(v, t) =" or "F[v_] :=".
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
    """A number, a name or a sign in a formula, in its one spelling."""

    text: str
    start: int  # in the formula's text
    function: str = ""  # that it would name, if a bracket follows it


@lru_cache(maxsize=256)
def split(text: str) -> tuple[Word, ...]:
    """A formula's words, without a leading "F =" or a closing semicolon."""
    left_hand_side = _LEFT_HAND_SIDE.match(text)
    first = left_hand_side.end() if left_hand_side else 0
    end = len(text.rstrip().removesuffix(";"))
    return tuple(word for match in _WORD.finditer(text, first, end) for word in _words_of(match))


def words_in(text: str) -> list[str]:
    """A formula's words as text. They do not depend on its spaces, or on how a sign is spelt."""
    return [word.function or word.text for word in split(text)]


def _words_of(match: re.Match[str]) -> list[Word]:
    """The word that `_WORD` has matched. A superscript makes several: ⁻² is ^, - and 2."""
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


@lru_cache(maxsize=256)
def parse(text: str, constants: tuple[str, ...] = ()) -> Expression:
    """The tree of a formula that may use these constants. An InputError points at any fault."""
    return _Parser(text, (*BUILT_IN_NAMES, *constants)).formula()


def parse_of_keys(text: str, subject: str) -> Expression:
    """The tree of a key's formula, which may use any name. `subject` starts an InputError."""
    return _Parser(text, tuple(names_used(text)), subject).formula()


def names_used(text: str) -> list[str]:
    """The names in a formula in alphabetical order, without the functions that it calls."""
    others = {word.text for word in split(text) if word.function not in _FUNCTIONS}
    return sorted(name for name in others if re.fullmatch(NAME, name))


def constants_in(text: str) -> list[str]:
    """The names in a formula whose values its user must give, in alphabetical order."""
    return [name for name in names_used(text) if name not in RESERVED_NAMES]


def with_names_replaced(text: str, replacements: Mapping[str, str]) -> str:
    """A formula's text, with other text in place of some names."""
    for word in reversed(split(text)):
        if word.text in replacements:
            end = word.start + len(word.text)
            text = text[: word.start] + replacements[word.text] + text[end:]
    return text


class _Parser:
    """Reads one formula. It has a method for each rule of the grammar, which takes its words."""

    def __init__(self, text: str, names: tuple[str, ...], subject: str = "formula") -> None:
        self._text, self._names, self._subject = text, names, subject
        if len(text) > MOST_CHARACTERS:
            problem = f"it is longer than the limit of {MOST_CHARACTERS:,} characters. Shorten it."
            self._fail(Word("", MOST_CHARACTERS), problem)
        self._waiting = [Word(_END, len(text)), *reversed(split(text))]  # the next word is last
        self._operations = 0  # read so far
        self._depth = 0  # of the brackets that are open

    def formula(self) -> Expression:
        expression = self._sum()
        if not self._take(_END):
            self._unexpected("an operator")
        return expression

    def _sum(self) -> Expression:
        expression = self._product()
        while sign := self._operator("+", "-"):
            expression = Operation(sign, (expression, self._product()))
        return expression

    def _product(self) -> Expression:
        expression = self._signed()
        while sign := self._operator("*", "/"):
            expression = Operation(sign, (expression, self._signed()))
        return expression

    def _signed(self) -> Expression:
        is_negative = False
        while sign := self._operator("+", "-"):
            if sign == "-":
                is_negative = not is_negative
        expression = self._atom()
        if self._operator("^"):
            expression = Operation("^", (expression, self._signed()))
        return Operation("*", (-1.0, expression)) if is_negative else expression

    def _atom(self) -> Expression:
        word = self._waiting[-1]
        if word.text == "(":
            return self._bracketed(most=1)[0]
        if re.match(r"\.?[0-9]", word.text):
            if math.isinf(number := float(self._waiting.pop().text)):
                self._fail(word, "this number is too large. Use units in which it is nearer 1.")
            return number
        if not re.fullmatch(NAME, word.text):
            self._unexpected("a number, a name or a bracket")
        if word.function in _FUNCTIONS or word.text in set(RESERVED_NAMES) & set(FUNCTIONS):
            self._operator(word.text)
            return self._call(word)
        self._waiting.pop()
        if word.text not in self._names:
            self._fail(word, self._unknown(word.text))
        return word.text

    def _call(self, function: Word) -> Expression:
        name = function.function or function.text
        count = 2 if name in _OF_TWO_VALUES else 1
        arguments = self._bracketed(count) if self._waiting[-1].text == "(" else ()
        if len(arguments) < count:
            example = "v, 0" if count == 2 else "v"
            self._fail(function, f"{name} is a function. Write {name}({example}).")
        return Operation("^" if name == "pow" else name, arguments)

    def _bracketed(self, most: int) -> tuple[Expression, ...]:
        """The sums between a pair of brackets, of which commas may separate up to `most`."""
        opening = self._waiting.pop()
        self._depth += 1
        if self._depth > DEEPEST_BRACKETS:
            self._fail(opening, f"over {DEEPEST_BRACKETS} brackets are open. Remove some.")
        expressions = [self._sum()]
        while len(expressions) < most and self._take(","):
            expressions.append(self._sum())
        if self._waiting[-1].text == _END:
            self._fail(opening, 'this bracket is never closed. Add a ")".')
        if not self._take(")"):
            self._unexpected('an operator or ")"')
        self._depth -= 1
        return tuple(expressions)

    def _take(self, *texts: str) -> Word | None:
        """Take the next word, if it is one of these."""
        return self._waiting.pop() if self._waiting[-1].text in texts else None

    def _operator(self, *texts: str) -> str | None:
        """Take the next word if it is one of these, and count it towards MOST_OPERATIONS."""
        if not (word := self._take(*texts)):
            return None
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            self._fail(word, f"it passes the limit of {MOST_OPERATIONS} operations. Shorten it.")
        return word.text

    def _unknown(self, name: str) -> str:
        """The message for a name that is neither a function, a variable nor a constant."""
        if self._waiting[-1].text == "(":
            return f'there is no function "{name[:_QUOTED]}". There are {", ".join(_FUNCTIONS)}.'
        close = likely_name(name, self._names)
        guess = f' Did you mean "{close}"?' if close else ""
        return (
            f'"{name[:_QUOTED]}" is unknown.{guess} '
            "Give a constant its value under [drive.parameters], "
            f"or use {', '.join(self._names)}."
        )

    def _unexpected(self, wanted: str) -> NoReturn:
        """Refuse the next word, with a hint at the likely mistake."""
        word = self._waiting[-1]
        found = repr(word.text[:_QUOTED]).replace("'", '"') if word.text else "the end"
        hints = {
            ",": " Decimals take a point, and only min, max, mod and pow take two values.",
            ")": " Check the brackets.",
            "|": " Write |v| as abs(v).",
            "=": " Write only the right-hand side.",
        }
        is_factor = "operator" in wanted and re.match(r"[A-Za-z0-9.(]", word.text)
        hint = " Write each product with *." if is_factor else hints.get(word.text, "")
        self._fail(word, f"{wanted} should come here, not {found}.{hint}")

    def _fail(self, word: Word, problem: str) -> NoReturn:
        """Raise an InputError that shows the formula, with a caret under the word."""
        if any(_ESCAPE.match(self._text, max(word.start - back, 0)) for back in (0, 1)):
            problem += " If this is LaTeX, drop the backslash: write nu for \\nu."
        first = max(word.start - _SHOWN, 0)
        part = self._text[first : word.start + _SHOWN]
        shown = "".join(letter if letter.isprintable() else " " for letter in part)
        raise InputError(
            f"{self._subject}, at character {word.start + 1}: {problem}\n"
            f"    {shown}\n    {' ' * (word.start - first)}^"
        )
