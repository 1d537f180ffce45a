"""The dense Riccati equation of a dissipative system."""

import numpy as np
import scipy.linalg as la

from romnet.base.errors import ConvergenceError
from romnet.linalg.arrays import Array
from romnet.linalg.spectrum import balanced


def storage_factor(A: Array, B: Array, Q: Array, S: Array, R: Array) -> Array:
    """Z with X = ZZᵀ the smallest solution of AᵀX + XA + Q + (XB + S)R⁻¹(XB + S)ᵀ = 0, R ≻ 0.

    [I; X] spans the stable invariant subspace of the Hamiltonian matrix.
    """
    n = len(A)
    F, G = A + B @ la.solve(R, S.T), B @ la.solve(R, B.T)
    H = np.block([[F, G], [-Q - S @ la.solve(R, S.T), -F.T]])
    H, scale = balanced(H)
    try:
        _, U, stable = la.schur(H, sort="lhp")
        U = scale[:, None] * U[:, :n]
        X = np.linalg.solve(U[:n].T, U[n:].T)
    except la.LinAlgError:
        stable = -1
    if stable != n or la.norm(X - X.T) > 1e-4 * la.norm(X):
        raise ConvergenceError(
            "the Riccati equation has no solution to working precision; try a larger --tol"
        )
    squares, vectors = la.eigh((X + X.T) / 2)
    return vectors[:, squares > 0] * np.sqrt(squares[squares > 0])
