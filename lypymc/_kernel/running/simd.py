"""Vectors of doubles and raw pointers, as Numba types.

Numba does not vectorise short straight-line code, so the kernel asks LLVM for vectors by name.
LLVM splits each into as many registers as the processor needs.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lypymc._kernel.plan_tables import LANES, SPAN

# To doubles or to integers; Numba infers which.
type Pointer = Any
type Vector = Any
type Values = Sequence[ir.Value]
# What an intrinsic gives Numba: its signature, and the function that emits its code.
type Lowering = tuple[Signature, Callable[..., ir.Value]]

jit = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
_INDEX = ir.IntType(32)


_FOUR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(types.Type):
    """A wider one is an array of vectors. As one vector, LLVM would take it apart in each loop."""

    def __init__(self, width: int) -> None:
        self.n = width // LANES
        self.llvm = _FOUR if self.n == 1 else ir.ArrayType(_FOUR, self.n)
        super().__init__(name=f"lypymc.Lanes{width}")

    def parts(self, builder: ir.IRBuilder, value: ir.Value) -> Values:
        return [value] if self.n == 1 else [builder.extract_value(value, i) for i in range(self.n)]

    def whole(self, builder: ir.IRBuilder, parts: Values) -> ir.Value:
        return parts[0] if self.n == 1 else cgutils.pack_array(builder, parts)

    def places(self, builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value) -> Values:
        first = builder.bitcast(builder.gep(pointer, [offset]), _FOUR.as_pointer())
        return [builder.gep(first, [_INDEX(i)]) for i in range(self.n)]


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _filled(builder: ir.IRBuilder, values: Values) -> ir.Value:
    vector = ir.Constant(_FOUR, ir.Undefined)
    for position, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(position))
    return vector


def _makers(kind: Lanes) -> tuple[Callable, Callable]:
    """Functions that load a vector, and that fill one with a number."""

    def load(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return kind.whole(builder, [builder.load(x, align=8) for x in kind.places(builder, *args)])

    def fill(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return kind.whole(builder, [_filled(builder, [args[0]] * LANES)] * kind.n)

    return (
        intrinsic(lambda _, pointer, offset: (kind(pointer, types.intp), load)),
        intrinsic(lambda _, value: (kind(types.float64), fill)),
    )


_CHAINS = Lanes(LANES)
load, fill = _makers(_CHAINS)
load_span, fill_span = _makers(Lanes(SPAN))


@intrinsic
def pack(_: Context, a: types.Type, b: types.Type, c: types.Type, d: types.Type) -> Lowering:
    return _CHAINS(*[types.float64] * 4), lambda c, builder, s, args: _filled(builder, args)


def _shuffle(*order: int) -> Callable:
    """Lanes of two vectors, the second's counted from 4."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.shuffle_vector(*args, ir.Constant(ir.VectorType(_INDEX, 4), list(order)))

    return intrinsic(lambda _, a, b: (_CHAINS(_CHAINS, _CHAINS), emit))


evens, odds = _shuffle(0, 4, 2, 6), _shuffle(1, 5, 3, 7)
front_halves, back_halves = _shuffle(0, 1, 4, 5), _shuffle(2, 3, 6, 7)
_neighbours = _shuffle(1, 0, 3, 2)


@jit
def swapped(vector: Vector) -> Vector:
    return _neighbours(vector, vector)


@intrinsic
def store(_: Context, pointer: types.Type, offset: types.Type, value: types.Type) -> Lowering:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        places = value.places(builder, *args[:2])
        for part, place in zip(value.parts(builder, args[2]), places, strict=True):
            builder.store(part, place, align=8)
        return context.get_dummy_value()

    return types.none(pointer, types.intp, value), emit


@intrinsic
def lane(_: Context, vector: types.Type, position: types.Type) -> Lowering:
    return types.float64(vector, types.intp), lambda c, builder, s, a: builder.extract_element(*a)


@intrinsic
def lane_sum(_: Context, vector: types.Type) -> Lowering:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        first, *others = vector.parts(builder, args[0])
        for other in others:
            first = builder.fadd(first, other)
        a, b, c, d = (builder.extract_element(first, _INDEX(i)) for i in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(vector), emit


def _define(symbol: Callable, instruction: str) -> None:
    @type_callable(symbol)
    def infer(context: Context) -> Callable:
        return lambda a, b: a if isinstance(a, Lanes) and a == b else None

    @lower_builtin(symbol, Lanes, Lanes)
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        # "contract" allows fused multiply-add and nothing else, so infinities stay meaningful.
        kind, apply = signature.return_type, getattr(builder, instruction)
        pairs = zip(*(kind.parts(builder, value) for value in args), strict=True)
        return kind.whole(builder, [apply(*pair, flags=["contract"]) for pair in pairs])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@intrinsic
def at(_: Context, pointer: types.Type, offset: types.Type) -> Lowering:
    """The pointer `offset` elements further on."""
    return pointer(pointer, types.intp), lambda c, builder, s, a: builder.gep(a[0], [a[1]])


@intrinsic
def address(_: Context, pointer: types.Type) -> Lowering:
    return types.intp(pointer), lambda c, builder, s, a: builder.ptrtoint(a[0], ir.IntType(64))


def _pointer_to(kind: types.Type) -> Callable:
    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Values
    ) -> ir.Value:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda _, number: (types.CPointer(kind)(types.intp), emit))


doubles, integers = _pointer_to(types.float64), _pointer_to(types.int64)
