"""Shifts for the ADI iteration. A step with the shift s scales the mode λ by (s̄ + λ)/(s - λ)."""

import numpy as np
import scipy.linalg as la

from romnet.linalg.arrays import Array, Matrix

_RATIO = 5.0  # between neighbouring real shifts: closer ones save few steps, and cost factors


def cyclic_shifts(low: float, high: float) -> list[complex]:
    """Real shifts, evenly spread on a logarithmic axis from `low` to `high`."""
    count = 1 + max(round(np.log(high / low) / np.log(_RATIO)), 1)
    return [low, *np.geomspace(low, high, count)[1:].tolist()]


def ritz_modes(E: Matrix, A: Matrix, U: Array, W: Array, weights: Array) -> tuple[Array, Array]:
    """The Ritz values of the pencil on the span of U, and how strongly W excites each."""
    Y = weights[:, None] * U
    gram = Y.conj().T @ Y
    sizes = np.sqrt(gram.diagonal().real) + 1e-300
    squares, T = la.eigh(gram / sizes / sizes[:, None])
    new = squares > 1e-13 * squares[-1]
    Q = U @ (T[:, new] / sizes[:, None] / np.sqrt(squares[new]))
    Qh = Q.conj().T
    small = Qh @ (E @ Q)
    poles, X = la.eig(Qh @ (A @ Q), small)
    excited = np.linalg.norm(np.linalg.pinv(small @ X) @ (Qh @ W), axis=1)
    usable = np.isfinite(poles) & (poles != 0)
    return poles[usable], excited[usable]


def mirrored(poles: Array, *, real: bool) -> Array:
    """The shifts -λ̄. For a `real` system, one of each pair, and nearly real ones made real."""
    shifts = -poles.conj()
    if not real:
        return shifts
    shifts = np.where(abs(shifts.imag) < 1e-3 * shifts.real, shifts.real, shifts)
    return shifts[shifts.imag >= 0]


def greedy_shifts(poles: Array, sizes: Array, count: int, *, real: bool) -> list[complex]:
    """Up to `count` mirrored poles, each the one that takes most off the residual that is left.

    For a `real` system a complex shift stands for its conjugate too. A Ritz value may lie on the
    wrong side of the axis, or on it, without any pole doing so.
    """
    poles = -np.maximum(abs(poles.real), 1e-9 * abs(poles)) + 1j * poles.imag
    shifts = mirrored(poles, real=real)
    s = shifts[:, None]
    gains = abs((s.conj() + poles) / (s - poles)) ** 2
    if real:
        gains *= np.where(s.imag == 0, 1.0, abs((s + poles) / (s.conj() - poles)) ** 2)
    left, total = sizes**2, sizes @ sizes
    chosen: list[complex] = []
    while len(chosen) < count and len(shifts) and left.sum() > 1e-4 * total:
        best = int((gains @ left).argmin())
        chosen.append(complex(shifts[best]))
        left = left * gains[best]
    return [s if s.imag else s.real for s in chosen]
