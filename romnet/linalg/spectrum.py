"""Scales for a pencil's unknowns, and rough extremes of its eigenvalues."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.linalg as la

from romnet.base.errors import SingularError
from romnet.linalg.arrays import Array, Matrix
from romnet.linalg.solver import Pencil


def storage_weights(E: Matrix) -> Array:
    """w such that ‖w·x‖ is like the stored energy √(xᴴEx); zero where an unknown stores none."""
    return np.sqrt(abs(E).T @ np.ones(E.shape[0]))


def balanced(A: Array) -> tuple[Array, Array]:
    """D⁻¹AD with rows and columns of like size, and the diagonal of D."""
    A, _, _, scale, _ = la.get_lapack_funcs("gebal", [A])(A, scale=True)
    return A, scale


def mixed(B: Matrix) -> Array:
    """One fixed combination of the columns of B."""
    return B @ np.cos(1 + 2.4 * np.arange(B.shape[1]))


def spectral_radius(apply: Callable[[Array], Array], x: Array, weights: Array, steps: int) -> float:
    """Power iteration; the mean of the last two gains, since a complex pair makes them swing."""
    gains = []
    for _ in range(steps + 1):
        gains.append(float(np.linalg.norm(weights * x)))
        if not 0 < gains[-1] < np.inf:
            return gains[-1]
        if len(gains) <= steps:
            x = apply(x / gains[-1])
    return float(np.sqrt(gains[-1]) * np.sqrt(gains[-2]))


def slowest_rate(pencil: Pencil, b: Array, top: float) -> float:
    """About the smallest |λ| that b excites, but at most `top`; 0 if there is a pole at zero.

    A may be singular through modes that b does not excite. Rounding would bring those out at
    s = 0, so then s comes down from `top` until it is below the slowest pole.
    """
    weights = storage_weights(pencil.E)

    def nearest(s: float, steps: int) -> float:
        factor = pencil.factor(s)
        gain = spectral_radius(
            lambda x: factor.solve(pencil.E @ x), factor.solve(b), weights, steps
        )
        return 1 / gain if gain else np.inf

    with suppress(SingularError):
        if (rate := nearest(0.0, 6)) > 1e-13 * top:
            return min(rate, top)
    for s in top * np.logspace(-2, -16, 8):
        with suppress(SingularError):
            if (rate := nearest(s, 4)) > 2 * s:
                return min(rate - s, top)
    return 0.0
