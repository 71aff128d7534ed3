"""Eight doubles that a kernel holds in registers and works on at once.

Numba does not keep several running sums in vector registers by itself, and the filters need that.
LLVM splits the eight to fit whatever the CPU has.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from l96run.runtime.arrays import Array

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()


def _compiled_for(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Makes an intrinsic. `plain` does the same in NumPy, and stands in for it under NUMBA_DISABLE_JIT=1."""
    return lambda definition: plain if config.DISABLE_JIT else intrinsic(definition)


def _row(array: Array, row: int) -> Array:
    return array.reshape(-1)[LANES * row : LANES * (row + 1)]


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


@_compiled_for(lambda array, row: _row(array, row).copy())
def load(typing: Any, array: Any, row: Any) -> Any:
    """array.reshape(-1, LANES)[row] of a contiguous array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp), emit


@_compiled_for(lambda array, row, value: np.copyto(_row(array, row), value))
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """array[row] = value."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _lanes), emit


@_compiled_for(lambda number: np.full(LANES, number, float))
def splat(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    return _lanes(types.float64), emit


@_compiled_for(np.multiply)
def times(typing: Any, left: Any, right: Any) -> Any:
    """left * right."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _lanes(_lanes, _lanes), emit


@_compiled_for(lambda left, right, addend: left * right + addend)
def times_plus(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
        return builder.call(fused, arguments)

    return _lanes(_lanes, _lanes, _lanes), emit


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """Starting on a cache line, so that no load of LANES numbers straddles two."""
    spare = np.zeros(math.prod(shape) + LANES)
    skip = -spare.ctypes.data // 8 % LANES
    return spare[skip : skip - LANES].reshape(shape)
