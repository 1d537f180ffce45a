"""Model reduction methods for a `DescriptorSystem`. Each returns a `Reduction`.

>>> from romnet.reduce import bt
>>> reduction = bt(system, tol=1e-4)  # doctest: +SKIP

They are imported on first use, so a job that needs one module here pays for no other.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from romnet.reduce.auto import auto
    from romnet.reduce.balanced import bt, spa
    from romnet.reduce.balanced_dense import bt_sign, prbt
    from romnet.reduce.balanced_krylov import abt
    from romnet.reduce.balanced_quadrature import bt_quad
    from romnet.reduce.irka import irka
    from romnet.reduce.modal import craig_bampton, modal
    from romnet.reduce.one_sided import prima
    from romnet.reduce.pade import arnoldi2, mpvl, sympvl
    from romnet.reduce.reduction import Reduction
    from romnet.reduce.voltages import node_voltages

__all__ = [
    "Reduction",
    "abt",
    "arnoldi2",
    "auto",
    "bt",
    "bt_quad",
    "bt_sign",
    "craig_bampton",
    "irka",
    "modal",
    "mpvl",
    "node_voltages",
    "prbt",
    "prima",
    "spa",
    "sympvl",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    methods = import_module(f"{__name__}.methods").METHODS.values()
    homes = ["reduction.Reduction", "voltages.node_voltages", *(m.function for m in methods)]
    module = next(home.partition(".")[0] for home in homes if home.endswith(f".{name}"))
    return getattr(import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return __all__


class _Package(ModuleType):
    """Importing the module `auto` must not hide the function `auto`."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package
