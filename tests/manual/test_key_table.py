"""The tables of keys in docs/scan-file.md agree with the entries in gpusim/model/keys.py."""

import re
from pathlib import Path

import pytest

from gpusim.model import KEYS, SECOND_KEYS
from gpusim.scan._scalars import scalar_of
from gpusim.scan._text import shown

# The page describes these by a rule: each is a key's name with _2 added.
NAMESAKES = {*SECOND_KEYS, "density_2"}


@pytest.fixture
def page():
    return (Path(__file__).parents[2] / "docs/scan-file.md").read_text()


def rows_under(page, table):
    """The rows below the heading `[table]`, each as its cells by the titles of their columns."""
    (section,) = re.findall(rf"^#+ `\[{table}\]`.*?(?=^#+ |\Z)", page, re.MULTILINE | re.DOTALL)
    rows = []
    for block in re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE):
        titles, _, *lines = (re.split(r"(?<!\\)\|", line)[1:-1] for line in block.splitlines())
        for cells in lines:
            rows.append({a.strip(): b.strip() for a, b in zip(titles, cells, strict=True)})
    return rows


def missing_rows(page):
    """For each key that its table does not name, the row to paste."""
    missing = []
    for name, key in KEYS.items():
        rows = rows_under(page, key.table)
        # A drive's keys may stand in the row of its kind.
        places = [row["Key"] if "Key" in row else " ".join([*row, *row.values()]) for row in rows]
        if name in NAMESAKES or re.search(rf"`(\[drive\.)?{name}\]?`", " ".join(places)):
            continue
        default = "" if key.default is None else shown(key.default)
        cells = {"Key": f"`{name}`", "Default": default, "Meaning": key.meaning}
        titles = next((row for row in rows if "Key" in row), cells)
        line = "| " + " | ".join(cells.get(title, "") for title in titles) + " |"
        missing.append(f"Under [{key.table}]: {line.replace('|  |', '| |')}")
    return missing


def test_every_key_has_a_row(page):
    missing = missing_rows(page)
    assert not missing, "\n".join(["Add to docs/scan-file.md:", *missing])


def test_a_missing_row_is_printed_ready_to_paste(page):
    without_seed = re.sub(r"^\| `seed` .*\n", "", page, flags=re.MULTILINE)
    (row,) = missing_rows(without_seed)
    assert re.fullmatch(r"Under \[run\]: \| `seed` \|.* 0 \| The random seed \|", row)


@pytest.mark.parametrize("table", ["reservoir", "body", "drive", "run"])
def test_each_row_is_a_key_s_and_has_its_default(page, table):
    rows = [row for row in rows_under(page, table) if "Key" in row]
    assert rows
    for row in rows:
        names = re.findall(r"`(\w+)`", row["Key"])
        assert {KEYS[name].table for name in names} == {table}, row
        # A default of None stands for a rule, which the page gives in words.
        if len(names) == 1 and (default := KEYS[names[0]].default) is not None:
            assert scalar_of(names[0]).parse(row["Default"].strip('`"'), names[0]) == default, row
