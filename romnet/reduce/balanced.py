"""Balanced truncation and singular perturbation, with Gramians from the low-rank ADI iteration."""

from dataclasses import replace

import numpy as np

from romnet.base.progress import progress
from romnet.linalg.adi import Gramian, LowRankADI
from romnet.linalg.arrays import dense
from romnet.linalg.signature import signature
from romnet.mna.dc import dc_states
from romnet.mna.proper import ProperPart
from romnet.mna.system import DescriptorSystem
from romnet.reduce.balancing import Balancing, finished
from romnet.reduce.split import SplitReduction, exact_at_dc

USABLE_RESIDUAL = 1e-8
_TIGHTEST_RESIDUAL = 1e-20
_FAILURE = "The ADI iteration did not converge"


def bt(
    system: DescriptorSystem,
    order: int | None = None,
    *,
    tol: float = 1e-3,
    fmax: float | None = None,
    balancing_free: bool = False,
) -> SplitReduction:
    """Balanced truncation of a large sparse stable system, with ‖G - Ĝ‖∞ ≤ 2(σᵣ₊₁ + σᵣ₊₂ + ...).

    The Gramians solve A P Eᴴ + E P Aᴴ = -P_l B Bᴴ P_lᴴ and its dual, so the polynomial part of G
    takes no part and is kept exactly. Without `order`, the bound decides: it is at most `tol` on
    S, or `tol` times the peak of ‖G‖₂ (up to `fmax` hertz). The `balancing_free` form is the same
    transfer function with an orthonormal basis.
    """
    balancing, r = _balance(ProperPart(system), order, tol, fmax)
    return finished(balancing.truncate(r, balancing_free=balancing_free), order, _FAILURE)


def spa(
    system: DescriptorSystem,
    order: int | None = None,
    *,
    tol: float = 1e-3,
    fmax: float | None = None,
) -> SplitReduction:
    """Singular perturbation approximation: `bt`'s bound, but exact at DC and not at infinity.

    It is balanced truncation of G(1/s), which has the same Gramians and the state matrix A⁻¹E.
    So no full balanced realization is needed, and DC is exact however far ADI has come.
    """
    part = ProperPart(system)
    balancing, r = _balance(part, order, tol, fmax)
    V, W = balancing.bases(r)
    dc, EtW = dc_states(system), system.E.T @ W
    lagged = -dc_states(replace(system, B=system.E @ V, D=None)) if r else V  # A⁻¹EV
    A = np.linalg.inv(EtW.T @ lagged)
    V = lagged @ A
    model = DescriptorSystem(np.eye(r), A, -A @ (EtW.T @ dc), system.C @ V, ports=system.ports)
    model, static = exact_at_dc(part, model, V, dc)
    return finished(balancing.result(model, V, static=static), order, _FAILURE)


def controllability(part: ProperPart) -> Gramian:
    system = part.system
    return Gramian(system.E, system.A, dense(part.B), part.structure.left)


def missing_share(residual: float) -> float | None:
    """A generous share of Σσ that Gramians with this ADI residual may lack; None if unusable."""
    return 10 * residual + 1e-10 if residual <= USABLE_RESIDUAL else None


def _balance(
    part: ProperPart, order: int | None, tol: float, fmax: float | None
) -> tuple[Balancing, int]:
    """Iterate until what the Gramians still lack is small beside what the order leaves out.

    A reciprocal system needs one Gramian only: the other's factor is J times the first's.
    """
    system, gramians = part.system, [controllability(part)]
    J = signature(system.E, system.A, system.B, system.C) if system.is_real else None
    if J is None:
        dual = part.structure.T.left
        gramians.append(Gramian(system.E.T, system.A.T, part.C.T, dual, transposed=True))
    adi = LowRankADI(system.pencil, gramians, part.slowest, part.fastest)
    target = _TIGHTEST_RESIDUAL if system.order <= 1000 else USABLE_RESIDUAL
    while True:
        reached = adi.run(target)
        progress("balancing")
        Zc = gramians[0].Z
        Zo = gramians[1].Z if J is None else J[:, None] * Zc
        balancing = Balancing.of(part, Zc, Zo, missing_share(adi.residual), J is not None)
        r = balancing.order_for(order, tol, fmax)
        needed = 0.01 * balancing.tails[r] / (balancing.tails[0] or 1.0)
        if not reached or adi.residual <= max(needed, _TIGHTEST_RESIDUAL):
            return balancing, r
        target = max(needed / 3, 1e-6 * adi.residual, _TIGHTEST_RESIDUAL)
