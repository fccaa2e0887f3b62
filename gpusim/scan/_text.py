"""Text as people type it, and as editors, word processors and PDFs leave it.

`decode` and `plain` turn a file into keyboard characters. `parse_toml` mends the usual departures
from TOML, or explains them, and leaves the rest to the standard parser. Nothing here evaluates the
text. `shown` goes the other way, from a value to a message.
"""

import codecs
import json
import re
import reprlib
import tomllib
from typing import Any

_PLAIN = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("−‐‑‒–—―﹣－", "-")
    | dict.fromkeys("“”„‟«»", '"')
    | dict.fromkeys("‘’‚", "'")
    | dict.fromkeys("º˚◦∘", "°")
    | dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000\f", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a", "")
    | {"\r": "\n"}
)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


_QUOTED_OR_COMMENT = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#.*'''
# A string, a comment, a bare word or value, or any other single character.
_TOKEN = re.compile(rf"""{_QUOTED_OR_COMMENT}|(?P<bare>[^][{{}},=\n#"']+)|(?s:.)""")
# The bare values that TOML reads by itself.
_TOML_LITERAL = re.compile(
    r"true|false|0x[0-9a-fA-F]{1,16}|[+-]?(inf|nan|(0|[1-9]\d{0,30})(\.\d+)?([eE][+-]?\d+)?)",
    re.ASCII,
)
_DECIMAL_COMMA = re.compile(
    r"""(?<![\w.,])-0,\d+          # nobody lists -0
    | (?<![\w.])-?\d+,0\d+         # nor a number with a leading zero
    | (?<![\w.,])-?\d+,\d+(?=(?:,[ ]|;)[ ]*-?\d+,\d+(?![\d.]|,\d))   # 0,5, 1,5
    | (?<=start=)-?\d+,\d+ | (?<=stop=)-?\d+,\d+
    """,
    re.VERBOSE,
)
# TOML would read these as a control character and a word, and refuses the other commands.
_LATEX = re.compile(r"beta|bar|big|frac|nabla|nu|rho|right|tan|tau|text|theta|tilde|times")
# What may follow a backslash in TOML.
_ESCAPE = re.compile(r"""[btnfr"\\\s]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}""")
_FENCE = re.compile(r"^ *```\w* *$", re.MULTILINE)  # of a block that was copied from Markdown
_DEEPEST = 8  # open brackets


def decode(content: bytes) -> str | None:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, or None if it holds none."""
    encoding = _wide_encoding(content)
    if encoding is None:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            # A wrong guess cannot change a number: it spoils a comment or is refused later.
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text


def _wide_encoding(content: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that a file's mark or its zero bytes point to, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if 0 not in content:
        return None
    is_big_endian = content[0::2].count(0) > content[1::2].count(0)
    return "utf-16-be" if is_big_endian else "utf-16-le"


def plain(text: str) -> str:
    """The text with keyboard dashes, quotes, spaces and line ends in place of typographic ones."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)


def shown(value: Any) -> str:
    """A value for a message: short, and on one line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        text = value if len(value) <= 60 else value[:57] + "..."
        return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'
    if isinstance(value, int) and abs(value) > 10**30:
        return "a number of over 30 digits"
    if isinstance(value, float):
        return f"{value:.12g}"
    return reprlib.repr(value)


class BadSyntax(Exception):
    """A fault at one line of the text."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML text, which may have typographic characters, tuples and bare words."""
    text = _FENCE.sub("", plain(text))
    _refuse_decimal_commas(text)
    _refuse_latex(text)
    try:
        return tomllib.loads(_quote_bare_words(tuples_as_lists(text)))
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        reason = str(error).rpartition(" (at ")[0]
        raise BadSyntax(number, _explain(lines[number - 1].strip(), reason)) from None


