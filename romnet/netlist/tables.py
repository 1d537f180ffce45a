"""From gathered elements to a Circuit: fill the tables, number the nodes, resolve references."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from romnet.base.errors import InputError
from romnet.netlist.circuit import Circuit, Elements, Port, TransmissionLine
from romnet.netlist.deck import Card, Run
from romnet.netlist.elements import Part
from romnet.netlist.flatten import End, Gathered
from romnet.netlist.graph import connected
from romnet.netlist.names import Names
from romnet.netlist.scan import PLAIN_LETTERS, Plain
from romnet.netlist.sources import amplified
from romnet.netlist.words import Array, name_hashes, ranges

# How many of an element's words are nodes, and the power of `m=` that scales its value.
_NODES = dict.fromkeys("PRCLVIFH", 2) | dict.fromkeys("EGT", 4) | {"K": 0}
_POWERS = dict.fromkeys("RLHT", -1) | dict.fromkeys("CIG", 1)
_REFERS_TO = {"K": "L", "F": "V", "H": "V"}


@dataclass(eq=False)
class Rows:
    """The elements of one letter. `symbols` and `words` (handles) have a column for each link."""

    visit: Array
    origin: Array
    name: Array
    key: Array
    label: Array
    value: Array
    symbols: Array
    words: Array


@dataclass(frozen=True, eq=False)
class Flat:
    """A circuit, with each node's symbol in the root (or -1), each element's name hash and visit,
    and the first name by which its cards call ground.
    """

    circuit: Circuit
    symbols: Array
    keys: dict[str, Array]
    visits: dict[str, Array]
    ground: str


def build(gathered: Gathered, name: str = "", pins: Sequence[str] = ()) -> Flat:
    """The flat circuit. Its ports are those of the port cards, if there are any."""
    deck = gathered.context.deck
    parts = defaultdict(list)
    for entry in sorted(gathered.parts, key=lambda entry: (entry[0], entry[1].origin)):
        parts[entry[2].letter].append(entry)
    pieces = _plain_rows(gathered.runs)
    for letter, entries in parts.items():
        pieces[letter].append(_part_rows(gathered, entries))
    rows = {letter: _joined(pieces.pop(letter)) for letter in _NODES if letter in pieces}
    nodes, symbols, pin_nodes, links = _number_nodes(gathered, rows, pins)
    copies, tables = np.array(gathered.copies), {}
    for letter, found in rows.items():
        lead = letter + deck.dialect.separator
        names = Names(deck.sources, found.name, found.visit, gathered.paths, lead)
        values = found.value * copies[found.visit] ** _POWERS.get(letter, 0)
        tables[letter] = Elements(names, links[letter], values, found.origin)
        _check_table(gathered, letter, tables[letter], found)
    for letter in sorted(_REFERS_TO.keys() & rows.keys()):
        tables[letter] = _resolved(gathered, letter, tables, rows)
    waveforms = {}
    for letter in sorted(parts.keys() & "VI"):
        slow = np.flatnonzero(rows[letter].name < 0).tolist()
        for row, (visit, _, part) in zip(slow, parts[letter], strict=True):
            factor = gathered.copies[visit] if letter == "I" else 1.0
            if part.waveform:
                waveforms[letter, row] = amplified(part.waveform, factor)
    lines, ports = tables.pop("T", None), tables.pop("P", None)
    circuit = Circuit(
        nodes,
        name,
        tuple(pin_nodes.tolist()),
        _ports(ports, parts["P"]) if ports else (),
        lines=_lines(lines, parts["T"]) if lines else (),
        waveforms=waveforms,
        locate=deck.sources.locate,
        **tables,
    )
    keys = {letter: found.key for letter, found in rows.items()}
    visits = {letter: found.visit for letter, found in rows.items()}
    return Flat(circuit, symbols, keys, visits, _ground_name(gathered, rows))


def _ground_name(gathered: Gathered, rows: dict[str, Rows]) -> str:
    """`gnd` stays `gnd`, for the sake of a simulator that takes it for an ordinary node."""
    for found in rows.values():
        if (grounded := found.symbols == 0).any():
            return gathered.context.deck.sources.word(int(found.words.flat[grounded.argmax()]))
    return "0"


def _ports(table: Elements, entries: list[tuple[int, Card, Part]]) -> tuple[Port, ...]:
    order = sorted(range(len(table)), key=lambda k: entries[k][2].extra or 0)
    ends, levels = table.links.tolist(), table.values.tolist()
    return tuple(Port(table.names[k], ends[k][0], ends[k][1], levels[k]) for k in order)


def _lines(table: Elements, entries: list[tuple[int, Card, Part]]) -> tuple[TransmissionLine, ...]:
    columns = table.names, table.links.tolist(), table.values.tolist(), entries
    return tuple(
        TransmissionLine(name, tuple(ends), impedance, part.extra or 0.0, card.origin)
        for name, ends, impedance, (_, card, part) in zip(*columns, strict=True)
    )


def _plain_rows(runs: list[tuple[int, Run]]) -> dict[str, list[Rows]]:
    by_file: dict[Plain, list[tuple[int, ...]]] = defaultdict(list)
    for visit, run in runs:
        by_file[run.plain].append((run.start, run.stop, visit, run.base))
    pieces = defaultdict(list)
    for plain, entries in by_file.items():
        starts, stops, visits, bases = np.array(entries).T
        every = ranges(starts, stops)
        owners = np.repeat(np.arange(len(starts), dtype=np.int32), stops - starts)
        letters = plain.letter[every]
        for letter in PLAIN_LETTERS:
            chosen = letters == ord(letter)
            if chosen.any():
                k, owner = every[chosen], owners[chosen]
                origin = plain.start[k] + bases[owner]
                words = origin[:, None] + plain.columns.take(k, axis=0)
                columns = plain.key[k], plain.label[k], plain.value[k], plain.links.take(k, axis=0)
                visit = visits.astype(np.int32)[owner]
                pieces[letter].append(Rows(visit, origin, origin, *columns, words))
    return pieces


def _part_rows(gathered: Gathered, entries: list[tuple[int, Card, Part]]) -> Rows:
    deck = gathered.context.deck
    symbols, handle = deck.symbols, deck.sources.handle
    visits, cards, parts = zip(*entries, strict=True)
    names = [part.name.lower() for part in parts]
    words = [word for part in parts for word in part.words]
    return Rows(
        visit=np.array(visits, np.int32),
        origin=np.array([card.origin for card in cards], np.int64),
        name=np.array([handle(part.name) for part in parts], np.int64),
        key=name_hashes(names),
        label=np.array([symbols[n] if parts[0].letter in "LV" else 0 for n in names], np.int32),
        value=np.array([part.value for part in parts], float),
        symbols=np.array([symbols[w.lower()] for w in words], np.int32).reshape(len(parts), -1),
        words=np.array([handle(word) for word in words], np.int64).reshape(len(parts), -1),
    )


def _joined(pieces: list[Rows]) -> Rows:
    """One table, in the order of visits and then of cards, whichever lane a card took."""
    if len(pieces) == 1 and (np.diff(pieces[0].visit) >= 0).all():
        return pieces[0]
    columns = {c.name: np.concatenate([getattr(p, c.name) for p in pieces]) for c in fields(Rows)}
    order = np.lexsort((columns["origin"], columns["visit"]))
    return Rows(**{name: columns.pop(name).take(order, axis=0) for name in list(columns)})


def _keys(gathered: Gathered, visits: Array, symbols: Array) -> Array:
    """A number for each name of each visit. Ground and globals belong to the root."""
    if len(gathered.paths) == 1:
        return symbols
    shared = np.isin(symbols, [0, *gathered.context.deck.symbols.globals])
    return np.where(shared, 0, visits).astype(np.int64) << 32 | symbols


def _factorize(keys: Array) -> tuple[Array, Array]:
    """The place of each distinct key's first use, in order, and each key's rank in that list."""
    if (size := int(keys.max()) + 1) > 4 * len(keys):
        keys = np.unique(keys, return_inverse=True)[1]
        size = len(keys)
    first = np.full(size, len(keys))
    np.minimum.at(first, keys, np.arange(len(keys)))
    places = np.sort(first[first < len(keys)])
    first[keys[places]] = np.arange(len(places))
    return places, first[keys]


def _path_joints(gathered: Gathered) -> list[tuple[End, End]]:
    """A node named `x1.m` is the inner node m of the instance x1, if there is such an instance."""
    symbols, joints = gathered.context.deck.symbols, []
    if not symbols.paths or len(gathered.paths) == 1:
        return []
    separator = symbols.dialect.separator
    visits = {path.lower(): visit for visit, path in enumerate(gathered.paths)}
    pins = {(inner.visit, inner.word.lower()) for _, inner in gathered.joints}
    for path, child in visits.items():
        outer, dot, name = path[:-1].rpartition(separator)
        for word in symbols.paths.get(name, ()) if outer + dot in visits else ():
            steps, _, leaf = f"{outer}{dot}{word}".rpartition(separator)
            deepest = visits.get(steps + separator)
            there = End(child, word[len(name) + 1 :]) if deepest is None else End(deepest, leaf)
            symbol = symbols.find(there.word)
            if symbol and symbol not in symbols.globals and there not in pins:
                joints.append((End(visits[outer + dot], word), there))
    return joints


def _number_nodes(
    gathered: Gathered, rows: dict[str, Rows], pins: Sequence[str]
) -> tuple[Names, Array, Array, dict[str, Array]]:
    """Ground, the pins, then the other nodes in order of use, each under its outermost name."""
    deck = gathered.context.deck

    def listed(ends: list[End]) -> tuple[Array, Array]:
        symbols = np.array([deck.symbols[end.word.lower()] for end in ends], np.int32)
        words = np.array([deck.sources.handle(end.word) for end in ends], np.int64)
        return _keys(gathered, np.array([end.visit for end in ends], np.int32), symbols), words

    blocks = [listed([End(0, word) for word in ("0", *pins)])]
    for letter, found in rows.items():
        keys = _keys(gathered, found.visit[:, None], found.symbols[:, : _NODES[letter]])
        blocks.append((keys.ravel(), found.words[:, : _NODES[letter]].ravel()))
    blocks.append(
        listed([end for pair in gathered.joints + _path_joints(gathered) for end in pair])
    )
    keys = np.concatenate([keys for keys, _ in blocks])
    bounds = np.cumsum([0, *(len(words) for _, words in blocks)])
    places, numbers = _factorize(keys)
    if bounds[-1] > bounds[-2]:
        groups = connected(len(places), numbers[bounds[-2] :].reshape(-1, 2))
        order = np.lexsort((keys[places].astype(np.int64) >> 32, groups))
        leaders = order[np.unique(groups[order], return_index=True)[1]]
        used = np.zeros(len(leaders), bool)
        used[groups[numbers[: bounds[-2]]]] = True
        places, numbers = places[leaders[used]], (np.cumsum(used) - 1)[groups[numbers]]
    handles = np.empty(len(places), np.int64)
    for (_, words), start in zip(blocks, bounds, strict=False):
        inside = (places >= start) & (places < start + len(words))
        handles[inside] = words[places[inside] - start]
    chosen = keys[places].astype(np.int64)
    names = Names(deck.sources, handles, (chosen >> 32).astype(np.int32), gathered.paths)
    _, pin_nodes, *ends, _ = np.split(numbers, [1, *bounds[1:-1]])
    links = {
        letter: nodes.reshape(len(rows[letter].value), _NODES[letter])
        for letter, nodes in zip(rows, ends, strict=True)
    }
    return names, np.where(chosen >> 32, -1, chosen), pin_nodes, links


def _check_table(gathered: Gathered, letter: str, table: Elements, rows: Rows) -> None:
    deck = gathered.context.deck

    def fail(row: int, cause: str) -> InputError:
        return InputError(cause, deck.sources.locate(int(rows.origin[row])))

    keys = np.sort(rows.key + rows.visit)
    if len(twice := keys[1:][keys[1:] == keys[:-1]]):
        seen = set()
        for row in np.flatnonzero(np.isin(rows.key + rows.visit, twice)).tolist():
            if (name := table.names[row]).lower() in seen:
                raise fail(row, f"the name {name} is used twice")
            seen.add(name.lower())
    if letter == "K" and len(large := np.flatnonzero(abs(table.values) > 1)):
        name, value = table.names[large[0]], table.values[large[0]]
        raise fail(large[0], f"{name} has a coupling of {value:g}, which cannot exceed 1")
    if letter == "R" and deck.dialect.name == "ngspice" and not table.values.all():
        row = int(np.argmin(table.values != 0))
        message = f"{table.names[row]} has 0 Ω, which is read as a short; ngspice would take 1 mΩ"
        deck.reading.warn("zero", lambda: fail(row, "").where, f"{message} (see --dialect)")


def _resolved(
    gathered: Gathered, letter: str, tables: dict[str, Elements], rows: dict[str, Rows]
) -> Elements:
    """The table of K, F or H, with the rows of the elements that it names among its links."""
    deck, kind, table, own = gathered.context.deck, _REFERS_TO[letter], tables[letter], rows[letter]
    wanted = own.visit[:, None].astype(np.int64) << 32 | own.symbols[:, _NODES[letter] :]
    found = np.full(wanted.shape, -1)
    if kind in rows:
        keys = rows[kind].visit.astype(np.int64) << 32 | rows[kind].label
        order = np.argsort(keys)
        nearest = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        found = np.where(keys[nearest] == wanted, nearest, -1)
    missing = np.argwhere(found < 0).tolist()
    names = tables[kind].names if missing and kind in tables else ()
    by_path = {element_path(name): row for row, name in enumerate(names)}
    for row, column in missing:
        word = deck.sources.word(int(own.words[row, _NODES[letter] + column]))
        path = (gathered.paths[own.visit[row]].lower() + element_path(word)).replace(":", ".")
        if path not in by_path:
            what = "inductor" if kind == "L" else "voltage source"
            cause = f"{table.names[row]} names the {what} {word}, which does not exist"
            raise InputError(cause, deck.sources.locate(int(own.origin[row])))
        found[row, column] = by_path[path]
    if letter == "K" and len(same := np.flatnonzero(found[:, 0] == found[:, 1])):
        cause = f"{table.names[same[0]]} couples an inductor to itself"
        raise InputError(cause, deck.sources.locate(int(own.origin[same[0]])))
    return Elements(table.names, np.hstack([table.links, found]), table.values, table.origins)


def element_path(name: str) -> str:
    """One spelling for `L.x1.L2`, `x1.l2` and `X1:L2`."""
    path = name.lower().replace(":", ".")
    return path[2:] if path[1:3] == ".x" else path
