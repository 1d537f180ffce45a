"""Reduce parasitic RLCK netlists to small, verified, passive models.

>>> import romnet
>>> result = romnet.reduce_file("circuits/chip.sp", fmax=10e9)
>>> result.write("chip.reduced.sp")

The names here, and those in the `__all__` of `romnet.mna` and `romnet.reduce`, are the public
interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from romnet.base.errors import ConvergenceError, InputError, RomnetError
from romnet.base.version import __version__

if TYPE_CHECKING:
    from romnet.flow.ac import sweep_file
    from romnet.flow.check.job import check_files
    from romnet.flow.compare import compare_file
    from romnet.flow.job import reduce_file
    from romnet.flow.load import read_circuit
    from romnet.flow.report.job import write_report
    from romnet.flow.result import Result
    from romnet.flow.tran import simulate

__all__ = [
    "ConvergenceError",
    "InputError",
    "Result",
    "RomnetError",
    "__version__",
    "check_files",
    "compare_file",
    "read_circuit",
    "reduce_file",
    "simulate",
    "sweep_file",
    "write_report",
]

# Loaded on first use, so that importing romnet does not import SciPy.
_HOMES = {
    "Result": "result",
    "check_files": "check.job",
    "compare_file": "compare",
    "read_circuit": "load",
    "reduce_file": "job",
    "simulate": "tran",
    "sweep_file": "ac",
    "write_report": "report.job",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'romnet' has no attribute {name!r}")
    return getattr(import_module(f"romnet.flow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
