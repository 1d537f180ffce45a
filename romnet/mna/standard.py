"""The strictly proper part of a small system as a dense standard one, with E = I."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from romnet.base.errors import InputError
from romnet.linalg.arrays import Array, Matrix
from romnet.linalg.spectrum import balanced, storage_weights
from romnet.mna.proper import ProperPart
from romnet.mna.structure import Structure

DENSE_LIMIT = 3000


def standard_bases(part: ProperPart) -> tuple[Array, Array]:
    """Dense V and W for `part.project` that keep every finite eigenvalue, and are well scaled."""
    V, R = _finite_subspace(part.structure)
    W = part.structure.T.inverse(R)
    if not V.size:
        return V, W
    scale = balanced(W.T @ (part.system.A @ V))[1]
    return V * scale, W / scale


def all_poles(part: ProperPart) -> Array:
    """Every finite eigenvalue, by a dense solver."""
    V, R = _finite_subspace(part.structure)
    return la.eigvals(R.T @ part.structure.inverse(part.system.A @ V), check_finite=False)


def _finite_subspace(structure: Structure) -> tuple[Array, Matrix]:
    """A basis V of the finite eigenvalues' subspace, scaled by energy, and R with RᵀV = I."""
    weights = storage_weights(structure.E)
    stores = np.flatnonzero(weights)
    unit = sp.eye_array(len(weights), format="csc")[:, stores]
    V, R = structure.right(unit / weights[stores]), unit * weights[stores]
    if structure.finite == len(stores):
        return V, R
    L = la.qr(R.T @ V, mode="economic", pivoting=True)[0][:, : structure.finite]
    return V @ L, R @ L.conj()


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
