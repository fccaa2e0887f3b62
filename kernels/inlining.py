"""Quicker compiling of the functions that a CPU kernel inlines.

numba makes machine code for each function with all that it calls. A kernel has some two hundred,
and none of them is ever run by itself, so that work is left out. Each is still optimised: without
that the kernel is slower.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class InlinedCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unloaded(target.codegen(), "inlined"), *others)


class _Unloaded(JITCodeLibrary):
    """It replaces private parts of numba, whose version pyproject.toml therefore bounds."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _finalize_final_module(self) -> None:
        self._finalized = True
