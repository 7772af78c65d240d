"""A matrix product that skips zeros."""

import numba
import numpy as np

from keras_models.fast.vectors import (
    LANES,
    aligned_floats,
    load,
    lowest_bit,
    multiply_add,
    nonzero_bits,
    store,
)


def sparse_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` in float32, in a time that follows the entries of `left` that are not zero."""
    if left.shape[1] != len(right) or right.shape[1] % LANES or len(right) < LANES:
        return left @ right
    return _sparse_product(in_rows(left), in_rows(right))


def in_rows(matrix: np.ndarray) -> np.ndarray:
    """The same matrix, with each row in one run of memory."""
    if np.isfortran(matrix):
        return _transposed(matrix.T)
    return np.ascontiguousarray(matrix, np.float32)


@numba.njit(nogil=True)
def _sparse_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    (rows, inner) = left.shape
    columns = right.shape[1]
    out = np.zeros((rows, columns), np.float32)
    present = np.empty(rows, np.int64)
    tile = aligned_floats(LANES * LANES)  # of `right`; it stays in the nearest cache
    for done in range(0, inner, LANES):
        top = min(done, inner - LANES)  # the last tile overlaps the one before, and ignores what is done
        for row in range(rows):
            present[row] = nonzero_bits(load(left, row * inner + top)) & (-1 << (done - top))
        for side in range(0, columns, LANES):
            for k in range(LANES):
                store(tile, k * LANES, load(right, (top + k) * columns + side))
            for row in range(rows):
                bits = present[row]
                total = load(out, row * columns + side)
                while bits:
                    k = lowest_bit(bits)
                    total = multiply_add(left[row, np.uintp(top + k)], load(tile, k * LANES), total)
                    bits &= bits - 1
                store(out, row * columns + side, total)
    return out


@numba.njit(nogil=True)
def _transposed(matrix: np.ndarray) -> np.ndarray:
    """Eight rows at a time, which is several times faster than NumPy's copy."""
    rows, columns = matrix.shape
    out = np.empty((columns, rows), np.float32)
    for top in range(0, rows - 7, 8):
        for column in range(columns):
            for k in range(8):
                out[column, np.uintp(top + k)] = matrix[np.uintp(top + k), column]
    for row in range(rows - rows % 8, rows):
        for column in range(columns):
            out[column, row] = matrix[row, column]
    return out
