"""Sixteen float32 numbers that a kernel adds and multiplies as one.

numba does this by itself for a loop over a few arrays, but not for one that reads and writes dozens
of places. `load` and `store` count places through a contiguous array, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class Lanes(types.Type):
    """numba's name for the sixteen numbers."""


_LANES = Lanes("Lanes")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    first = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(first, [place]), _VECTOR.as_pointer())


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Lanes as they are, and a single number in each lane."""
    if kind == _LANES:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any, place: Any) -> Any:
    """The sixteen numbers of an array from `place` on."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _LANES(array, types.intp), write_code


@intrinsic
def store(_: Any, array: Any, place: Any, lanes: Any) -> Any:
    """Put sixteen numbers in an array from `place` on."""

    def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, lanes), write_code


def _lane_by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two arguments, each of which is lanes or a single number."""

    @intrinsic
    def function(_: Any, one: Any, other: Any) -> Any:
        def write_code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            return instruction(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

        return _LANES(one, other), write_code

    return function


def _give_operator(sign: Any, name: str) -> None:
    function = _lane_by_lane(lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))

    @overload(sign, jit_options={"forceinline": True})
    def _for_lanes(one: Any, other: Any) -> Any:
        def operate(one: Any, other: Any) -> Any:
            return function(one, other)

        return operate if _LANES in (one, other) else None


larger = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_give_operator(operator.add, "fadd")
_give_operator(operator.sub, "fsub")
_give_operator(operator.mul, "fmul")
