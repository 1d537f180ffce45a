"""Evaluate (sE - A)⁻¹B at many points s for a small dense pencil, with E possibly singular."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from romnet.base.errors import SingularError
from romnet.linalg.arrays import Array, Matrix, dense, is_symmetric, largest_entry
from romnet.linalg.solver import Factor


def natural_scale(E: Matrix, A: Matrix) -> float:
    """A rough frequency, in rad/s, at which sE and A weigh alike."""
    e, a = abs(E.diagonal()), abs(A.diagonal())
    both = (e > 0) & (a > 0)
    if both.any():
        return float(np.median(a[both] / e[both]))
    return largest_entry(A) / largest_entry(E) if largest_entry(E) and largest_entry(A) else 1.0


def shift_invert(E: Matrix, A: Matrix, B: Matrix, shift: float) -> tuple[float, Array, Array]:
    """σ, M = (σE - A)⁻¹E and R = (σE - A)⁻¹B, so that (sE - A)⁻¹B = (I + (s - σ)M)⁻¹R.

    σ is `shift`, or a point near it if that is a pole. An eigenvalue μ of M is the pole σ - 1/μ.
    """
    E, A = dense(E), dense(A)
    for sigma in (shift, 1.7 * shift, 0.31 * shift):
        try:
            factor = Factor(sigma * E - A)
            return sigma, factor.solve(E), factor.solve(B)
        except SingularError:
            continue
    raise SingularError("the pencil sE - A is singular at every s")


def equilibration(E: Array, A: Array, shift: float) -> Array:
    """Scales d for the unknowns, x = d·y, under which M = (σE - A)⁻¹E is about balanced.

    They come from the pencil's own entries. Balancing M itself would blow up its rounding errors
    wherever a row should be zero.
    """
    size = shift * abs(E) + abs(A)
    rows, columns = np.ones(len(size)), np.ones(len(size))
    for _ in range(6):
        scaled = size * rows[:, None] * columns
        rows /= np.sqrt(np.where((top := scaled.max(axis=1, initial=0)) > 0, top, 1))
        columns /= np.sqrt(np.where((top := scaled.max(axis=0, initial=0)) > 0, top, 1))
    return 2.0 ** np.round(np.log2(columns))


class Resolvent:
    """One eigendecomposition, then a diagonal solve for each s.

    Where the eigenvectors are ill-conditioned, a Schur form and triangular solves stand in.
    The result is most accurate for |s| near `shift`.
    """

    def __init__(self, E: Matrix, A: Matrix, B: Matrix, shift: float) -> None:
        E, A, B = dense(E), dense(A), dense(B)
        self._triangle: Array | None = None
        self.shift = shift
        if not self._try_symmetric(E, A, B):
            self._decompose(E, A, B)

    def _try_symmetric(self, E: Array, A: Array, B: Array) -> bool:
        if np.iscomplexobj(E) or np.iscomplexobj(A) or not (is_symmetric(E) and is_symmetric(A)):
            return False
        try:
            self._mu, self._T = la.eigh(E, self.shift * E - A)
        except la.LinAlgError:
            return False
        self._R = self._T.T @ B
        return True

    def _decompose(self, E: Array, A: Array, B: Array) -> None:
        self.shift, M, R = shift_invert(E, A, B, self.shift)
        scale = equilibration(E, A, self.shift)
        M, R = M * scale / scale[:, None], R / scale[:, None]
        self._mu, T = la.eig(M)
        try:
            inverse = np.linalg.inv(T)
        except np.linalg.LinAlgError:
            inverse = np.full_like(T, np.inf)
        # The eigensolver balances M too, so its result is checked against M as it is.
        probe = np.cos(2.4 * np.arange(len(M)))
        with np.errstate(all="ignore"):
            defect = largest_entry(T @ (self._mu * (inverse @ probe)) - M @ probe)
        if not (largest_entry(inverse) < 1e6 and defect <= 1e-9 * largest_entry(M)):
            self._triangle, T = la.schur(M, output="complex")
            self._mu, inverse = self._triangle.diagonal(), T.conj().T
        self._T, self._R = scale[:, None] * T, inverse @ R

    @cached_property
    def poles(self) -> Array:
        """The finite eigenvalues of the pencil."""
        return self.shift - 1 / self._mu[abs(self._mu) * self.shift > 1e-13].astype(complex)

    def __call__(self, points: Array, C: Matrix | None = None) -> Array:
        """C (sE - A)⁻¹B for each s, stacked along the first axis. Without C, the states."""
        left = self._T if C is None else C @ self._T
        steps = np.asarray(points, complex) - self.shift
        result = np.empty((len(steps), len(left), self._R.shape[1]), complex)
        if not len(self._mu):
            return np.zeros_like(result)
        with np.errstate(all="ignore"):
            for k in range(0, len(steps), 64):
                result[k : k + 64] = left @ self._solve(steps[k : k + 64])
        return result

    def _solve(self, steps: Array) -> Array:
        if self._triangle is None:
            return self._R * (1 / (1 + steps[:, None] * self._mu))[:, :, None]
        X = np.empty((len(steps), *self._R.shape), complex)
        diagonal = np.diag_indices_from(self._triangle)
        for k, step in enumerate(steps):
            U = step * self._triangle
            U[diagonal] += 1
            X[k] = la.blas.ztrsm(1.0, U, self._R)
        return X
