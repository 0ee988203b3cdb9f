"""Arithmetic on four numbers at once.

The blocks' rows are so short that a loop which LLVM vectorises spends its time on checks and on
remainders. This is a few vector instructions, and checks nothing.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.compiled import borrowing

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned(size: int) -> Floats:
    """An empty array in which no lanes straddle two lines of the cache."""
    array = np.empty(size + LANES)
    return array[-array.ctypes.data // array.itemsize % LANES :][:size]


@borrowing
def set_to_sum(work: Floats, target: int, sources: tuple[int, ...]) -> None:
    """The lanes from `target` on become the sum of those from each source on."""
    _set_to_sum(work, target, sources)


def _set_to_sum(work: Floats, target: int, sources: tuple[int, ...]) -> None:
    """The version of `set_to_sum` that runs where numba is switched off."""
    work[target : target + LANES] = sum(work[source : source + LANES] for source in sources)


@overload(_set_to_sum)
def _compiled(work: Any, target: Any, sources: Any) -> Any:
    def call(work: Any, target: Any, sources: Any) -> Any:
        _instructions(work, target, sources)

    return call


@intrinsic
def _instructions(_: Any, work: Any, target: Any, sources: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(work)(context, builder, arguments[0]).data

        def lanes(place: Any) -> Any:
            return builder.bitcast(builder.gep(data, [place]), _VECTOR.as_pointer())

        places = (builder.extract_value(arguments[2], k) for k in range(len(sources)))
        total, *others = (builder.load(lanes(place), align=8) for place in places)
        for other in others:
            total = builder.fadd(total, other)
        builder.store(total, lanes(arguments[1]), align=8)
        return context.get_dummy_value()

    return types.void(work, types.int64, types.UniTuple(types.int64, len(sources))), generate
