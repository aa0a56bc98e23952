"""Vectors of integers for compiled code, and the other machine operations that Numba lacks.

The compiler vectorises a loop only when it can prove that safe and guesses that it pays. Lanes always
are vectors. LLVM lowers them for any processor, with the same result on each.

``+ - * & | ^ << >>`` work lane by lane and wrap. A comparison sets all the bits of a lane where it holds.
The right operand may be a number, which is cast to the lanes' type.
"""

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.core.typing import templates

from rtdask.jit import intrinsic

Lanes = Any
"""Python never holds one."""
Reference = Any
"""From `refer`."""

_INDEX = ir.IntType(32)


def words_in_a_register() -> int:
    """How many 32-bit lanes the processor that Numba compiles for takes at once. No result depends on it."""
    chosen = getattr(config, "CPU_FEATURES", None)
    features = codegen.get_host_cpu_features() if chosen is None else chosen
    return 16 if "+avx512f" in features.split(",") else 8


class _LanesType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.vector = ir.VectorType(ir.IntType(dtype.bitwidth), count)
        super().__init__(f"lanes({dtype} x {count})")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _shuffle(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _convert(context: Any, builder: Any, value: Any, kind: Any, to: _LanesType) -> Any:
    """Lanes of another width, or a number in every lane."""
    if isinstance(kind, _LanesType):
        if kind.dtype.bitwidth == to.dtype.bitwidth:
            return value
        return (builder.zext if kind.dtype.bitwidth < to.dtype.bitwidth else builder.trunc)(value, to.vector)
    one = builder.insert_element(to.vector(None), context.cast(builder, value, kind, to.dtype), _INDEX(0))
    return _shuffle(builder, one, one, [0] * to.count)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _define(operation: Any, instruction: str) -> None:
    @templates.infer_global(operation)
    class Typing(templates.AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            fits = isinstance(args[0], _LanesType) and isinstance(args[1], _LanesType | types.Integer)
            return args[0](*args) if fits else None

    @extending.lower_builtin(operation, _LanesType, _LanesType)
    @extending.lower_builtin(operation, _LanesType, types.Integer)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type
        left, right = args[0], _convert(context, builder, args[1], signature.args[1], kind)
        if instruction in ("<", ">="):
            compare = builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned
            return builder.sext(compare(instruction, left, right), kind.vector)
        return getattr(builder, instruction)(left, right)


_OPERATIONS = {"add": "add", "sub": "sub", "mul": "mul", "and_": "and_", "or_": "or_", "xor": "xor"}
for _name, _instruction in (_OPERATIONS | {"lshift": "shl", "rshift": "lshr", "lt": "<", "ge": ">="}).items():
    _define(getattr(operator, _name), _instruction)


@intrinsic
def ramp(_: Any, count: Any) -> Any:
    """``0, 1, ..., count - 1`` in 64 bits. Here and below, `count` is a constant."""
    kind = _LanesType(types.uint64, count.literal_value)
    return kind(count), lambda *_: kind.vector(list(range(kind.count)))


@intrinsic
def load(_: Any, array: Any, at: Any, count: Any) -> Any:
    """``array[at : at + count]``, unchecked."""
    kind = _LanesType(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], kind.vector), align=1)

    return kind(array, types.uint64, count), generate


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """``array[at : at + len(lanes)] = lanes``, unchecked."""
    kind = _LanesType(array.dtype, lanes.count)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1], kind.vector)
        builder.store(_convert(context, builder, args[2], lanes, kind), address, align=1)

    return types.void(array, types.uint64, lanes), generate


@intrinsic
def cast(_: Any, value: Any, like: Any) -> Any:
    """Lanes, or a number, as lanes of the type of `like`."""
    return like(value, like), lambda ctx, builder, _, args: _convert(ctx, builder, args[0], value, like)


