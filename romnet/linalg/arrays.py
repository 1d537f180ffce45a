"""Names for array types, and conversions that accept dense and sparse matrices alike."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse array


def dense(M: Matrix) -> Array:
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def largest_entry(M: Matrix) -> float:
    entries = M.data if sp.issparse(M) else M
    return float(np.abs(entries).max(initial=0.0))


def is_symmetric(M: Matrix, tolerance: float = 1e-13) -> bool:
    """Whether M = Mᵀ (not conjugated), relative to its largest entry."""
    return largest_entry(M - M.T) <= tolerance * largest_entry(M)


def spectral_norms(stack: Array) -> Array:
    """The 2-norm of each matrix in a stack shaped (count, rows, columns)."""
    if not stack.size:
        return np.zeros(len(stack))
    finite = np.isfinite(stack).all(axis=(1, 2))
    norms = np.full(len(stack), np.inf)
    norms[finite] = np.linalg.svd(stack[finite], compute_uv=False)[:, 0]
    return norms
