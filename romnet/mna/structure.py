"""The index of a pencil sE - A, its spectral projectors and the {2}-inverse of E, up to index 2.

All of them are read from the expansion at infinity,

    (sE - A)⁻¹b = s·p₁ + p₀ + x₁/s + x₂/s² + ...,

which needs the null spaces N and M of E and Eᵀ, and then those of MᵀAN. A circuit's graph gives
them: the node groups that no capacitor ties to ground, and those that only inductors tie to it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from romnet.base.errors import InputError, SingularError
from romnet.linalg.arrays import Array, Matrix, dense
from romnet.linalg.nullspace import (
    NEGLIGIBLE,
    NullSpaces,
    clean_product,
    equilibrate,
    is_regular,
    null_spaces,
    scaled,
)
from romnet.linalg.resolvent import natural_scale
from romnet.linalg.solver import Factor
from romnet.mna.system import DescriptorSystem
from romnet.mna.topology import floating_groups


@dataclass(frozen=True, eq=False)
class Structure:
    """Splits a pencil into its finite and infinite eigenvalues, by sparse solves only.

    `first` holds the null spaces N and M of E, and `second` those of MᵀAN. Lifted by N and M,
    they are Z and Y, whose columns count the constraints of index 2. `T` is the structure of the
    transposed pencil, and shares the factors.
    """

    E: Matrix
    A: Matrix
    first: NullSpaces
    second: NullSpaces
    saddle: Factor  # [[E, AZ], [YᵀA, 0]], without the dependent rows and columns of E
    algebraic: Factor  # the regular part of MᵀAN
    transposed: bool = False

    @classmethod
    def of(cls, system: DescriptorSystem) -> "Structure":
        """Raises InputError for an index above 2, and SingularError for a singular pencil."""
        E, A = sp.csr_array(system.E), sp.csr_array(system.A)
        groups = _groups_from_graph(system)
        first = null_spaces(E) if groups is None else NullSpaces.of_groups(groups[0])
        block, sizes = clean_product(first.left.T, A, first.right)
        second = null_spaces(block, sizes) if groups is None else NullSpaces.of_groups(groups[1])
        K = E[first.rows][:, first.columns]
        if second.size:
            column = clean_product(A[first.rows], first.right, second.right)[0]
            row = clean_product(second.left.T, first.left.T, A[:, first.columns])[0]
            if groups is None and not _is_regular_saddle(K, column, row):
                require_regular(system)
                raise InputError(
                    "the index of the system is above 2, so its polynomial part cannot be split"
                    " off; auto, prima and mpvl take any index, if --fmax is given"
                )
            K = sp.block_array([[K, column], [row, None]])
        return cls(E, A, first, second, Factor(K), Factor(block[second.rows][:, second.columns]))

    @property
    def index(self) -> int:
        return bool(self.first.size) + bool(self.second.size)

    @property
    def finite(self) -> int:
        """The number of finite eigenvalues."""
        return self.E.shape[0] - self.first.size - self.second.size

    @property
    def T(self) -> "Structure":
        E, A, first, second = self.E.T, self.A.T, self.first.T, self.second.T
        return Structure(E, A, first, second, self.saddle, self.algebraic, not self.transposed)

    def polynomial(self, b: Matrix) -> tuple[Array, Array]:
        """p₀ and p₁: the states that follow an input b·u at once are p₀u + p₁u'."""
        b = dense(b)
        if not self.index:
            return np.zeros_like(b), np.zeros_like(b)
        p0, p1 = self._advance(np.zeros_like(b), b)
        return (p0 + self._advance(b + self.A @ p0)[1] if self.index == 2 else p0), p1

    def inverse(self, b: Matrix) -> Array:
        """E^{2}b, which is x₁. It inverts E on the finite eigenvalues, and is zero on the rest."""
        b = dense(b)
        return self._consistent(b + self.A @ self._advance(0 * b, b)[0] if self.index else b)

    def right(self, x: Matrix) -> Array:
        """P_r x = E^{2}E x: the part of the states x that belongs to the finite eigenvalues."""
        return self._consistent(dense(self.E @ x)) if self.index else dense(x)

    def left(self, b: Matrix) -> Array:
        """P_l b = E E^{2}b: the part of the right-hand sides b that drives them."""
        return dense(b) + self.A @ self.polynomial(b)[0] if self.index else dense(b)

    def operators(self) -> tuple[LinearOperator, LinearOperator, LinearOperator]:
        """P_l, P_r and E^{2} as SciPy operators."""
        dual, dtype = self.T, np.result_type(self.E.dtype, self.A.dtype)
        pairs = (self.left, dual.right), (self.right, dual.left), (self.inverse, dual.inverse)
        left, right, inverse = (
            LinearOperator(
                self.E.shape, action, lambda y, back=back: back(y.conj()).conj(), action, dtype
            )
            for action, back in pairs
        )
        return left, right, inverse

    def _consistent(self, f: Array) -> Array:
        """The x of the finite eigenvalues with E x = f + AZa."""
        x = self._advance(f)[0]
        return x + self._advance(self.A @ x)[1] if self.index == 2 else x

    def _advance(self, f: Array, b: Array | None = None) -> tuple[Array, Array]:
        """One step of the expansion: x and z = Za with E x = f + Az and Mᵀ(Ax + b) = 0.

        z completes the previous coefficient, and the next step completes x in the same way.
        """
        first, second = self.first, self.second
        push = np.zeros((first.size, *f.shape[1:])) if b is None else first.left.T @ b
        hidden = second.left.T @ push
        if b is not None:  # rounding must not pass for a term that grows with s
            hidden[
                abs(hidden) < NEGLIGIBLE * (abs(second.left.T) @ (abs(first.left.T) @ abs(b)))
            ] = 0
        both = np.concatenate([f[first.rows], -hidden])
        both = self.saddle.solve(both, transpose=self.transposed)
        x = np.zeros(f.shape, np.result_type(both, self.A.dtype))
        x[first.columns] = both[: len(first.rows)]
        if len(second.rows):
            push = (first.left.T @ (self.A @ x) + push)[second.rows]
            c = np.zeros((first.size, *f.shape[1:]), x.dtype)
            c[second.columns] = self.algebraic.solve(push, transpose=self.transposed)
            x -= first.right @ c
        return x, -(first.right @ (second.right @ both[len(first.rows) :]))


