import pytest


def formulas_later(cases):
    """The names of cases. A formula's kernel is slow to compile, so it waits for `test-more`."""
    return [
        pytest.param(name, marks=[pytest.mark.more] * bool({"formula", "load"} & keys.keys()))
        for name, keys in cases.items()
    ]
