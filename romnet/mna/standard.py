"""The strictly proper part of a small system as a dense standard one, with E = I."""

import numpy as np
import scipy.linalg as la

from romnet.base.errors import InputError
from romnet.linalg.arrays import Array
from romnet.linalg.spectrum import balanced, storage_weights
from romnet.mna.proper import ProperPart

DENSE_LIMIT = 3000


def standard_bases(part: ProperPart) -> tuple[Array, Array]:
    """Dense V and W for `part.project` that keep every finite eigenvalue, and are well scaled."""
    E, A, structure = part.system.E, part.system.A, part.structure
    weights = storage_weights(E)[:, None]
    inverse = np.divide(1.0, weights, out=np.zeros_like(weights), where=weights > 0)
    L = np.eye(len(weights))[:, np.flatnonzero(weights)]
    if structure.finite < L.shape[1]:
        spanning = weights * structure.right(inverse * L)
        L = la.qr(spanning, mode="economic", pivoting=True)[0][:, : structure.finite]
    V, W = structure.right(inverse * L), structure.T.inverse(weights * L.conj())
    if not V.size:
        return V, W
    scale = balanced(W.T @ (A @ V))[1]
    return V * scale, W / scale


def bases_off_axis(part: ProperPart) -> tuple[Array, Array]:
    """V and W for `part.project`, without the modes on the imaginary axis.

    A node with no DC path, or a lossless loop, is such a mode, and no port sees it. One that the
    inputs and outputs do see leaves the system without Gramians, and is refused.
    """
    V, W = standard_bases(part)
    model = part.project(V, W)
    if not model.order:
        return V, W
    U, Q = la.schur(model.A, output="real" if model.is_real else "complex")
    floor = 1e-14 * la.norm(model.A, 1)
    off_axis = abs(U.diagonal().real) > floor
    if off_axis.all():
        return V, W
    U, Q, *_ = la.get_lapack_funcs("trsen", [U])(off_axis, U, Q, job="N")
    k = np.count_nonzero(off_axis)
    X = la.solve_sylvester(U[:k, :k], -U[k:, k:], -U[:k, k:]) if k else U[:k]
    kept, dropped = Q[:, :k].conj().T - X @ Q[:, k:].conj().T, Q[:, :k] @ X + Q[:, k:]
    reach = la.norm(Q[:, k:].conj().T @ model.B) * la.norm(model.C @ dropped)
    if reach > 1e-13 * la.norm(model.B) * la.norm(model.C):
        raise InputError(
            "the system has a pole on the imaginary axis, so it has no Gramians;"
            " prima, modal and auto take such systems"
        )
    return V @ Q[:, :k], W @ kept.T
