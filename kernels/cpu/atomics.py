"""Sums that several threads add to."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def add(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index] += value, for a contiguous row of int64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "monotonic")
        return context.get_dummy_value()

    return types.none(array, types.intp, types.int64), generate
