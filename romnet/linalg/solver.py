"""The one way to solve linear systems: factor once, solve for blocks, check every residual."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from romnet.base.errors import SingularError
from romnet.linalg.arrays import Array, Matrix, dense

Kernel = Callable[[Array, bool], Array]  # (right-hand sides, transposed?) -> solutions

_GOOD = 1e-13  # backward error that needs no refinement
_USABLE = 1e-9  # backward error above which a solution is refused
_BLOCK = 16  # SuperLU slows down on wider blocks


class Ordering:
    """A fill-reducing order, found by the first factorization and reused for the same pattern."""

    permutation: Array | None = None


class Factor:
    """A factored square matrix, dense or sparse, real or complex.

    A sparse matrix is first factored without pivoting, in a symmetric fill-reducing order, which
    is fast and is stable for passive circuits. Each solve checks its backward error. Where
    refinement cannot repair it, the matrix is factored again with partial pivoting.
    """

    def __init__(self, M: Matrix, ordering: Ordering | None = None) -> None:
        self.matrix = sp.csc_array(M) if sp.issparse(M) else np.asarray(M)
        if self.matrix.dtype.kind not in "fc":
            self.matrix = self.matrix.astype(float)
        # Pivots forced off the diagonal, as by inductors at DC, ruin a symmetric order.
        empty = np.count_nonzero(self.matrix.diagonal() == 0)
        self.pivoted = not sp.issparse(M) or empty >= min(M.shape[0], 300)
        if not self.pivoted:
            try:
                self._kernel = _without_pivoting(self.matrix, ordering or Ordering())
            except RuntimeError:
                self.pivoted = True
        if self.pivoted:
            self._kernel = _with_pivoting(self.matrix)

    def __reduce__(self) -> tuple[Any, ...]:
        return Factor, (self.matrix,)  # factors cannot be sent; a new worker makes its own

    def solve(self, B: Matrix, *, transpose: bool = False) -> Array:
        """X with M X = B, or with Mᵀ X = B (not conjugated). B is a vector or a block."""
        B = dense(B)
        if B.ndim == 1:
            return self.solve(B[:, None], transpose=transpose)[:, 0]
        if np.iscomplexobj(B) and not np.iscomplexobj(self.matrix):
            X = self.solve(np.hstack([B.real, B.imag]), transpose=transpose)
            return X[:, : B.shape[1]] + 1j * X[:, B.shape[1] :]
        B = B.astype(self.matrix.dtype, copy=False)
        if not B.size:
            return B.copy()
        M = self.matrix.T if transpose else self.matrix
        with np.errstate(all="ignore"):
            X = self._kernel(B, transpose)
            for _ in range(2):
                if self._backward_error(M, X, B, transpose) <= _GOOD:
                    return X
                X += self._kernel(B - M @ X, transpose)
            error = self._backward_error(M, X, B, transpose)
        if error <= (_USABLE if self.pivoted else _GOOD):
            return X
        if self.pivoted:
            raise SingularError("the equations are singular to working precision")
        self._kernel, self.pivoted = _with_pivoting(self.matrix), True
        return self.solve(B, transpose=transpose)

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        size, ones = abs(self.matrix), np.ones(self.matrix.shape[0])
        return size @ ones, size.T @ ones

    def _backward_error(self, M: Matrix, X: Array, B: Array, transpose: bool) -> float:
        """The row-scaled backward error of one fixed mix of the columns, each at unit size."""
        sizes = np.abs(X[:: max(1, len(X) // 4096)]).max(axis=0)
        mix = np.cos(np.arange(X.shape[1]) * 2.4) / np.where(sizes > 1e-100, sizes, 1.0)
        x, b = X @ mix, B @ mix
        scale = self._sums[transpose] * np.abs(x).max() + np.abs(b) + 1e-300
        return float((np.abs(M @ x - b) / scale).max())


def _in_blocks(lu: Any, B: Array, transpose: bool) -> Array:
    trans = "T" if transpose else "N"
    if B.shape[1] <= _BLOCK:
        return lu.solve(B, trans)
    X = np.empty(B.shape, B.dtype, order="F")
    for k in range(0, B.shape[1], _BLOCK):
        X[:, k : k + _BLOCK] = lu.solve(B[:, k : k + _BLOCK], trans)
    return X


def symmetric_lu(M: Matrix, order: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU's factors of a CSC matrix with diagonal pivots; RuntimeError if it is singular."""
    # Relaxed supernodes make SuperLU's symmetric mode up to 50 times slower, hence relax=1.
    return splu(M, order, diag_pivot_thresh=0.0, relax=1, options={"SymmetricMode": True})


def _without_pivoting(M: Matrix, ordering: Ordering) -> Kernel:
    lu = symmetric_lu(M)
    return lambda B, transpose: _in_blocks(lu, B, transpose)


def _with_pivoting(M: Matrix) -> Kernel:
    """LU with partial pivoting, after the rows and columns are scaled to unit size."""
    n = M.shape[0]
    if not n:
        return lambda B, transpose: B.copy()
    singular = SingularError("the equations are singular")
    rows = dense(abs(M).max(axis=1)).ravel()
    if not (np.isfinite(rows) & (rows > 0)).all():
        raise singular
    rows = 1 / rows[:, None]
    columns = dense(abs(M * rows).max(axis=0)).ravel()
    if not columns.all():
        raise singular
    columns = 1 / columns[:, None]
    scaled = M * rows * columns.T
    if sp.issparse(M):
        try:
            lu = splu(sp.csc_array(scaled))
        except RuntimeError:
            raise singular from None
    else:
        with warnings.catch_warnings(action="ignore", category=la.LinAlgWarning):
            lu = la.lu_factor(scaled, check_finite=False)
        if not lu[0].diagonal().all():
            raise singular

    def kernel(B: Array, transpose: bool) -> Array:
        before, after = (columns, rows) if transpose else (rows, columns)
        if sp.issparse(M):
            return after * _in_blocks(lu, before * B, transpose)
        return after * la.lu_solve(lu, before * B, trans=int(transpose), check_finite=False)

    return kernel


class Pencil:
    """The matrices sE - A, which share one pattern and so one ordering."""

    def __init__(self, E: Matrix, A: Matrix) -> None:
        self.E, self.A = E, A
        self._ordering = Ordering()

    def factor(self, s: complex) -> Factor:
        """Factor sE - A, in real arithmetic where s allows. Keep the result to reuse it."""
        s = s.real if s.imag == 0 else s
        return Factor(s * self.E - self.A, self._ordering)
