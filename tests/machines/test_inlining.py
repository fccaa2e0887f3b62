"""How numba inlines the kernels' functions."""

import ast
from pathlib import Path

import numpy as np
import pytest

from gpusim.kernels import cache, inlining
from gpusim.kernels.jit import cpu_kernel, device

KERNELS = Path(__file__).parents[2] / "kernels"


@pytest.mark.parametrize("lacking", [None, "LIBRARY_PARTS", "CODEGEN_PARTS"])
def test_the_shortcut_is_taken_only_if_numba_has_the_parts_that_it_overrides(lacking, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: None)
    if lacking:
        monkeypatch.setattr(inlining, lacking, (*getattr(inlining, lacking), "_since_removed"))
    shortcuts, library = [], inlining._LibraryWithoutMachineCode
    monkeypatch.setattr(
        inlining, library.__name__, lambda *given: shortcuts.append(given) or library(*given)
    )

    @device
    def twice(value):
        return 2 * value

    @cpu_kernel
    def double_in_place(values):
        values[0] = twice(values[0])

    values = np.array([21.0])
    double_in_place(values)
    assert values[0] == 42
    assert bool(shortcuts) == (lacking is None)


def test_no_caller_of_an_inlined_builder_writes_to_an_array():
    """A trap in numba, which no error would reveal. docs/architecture.md describes it."""
    callers = [
        function
        for path in KERNELS.rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text()))
        if isinstance(function, ast.FunctionDef)
        and {"in_reservoir", "system_at"} & {getattr(node, "id", "") for node in ast.walk(function)}
    ]
    writers = [
        function.name
        for function in callers
        for node in ast.walk(function)
        if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store)
    ]
    assert len(callers) > 5 and writers == []
