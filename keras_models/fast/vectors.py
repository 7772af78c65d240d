"""A vector of 64 floats for Numba's functions, which LLVM keeps in registers.

A sum of many rows in a plain Numba loop goes to memory after each row, and takes twice as long.
The arrays must be contiguous float32, places count from their start, and no bound is checked.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

LANES = 64
intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument, `typing`
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    pass


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
_VECTOR = _VectorType("float32x64")


@numba.njit(nogil=True)
def aligned_floats(count: int) -> np.ndarray:
    """An empty array that starts on a cache line, so that no load reads two."""
    space = np.empty(count + 16, np.float32)
    start = (64 - space.ctypes.data % 64) // 4
    return space[start : start + count]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _FLOATS.as_pointer())


@intrinsic
def zeros(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _FLOATS(None)

    return _VECTOR(), generate


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """`array.flat[place : place + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, place: Any, vector: Any) -> Any:
    """`array.flat[place : place + LANES] = vector`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def multiply_add(typing: Any, factor: Any, vector: Any, total: Any) -> Any:
    """`factor * vector + total`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_FLOATS(None), values[0], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        product = builder.fmul(factors, values[1], flags=["contract"])
        return builder.fadd(product, values[2], flags=["contract"])

    return _VECTOR(types.float32, _VECTOR, _VECTOR), generate


@intrinsic
def nonzero_bits(typing: Any, vector: Any) -> Any:
    """An integer whose bit k says that `vector[k] != 0`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.fcmp_unordered("!=", values[0], _FLOATS(None)), ir.IntType(LANES))

    return types.int64(_VECTOR), generate


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate
