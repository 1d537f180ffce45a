"""Decide whether a symmetric matrix is positive semidefinite, without its eigenvalues."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from romnet.linalg.arrays import Matrix, is_symmetric
from romnet.linalg.backends import symmetric_lu


def is_semidefinite(M: Matrix, slack: Matrix = 0.0, tolerance: float = 1e-11) -> bool:
    """Whether the real matrix M is symmetric and M + tolerance·diag(M + slack) ⪰ 0.

    `slack` gives the size of the numbers that M's diagonal was computed from, where they cancel.
    Diagonal dominance settles most circuits; the signs of the LDLᵀ pivots settle the rest.
    """
    if np.iscomplexobj(M) or not is_symmetric(M, tolerance):
        return False
    margin = tolerance * (abs(M.diagonal()) + slack)
    diagonal = M.diagonal() + margin
    others = abs(M) @ np.ones(M.shape[0]) - abs(M.diagonal())
    if (diagonal >= others).all():
        return True
    coupled = others > 0
    if (diagonal < 0).any() or (diagonal[coupled] == 0).any():
        return False
    rows = np.flatnonzero(coupled)
    try:
        if not sp.issparse(M):
            la.cholesky((M + np.diag(margin))[np.ix_(rows, rows)])
            return True
        lu = symmetric_lu(sp.csr_array(M + sp.diags_array(margin))[rows][:, rows].tocsc())
    except (RuntimeError, la.LinAlgError):
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())
