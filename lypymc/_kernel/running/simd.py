"""Vectors of doubles and raw pointers, as Numba types.

Numba does not vectorise short straight-line code, so the kernel asks LLVM for vectors by name.
LLVM splits each into as many registers as the processor needs. Compiled code can use:

- `load`, `fill` and `pack`, which make a vector of four lanes; `load_span` and `fill_span`, which
  make one of a whole span of times; and `store`;
- `+`, `-` and `*` between two vectors of one width, `lane`, `lane_sum` and the shuffles;
- `at`, `address`, `doubles` and `integers` for pointers.

Each is an *intrinsic*: Numba calls it with the types of the arguments, and it answers with a
signature and a function that emits the LLVM instructions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lypymc._kernel.plan_tables import LANES, SPAN

# A pointer is to doubles or to integers, and Numba infers which.
type Pointer = Any
type Vector = Any
type Lowering = tuple[Signature, Callable[..., ir.Value]]

jit = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
_INDEX = ir.IntType(32)
_REGISTER = ir.VectorType(ir.DoubleType(), LANES)


def _lowering(signature: Signature, emit: Callable[..., ir.Value]) -> Lowering:
    """Give an intrinsic's answer. `emit` takes LLVM's builder and the arguments."""
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


class Lanes(types.Type):
    """The type of a vector.

    A wide one is an array of registers, since LLVM would take one wide vector apart in each loop.
    """

    def __init__(self, width: int) -> None:
        self.n_registers = width // LANES
        self.llvm = ir.ArrayType(_REGISTER, self.n_registers) if width > LANES else _REGISTER
        super().__init__(name=f"lypymc.Lanes{width}")

    def split(self, builder: ir.IRBuilder, vector: ir.Value) -> list[ir.Value]:
        if self.n_registers == 1:
            return [vector]
        return [builder.extract_value(vector, i) for i in range(self.n_registers)]

    def join(self, builder: ir.IRBuilder, registers: Sequence[ir.Value]) -> ir.Value:
        if self.n_registers == 1:
            return registers[0]
        return cgutils.pack_array(builder, registers)

    def places(self, builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value) -> list[ir.Value]:
        """Point to each register of a vector that lies at `pointer[offset]`."""
        first = builder.bitcast(builder.gep(pointer, [offset]), _REGISTER.as_pointer())
        return [builder.gep(first, [_INDEX(i)]) for i in range(self.n_registers)]

    def emit_load(self, builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value) -> ir.Value:
        places = self.places(builder, pointer, offset)
        return self.join(builder, [builder.load(place, align=8) for place in places])

    def emit_store(
        self, builder: ir.IRBuilder, pointer: ir.Value, offset: ir.Value, vector: ir.Value
    ) -> None:
        places = self.places(builder, pointer, offset)
        for register, place in zip(self.split(builder, vector), places, strict=True):
            builder.store(register, place, align=8)

    def emit_fill(self, builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
        register = _emit_pack(builder, *[number] * LANES)
        return self.join(builder, [register] * self.n_registers)

    def emit_sum(self, builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
        total, *others = self.split(builder, vector)
        for other in others:
            total = builder.fadd(total, other)
        a, b, c, d = (builder.extract_element(total, _INDEX(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))


def _emit_pack(builder: ir.IRBuilder, *numbers: ir.Value) -> ir.Value:
    register = ir.Constant(_REGISTER, ir.Undefined)
    for position, number in enumerate(numbers):
        register = builder.insert_element(register, number, _INDEX(position))
    return register


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))
_FOUR = Lanes(LANES)
_SPAN = Lanes(SPAN)


@intrinsic
def load(_: Context, pointer: types.Type, offset: types.Type) -> Lowering:
    return _lowering(_FOUR(pointer, types.intp), _FOUR.emit_load)


@intrinsic
def load_span(_: Context, pointer: types.Type, offset: types.Type) -> Lowering:
    return _lowering(_SPAN(pointer, types.intp), _SPAN.emit_load)


@intrinsic
def fill(_: Context, number: types.Type) -> Lowering:
    return _lowering(_FOUR(types.float64), _FOUR.emit_fill)


@intrinsic
def fill_span(_: Context, number: types.Type) -> Lowering:
    return _lowering(_SPAN(types.float64), _SPAN.emit_fill)


@intrinsic
def pack(_: Context, a: types.Type, b: types.Type, c: types.Type, d: types.Type) -> Lowering:
    return _lowering(_FOUR(*[types.float64] * LANES), _emit_pack)


@intrinsic
def store(_: Context, pointer: types.Type, offset: types.Type, vector: Lanes) -> Lowering:
    return _lowering(types.none(pointer, types.intp, vector), vector.emit_store)


@intrinsic
def lane(_: Context, vector: Lanes, position: types.Type) -> Lowering:
    return _lowering(types.float64(vector, types.intp), ir.IRBuilder.extract_element)


@intrinsic
def lane_sum(_: Context, vector: Lanes) -> Lowering:
    return _lowering(types.float64(vector), vector.emit_sum)


def _shuffle(*order: int) -> Callable:
    """Make an intrinsic that picks lanes of two vectors. Those of the second count from 4."""
    mask = ir.Constant(ir.VectorType(_INDEX, LANES), list(order))

    def emit(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        return builder.shuffle_vector(a, b, mask)

    return intrinsic(lambda _, a, b: _lowering(_FOUR(_FOUR, _FOUR), emit))


evens = _shuffle(0, 4, 2, 6)
odds = _shuffle(1, 5, 3, 7)
front_halves = _shuffle(0, 1, 4, 5)
back_halves = _shuffle(2, 3, 6, 7)
_neighbours = _shuffle(1, 0, 3, 2)


@jit
def swapped(vector: Vector) -> Vector:
    """Exchange the lanes 0 and 1, and the lanes 2 and 3."""
    return _neighbours(vector, vector)


def _define_operator(symbol: Callable, instruction: str) -> None:
    @type_callable(symbol)
    def infer(context: Context) -> Callable:
        return lambda a, b: a if isinstance(a, Lanes) and a == b else None

    @lower_builtin(symbol, Lanes, Lanes)
    def emit(
        context: object, builder: ir.IRBuilder, signature: Signature, vectors: Sequence[ir.Value]
    ) -> ir.Value:
        kind = signature.return_type
        apply = getattr(builder, instruction)
        pairs = zip(*(kind.split(builder, vector) for vector in vectors), strict=True)
        # "contract" allows fused multiply-add and nothing else, so infinities stay meaningful.
        return kind.join(builder, [apply(*pair, flags=["contract"]) for pair in pairs])


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


@intrinsic
def at(_: Context, pointer: types.Type, offset: types.Type) -> Lowering:
    """Point `offset` elements further on."""
    signature = pointer(pointer, types.intp)
    return _lowering(signature, lambda builder, start, offset: builder.gep(start, [offset]))


@intrinsic
def address(_: Context, pointer: types.Type) -> Lowering:
    """Turn a pointer into an integer. `doubles` and `integers` turn it back."""
    signature = types.intp(pointer)
    return _lowering(signature, lambda builder, start: builder.ptrtoint(start, ir.IntType(64)))


def _pointer_to(kind: types.Type, llvm_kind: ir.Type) -> Callable:
    def emit(builder: ir.IRBuilder, number: ir.Value) -> ir.Value:
        return builder.inttoptr(number, llvm_kind.as_pointer())

    return intrinsic(lambda _, number: _lowering(types.CPointer(kind)(types.intp), emit))


doubles = _pointer_to(types.float64, ir.DoubleType())
integers = _pointer_to(types.int64, ir.IntType(64))
