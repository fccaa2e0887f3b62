"""A trap in numba, which no error would reveal. docs/architecture.md describes it."""

import ast
from pathlib import Path

KERNELS = Path(__file__).parents[2] / "kernels"


def test_no_caller_of_an_inlined_builder_writes_to_an_array():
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
