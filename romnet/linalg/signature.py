"""Find the signs that make a reciprocal system symmetric."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from romnet.linalg.arrays import Array, Matrix


def signature(E: Matrix, A: Matrix, B: Matrix, C: Matrix) -> Array | None:
    """The diagonal J of ±1 with JE and JA symmetric and Cᵀ = JB, up to the sign of each column.

    For an RLC network J is +1 on voltages and -1 on currents. None if there is no such J.
    """
    n, m = B.shape
    if C.shape[0] != m:
        return None
    E, A, B, C = (sp.csr_array(M) for M in (E, A, B, C))
    S = sp.block_array([[A, B], [C, None]], format="csr")
    E = sp.block_diag([E, sp.csr_array((m, m))], format="csr")
    same = opposite = sp.csr_array(S.shape, dtype=bool)
    for M in (E, S):
        margin = 1e-12 * (abs(M) + abs(M.T))
        same, opposite = same + (abs(M + M.T) > margin), opposite + (abs(M - M.T) > margin)
    # Vertex k stands for J[k] = +1 and vertex size + k for -1; a path between them is a conflict.
    labels = connected_components(sp.block_array([[same, opposite], [opposite, same]]))[1]
    plus, minus = np.split(labels, 2)
    return None if (plus == minus).any() else np.where(plus < minus, 1.0, -1.0)[:n]
