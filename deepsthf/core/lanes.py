"""Lanes: a short row of numbers that a kernel holds in registers, and works on as one.

numba does this by itself for a long loop over a few arrays, but not for short loops, nor for one
that reads and writes dozens of places. Lanes take +, - and *, with other lanes or with one number.
`load` and `store` count places through a contiguous array, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # its first argument is not the caller's
FLOAT_LANES = 16
WHOLE_LANES = 64  # for unsigned whole numbers: one for each bit of what `under` gives


class Lanes(types.Type):
    """numba's name for lanes of one kind of number."""

    def __init__(self, number: Any) -> None:
        self.number, self.is_float = number, isinstance(number, types.Float)
        self.count = FLOAT_LANES if self.is_float else WHOLE_LANES
        super().__init__(f"Lanes({number})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        number = manager.lookup(kind.number).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.count))


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    first = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(Lanes(kind.dtype))
    return builder.bitcast(builder.gep(first, [place]), vector.as_pointer())


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    """A single number in each lane, or lanes of whole numbers made as wide as is `wanted`."""
    vector = context.get_value_type(wanted)
    if isinstance(kind, Lanes):
        return value if kind == wanted else builder.zext(value, vector)
    number = context.cast(builder, value, kind, wanted.number)
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), wanted.count)(None))


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    """The lanes of an array from `place` on."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return Lanes(array.dtype)(array, types.intp), write_code


@intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    """Put lanes in an array from `place` on."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, Lanes(array.dtype)), write_code


@intrinsic
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Have the processor start to fetch lanes from memory, for a `load` that comes later."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte, whole = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(_address(context, builder, array, *values), byte)
        kind = ir.FunctionType(ir.VoidType(), [byte, whole, whole, whole])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [address, whole(0), whole(2), whole(1)])  # to read, data

    return types.void(array, types.intp), write_code


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Lanes of zeros, of the kind of number that an array holds."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return Lanes(array.dtype)(array), write_code


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """How many of 64 bits are set."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ctpop(values[0])

    return types.int64(types.uint64), write_code


def _lane_by_lane(instruction: Callable[[Any, Any, Any], Any], result: Any = None) -> Any:
    """A function of two arguments, which are brought to the kind of the first that is lanes."""

    @intrinsic
    def function(_: Any, one: Any, other: Any) -> Any:
        lanes = one if isinstance(one, Lanes) else other

        def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return instruction(builder, *(_converted(context, builder, *p, lanes) for p in pairs))

        return (result or lanes)(one, other), write_code

    return function


def _give_operator(sign: Any) -> None:
    def instruction(builder: Any, one: Any, other: Any) -> Any:
        if isinstance(one.type.element, ir.IntType):
            return getattr(builder, sign.__name__)(one, other)
        return getattr(builder, "f" + sign.__name__)(one, other, flags=["contract"])

    function = _lane_by_lane(instruction)

    @overload(sign, jit_options={"forceinline": True})
    def _for_lanes(one: Any, other: Any) -> Any:
        def operate(one: Any, other: Any) -> Any:
            return function(one, other)

        return operate if isinstance(one, Lanes) or isinstance(other, Lanes) else None


def _larger(builder: Any, one: Any, other: Any) -> Any:
    """The larger of two floats, in each lane."""
    return builder.select(builder.fcmp_ordered("<", one, other), other, one)


def _under(builder: Any, one: Any, other: Any) -> Any:
    """A bit for each lane whose whole number is under the other's. The first lane's is lowest."""
    return builder.bitcast(builder.icmp_unsigned("<", one, other), ir.IntType(WHOLE_LANES))


larger, under = _lane_by_lane(_larger), _lane_by_lane(_under, types.uint64)
for _sign in (operator.add, operator.sub, operator.mul):
    _give_operator(_sign)