@intrinsic
def where(_: Any, holds: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where a comparison holds, and `other` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choices = (_convert(context, builder, args[i], signature.args[i], holds) for i in (1, 2))
        return builder.select(builder.icmp_signed("<", args[0], holds.vector(None)), *choices)

    return holds(holds, chosen, other), generate


@intrinsic
def bits(_: Any, holds: Any) -> Any:
    """A comparison as a number, with a bit for each lane."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        flags = builder.icmp_signed("<", args[0], holds.vector(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(holds.count)), ir.IntType(64))

    return types.uint64(holds), generate


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """The place of the lowest bit that is set."""
    return types.uint64(types.uint64), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def look_up(_: Any, table: Any, index: Any) -> Any:
    """``table[index]``, where both are lanes. LLVM knows this pattern as one permutation."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        result = table.vector(None)
        for lane in map(_INDEX, range(table.count)):
            entry = builder.extract_element(args[0], builder.extract_element(args[1], lane))
            result = builder.insert_element(result, entry, lane)
        return result

    return table(table, index), generate


def _crossed(count: int) -> list[int]:
    return [first + lane for first in range(0, count, 4) for lane in (0, 2, 1, 3)]


@intrinsic
def crossed_ramp(_: Any, count: Any) -> Any:
    """``0, 2, 1, 3, 4, 6, 5, 7, ...``: the order in which x86 can `interleave` lanes most cheaply."""
    kind = _LanesType(types.uint64, count.literal_value)
    return kind(count), lambda *_: kind.vector(_crossed(kind.count))


@intrinsic
def interleave(_: Any, even: Any, odd: Any) -> Any:
    """A lane of `even`, then that of `odd`, and so on. The lanes are taken in the order of `crossed_ramp`."""
    order = [lane + side for lane in _crossed(even.count) for side in (0, even.count)]
    kind = _LanesType(even.dtype, len(order))
    return kind(even, odd), lambda _, builder, __, args: _shuffle(builder, args[0], args[1], order)


@intrinsic
def dot_pairs(_: Any, small: Any, weights: Any) -> Any:
    """The sum of each two neighbouring products, in 32 bits. Every factor must be below 2^15."""
    kind = _LanesType(types.uint32, weights.count // 2)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        # Signed, since x86 has one instruction for that.
        wide = ir.VectorType(_INDEX, weights.count)
        factors = _convert(context, builder, args[0], small, weights), args[1]
        products = builder.mul(*(builder.sext(factor, wide) for factor in factors))
        return builder.add(
            *(_shuffle(builder, products, products, range(i, weights.count, 2)) for i in (0, 1))
        )

    return kind(small, weights), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        # Halved by hand first. Or LLVM reshuffles the products, for an instruction that it cannot use.
        half = lanes.count // 2
        sums = builder.add(*(_shuffle(builder, args[0], args[0], range(at, at + half)) for at in (0, half)))
        name = f"llvm.vector.reduce.add.v{half}i{lanes.dtype.bitwidth}"
        kind = ir.FunctionType(sums.type.element, [sums.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [sums])

    return lanes.dtype(lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing ``array[index]`` into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = _address(context, builder, array, args[0], args[1], ir.IntType(8))
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # To read; keep close; data.

    return types.void(array, types.uint64), generate


@intrinsic
def opaque(_: Any, number: Any) -> Any:
    """The number, which the compiler may not reason about: it would turn arithmetic into a branch."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.asm(ir.FunctionType(args[0].type, [args[0].type]), "", "=r,0", args, False)

    return types.uint64(types.uint64), generate


@intrinsic
def keep_apart(_: Any) -> Any:
    """Never merge the calling function into another, so that its loop has every register."""
    return types.void(), lambda _, builder, *__: builder.function.attributes.add("noinline")


@intrinsic
def refer(_: Any, value: Any) -> Any:
    """The address of a copy of `value`, which lasts until the calling function returns.

    A call copies seven words for each array in its arguments. Given this instead, a function reads
    ``reference[0]``, and loads only the words that it uses.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        slot = cgutils.alloca_once(builder, context.get_data_type(value))
        context.pack_value(builder, value, args[0], slot)
        return slot

    return types.CPointer(value)(value), generate
