"""The machine operations that Numba does not offer. LLVM lowers them for any processor."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 8

intrinsic: Any = extending.intrinsic  # It hides the first parameter, which type checkers cannot follow.


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


@intrinsic
def add_lanes(typing_context: Any, target: Any, at: Any, source: Any, start: Any, times: Any) -> Any:
    """``target[at : at + LANES] += times * source[start : start + LANES]``, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(context.get_data_type(target.dtype), LANES)
        size = target.dtype.bitwidth // 8
        there = builder.bitcast(_address(context, builder, target, *args[0:2]), vector.as_pointer())
        here = builder.bitcast(_address(context, builder, source, *args[2:4]), vector.as_pointer())
        factor = vector(None)
        for lane in range(LANES):
            factor = builder.insert_element(factor, args[4], ir.IntType(32)(lane))
        change = builder.mul(builder.load(here, align=size), factor)
        builder.store(builder.add(builder.load(there, align=size), change), there, align=size)

    return types.void(target, types.int64, source, types.int64, target.dtype), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start bringing ``array[index]`` into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t)
        builder.call(function, [address, word(0), word(3), word(1)])  # To read; keep close; data.

    return types.void(array, types.uint64), generate
