"""The descriptor system E x' = A x + B u, y = C x + D u."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from romnet.base.errors import InputError
from romnet.linalg.arrays import Array, Matrix, dense
from romnet.linalg.solver import Pencil

if TYPE_CHECKING:
    from romnet.mna.topology import Topology


@dataclass(frozen=True)
class Ports:
    """Says that the inputs and outputs are power waves at `z0`, so that G(s) is S(s)."""

    names: tuple[str, ...]
    z0: tuple[float, ...]


def _floating(M: Matrix) -> Matrix:
    M = sp.csr_array(M) if sp.issparse(M) else np.atleast_2d(np.asarray(M))
    return M.astype(complex if M.dtype.kind == "c" else float, copy=False)


@dataclass(frozen=True, eq=False)
class DescriptorSystem:
    """A linear system with the transfer function G(s) = C (sE - A)⁻¹ B + D. E may be singular.

    E and A are both sparse or both dense. B and C are sparse or dense, as given; D is dense, and
    zero if left out. A system assembled from a circuit has `ports`, is terminated in their `z0`,
    and knows its `topology`. If the circuit is passive, E = Eᵀ ⪰ 0, A + Aᵀ + BBᵀ ⪯ 0, C = Bᵀ and
    D = -I, all of which a congruence keeps.
    """

    E: Matrix
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix = None
    ports: Ports | None = field(default=None, kw_only=True)
    topology: "Topology | None" = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        E, A, B, C = (_floating(M) for M in (self.E, self.A, self.B, self.C))
        if sp.issparse(E) != sp.issparse(A):
            E, A = sp.csr_array(E), sp.csr_array(A)
        n, m, p = A.shape[0], B.shape[1], C.shape[0]
        D = np.zeros((p, m)) if self.D is None else dense(_floating(self.D))
        shapes = (n, n), (n, n), (n, m), (p, n), (p, m)
        for name, M, shape in zip("EABCD", (E, A, B, C, D), shapes, strict=True):
            if M.shape != shape:
                raise InputError(f"{name} has the shape {M.shape}, but the others need {shape}")
            object.__setattr__(self, name, M)

    @property
    def order(self) -> int:
        return self.A.shape[0]

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def outputs(self) -> int:
        return self.C.shape[0]

    @property
    def is_real(self) -> bool:
        return not any(np.iscomplexobj(M) for M in (self.E, self.A, self.B, self.C, self.D))

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self.E, self.A)

    def transfer(self, s: complex) -> Array:
        """G(s), by one factorization."""
        factor = self.pencil.factor(s)
        if self.outputs < self.inputs:
            return (self.B.T @ factor.solve(self.C.T, transpose=True)).T + self.D
        return self.C @ factor.solve(self.B) + self.D

    def project(self, V: Array, W: Array | None = None) -> "DescriptorSystem":
        """The model (WᴴEV, WᴴAV, WᴴB, CV, D). Without W it is a congruence: W = V."""
        Wh = (V if W is None else W).conj().T
        E, A, B = Wh @ (self.E @ V), Wh @ (self.A @ V), (self.B.T @ Wh.T).T
        return replace(self, E=E, A=A, B=B, C=self.C @ V, topology=None)

    def __repr__(self) -> str:
        return f"DescriptorSystem(order={self.order}, inputs={self.inputs}, outputs={self.outputs})"
