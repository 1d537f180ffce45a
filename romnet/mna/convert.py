"""Models to and from pyMOR, and to `scipy.signal` and python-control."""

from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from romnet.base.errors import InputError
from romnet.linalg.arrays import Array, dense
from romnet.mna.proper import ProperPart
from romnet.mna.standard import DENSE_LIMIT, standard_bases
from romnet.mna.system import DescriptorSystem


def to_pymor(system: DescriptorSystem) -> Any:
    """A `pymor.models.iosys.LTIModel` with the same matrices."""
    E, A = (sp.csc_matrix(M) if sp.issparse(M) else M for M in (system.E, system.A))
    model = _optional("pymor.models.iosys", "pymor").LTIModel
    return model.from_matrices(A, dense(system.B), dense(system.C), system.D, E)


def from_pymor(model: Any) -> DescriptorSystem:
    """The system of a continuous-time `LTIModel` with no parameters."""
    if model.sampling_time or model.parametric:
        raise InputError("only a continuous-time model with no parameters can be converted")
    A, B, C, D, E = model.to_abcde_matrices()
    return DescriptorSystem(sp.eye_array(A.shape[0]) if E is None else E, A, B, C, D)


def to_scipy(system: DescriptorSystem) -> Any:
    """A `scipy.signal.StateSpace`, which has no E, so the algebraic unknowns are eliminated."""
    from scipy.signal import StateSpace

    return StateSpace(*_state_space(system))


def to_control(system: DescriptorSystem) -> Any:
    """A python-control `StateSpace`, which has no E, so the algebraic unknowns are eliminated."""
    if not system.is_real:
        raise InputError("python-control has no complex systems")
    return _optional("control", "control").ss(*_state_space(system))


def _state_space(system: DescriptorSystem) -> tuple[Array, Array, Array, Array]:
    if system.order > DENSE_LIMIT:
        raise InputError(f"that form is dense; reduce the {system.order:,} unknowns first")
    if not np.array_equal(dense(system.E), np.eye(system.order)):
        part = ProperPart(system)
        if part.slope.any():
            raise InputError("the response grows with frequency, which needs an E; use to_pymor")
        system = part.project(*standard_bases(part))
    return dense(system.A), dense(system.B), dense(system.C), system.D


def _optional(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"this conversion needs the package {package}; install it") from None
