"""What a user can ask of a job."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from romnet.base.errors import InputError
from romnet.base.output import StrPath

DEFAULT_FMAX = 10e9
DEFAULT_Z0 = 50.0


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command line's options under their own names. None leaves the choice to romnet.

    `fmax` is in hertz and `s0` in rad/s. Each of `ports` is "NODE" or "NODE,REF"; `z0` has one
    value for all ports, or one for each. `nets` are the globs of `--net`.
    """

    fmax: float | None = None
    tol: float = 1e-3
    order: int | None = None
    method: str = "auto"
    s0: Sequence[complex] = ()
    z0: Sequence[float] = ()
    subckt: str | None = None
    ports: Sequence[str] = ()
    keep: Sequence[str] = ()
    nets: Sequence[str] = ()
    merge_ohms: float | None = None
    dialect: str | None = None
    include_dirs: Sequence[StrPath] = ()
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for name in ("s0", "z0", "ports", "keep", "nets", "include_dirs"):
            value = getattr(self, name)
            single = isinstance(value, str) or not hasattr(value, "__len__")
            object.__setattr__(
                self, name, () if value is None else (value,) if single else (*value,)
            )
        positive = [(name, getattr(self, name)) for name in ("fmax", "tol", "order", "jobs")]
        for name, value in [*positive, *(("z0", z0) for z0 in self.z0)]:
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"--{name} must be positive and finite, not {value:g}")
        if self.merge_ohms is not None and not 0 <= self.merge_ohms < math.inf:
            raise InputError(f"--merge-ohms must be zero or positive, not {self.merge_ohms:g}")
