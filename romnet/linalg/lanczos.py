"""The band Lanczos process, with deflation and look-ahead."""

from collections import deque
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from romnet.linalg.arrays import Array, Matrix
from romnet.linalg.krylov import DEFLATION

Operator = Callable[[Array], Array]

_BREAKDOWN = 1e-6  # cosine between a left and a right cluster, below which both keep growing


class KrylovSide:
    """The vectors of one side, from the block Krylov space of `apply` on `start`."""

    def __init__(self, apply: Operator, start: Array) -> None:
        self.apply, self.candidates = apply, deque(start.T)
        self.vectors = np.empty((len(start), 0), start.dtype, order="F")
        self.size = self._expanded = 0
        self.exhausted = False

    def candidate(self) -> Array | None:
        if not self.candidates and self._expanded < self.size:
            self.candidates.extend(self.apply(self.vectors[:, self._expanded : self.size]).T)
            self._expanded = self.size
        self.exhausted = not self.candidates
        return None if self.exhausted else self.candidates.popleft()

    def append(self, x: Array) -> None:
        if self.size == self.vectors.shape[1]:
            larger = np.empty((len(x), max(2 * self.size, 32)), x.dtype, order="F")
            larger[:, : self.size] = self.vectors
            self.vectors = larger
        self.vectors[:, self.size] = x
        self.size += 1


class BandLanczos:
    """Bases V and W of two block Krylov spaces with WᵀFV block diagonal, one vector at a time.

    The two operators must be adjoint in that form. A candidate that depends on the vectors
    before it is deflated. At a breakdown, where wᵀFv vanishes, the vectors gather in a cluster,
    orthonormal among themselves, until its block of WᵀFV is regular. Every new vector is made
    biorthogonal to all earlier clusters, so rounding brings no ghost poles.

    `left` may be a signature J with JF symmetric. Then W = JV, which halves the work, and the
    form is the inner product of SyMPVL: definite for J = I, and indefinite otherwise. `weights`
    put the unknowns on one scale.
    """

    def __init__(
        self, F: Matrix, right: KrylovSide, left: KrylovSide | Array, weights: Array
    ) -> None:
        self.F, self.right, self._root = F, right, np.sqrt(weights)
        self._J = None if isinstance(left, KrylovSide) else left
        self.left = left if isinstance(left, KrylovSide) else KrylovSide(right.apply, right.vectors)
        self._inverse: Array = np.empty((0, 0))  # of WᵀFV over the closed clusters

    def grow(self, columns: int) -> tuple[Array, Array]:
        """The first `columns` vectors of each side, or all there are."""
        right, left = self.right, self.left
        while right.size < columns and not (right.exhausted or left.exhausted):
            if (v := self._next(right, left, self.F, self._inverse)) is None:
                break
            w = (
                self._next(left, right, self.F.T, self._inverse.T)
                if self._J is None
                else self._J * v
            )
            if w is None:
                break
            right.append(v)
            left.append(w)
            self._try_to_close()
        size = min(columns, right.size)
        return right.vectors[:, :size], left.vectors[:, :size]

    def _next(self, side: KrylovSide, other: KrylovSide, F: Matrix, inverse: Array) -> Array | None:
        closed, root = len(inverse), self._root
        done, cluster = side.vectors[:, :closed], side.vectors[:, closed : side.size]
        while (x := side.candidate()) is not None:
            before = np.linalg.norm(root * x)
            for _ in range(2):
                x = x - done @ (inverse @ (other.vectors[:, :closed].T @ (F @ x)))
                x = x - cluster @ (cluster.conj().T @ (root**2 * x))
            after = np.linalg.norm(root * x)
            if after > DEFLATION * before and side.size < len(x):
                return x / after
        return None

    def _try_to_close(self) -> None:
        cluster = slice(len(self._inverse), self.right.size)
        FV = self.F @ self.right.vectors[:, cluster]
        block = self.left.vectors[:, cluster].T @ FV
        sizes = np.linalg.norm(FV / self._root[:, None], axis=0)
        if sizes.all() and la.svdvals(block / sizes)[-1] > _BREAKDOWN:
            self._inverse = la.block_diag(self._inverse, np.linalg.inv(block))
