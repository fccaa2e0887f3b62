"""Advice to LLVM that numba has no option for. It changes speed, never results."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpusim.kernels.cpu.shuffles import INT, call, features_of, has_feature


@intrinsic
def use_wide_vectors(_: Any) -> Any:
    """Let the calling kernel use 512-bit vectors, which LLVM otherwise avoids on Intel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _prefer_wide_vectors(builder)
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def vectorise_widely(_: Any) -> Any:
    """As a loop's last statement: use wide vectors, several at a time.

    Philox and Box-Muller are long chains of dependent operations, so one vector at a time leaves
    the processor waiting.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not builder.module.triple.startswith("nvptx"):
            # With AVX2's sixteen registers, more than two at a time would spill.
            count = 4 if has_feature(context, "avx512f") else 2
            _advise_loop(builder, {"interleave.count": count})
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def vectorise_lookups(_: Any) -> Any:
    """As a loop's last statement: vectorise it, although LLVM thinks its table lookups too dear."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _avoid_gathers(context, builder)
        width = 16 if has_feature(context, "avx512f") else 8
        _advise_loop(builder, {"vectorize.width": width, "interleave.count": 1})
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second-level cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(2), INT(1))
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def expect_false(_: Any, condition: Any) -> Any:
    """The condition itself. Registers are then kept for the code that runs when it is false."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        truth = arguments[0].type
        return call(builder, "llvm.expect.i1", truth, arguments[0], truth(0))

    return types.boolean(types.boolean), generate


seldom = intrinsic(expect_false)


def _advise_loop(builder: Any, settings: dict[str, int]) -> None:
    """LLVM reads a loop's settings from its branch back, which is the next to be written."""
    _prefer_wide_vectors(builder)
    module = builder.module
    advice = [
        module.add_metadata([f"llvm.loop.{key}", INT(each)]) for key, each in settings.items()
    ]
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, *advice)

    def branch_back(target: Any) -> Any:
        del builder.branch
        instruction = builder.branch(target)
        instruction.set_metadata("llvm.loop", loop)
        return instruction

    builder.branch = branch_back


def _avoid_gathers(context: Any, builder: Any) -> None:
    """On many x86 processors, an instruction that gathers is slower than a load for each lane."""
    if has_feature(context, "avx2"):
        features = f"{features_of(context)},+prefer-no-gather"
        set.add(builder.function.attributes, f'"target-features"="{features}"')


def _prefer_wide_vectors(builder: Any) -> None:
    # llvmlite's own `add` accepts only attributes without a value.
    set.add(builder.function.attributes, '"prefer-vector-width"="512"')
