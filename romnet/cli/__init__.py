"""The command line: arguments and printing only."""

from romnet.cli.entry import main

__all__ = ["main"]
