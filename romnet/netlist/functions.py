"""The operators and functions that an expression may use."""

import math
import operator
from collections.abc import Callable

import numpy as np


def _table(x: float, *points: float) -> float:
    return float(np.interp(x, points[0::2], points[1::2]))


def _sign(x: float, like: float | None = None) -> float:
    return float(np.sign(x)) if like is None else math.copysign(x, like)


OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "^": lambda a, b: bool(a) != bool(b),
    **dict.fromkeys(("!=", "<>"), operator.ne),
    **dict.fromkeys(("&&", "&"), lambda a, b: bool(a and b)),
    **dict.fromkeys(("||", "|"), lambda a, b: bool(a or b)),
}

_FROM_MATH = "sqrt exp log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"

FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in f"{_FROM_MATH} floor ceil pow hypot".split()},
    "abs": abs,
    "min": min,
    "max": max,
    "ln": lambda x: math.log(x),
    "arctan": math.atan,
    "int": math.trunc,
    "nint": lambda x: round(x),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "sqr": lambda x: x * x,
    "db": lambda x: 20 * math.log10(abs(x)),
    "sgn": _sign,
    "sign": _sign,
    "pwr": lambda x, y: math.pow(abs(x), y),
    "pwrs": lambda x, y: math.copysign(math.pow(abs(x), y), x),
    "limit": lambda x, low, high: sorted((x, low, high))[1],
    "u": lambda x: x > 0,
    "uramp": lambda x: max(x, 0),
    "table": _table,
}

# Monte Carlo functions, and whether their first argument is the nominal value (if not, 0 is).
RANDOM = dict.fromkeys(("agauss", "gauss", "aunif", "unif", "limit", "mc"), True) | {"flat": False}
