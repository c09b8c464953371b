"""Four doubles in one vector register, as a Numba type.

Numba does not vectorise short straight-line code, so the kernel asks LLVM for vector
instructions by name. On a processor without them LLVM splits each into narrower ones.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lypymc.Lanes")


lanes = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), _VECTOR.as_pointer())


@intrinsic
def at(_: Any, pointer: Any, offset: Any) -> Any:
    """The pointer `offset` elements further on."""
    return pointer(pointer, types.intp), lambda c, builder, s, a: builder.gep(a[0], [a[1]])


@intrinsic
def address(_: Any, pointer: Any) -> Any:
    return types.intp(pointer), lambda c, builder, s, a: builder.ptrtoint(a[0], ir.IntType(64))


def _pointer_to(kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda _, number: (types.CPointer(kind)(types.intp), emit))


doubles, integers = _pointer_to(types.float64), _pointer_to(types.int64)


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(builder, *args), align=8)

    return lanes(pointer, types.intp), emit


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(builder, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, lanes), emit


@intrinsic
def pack(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for position, value in enumerate(args):
            vector = builder.insert_element(vector, value, _INDEX(position))
        return vector

    return lanes(*[types.float64] * WIDTH), emit


@intrinsic
def lane(_: Any, vector: Any, position: Any) -> Any:
    return types.float64(lanes, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


def _define(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda a, b: lanes if a == lanes and b == lanes else None

    @lower_builtin(symbol, lanes, lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # "contract" allows fused multiply-add and nothing else, so infinities stay meaningful.
        return getattr(builder, instruction)(*args, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
