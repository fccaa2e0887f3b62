"""Keys read from a scan file or from `--set` assignments."""

import logging
import re
from os import PathLike
from pathlib import Path
from typing import Any

from gpusim.errors import InputError
from gpusim.model import KEYS
from gpusim.scan import _limits
from gpusim.scan._names import TABLES, advice, check_name, find_key, resolve_key, resolve_table
from gpusim.scan._text import BadSyntax, decode, parse_toml, plain, shown, tuples_as_lists
from gpusim.scan._values import parse_keys

# A table, a list or a quoted text, whose commas do not separate values.
_ONE_VALUE = re.compile(r"""[{\[].*|"[^"]*"|'[^']*'""", re.DOTALL)
_CALL_WITH_COMMA = re.compile(r"\w\([^=]*,[^=]*\)")


def read_file(path: str | PathLike[str]) -> dict[str, Any]:
    """The keys that a scan file sets, with their values checked."""
    try:
        document = parse_toml(_read_text(path))
    except BadSyntax as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    if not document:
        logging.getLogger("gpusim").warning("%s sets no keys, so the defaults apply.", path)
    prefix = f"{path}: "
    tables: dict[str, list[tuple[str, Any]]] = {}
    for written, content in document.items():
        is_table = isinstance(content, dict) and not find_key(written)
        if not is_table:
            raise InputError(prefix + _outside_tables(written))
        tables.setdefault(resolve_table(written, prefix), []).extend(content.items())
    values: dict[str, Any] = {}
    for table, items in tables.items():
        values |= parse_keys(items, table, prefix)
    return values


def _outside_tables(written: str) -> str:
    """What to say of a name that stands before the first table of a file."""
    if written.lower() in TABLES:
        return f"{shown(written)} must be a table. Start it with the line [{written.lower()}]."
    if find_key(written) == "parameters":
        return "A formula's constants belong under [drive.parameters]."
    if name := find_key(written):
        return f'"{name}" is outside its table. It belongs under [{KEYS[name].table}].'
    return f"A scan has no key {shown(written)}. {advice(written, table='')}"


def _read_text(path: str | PathLike[str]) -> str:
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a TOML scan file.") from None
    if len(content) > _limits.FILE_BYTES:
        raise InputError(
            f"{path} is over 1 MiB, the limit for a scan file. Check the path, or write long "
            "lists as ranges."
        )
    text = decode(content)
    if text is None:
        raise InputError(f"{path} is not a text file. Save the scan as plain text, in UTF-8.")
    return text


def read_assignments(assignments: list[str]) -> dict[str, Any]:
    """The keys of `key=value` texts. Of two for one key, the later counts."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        target, _, text = (part.strip() for part in plain(assignment).partition("="))
        if not (target and text):
            raise InputError(f"--set needs key=value, such as mass=5,10, not {shown(assignment)}.")
        table, _, written = target.rpartition(".")
        if table.lower() in ("parameters", "drive.parameters"):
            constant = {written: _assigned_value(check_name(written, "--set parameters"), text)}
            given = parse_keys([("parameters", constant)], prefix="--set ")["parameters"]
            values["parameters"] = (values.get("parameters") or {}) | given
            continue
        name = resolve_key(written, resolve_table(table, "--set: ") if table else None, "--set: ")
        values |= parse_keys([(name, _assigned_value(name, text))], prefix="--set ")
    return values


def _assigned_value(name: str, text: str) -> Any:
    """The raw value that the text after `--set name=` spells."""
    if text.lower() == "none":
        return None
    if name == "formula":
        is_quoted = text[0] in "\"'" and text[-1] == text[0]
        return text[1:-1] if is_quoted else text
    text = tuples_as_lists(text)
    # Commas outside brackets make a list, as do bare corners: [0,-2],[0,2].
    is_bare_list = "," in text and not _ONE_VALUE.fullmatch(text)
    if is_bare_list and _CALL_WITH_COMMA.search(text):
        return text  # a formula, such as max(kT, 1)
    has_bare_corners = name.startswith("vertices") and re.match(r"\[\s*[^\s[\]]", text)
    if is_bare_list or has_bare_corners:
        text = f"[{text}]"
    try:
        document = parse_toml(f"{name} = {text}")
    except BadSyntax as error:
        raise InputError(f"--set: {error}") from None
    if len(document) > 1:
        raise InputError(f"--set {name} holds several lines. Give each key its own --set.")
    return document[name]
