"""The table of keys in docs/scan-file.md agrees with the entries in gpusim/model/keys.py."""

import re
from pathlib import Path

import pytest

from gpusim.model import KEYS
from gpusim.scan._scalars import scalar_of
from gpusim.scan._text import shown

# | Key | Table | Default | Meaning |
ROW = re.compile(r"^\| `(\w+)` \| (reservoir|body|drive|run) \|(.*?)\|.*\|$", re.MULTILINE)


@pytest.fixture
def page():
    return (Path(__file__).parents[2] / "docs/scan-file.md").read_text()


def row_for(name):
    key = KEYS[name]
    default = " " if key.default is None else f" {shown(key.default)} "
    return f"| `{name}` | {key.table} |{default}| {key.meaning} |"


def missing_rows(page):
    listed = {name for name, _, _ in ROW.findall(page)}
    return [row_for(name) for name in KEYS if name not in listed]


def assert_agrees(page):
    missing = missing_rows(page)
    assert not missing, "\n".join(["Add to docs/scan-file.md:", *missing])
    rows = ROW.findall(page)
    assert sorted(name for name, _, _ in rows) == sorted(KEYS)
    for name, table, default in rows:
        key, remedy = KEYS[name], f"The row should be like this:\n{row_for(name)}"
        assert table == key.table, remedy
        if key.default is not None:  # which stands for a rule that the page gives in words
            value = default.split(",")[0].strip(' `"')  # a remark may follow a comma
            assert scalar_of(name).parse(value, name) == key.default, remedy


def test_each_key_has_one_row_with_its_table_and_default(page):
    assert_agrees(page)


def test_the_printed_rows_would_pass_and_a_wrong_default_would_not():
    page = "\n".join(missing_rows("")).replace("0.785398163397", '"pi/4"')
    assert_agrees(page)
    with pytest.raises(AssertionError, match=r"\| `mass` \| body \| 20 \|"):
        assert_agrees(page.replace("| body | 20 |", "| body | 21 |"))
