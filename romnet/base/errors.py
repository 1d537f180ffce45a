"""The exceptions that romnet raises on purpose, and the logger that carries its warnings."""

import logging
from dataclasses import dataclass

log = logging.getLogger("romnet")


@dataclass(frozen=True)
class Location:
    """A place in a user's file. `line` counts physical lines from 1."""

    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


class RomnetError(Exception):
    """A failure with a message written for the user."""

    def __init__(self, cause: str, where: Location | None = None) -> None:
        super().__init__(cause, where)
        self.cause = cause
        self.where = where

    def __str__(self) -> str:
        return self.cause if self.where is None else f"{self.where}: {self.cause}"


class InputError(RomnetError, ValueError):
    """A file or an option is wrong, or asks for something that cannot be done (exit status 2)."""


class SingularError(InputError):
    """The equations have no unique solution."""


class ConvergenceError(RomnetError, ArithmeticError):
    """An iteration failed and left nothing usable (exit status 1)."""
