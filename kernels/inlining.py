"""Quicker compiling of the functions that a CPU kernel inlines.

numba makes machine code for each function with all that it calls. A kernel has some two hundred,
and none of them is ever run by itself, so that work is left out. So are the passes for features
that kernels do not use. Each function is still optimised once: without that the kernel is slower.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# For `with` blocks, closures, whole-array expressions and literal arguments.
NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
}


def without_needless_passes(pipeline: Any) -> Any:
    pipeline.passes = [
        (each, about) for each, about in pipeline.passes if each.name() not in NEEDLESS_PASSES
    ]
    pipeline.finalize()
    return pipeline


class InlinedCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unloaded(target.codegen(), "inlined"), *others)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        return [without_needless_passes(pipeline)]


class _Unloaded(JITCodeLibrary):
    """It replaces private parts of numba, whose version pyproject.toml therefore bounds."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        self._finalized = True
