"""Products and factorisations. As in JAX, one that fails gives NaN and raises nothing."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxmort.engine.blas import load_lapack
from jaxmort.engine.interpreter.routine import Untranslatable

# A triangular system is solved by halves while each has at least this many rows. Smaller systems go
# to NumPy whole, which limits the number of calls.
_LEAST_HALF = 16


def dot_general(
    x: Any,
    y: Any,
    dimension_numbers: Any,
    preferred_element_type: Any = None,
    precision: Any = None,
) -> Any:
    (left_summed, right_summed), (left_batch, right_batch) = dimension_numbers
    dtype = np.dtype(preferred_element_type or x.dtype)
    ranks = len(x.shape), len(y.shape)
    if len(left_summed) == 1 and not left_batch and max(ranks) <= 2 and x.dtype == y.dtype == dtype:
        # Most products are of matrices or vectors, and so small that reshaping would dominate.
        turned = left_summed[0] < ranks[0] - 1, right_summed[0] > 0
        return partial(_turned_product, *turned) if any(turned) else np.matmul
    left = [axis for axis in range(len(x.shape)) if axis not in (*left_summed, *left_batch)]
    right = [axis for axis in range(len(y.shape)) if axis not in (*right_summed, *right_batch)]

    def as_matrices(operand: Any, *groups: Sequence[int]) -> tuple[Any, Any]:
        sizes = [math.prod(operand.shape[axis] for axis in group) for group in groups]
        return [axis for group in groups for axis in group], sizes[not left_batch :]

    shape = (*(x.shape[axis] for axis in (*left_batch, *left)), *(y.shape[axis] for axis in right))
    layouts = (
        as_matrices(x, left_batch, left, left_summed),
        as_matrices(y, right_batch, right_summed, right),
    )
    return partial(_product, *layouts, shape, dtype)


def _turned_product(left: bool, right: bool, x: Any, y: Any) -> Any:
    return (x.T if left else x) @ (y.T if right else y)


def _product(left: Any, right: Any, shape: Any, dtype: np.dtype, x: Any, y: Any) -> Any:
    x, y = x.transpose(left[0]).reshape(left[1]), y.transpose(right[0]).reshape(right[1])
    return (x.astype(dtype, copy=False) @ y.astype(dtype, copy=False)).reshape(shape)


def _each_matrix(function: Callable[..., Any], *stacks: np.ndarray) -> Any:
    if stacks[0].ndim == 2:
        return function(*stacks)
    results = [_each_matrix(function, *parts) for parts in zip(*stacks, strict=True)]
    if isinstance(results[0], tuple):
        return tuple(map(np.stack, zip(*results, strict=True)))
    return np.stack(results)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full_like(matrix, np.nan) if matrix.ndim == 2 else _each_matrix(cholesky, matrix)


def eigh(x: Any, lower: bool, sort_eigenvalues: bool) -> Any:
    return partial(_each_matrix, partial(_eigenvectors, "L" if lower else "U"))


def _eigenvectors(triangle: Any, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan), np.full_like(matrix[0], np.nan)
    values, vectors = np.linalg.eigh(matrix, triangle)
    return vectors, values


def triangular_solve(
    a: Any,
    b: Any,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    conjugate_a: bool,
    unit_diagonal: bool,
) -> Any:
    if a.dtype != np.float64 or not math.prod(b.shape):
        raise Untranslatable
    ones = np.tri(a.shape[-1], dtype=bool, k=-unit_diagonal)
    filler = np.eye(len(ones)) * unit_diagonal
    # A system from the right is the transpose of one from the left.
    turned = transpose_a == left_side
    return partial(_solved, ones if lower else ones.T, filler, turned, lower != turned, left_side)


def _solved(
    read: Any, filler: Any, turned: bool, lower: bool, left_side: bool, a: Any, b: Any
) -> np.ndarray:
    a = np.where(read, a, filler)
    a, b = a.mT if turned else a, b if left_side else b.mT
    found = _upper(a[..., ::-1, ::-1], b[..., ::-1, :])[..., ::-1, :] if lower else _upper(a, b)
    return np.ascontiguousarray(found) if left_side else np.ascontiguousarray(found.mT)


def _upper(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Solve an upper triangular system with NumPy alone.

    SciPy takes longer to import than a small fit takes to run. NumPy's general solver finds nothing
    to eliminate here, and working by halves keeps it from spending long on looking.
    """
    if (cut := a.shape[-1] // 2) >= _LEAST_HALF:
        last = _upper(a[..., cut:, cut:], b[..., cut:, :])
        first = _upper(a[..., :cut, :cut], b[..., :cut, :] - a[..., :cut, cut:] @ last)
        return np.concatenate([first, last], axis=-2)
    try:
        return np.linalg.solve(a, b)
    except np.linalg.LinAlgError:
        return np.full(b.shape, np.nan) if a.ndim == 2 else _each_matrix(_upper, a, b)


def lu(x: Any) -> Any:
    if x.dtype != np.float64:
        raise Untranslatable
    return partial(_each_matrix, _lu)


def _lu(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    load_lapack()
    from scipy.linalg.lapack import dgetrf

    factors, pivots, _ = dgetrf(matrix)
    order = np.arange(len(matrix), dtype=np.int32)
    for row, other in enumerate(pivots):
        order[row], order[other] = order[other], order[row]
    return factors, pivots, order
