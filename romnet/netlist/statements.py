"""The `*|` statements of DSPF, which a simulator takes for comments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from romnet.base.errors import InputError
from romnet.netlist.deck import Deck, Definition

_STATEMENT = re.compile(
    rb"\*\|[ \t]*(\w*)[ \t]*\(?[ \t]*([^\s()]*)[^\n]*\n?(?:[ \t]*\*\|?\+[^\n]*\n?)*"
)


class Statement(NamedTuple):
    """`*|KIND name ...` between two origins. `kind` is in upper case."""

    kind: str
    name: str
    start: int
    end: int


def statements(deck: Deck, definition: Definition | None = None) -> Iterator[Statement]:
    """Those of a DSPF file, or those that stand between a subcircuit's first and last card."""
    if not deck.is_dspf:
        return
    data = deck.sources.texts[0].data
    start, end = 0, len(data)
    if definition and definition.header and definition.footer:
        start, end = definition.header.origin, definition.footer.origin
    for match in _STATEMENT.finditer(data, start, end):
        line = data.rfind(b"\n", 0, match.start()) + 1
        if not data[line : match.start()].strip():
            yield Statement(match[1].decode().upper(), match[2].decode(), line, match.end())


def held_by_statements(deck: Deck, definition: Definition) -> tuple[set[str], set[str]]:
    """The lower-case names of nets, ports and grounds, and those of instance pins."""
    named = {net.lower() for net in deck.ground_nets}
    pins: set[str] = set()
    nets: dict[str, str] = {}
    for statement in statements(deck, definition) if definition.has_elements else ():
        name = statement.name.lower()
        if statement.kind == "NET" and nets.setdefault(name, statement.name) != statement.name:
            cause = (
                f"nets {nets[name]} and {statement.name} are one node to SPICE, which ignores case"
            )
            raise InputError(cause, deck.sources.locate(statement.start))
        if name and statement.kind in ("NET", "P", "I"):
            (pins if statement.kind == "I" else named).add(name)
    return named, pins
