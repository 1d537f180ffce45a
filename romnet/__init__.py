"""Reduce parasitic RLCK netlists to small, verified, passive models.

>>> import romnet
>>> result = romnet.reduce_file("circuits/chip.sp", fmax=10e9)
>>> result.write("chip.reduced.sp")

The names here, and those in the `__all__` of each subpackage, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from romnet.base.errors import ConvergenceError, InputError, RomnetError
from romnet.base.version import __version__

if TYPE_CHECKING:
    from romnet.flow.ac import sweep_file
    from romnet.flow.compare import compare_file
    from romnet.flow.job import reduce_file
    from romnet.flow.load import read_circuit
    from romnet.flow.result import Result
    from romnet.flow.tran import simulate

__all__ = [
    "ConvergenceError",
    "InputError",
    "Result",
    "RomnetError",
    "__version__",
    "compare_file",
    "read_circuit",
    "reduce_file",
    "simulate",
    "sweep_file",
]

# Loaded on first use, so that importing romnet does not import SciPy.
_HOMES = {
    "Result": "result",
    "read_circuit": "load",
    "reduce_file": "job",
    "sweep_file": "ac",
    "compare_file": "compare",
    "simulate": "tran",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'romnet' has no attribute {name!r}")
    return getattr(import_module(f"romnet.flow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
