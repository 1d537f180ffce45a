"""Orthonormal bases of block Krylov spaces, with deflation."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la

from romnet.linalg.arrays import Array, Matrix, dense
from romnet.linalg.solver import Factor, Pencil

DEFLATION = 1e-11


class Basis:
    """Orthonormal columns that grow block by block.

    The inner product is xᴴ diag(`weights`) y, which puts unknowns of different units on one
    scale. A real basis takes a complex block as its real and imaginary parts.
    """

    def __init__(self, rows: int, *, dtype: type = float, weights: Array | None = None) -> None:
        self._store: Array = np.empty((rows, 0), dtype, order="F")
        self._root = None if weights is None else np.sqrt(weights)[:, None]
        self.size = 0

    @property
    def V(self) -> Array:
        return self._store[:, : self.size]

    def extend(
        self, block: Matrix, limit: int | None = None, deflation: float = DEFLATION
    ) -> Array:
        """Add what is new in `block`, up to a total of `limit` columns; return the new columns.

        Gram-Schmidt runs twice. Between the passes a pivoted QR drops (deflates) the columns of
        which less than the share `deflation` is left.
        """
        X = dense(block)
        root = 1.0 if self._root is None else self._root
        sizes = np.linalg.norm(X * root, axis=0)
        X = X[:, sizes > 0] / sizes[sizes > 0]
        if np.iscomplexobj(X) and not np.iscomplexobj(self._store):
            X = np.hstack([X.real, X.imag])
        X = np.asfortranarray(X, self._store.dtype)
        room = min(len(X), len(X) if limit is None else limit) - self.size
        if room <= 0 or not X.shape[1]:
            return X[:, :0]
        Q, R, _ = la.qr(
            self._new_part(X) * root, mode="economic", pivoting=True, check_finite=False
        )
        X = self._new_part(
            Q[:, : min(room, np.count_nonzero(abs(R.diagonal()) > deflation))] / root
        )
        # Now the columns are orthonormal but for rounding, unless one was nothing but rounding.
        squares, U = np.linalg.eigh(_coefficients(X, X * root**2))
        whole = squares > 0.01
        U, squares = U[:, whole], squares[whole]
        X = ((U / np.sqrt(squares) @ U.conj().T if whole.all() else U / np.sqrt(squares)).T @ X.T).T
        self._append(X)
        return X

    def _new_part(self, X: Array) -> Array:
        weighted = X if self._root is None else X * self._root**2
        X -= (_coefficients(self.V, weighted).T @ self.V.T).T
        return X

    def _append(self, X: Array) -> None:
        end = self.size + X.shape[1]
        if end > self._store.shape[1]:
            larger = np.empty((len(X), max(2 * end, 64)), X.dtype, order="F")
            larger[:, : self.size] = self.V
            self._store = larger
        self._store[:, self.size : end] = X
        self.size = end


def _coefficients(V: Array, X: Array) -> Array:
    return (V.T @ X.conj()).conj() if np.iscomplexobj(V) else V.T @ X


def energy_weights(pencil: Pencil, s: float) -> Array:
    """Weights that make volts and amperes comparable near |s|: the diagonal of |sE| + |A|.

    An unknown with no diagonal (a source's current, a node between inductors) takes the weight
    that its neighbours present to it.
    """
    M = s * abs(pencil.E) + abs(pencil.A)
    weights = np.array(M.diagonal(), float)
    for _ in range(3):
        known = weights > 0
        if known.all():
            break
        inverse = np.divide(1.0, weights, out=np.zeros_like(weights), where=known)
        weights = np.where(known, weights, (M * M) @ inverse)
    return np.where(weights > 0, weights, 1.0)


def krylov_blocks(
    factor: Factor, E: Matrix, B: Matrix, *, transpose: bool = False, weights: Array | None = None
) -> Iterator[Array]:
    """Block Arnoldi: orthonormal blocks that span the Krylov space of (sE - A)⁻¹E on (sE - A)⁻¹B.

    `factor` holds sE - A. The blocks end when the space is exhausted. `transpose` gives the space
    of the transposed pencil, for which B is Cᵀ.
    """
    E = E.T if transpose else E
    X = factor.solve(B, transpose=transpose)
    chain = Basis(len(X), dtype=complex if np.iscomplexobj(X) else float, weights=weights)
    while (X := chain.extend(X)).shape[1]:
        yield X
        X = factor.solve(E @ X, transpose=transpose)


def rational_arnoldi(
    pencil: Pencil, B: Matrix, points: Sequence[complex], *, columns: int, transpose: bool = False
) -> Array:
    """At most `columns` orthogonal columns, from one block at each of `points` in turn.

    The basis is real for a real pencil, where a complex point also stands for its conjugate.
    """
    real = not any(np.iscomplexobj(M) for M in (pencil.E, pencil.A, B))
    weights = energy_weights(pencil, max(abs(s) for s in points))
    basis = Basis(B.shape[0], dtype=float if real else complex, weights=weights)
    factors = (pencil.factor(s) for s in points)
    chains = [krylov_blocks(f, pencil.E, B, transpose=transpose, weights=weights) for f in factors]
    while chains and basis.size < columns:
        chain = chains.pop(0)
        if (block := next(chain, None)) is not None:
            basis.extend(block, columns)
            chains.append(chain)
    return basis.V.copy()