def tuples_as_lists(text: str) -> str:
    """The text with [0, -2] for (0, -2). Other brackets stay, as in 2*(1 + v) and max(v, 0)."""
    characters = list(text)
    opened: list[int] = []  # where the brackets are that have yet to close
    with_commas = set()
    for match in re.finditer(rf"{_QUOTED_OR_COMMENT}|[][(){{}},]", text):
        if match[0] in "([{":
            opened.append(match.start())
        elif match[0] == "," and opened:
            with_commas.add(opened[-1])
        elif match[0] in ")]}" and opened:
            start = opened.pop()
            is_call = text[start - 1 : start].isalnum()
            if text[start] + match[0] == "()" and start in with_commas and not is_call:
                characters[start], characters[match.start()] = "[", "]"
    return "".join(characters)


def _refuse_decimal_commas(text: str) -> None:
    """Refuse a comma that is surely a decimal one, lest TOML read it as a list of two numbers."""
    # Without its strings and comments, but with every line in its place.
    code = re.sub(_QUOTED_OR_COMMENT, lambda match: "\n" * match[0].count("\n"), text)
    for number, line in enumerate(code.split("\n"), start=1):
        tight = re.sub(r"=[ \t]+", "=", line).replace(" =", "=")
        if match := _DECIMAL_COMMA.search(tight):
            written = text.split("\n")[number - 1].strip()
            raise BadSyntax(number, _comma_message(written, match[0]))


def _refuse_latex(text: str) -> None:
    """Refuse a LaTeX command within double quotes."""
    for string in re.finditer(_QUOTED_OR_COMMENT, text):
        if not string[0].startswith('"'):
            continue  # a backslash means nothing to TOML in single quotes or a comment
        for command in re.finditer(r"\\([A-Za-z]\w*|.)", string[0]):
            if _LATEX.match(command[1]) or not _ESCAPE.match(command[1]):
                raise BadSyntax(
                    text.count("\n", 0, string.start() + command.start()) + 1,
                    f"{shown(command[0])} has a backslash, and LaTeX cannot be read. Write plain "
                    'text, such as "-gamma*v/2" or "pi/4".',
                )


def _comma_message(line: str, number: str) -> str:
    decimal = number.replace(",", ".")
    if re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", number):
        return (
            f"{shown(line)} seems to have a decimal comma or a thousands separator. "
            f"Write {decimal} or {number.replace(',', '')}."
        )
    return (
        f"{shown(line)} seems to have a decimal comma. Write {decimal}; for several values, "
        "use brackets and a space after each comma."
    )


def _quote_bare_words(text: str) -> str:
    """The text with both sides of `θ = 45°` quoted, so that the key reads or refuses the value."""
    pieces = []
    depth = 0
    in_value = False
    for match in _TOKEN.finditer(text):
        token = match[0]
        word = (match["bare"] or "").strip()
        if word and text.startswith("=", match.end()):  # a key, whose parts may be dotted
            token = ".".join(_quoted(part.strip()) if part else "" for part in word.split("."))
        elif word and in_value and not _TOML_LITERAL.fullmatch(word):
            token = _quoted(word)
        elif token in ("[", "{", "]", "}"):
            depth += 1 if token in "[{" else -1
            if depth > _DEEPEST:
                line = text.count("\n", 0, match.start()) + 1
                raise BadSyntax(line, "too many brackets are open. Close each list and range.")
        elif token == "=":
            in_value = True
        elif token == "\n" and depth <= 0:
            in_value = False
        pieces.append(token)
    return "".join(pieces)


def _quoted(word: str) -> str:
    return json.dumps(word, ensure_ascii=False)


def _explain(line: str, reason: str) -> str:
    """The message for a line that TOML has refused for this reason."""
    if match := re.search(r"=\s*(-?\d+,\d+)", line):
        return _comma_message(line, match[1])
    if "overwrite" in reason or "twice" in reason or "Duplicate" in reason:
        return f"{shown(line)} repeats an earlier key or table. Remove one."
    if "Unclosed" in reason:
        remedy = "Put commas between values, and close each bracket opened here or above."
    elif re.fullmatch(r"[^=]*=[^[{]*,.*", line):
        remedy = "Put a list in brackets, as in mass = [5, 10], and one key on a line."
    else:
        remedy = "Write key = value, with any quotes and brackets closed. Comments start with #."
    return f"cannot read {shown(line)}. {remedy}"
