"""Descriptor systems: from circuits and matrix files, and to and from other libraries."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from romnet.mna.convert import from_pymor, to_control, to_pymor, to_scipy
    from romnet.mna.matrix_files import read_system, write_system
    from romnet.mna.stamp import assemble
    from romnet.mna.structure import Structure, index_of
    from romnet.mna.system import DescriptorSystem

__all__ = [
    "DescriptorSystem",
    "Structure",
    "assemble",
    "from_pymor",
    "index_of",
    "read_system",
    "to_control",
    "to_pymor",
    "to_scipy",
    "write_system",
]

_MODULES = "system", "stamp", "structure", "matrix_files", "convert"


def __getattr__(name: str) -> Any:
    """Import on first use, so that a job that needs one module here pays for no other."""
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
