"""The one way to solve linear systems: factor once, solve for blocks, check every residual."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from romnet.base.errors import SingularError
from romnet.linalg.arrays import Array, Matrix, dense
from romnet.linalg.backends import Analysis, structurally_singular, with_pivoting, without_pivoting

_GOOD = 1e-13  # backward error that needs no refinement
_USABLE = 1e-9  # backward error above which a solution is refused


class Factor:
    """A factored square matrix, dense or sparse, real or complex.

    A sparse matrix is first factored without pivoting, in a symmetric fill-reducing order, which
    is fast and is stable for passive circuits. Each solve checks its backward error. Where
    refinement cannot repair it, the matrix is factored again with partial pivoting.
    """

    def __init__(self, M: Matrix, analysis: Analysis | None = None) -> None:
        self.matrix = sp.csc_array(M) if sp.issparse(M) else np.asarray(M)
        if self.matrix.dtype.kind not in "fc":
            self.matrix = self.matrix.astype(float)
        if sp.issparse(M) and structurally_singular(self.matrix):
            raise SingularError("the equations are singular")
        # Pivots forced off the diagonal, as by inductors at DC, ruin a symmetric order.
        empty = np.count_nonzero(self.matrix.diagonal() == 0)
        diagonal_pivots = sp.issparse(M) and empty < min(M.shape[0], 300)
        kernel = without_pivoting(self.matrix, analysis) if diagonal_pivots else None
        self.pivoted = kernel is None
        self._kernel = kernel or with_pivoting(self.matrix)
        self._analysis = analysis

    def __reduce__(self) -> tuple[Any, ...]:
        # Factors cannot be sent, so another worker makes its own.
        return Factor, (self.matrix, self._analysis)

    def __sizeof__(self) -> int:
        """A rough size with the fill, which tells a cluster's scheduler to leave it in place."""
        return int(self.matrix.size) * (200 if sp.issparse(self.matrix) else 16)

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
        self._kernel, self.pivoted = with_pivoting(self.matrix), True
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


class Pencil:
    """The matrices sE - A, which share one pattern and so one ordering."""

    def __init__(self, E: Matrix, A: Matrix) -> None:
        self.E, self.A = E, A
        self._analysis = Analysis(E, A) if sp.issparse(A) else None

    def factor(self, s: complex) -> Factor:
        """Factor sE - A, in real arithmetic where s allows. Keep the result to reuse it."""
        s = s.real if s.imag == 0 else s
        return Factor(s * self.E - self.A, self._analysis)