def index_of(system: DescriptorSystem) -> int:
    """The index of the pencil: 0, 1 or 2. For a plain RLC circuit the graph alone decides."""
    groups = _groups_from_graph(system)
    return Structure.of(system).index if groups is None else sum(G.shape[1] > 0 for G in groups)


def _groups_from_graph(system: DescriptorSystem) -> tuple[Matrix, Matrix] | None:
    """The null spaces of E and of NᵀAN, or None where element values have a say in them."""
    graph = system.topology
    if graph is None or graph.controlled or len(graph.sources):
        return None
    E, A, n = sp.csr_array(system.E), sp.csr_array(system.A), graph.voltages
    branches = (E, graph.capacitors), (-A, np.concatenate([graph.resistors, graph.ports]))
    if not (all(_positive(M[:n, :n], ends) for M, ends in branches) and is_regular(E[n:, n:])):
        return None
    N = floating_groups(n, graph.capacitors)
    cutsets = floating_groups(n, graph.capacitors, graph.resistors, graph.ports)
    second = (N.T @ cutsets > 0).astype(float)
    N.resize((system.order, N.shape[1]))
    return N, second


def _positive(laplacian: Matrix, branches: Array) -> bool:
    """Whether the values of the branches that made this Laplacian add up to positive ones."""
    diagonal, ends = laplacian.diagonal(), branches[branches[:, 0] != branches[:, 1]]
    return bool(
        (diagonal[ends[ends >= 0]] > 0).all()
        and np.count_nonzero(laplacian.data > 0) == np.count_nonzero(diagonal)
        and (laplacian.sum(axis=1) >= -1e-13 * diagonal).all()
    )


def _is_regular_saddle(E: Matrix, column: Matrix, row: Matrix) -> bool:
    """E is scaled first: the units of the border are arbitrary, and must not drown it."""
    rows, columns = equilibrate(abs(E))
    down, across = abs(column).T @ rows, abs(row) @ columns
    if not (down.all() and across.all()):
        return False
    K = sp.block_array([[E, column], [row, None]])
    K = scaled(K, np.append(rows, 1 / across), np.append(columns, 1 / down))
    return is_regular(K, equilibrated=True)


def require_regular(system: DescriptorSystem) -> None:
    """Raise SingularError if sE - A is singular at every s."""
    E, A = system.E, system.A
    if not any(is_regular(natural_scale(E, A) * s * E - A) for s in (0.83, 1.3e-4, 0.71e4, 1e-8)):
        raise SingularError("the pencil sE - A is singular at every s, so there is no response")
