"""Reads a formula against a fixed grammar. The text is never evaluated as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("^" | "**") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import difflib
import math
import re
from functools import lru_cache
from typing import NamedTuple, NoReturn

from gpusim.errors import InputError
from gpusim.model.expression import FUNCTIONS, Expression, Operation

VARIABLES = ("v", "x", "t")
POINT_NAMES = ("mass", "kT", "box", "v0", "gamma")
BUILT_IN_NAMES = (*VARIABLES, "pi", *POINT_NAMES)
NAME = r"[A-Za-z][A-Za-z0-9_]*"

MOST_OPERATIONS = 80  # it takes 127 to outgrow the kernels' stack
MOST_CHARACTERS = 2000
DEEPEST_BRACKETS = 40

_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME}|\*\*|\S")
_SHOWN = 36  # characters on either side of a fault
_END = ""


class _Token(NamedTuple):
    text: str
    start: int


@lru_cache(maxsize=256)
def parse(text: str, constants: tuple[str, ...] = ()) -> Expression:
    """The tree of a formula that may use these constants. An InputError points at any fault."""
    return _Parser(text, (*BUILT_IN_NAMES, *constants)).formula()


def words_in(text: str) -> list[str]:
    """Its numbers, names and signs, whatever the spaces between them."""
    return ["^" if word == "**" else word for word in _TOKEN.findall(text)]


def constants_in(text: str) -> list[str]:
    """The names that it leaves to its user, in alphabetical order."""
    names = {word for word in words_in(text) if re.fullmatch(NAME, word)}
    return sorted(names - {*BUILT_IN_NAMES, *FUNCTIONS})


class _Parser:
    def __init__(self, text: str, names: tuple[str, ...]) -> None:
        self._text, self._names = text, names
        if len(text) > MOST_CHARACTERS:
            problem = f"it is longer than the limit of {MOST_CHARACTERS:,} characters. Shorten it."
            self._fail(_Token("", MOST_CHARACTERS), problem)
        found = [_Token(match[0], match.start()) for match in _TOKEN.finditer(text)]
        self._waiting = [_Token(_END, len(text)), *reversed(found)]
        self._operations = self._depth = 0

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
            is_negative ^= sign == "-"
        expression = self._atom()
        if self._operator("^", "**"):
            expression = Operation("^", (expression, self._signed()))
        return Operation("*", (-1.0, expression)) if is_negative else expression

    def _atom(self) -> Expression:
        token = self._waiting[-1]
        if token.text == "(":
            return self._bracketed(most=1)[0]
        if re.match(r"\.?[0-9]", token.text):
            if math.isinf(number := float(self._waiting.pop().text)):
                self._fail(token, "this number is too large. Use units in which it is nearer 1.")
            return number
        if not re.fullmatch(NAME, token.text):
            self._unexpected("a number, a name or a bracket")
        if self._operator(*FUNCTIONS):
            return self._call(token)
        self._waiting.pop()
        if token.text not in self._names:
            self._fail(token, self._unknown(token.text))
        return token.text

    def _call(self, function: _Token) -> Expression:
        name, count = function.text, 2 if function.text in ("min", "max") else 1
        arguments = self._bracketed(count) if self._waiting[-1].text == "(" else ()
        if len(arguments) < count:
            self._fail(function, f"{name} is a function. Write {name}({'v, 0'[: 3 * count - 2]}).")
        return Operation(name, arguments)

    def _bracketed(self, most: int) -> tuple[Expression, ...]:
        opening, self._depth = self._waiting.pop(), self._depth + 1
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

    def _take(self, *texts: str) -> _Token | None:
        return self._waiting.pop() if self._waiting[-1].text in texts else None

    def _operator(self, *texts: str) -> str | None:
        if not (token := self._take(*texts)):
            return None
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            self._fail(token, f"it passes the limit of {MOST_OPERATIONS} operations. Shorten it.")
        return token.text

    def _unknown(self, name: str) -> str:
        is_call = self._waiting[-1].text == "("
        known = tuple(FUNCTIONS) if is_call else self._names
        by_lower_case = {each.lower(): each for each in known}
        close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
        guess = f' Did you mean "{by_lower_case[close[0]]}"?' if close else ""
        if is_call:
            return f'there is no function "{name[:40]}".{guess} There are {", ".join(known)}.'
        return (
            f'"{name[:40]}" is unknown.{guess} Give a constant its value under [drive.parameters], '
            f"or use {', '.join(known)}."
        )

    def _unexpected(self, wanted: str) -> NoReturn:
        token = self._waiting[-1]
        found = repr(token.text[:40]).replace("'", '"') if token.text else "the end"
        hints = {
            ",": " Decimals take a point, min and max two values, and other functions one.",
            ")": " Check the brackets.",
            "|": " Write |v| as abs(v).",
            "=": " Write only the right-hand side.",
        }
        is_factor = "operator" in wanted and re.match(r"[A-Za-z0-9.(]", token.text)
        hint = " Write each product with *." if is_factor else hints.get(token.text, "")
        self._fail(token, f"{wanted} should come here, not {found}.{hint}")

    def _fail(self, token: _Token, problem: str) -> NoReturn:
        first = max(token.start - _SHOWN, 0)
        part = self._text[first : token.start + _SHOWN]
        shown = "".join(letter if letter.isprintable() else " " for letter in part)
        raise InputError(
            f"formula, at character {token.start + 1}: {problem}\n"
            f"    {shown}\n    {' ' * (token.start - first)}^"
        )
