"""Vectors of doubles and raw pointers, as Numba types.

Numba does not vectorise short straight-line code, so the kernel asks LLVM for vectors by name.
LLVM splits each into as many registers as the processor needs.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lypymc._core.plan import SPAN

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.DoubleType(), width)
        super().__init__(name=f"lypymc.Lanes{width}")


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _place(builder: Any, kind: Lanes, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset]), kind.vector.as_pointer())


def _filled(builder: Any, kind: Lanes, values: Any) -> Any:
    vector = ir.Constant(kind.vector, ir.Undefined)
    for position, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(position))
    return vector


def _makers(kind: Lanes) -> tuple[Any, Any]:
    """Functions that load a vector, and that fill one with a number."""

    def load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(builder, kind, *args), align=8)

    def fill(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _filled(builder, kind, [args[0]] * kind.vector.count)

    return (
        intrinsic(lambda _, pointer, offset: (kind(pointer, types.intp), load)),
        intrinsic(lambda _, value: (kind(types.float64), fill)),
    )


_CHAINS = Lanes(4)
load, fill = _makers(_CHAINS)
load_span, fill_span = _makers(Lanes(SPAN))


@intrinsic
def pack(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return _CHAINS(*[types.float64] * 4), lambda c, builder, s, args: _filled(
        builder, _CHAINS, args
    )


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _place(builder, value, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, value), emit


@intrinsic
def lane(_: Any, vector: Any, position: Any) -> Any:
    return types.float64(vector, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four = ir.VectorType(_INDEX, 4)
        first, *others = (
            builder.shuffle_vector(args[0], args[0], ir.Constant(four, list(range(i, i + 4))))
            for i in range(0, vector.vector.count, 4)
        )
        for other in others:
            first = builder.fadd(first, other)
        a, b, c, d = (builder.extract_element(first, _INDEX(i)) for i in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(vector), emit


def _define(symbol: Any, instruction: str) -> None:
    @type_callable(symbol)
    def infer(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Lanes) and a == b else None

    @lower_builtin(symbol, Lanes, Lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # "contract" allows fused multiply-add and nothing else, so infinities stay meaningful.
        return getattr(builder, instruction)(*args, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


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
