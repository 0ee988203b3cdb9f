"""Arithmetic on several numbers at once, for kernels whose loops LLVM does not vectorise well.

In a kernel, `load` gives a vector that takes + - * / and comparisons, with another or with a
number. LLVM splits it into whatever registers the CPU has. Nothing checks an index. Where numba is
switched off, a vector is a NumPy array.
"""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

LANES = 16
Vector: TypeAlias = Any

_LINE = 64  # bytes, of the cache
_INDEX = ir.IntType(32)
# A transposition goes by squares of 8, as two halves of 4, since shuffles within those are cheap.
_SQUARE, _HALF = 8, 4
_INTERLEAVED = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
_PAIRED = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)


def aligned(size: int, kind: DTypeLike = np.float64) -> NDArray:
    """Zeros that start at a line of the cache. Memory is taken only where they are written."""
    array = np.zeros(size + _LINE, kind)
    return array[-array.ctypes.data % _LINE // array.itemsize :][:size]


class _VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(_VectorType)
class _Register(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _lowered(typer: Callable[..., Any], generate: Callable[..., Any], *kinds: Any) -> Callable:
    """Makes a function known to kernels. `typer` gives its result's type, and `generate` code."""

    def register(function: Callable) -> Callable:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, *kinds)(generate)
        return function

    return register


def _converted(context: Any, builder: Any, value: Any, source: Any, target: _VectorType) -> Any:
    """A vector of another precision, or a number in each lane."""
    kind = context.get_value_type(target)
    if not isinstance(source, _VectorType):
        number = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(kind(ir.Undefined), number, _INDEX(0))
        return _shuffled(builder, [first, first], [0] * target.count)
    if source.dtype == target.dtype:
        return value
    return (builder.fpext if source.dtype < target.dtype else builder.fptrunc)(value, kind)


def _shuffled(builder: Any, pair: Sequence[Any], picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(*pair, ir.VectorType(_INDEX, len(picks))(list(picks)))


def _pointer(builder: Any, data: Any, place: Any, count: int) -> Any:
    address = builder.gep(data, [place])
    return builder.bitcast(address, ir.VectorType(data.type.pointee, count).as_pointer())


def _data_and_place(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return data, context.cast(builder, arguments[1], signature.args[1], types.intp)


def loader(count: int) -> Callable[[NDArray, Any], Vector]:
    """The function of (array, place) that loads so many numbers from that place on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, place = _data_and_place(context, builder, signature, arguments)
        return builder.load(_pointer(builder, data, place, count), align=4)

    @_lowered(
        lambda array, place: _VectorType(array.dtype, count), generate, types.Array, types.Integer
    )
    def load(array: NDArray, place: Any) -> Vector:
        return array[place : place + count].copy()

    return load


load = loader(LANES)


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, _, kind = signature.args
    data, place = _data_and_place(context, builder, signature, arguments)
    value = _converted(context, builder, arguments[2], kind, _VectorType(array.dtype, kind.count))
    builder.store(value, _pointer(builder, data, place, kind.count), align=4)
    return context.get_dummy_value()


@_lowered(lambda array, place, vector: types.void, _store, types.Array, types.Integer, _VectorType)
def store(array: NDArray, place: Any, vector: Vector) -> None:
    array[place : place + len(vector)] = vector


def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, place = _data_and_place(context, builder, signature, arguments)
    address = builder.bitcast(builder.gep(data, [place]), ir.IntType(8).as_pointer())
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # data, to be read soon
    return context.get_dummy_value()


@_lowered(lambda array, place: types.void, _prefetch, types.Array, types.Integer)
def prefetch(array: NDArray, place: Any) -> None:
    """Asks for a line of the cache, which may lie beyond the array."""


def _like(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _converted(context, builder, arguments[1], signature.args[1], signature.return_type)


@_lowered(lambda array, value: _VectorType(array.dtype, LANES), _like, types.Array, types.Any)
def like(array: NDArray, value: Vector | float) -> Vector:
    """A vector in the array's precision, of another vector or with one number in each lane."""
    return np.full(LANES, value, array.dtype)


def _common(first: Any, second: Any) -> _VectorType | None:
    """The type in which two operands meet. A plain number takes the vector's precision."""
    vectors = [kind for kind in (first, second) if isinstance(kind, _VectorType)]
    return max(vectors, key=lambda kind: kind.dtype, default=None)


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    common = _common(*kinds)
    assert common is not None
    return [_converted(context, builder, *pair, common) for pair in zip(values, kinds, strict=True)]


def _binary(function: Callable, emit: Callable[..., Any], typer: Callable = _common) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, arguments))

    type_callable(function)(lambda context: typer)
    for kinds in itertools.product((_VectorType, types.Number), repeat=2):
        if _VectorType in kinds:
            lower_builtin(function, *kinds)(generate)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *pair: getattr(builder, name)(*pair, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, *pair: builder.fcmp_ordered(sign, *pair)


def _mask(first: Any, second: Any) -> _VectorType | None:
    common = _common(first, second)
    return common and _VectorType(types.boolean, common.count)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _binary(getattr(operator, _name), _arithmetic(_code))
    _binary(getattr(operator, f"i{_name}"), _arithmetic(_code))
for _name, _code in {"gt": ">", "lt": "<", "eq": "=="}.items():
    _binary(getattr(operator, _name), _comparison(_code), _mask)


def maximum(first: Vector, second: Vector | float) -> Vector:
    """In each lane the larger. Neither may be NaN."""
    return np.maximum(first, second)


def _larger(builder: Any, first: Any, second: Any) -> Any:
    flags = ["nnan", "nsz"]  # They leave one instruction.
    return builder.select(
        builder.fcmp_ordered(">", first, second, flags=flags), first, second, flags=flags
    )


_binary(maximum, _larger)


def _where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    choices = _operands(context, builder, signature.args[1:], arguments[1:])
    return builder.select(arguments[0], *choices)


@_lowered(
    lambda mask, first, second: _common(first, second), _where, _VectorType, types.Any, types.Any
)
def where(mask: Vector, first: Vector | float, second: Vector | float) -> Vector:
    """In each lane the first if the mask holds, or else the second. One must be a vector."""
    return np.where(mask, first, second)


def _transposition(is_gathering: bool) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, block = _data_and_place(context, builder, signature, arguments)
        starts = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        shift = context.cast(builder, arguments[3], signature.args[3], types.intp)
        number = block.type

        firsts = [builder.load(builder.gep(starts, [number(row)])) for row in range(LANES)]
        shifted = builder.gep(data, [shift])

        def in_rows(row: int, column: int, count: int) -> Any:
            return _pointer(builder, shifted, builder.add(firsts[row], number(column)), count)

        def in_block(row: int, column: int, count: int) -> Any:
            return _pointer(builder, data, builder.add(block, number(LANES * row + column)), count)

        source, target = (in_rows, in_block) if is_gathering else (in_block, in_rows)
        for top, left in itertools.product(range(0, LANES, _SQUARE), range(0, LANES, _HALF)):
            halves = [builder.load(source(top + k, left, _HALF), align=4) for k in range(_SQUARE)]
            rows = [_shuffled(builder, halves[k::_HALF], range(_SQUARE)) for k in range(_HALF)]
            for k, (inner, outer) in enumerate(itertools.product(_INTERLEAVED, _PAIRED)):
                pairs = [_shuffled(builder, rows[j : j + 2], inner) for j in (0, 2)]
                column, place = _shuffled(builder, pairs, outer), target(left + k, top, _SQUARE)
                if not is_gathering:
                    column = builder.fadd(builder.load(place, align=4), column)
                builder.store(column, place, align=4)
        return context.get_dummy_value()

    kinds = types.Array, types.Integer, types.Array, types.Integer
    return _lowered(lambda array, block, starts, shift: types.void, generate, *kinds)


@_transposition(is_gathering=True)
def gather_columns(array: NDArray, block: int, starts: NDArray, shift: int) -> None:
    """Transposes the vectors at `starts + shift` into the LANES vectors from `block` on."""
    rows = [load(array, start + shift) for start in starts[:LANES]]
    array[block : block + LANES**2] = np.transpose(rows).ravel()


@_transposition(is_gathering=False)
def add_columns(array: NDArray, block: int, starts: NDArray, shift: int) -> None:
    """The reverse of `gather_columns`, but it adds to the vectors at `starts + shift`."""
    columns = array[block : block + LANES**2].reshape(LANES, LANES).T
    for start, column in zip(starts[:LANES], columns, strict=True):
        array[start + shift : start + shift + LANES] += column
