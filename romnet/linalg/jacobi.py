"""Block Jacobi iteration, for a matrix whose weak couplings would ruin a sparse factorization."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from romnet.linalg.arrays import Array, Matrix
from romnet.linalg.solver import Factor

_BATCH = 1 << 17  # unknowns that are factored together; SuperLU's workspace grows with them


class BlockJacobi:
    """sE - A = D + N, where D holds the entries between unknowns with equal `blocks` labels.

    The iteration is X ← D⁻¹(B - NX). Rows of B and X are in the order `order`, block by block.
    """

    def __init__(self, E: Matrix, A: Matrix, s: complex, blocks: Array) -> None:
        self.order = np.argsort(blocks, kind="stable")
        blocks, place = blocks[self.order], np.argsort(self.order).astype(A.indices.dtype)
        starts = np.unique(np.searchsorted(blocks, blocks[::_BATCH])).tolist()
        self._batches: list[tuple[slice, Factor, Matrix]] = []
        for start, stop in pairwise([*starts, len(blocks)]):
            rows = (s * E[self.order[start:stop]] - A[self.order[start:stop]]).tocoo()
            i, j = rows.row, place[rows.col]
            own = blocks[start + i] == blocks[j]
            D = sp.csc_array((rows.data[own], (i[own], j[own] - start)), (stop - start,) * 2)
            N = sp.csr_array((rows.data[~own], (i[~own], j[~own])), rows.shape)
            self._batches.append((slice(start, stop), Factor(D), N))
        self.exact = not any(N.nnz for *_, N in self._batches)

    def sweeps(self, B: Array) -> Iterator[Array]:
        """The iterates, starting from zero, without end."""
        X = np.zeros(B.shape, complex)
        while True:
            X, last = np.empty_like(X), X
            for rows, D, N in self._batches:
                X[rows] = D.solve(B[rows] - N @ last)
            yield X
