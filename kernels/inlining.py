"""Quicker compiling of the functions that a CPU kernel inlines.

numba makes machine code for each function with all that it calls. A kernel has some two hundred,
and none of them is ever run by itself, so that work is left out. So are the passes for features
that kernels do not use. Each function is still optimised once: without that the kernel is slower.

This overrides private parts of numba. A release that lacks any of them compiles in its own way,
which only takes longer.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen as numba_codegen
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
# What `_LibraryWithoutMachineCode` overrides or uses, in numba's library and its code generator.
LIBRARY_PARTS = (
    "_codegen",
    "_ensure_finalized",
    "_final_module",
    "_finalize_final_module",
    "_finalized",
    "_optimize_final_module",
    "_optimize_functions",
    "get_pointer_to_function",
)
CODEGEN_PARTS = ("_data_layout", "_module_pass_manager")

_NumbaLibrary: Any = getattr(numba_codegen, "JITCodeLibrary", object)


def without_needless_passes(pipeline: Any) -> Any:
    if hasattr(pipeline, "passes"):
        pipeline.passes = [
            (each, about) for each, about in pipeline.passes if each.name() not in NEEDLESS_PASSES
        ]
        pipeline.finalize()
    return pipeline


class InlinedCompiler(Compiler):
    """numba's compiler, for a function that only other compiled functions call."""

    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        codegen = target.codegen()
        if _has_private_parts(codegen):
            library = _LibraryWithoutMachineCode(codegen, "inlined")
        super().__init__(typing, target, library, *others)

    def define_pipelines(self) -> list[Any]:
        return [without_needless_passes(pipeline) for pipeline in super().define_pipelines()]


def _has_private_parts(codegen: Any) -> bool:
    usual_library = codegen.create_library("probe")
    return (
        type(usual_library) is _NumbaLibrary
        and all(hasattr(usual_library, name) for name in LIBRARY_PARTS)
        and all(hasattr(codegen, name) for name in CODEGEN_PARTS)
    )


class _LibraryWithoutMachineCode(_NumbaLibrary):
    """Holds a function as LLVM's optimised intermediate code, for its callers to link."""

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
