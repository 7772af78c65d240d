"""A float32 matrix product that uses AVX-512 wherever the processor has it.

NumPy's BLAS may be built or set up for AVX2 alone, as on clusters with mixed processors, and then takes twice
as long as TensorFlow. Without AVX-512 there are too few registers for this loop, and BLAS is used.
"""

import functools
from collections.abc import Callable

import llvmlite.binding as llvm
import numba
import numpy as np

from keras_models.fast.sparse import in_rows, sparse_product
from keras_models.fast.vectors import LANES, aligned_floats, load, multiply_add, store, zeros

_COMPILES_FOR_THIS_PROCESSOR = numba.config.CPU_NAME is None  # type: ignore[attr-defined]
HAS_AVX512 = _COMPILES_FOR_THIS_PROCESSOR and bool(llvm.get_host_cpu_features().get("avx512f"))
BLOCK_ROWS = 240  # of `left`, which then stay in the second cache
BLOCK_DEPTH = 256
TILE_ROWS = 6  # their sums fill 24 of the 32 registers


def product(left: np.ndarray, right: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`np.matmul(left, right, out=out)` for two matrices. `out` must be contiguous."""
    depth, columns = right.shape
    if out is None:
        out = np.empty((len(left), columns), np.float32)
    if left.shape[1] != depth or out.shape != (len(left), columns):  # the loop checks no bounds
        raise ValueError(f"Cannot multiply {left.shape} by {right.shape} into {out.shape}.")
    # The last panel of columns may overlap the one before, unless sums are added to earlier ones.
    fits = columns % LANES == 0 or (columns > LANES and depth <= BLOCK_DEPTH)
    if not (HAS_AVX512 and fits and depth and right.strides[1] == right.itemsize):
        return np.matmul(left, right, out=out)
    _compiled()(left, right, right.strides[0] // right.itemsize, out)
    return out


def multiplier(right: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """`left @ right` for many a `left` of a few rows. `right` is laid out once, in the order of its use."""
    right = in_rows(right)
    depth, columns = right.shape
    if not HAS_AVX512 or columns % LANES:
        return lambda left: sparse_product(left, right)
    panels = aligned_floats(right.size).reshape(-1, depth, LANES)
    panels[:] = right.reshape(depth, -1, LANES).swapaxes(0, 1)
    return lambda left: _multiply_panels(in_rows(left).reshape(len(left), depth), panels)


@functools.cache
def _compiled() -> Callable[..., None]:
    """Compiled when it is first needed, and once for every layout of the matrices."""
    matrix = numba.types.Array(numba.float32, 2, "A", readonly=True)
    signature = (matrix, matrix, numba.intp, numba.float32[:, ::1])
    return numba.njit(signature, nogil=True)(_multiply)


@numba.njit(nogil=True)
def _add_tile(
    left: np.ndarray, top: int, first: int, last: int, panel: np.ndarray, out: np.ndarray, side: int
) -> None:
    """Six rows of one panel of the result. Below the last row, that row is computed again."""
    bottom = len(left) - 1
    r0 = np.uintp(top)
    r1 = np.uintp(min(top + 1, bottom))
    r2 = np.uintp(min(top + 2, bottom))
    r3 = np.uintp(min(top + 3, bottom))
    r4 = np.uintp(min(top + 4, bottom))
    r5 = np.uintp(min(top + 5, bottom))
    if first == 0:
        s0 = s1 = s2 = s3 = s4 = s5 = zeros()
    else:
        s0 = load(out[r0], side)
        s1 = load(out[r1], side)
        s2 = load(out[r2], side)
        s3 = load(out[r3], side)
        s4 = load(out[r4], side)
        s5 = load(out[r5], side)
    for step in range(last - first):
        k = np.uintp(first + step)
        vector = load(panel, step * LANES)
        s0 = multiply_add(left[r0, k], vector, s0)
        s1 = multiply_add(left[r1, k], vector, s1)
        s2 = multiply_add(left[r2, k], vector, s2)
        s3 = multiply_add(left[r3, k], vector, s3)
        s4 = multiply_add(left[r4, k], vector, s4)
        s5 = multiply_add(left[r5, k], vector, s5)
    store(out[r0], side, s0)
    store(out[r1], side, s1)
    store(out[r2], side, s2)
    store(out[r3], side, s3)
    store(out[r4], side, s4)
    store(out[r5], side, s5)


def _multiply(left: np.ndarray, right: np.ndarray, right_stride: int, out: np.ndarray) -> None:
    rows, depth = left.shape
    columns = right.shape[1]
    panel = aligned_floats(BLOCK_DEPTH * LANES)  # a copy of a part of `right`
    for block in range(0, rows, BLOCK_ROWS):
        for first in range(0, depth, BLOCK_DEPTH):
            last = min(first + BLOCK_DEPTH, depth)
            for done in range(0, columns, LANES):
                side = min(done, columns - LANES)
                for k in range(first, last):
                    store(panel, (k - first) * LANES, load(right, k * right_stride + side))
                for top in range(block, min(block + BLOCK_ROWS, rows), TILE_ROWS):
                    _add_tile(left, top, first, last, panel, out, side)


@numba.njit(nogil=True)
def _multiply_panels(left: np.ndarray, panels: np.ndarray) -> np.ndarray:
    rows, depth = left.shape
    out = np.empty((rows, len(panels) * LANES), np.float32)
    for place in range(len(panels)):
        for top in range(0, rows, TILE_ROWS):
            _add_tile(left, top, 0, depth, panels[place], out, place * LANES)
    return out
