"""Split a transfer function into its strictly proper part and its polynomial part."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from romnet.linalg.arrays import Array, Matrix, dense
from romnet.linalg.solver import Factor
from romnet.linalg.spectrum import mixed, slowest_rate, spectral_radius, storage_weights
from romnet.mna.structure import Structure
from romnet.mna.system import DescriptorSystem


class ProperPart:
    """G(s) = C P_r (sE - A)⁻¹ P_l B + `constant` + s·`slope`.

    A method reduces the first term, with bases from the finite eigenvalues' subspaces, and
    `project` puts the other two back unchanged.
    """

    def __init__(self, system: DescriptorSystem, structure: Structure | None = None) -> None:
        self.system, self.structure = system, structure or Structure.of(system)
        if system.inputs <= system.outputs:
            constant, self.slope = _polynomial(self.structure, system.B, system.C)
        else:
            constant, self.slope = (
                M.T for M in _polynomial(self.structure.T, system.C.T, system.B.T)
            )
        self.constant = system.D + constant

    @property
    def T(self) -> "ProperPart":
        """The same for the dual system, whose transfer function is Gᵀ."""
        return ProperPart(dual(self.system), self.structure.T)

    @cached_property
    def B(self) -> Array:
        """P_l B."""
        return self.structure.left(self.system.B)

    @cached_property
    def C(self) -> Array:
        """C P_r."""
        return self.structure.T.left(self.system.C.T).T

    @cached_property
    def fastest(self) -> float:
        """About the largest |λ| among the poles, in rad/s."""
        A, inverse = self.system.A, self.structure.inverse
        start = inverse(np.random.default_rng(0).standard_normal(self.system.order) * self._weights)
        rate = spectral_radius(lambda x: inverse(A @ x), start, self._weights, 8)
        return rate if self.structure.finite and 0 < rate < np.inf else 1.0

    @cached_property
    def slowest(self) -> float:
        """About the smallest |λ| among the poles that the inputs excite; 0 for an integrator."""
        b = self.structure.left(mixed(self.system.B))
        return slowest_rate(self.system.pencil, b, self.fastest)

    @cached_property
    def _weights(self) -> Array:
        return storage_weights(self.system.E)

    def project(self, V: Array, W: Array) -> DescriptorSystem:
        """The model (WᵀEV, WᵀAV, WᵀB, CV, `constant`) with E = I, for P_r V = V and WᵀP_l = Wᵀ."""
        full = self.system
        E = Factor(W.T @ (full.E @ V))
        A, B = E.solve(W.T @ (full.A @ V)), E.solve((full.B.T @ W).T)
        return DescriptorSystem(np.eye(len(A)), A, B, full.C @ V, self.constant, ports=full.ports)

    def with_slope(self, model: DescriptorSystem) -> DescriptorSystem:
        """Add s·`slope` to a model, as two more states for each unit of its rank."""
        if not self.slope.any():
            return model
        U, sizes, Vh = la.svd(self.slope, full_matrices=False)
        k = int(np.count_nonzero(sizes > 1e-15 * sizes[0]))
        tau = 1 / np.sqrt((self.slowest or self.fastest) * self.fastest)
        root = np.sqrt(sizes[:k] / tau)
        # The second k states follow the input, and the first k are τ times their derivative.
        E = la.block_diag(model.E, tau * np.eye(2 * k, k=k) * np.repeat([1, 0], k)[:, None])
        A = la.block_diag(model.A, np.eye(2 * k))
        B = np.vstack([model.B, np.zeros((k, model.inputs)), -root[:, None] * Vh[:k]])
        C = np.hstack([model.C, U[:, :k] * root, np.zeros((model.outputs, k))])
        return replace(model, E=E, A=A, B=B, C=C)


def dual(system: DescriptorSystem) -> DescriptorSystem:
    return DescriptorSystem(system.E.T, system.A.T, system.C.T, system.B.T, system.D.T)


def _polynomial(structure: Structure, B: Matrix, C: Matrix) -> tuple[Array, Array]:
    """C p₀ and C p₁, without what is only rounding."""
    p0, p1 = structure.polynomial(B)
    slope = dense(C @ p1)
    slope[abs(slope) <= 1e-12 * (abs(C) @ abs(p1))] = 0
    return C @ p0, slope
