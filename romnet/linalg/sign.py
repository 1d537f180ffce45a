"""Dense Gramian factors by Newton's iteration for the matrix sign function."""

import numpy as np
import scipy.linalg as la

from romnet.base.errors import ConvergenceError, InputError
from romnet.base.progress import progress
from romnet.linalg.adi import compress
from romnet.linalg.arrays import Array

_STEPS = 100


def sign_iteration(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """sign(A), B∞ and C∞, where sign [[A, BBᴴ], [0, -Aᴴ]] has the corner B∞B∞ᴴ, and dually.

    With the scaling c = |det A|^(1/n), each step is A ← (A/c + cA⁻¹)/2 and B ← [B, cA⁻¹B]/√(2c).
    """
    Ch, settled = C.conj().T, 0
    for step in range(_STEPS):
        progress(f"sign iteration: step {step + 1}")
        lu = la.lu_factor(A, check_finite=False)
        c = np.exp(np.log(abs(lu[0].diagonal())).mean())
        inverse = c * la.lu_solve(lu, np.eye(len(A)), check_finite=False)
        B = compress(np.hstack([B, inverse @ B]), tolerance=1e-15) / np.sqrt(2 * c)
        Ch = compress(np.hstack([Ch, inverse.conj().T @ Ch]), tolerance=1e-15) / np.sqrt(2 * c)
        previous, A = A, (A / c + inverse) / 2
        # Convergence is quadratic, so two more steps reach the limit of the arithmetic.
        settled += la.norm(A - previous, 1) <= 1e-5 * la.norm(A, 1)
        if settled == 3:
            return A, B, Ch.conj().T
    raise ConvergenceError("the sign iteration did not converge: a pole is too near the axis")


def bernoulli_factor(sign: Array, B_limit: Array) -> Array:
    """Y with X = YYᴴ the stabilizing solution of AᴴX + XA - XBBᴴX = 0.

    Y = √2·Q R⁻¹, where Q spans the antistable invariant subspace of Aᴴ and RᴴR = QᴴB∞B∞ᴴQ.
    """
    projector = (np.eye(len(sign)) + sign.conj().T) / 2
    unstable = round(projector.trace().real)
    Q = la.qr(projector, mode="economic", pivoting=True)[0][:, :unstable]
    sizes, Vh = la.svd(B_limit.conj().T @ Q, full_matrices=False)[1:]
    if len(sizes) < unstable or sizes[-1] <= 1e-12 * la.norm(B_limit):
        raise InputError("an unstable mode is hidden from the inputs or from the outputs")
    return np.sqrt(2) * Q @ Vh.conj().T / sizes


def gramian_factors(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """S and R with P = SSᴴ and Q = RRᴴ, for any A with no eigenvalue on the imaginary axis.

    P = 1/2π ∫ (jω - A)⁻¹BBᴴ(jω - A)⁻ᴴ dω. If A is unstable, that is the Gramian of A - BBᴴX,
    with X from the Bernoulli equation; and dually for Q.
    """
    if not len(A):
        return B, C.T
    sign, S, R = sign_iteration(A, B, C)
    if sign.trace().real > 1 - len(A):
        X, Y = bernoulli_factor(sign, S), bernoulli_factor(sign.conj().T, R.conj().T)
        S = sign_iteration(A - B @ (B.conj().T @ X) @ X.conj().T, B, C[:0])[1]
        R = sign_iteration(A - Y @ (Y.conj().T @ C.conj().T) @ C, B[:, :0], C)[2]
    return S / np.sqrt(2), R.conj().T / np.sqrt(2)
