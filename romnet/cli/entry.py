"""Parse the command line, run one command, and turn its outcome into an exit status.

Each command is a module with `configure(parser)` and `run(arguments) -> int`. Commands import
the numerical layers inside `run`, so that `romnet --help` answers at once.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from romnet.base.errors import InputError, RomnetError
from romnet.base.version import __version__
from romnet.cli.console import complain, console_session

COMMANDS = {
    "reduce": "write a smaller netlist, a Touchstone file or a matrix model",
    "ac": "sweep the S-parameters exactly, with no reduction",
    "tran": "simulate the transient of a linear deck",
    "check": "judge a reduced file against its original: error, DC and passivity",
    "compare": "run the methods side by side: order, error and time",
    "info": "show counts, ports, index, and what would be reduced",
}


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="romnet",
        description="Make parasitic netlists simulate faster, with a measured error.",
        epilog="Exit status: 0 done; 1 a tolerance or check was not met; 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"romnet {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in words[:1]:
            module = import_module(f"romnet.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    try:
        arguments = _parser(words).parse_args(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with console_session():
            return int(arguments.run(arguments))
    except RomnetError as error:
        complain(str(error))
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        complain("out of memory")
        return 2
    except KeyboardInterrupt:
        complain("interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
