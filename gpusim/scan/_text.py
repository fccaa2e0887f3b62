"""Text as editors, word processors and PDFs leave it."""

import codecs
import reprlib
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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode(content: bytes) -> str | None:
    """The text in a file, or None if it holds none."""
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)][:1]
    if not encodings and 0 in content:
        big_endian = content[0::2].count(0) > content[1::2].count(0)
        encodings = ["utf-16-be" if big_endian else "utf-16-le"]
    if not encodings:
        try:
            return content.decode("utf-8")
        except UnicodeDecodeError:
            # A wrong guess cannot change a number: it spoils a comment or is refused later.
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    try:
        text = content.decode(encodings[0])
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text


def plain(text: str) -> str:
    """With keyboard dashes, quotes, spaces and line ends in place of typographic ones."""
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
