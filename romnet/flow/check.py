"""Judge a reduced file against its original, from the two files alone."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from romnet.base.errors import InputError, Location
from romnet.base.formats import Format
from romnet.base.output import StrPath
from romnet.base.parallel import workers
from romnet.base.progress import progress
from romnet.base.units import engineering
from romnet.flow.band import default_band
from romnet.flow.check_layout import check_layout, check_spef
from romnet.flow.check_ports import check_ports
from romnet.flow.check_result import Check
from romnet.flow.check_sides import Side
from romnet.flow.check_waves import add_ngspice, check_waveforms, pulse_bench
from romnet.flow.job import EVERY_SUBCKT, lone_macromodel, postlayout_options
from romnet.flow.load import input_format, load_deck
from romnet.flow.matrices import load_problem
from romnet.flow.options import DEFAULT_Z0, Options
from romnet.flow.spef import spef_circuit
from romnet.mna.immittance import immittance
from romnet.mna.matrix_files import files_of, read_system
from romnet.mna.stamp import port_impedances
from romnet.mna.system import DescriptorSystem
from romnet.netlist.analyses import analyses
from romnet.netlist.circuit import Circuit, Port
from romnet.netlist.deck import Deck, Definition, NotLinearError
from romnet.netlist.elaborate import choose, elaborate, node_index
from romnet.netlist.hierarchy import AmbiguousError
from romnet.netlist.macromodel import as_macromodel
from romnet.netlist.reader import parse_deck
from romnet.netlist.spef_reader import read_spef
from romnet.netlist.writer import write_subckt
from romnet.sim.touchstone_reader import Samples, read_touchstone

View: TypeAlias = Circuit | Samples | DescriptorSystem

_ONLY_FOR_REDUCING = "order", "s0", "method"


@dataclass(frozen=True, eq=False)
class _File:
    """A file and its format. A netlist has a `deck`."""

    path: StrPath
    kind: Format
    deck: Deck | None = None

    @classmethod
    def read(cls, path: StrPath, options: Options) -> "_File":
        kind = input_format(path)
        netlist = kind in (Format.SPICE, Format.DSPF)
        return cls(path, kind, load_deck(path, replace(options, nets=())) if netlist else None)

    @property
    def paths(self) -> tuple[Path, ...]:
        if self.deck is not None:
            return tuple(self.deck.files)
        return files_of(self.path) if self.kind is Format.MATRICES else (Path(self.path),)


def check_files(
    original: StrPath, reduced: StrPath, *, ngspice: bool = False, **options: Any
) -> Check:
    """Judge `reduced` against `original`, as `romnet check` does.

    Each is a netlist, or a Touchstone, SPEF or matrix file. The keywords are the fields of
    `Options` that the reduction had. With `ngspice`, both are also simulated there.

    >>> check = check_files("circuits/chip.sp", "chip.reduced.sp", fmax=10e9)
    >>> check.passed, check.error
    """
    if unused := [name for name in _ONLY_FOR_REDUCING if name in options]:
        raise InputError(f"a check has no use for the option {unused[0]!r}")
    asked = Options(**options)
    first = _File.read(original, asked)
    dialect = asked.dialect or (first.deck.dialect.name if _shows_dialect(first) else None)  # type: ignore[union-attr]
    second = _File.read(reduced, replace(asked, dialect=dialect))
    if asked.nets and Format.SPEF not in (first.kind, second.kind):
        raise InputError("--net picks nets of a SPEF file; for a netlist use --subckt")
    job = _Job(first, second, asked)
    with workers(asked.jobs, asked.scheduler):
        benches = job.benches() if ngspice else None
        check = job.run()
        if benches is not None:
            add_ngspice(check, *benches, job.banded())
    check.files, check.inputs = (str(original), str(reduced)), (*first.paths, *second.paths)
    check.chosen, check.notes = job.chosen, [*job.notes, *check.notes]
    if check.fmax is None:
        check.chosen.pop("fmax", None)
    return check


def _shows_dialect(file: _File) -> bool:
    """A reduction keeps the dialect, but may remove the cards that gave it away."""
    return file.deck is not None and bool(file.deck.evidence)


class _Job:
    def __init__(self, first: _File, second: _File, options: Options) -> None:
        self.first, self.second, self.options = first, second, options
        self.chosen: dict[str, str] = {}
        self.notes: list[str] = []
        if options.dialect is None and (deck := first.deck or second.deck) is not None:
            self.chosen["dialect"] = f"{deck.dialect.name}, {deck.evidence or 'the default'}"

    def banded(self, band: tuple[float, str] | None = None) -> Options:
        """The options, with a band if the user gave none."""
        if self.options.fmax is not None:
            return self.options
        fmax, why = band or default_band(self.first.deck)
        self.chosen["fmax"] = f"{engineering(fmax, 'Hz')}, {why}"
        return replace(self.options, fmax=fmax)

    def run(self) -> Check:
        first, second, options = self.first, self.second, self.options
        kinds = {first.kind, second.kind}
        if kinds & {Format.TOUCHSTONE, Format.MATRICES}:
            return self.by_ports()
        if kinds == {Format.SPEF}:
            return check_spef(read_spef(first.path), read_spef(second.path), self.banded())
        original, reduced = self.decks()
        if Format.SPEF in kinds:
            return check_layout(original, reduced, replace(self.banded(), keep=(), ports=()))
        if lone_macromodel(original, options) is not None:
            return self.by_ports()
        if options.ports or any(
            c.letter in "VP" and "port" in c.text.lower() for c in original.top.cards
        ):
            with suppress(NotLinearError, AmbiguousError):
                if (
                    choose(original, options.subckt, options.ports).is_top
                    and (found := self.by_ports_if_any()) is not None
                ):
                    return found
        check = check_layout(original, reduced, postlayout_options(self.banded()))
        if check.findings[0].passed:
            return check
        for other in (self.by_waveforms, self.by_ports_if_any):
            with suppress(NotLinearError, AmbiguousError):
                if (found := other()) is not None:
                    return found
        check.notes.append(
            "The parasitics were not compared, as the netlists differ in more than those."
            " --ngspice compares the waveforms of any two decks."
        )
        return check

    def decks(self) -> tuple[Deck, Deck]:
        """Both as netlists. A SPEF file is the subcircuit that `romnet reduce` makes of it."""
        return self._deck(self.first), self._deck(self.second)

    def _deck(self, file: _File) -> Deck:
        if file.deck is not None:
            return file.deck
        if file.kind is not Format.SPEF:
            raise InputError(
                f"ngspice cannot run a {file.kind.value} file", Location(str(file.path))
            )
        options = replace(postlayout_options(self.options), ports=())
        text = "* SPEF\n" + write_subckt(spef_circuit(file.path, options))
        return parse_deck(text, name=str(file.path), dialect="ngspice", quiet=True)

    def benches(self) -> tuple[Deck, Deck]:
        """What ngspice is to run."""
        original, reduced = self.decks()
        if original.top.has_elements and (analyses(original).tran or analyses(original).op):
            return original, reduced
        options, definitions = self.banded(), self._definitions(original, reduced)
        if len({len(definition.pins) for definition in definitions}) > 1:
            raise InputError("--ngspice needs two subcircuits with the same number of pins")
        names = list(definitions[0].pins)
        if not all(re.fullmatch(r"(?!gnd$)[a-z]\w*", name.lower(), re.ASCII) for name in names):
            names = [f"pin{k + 1}" for k in range(len(names))]
        return (
            pulse_bench(original, definitions[0], names, options),
            pulse_bench(reduced, definitions[1], names, options),
        )

    def by_waveforms(self) -> Check | None:
        original, reduced = self.decks()
        cards = analyses(original)
        if self.options.subckt or self.options.ports or not (cards.tran or cards.op):
            return None
        if not (original.top.has_elements and reduced.top.has_elements):
            return None
        return check_waveforms((self.first.path, self.second.path), original, reduced, self.options)

    def by_ports_if_any(self) -> Check | None:
        original, reduced = self.decks()
        if self.options.subckt == EVERY_SUBCKT or original.has_devices:
            return None
        definition = self._definitions(original, reduced)[0]
        return (
            self.by_ports()
            if elaborate(original, definition, ports=self.options.ports).ports
            else None
        )

    def _definitions(self, original: Deck, reduced: Deck) -> tuple[Definition, Definition]:
        """The reduced file's is the one of the same name, or else its only one."""
        old = choose(original, self.options.subckt, self.options.ports)
        if old.is_top and reduced.top.has_elements:
            return old, reduced.top
        if namesakes := reduced.top.children.get(old.name.lower()):
            return old, namesakes[0]
        new = choose(reduced, None if len(reduced.subckts) == 1 else self.options.subckt)
        note = f"The reduced subcircuit is called {new.name}, not {old.name}: rename its instances."
        if old.name and new.name and note not in self.notes:
            self.notes.append(note)
        return old, new

    def by_ports(self) -> Check:
        first, second = self.first, self.second
        if first.deck is not None and second.deck is not None:
            decks = first.deck, second.deck
            pairs = zip(decks, self._definitions(*decks), strict=True)
            views: list[View] = [self._circuit(deck, definition) for deck, definition in pairs]
        else:
            views = [self._view(first), self._view(second)]
        band = None
        if tops := [view.frequencies[-1] for view in views if isinstance(view, Samples)]:
            band = float(min(tops)) or 1.0, "the top of the Touchstone file"
        elif first.kind is Format.MATRICES and self.options.fmax is None:
            problem = load_problem(first.path, Options(z0=self.options.z0))
            band = problem.fmax, problem.chosen["fmax"].partition(", ")[2]
        z0, own_level = self._references(views)
        make = self._side_maker(self.banded(band), z0, own_level)
        original = make(views[0], first, terminate=bool(self.options.z0))
        reduced = make(views[1], second, terminate=bool(original.z0))
        if original.z0 or not reduced.z0:
            return check_ports(original, reduced)
        form = immittance(original.system) if original.system is not None else None
        if form is None:
            cause = "these matrices have no ports, so only other matrices compare with them"
            raise InputError(cause, Location(str(first.path)))
        return check_ports(original, reduced, form.admittance)

    def _circuit(self, deck: Deck, definition: Definition) -> Circuit:
        """The global nodes that a subcircuit touches are ports too."""
        circuit = elaborate(deck, definition, ports=self.options.ports)
        if self.options.ports or len(self.options.z0) > 1 or not deck.symbols.globals - {0}:
            return circuit
        if (whole := as_macromodel(deck, definition)) is None:
            return circuit
        names = sorted((whole.nodes[k] for k in whole.pins[len(definition.pins) :]), key=str.lower)
        index = node_index(deck, circuit)
        return replace(circuit, ports=(*circuit.ports, *(Port(n, index[n.lower()]) for n in names)))

    def _view(self, file: _File) -> View:
        progress("reading")
        if file.kind is Format.TOUCHSTONE:
            return read_touchstone(file.path)
        if file.kind is Format.MATRICES:
            return read_system(file.path)
        if file.deck is None:
            return spef_circuit(file.path, self.options)
        return elaborate(file.deck, self.options.subckt, ports=self.options.ports)

    def _references(self, views: list[View]) -> tuple[tuple[float, ...], bool]:
        """The impedances that the user or a file chose; else 50 Ω, and the network's own level."""
        if self.options.z0:
            return tuple(self.options.z0), False
        fixed_first = sorted(views, key=lambda view: not isinstance(view, DescriptorSystem))
        for view in fixed_first:
            if isinstance(view, Circuit):
                if any(port.z0 for port in view.ports):
                    return tuple(port_impedances(view)), False
            elif (
                z0 := view.z0 if isinstance(view, Samples) else view.ports and view.ports.z0
            ) and (set(z0) != {DEFAULT_Z0}):
                return z0, False
        return (DEFAULT_Z0,), not isinstance(views[0], DescriptorSystem)

    def _side_maker(
        self, options: Options, z0: tuple[float, ...], own_level: bool
    ) -> Callable[..., Side]:
        fmax, tol = options.fmax or 1.0, options.tol

        def each(count: int, file: _File) -> tuple[float, ...]:
            if len(z0) not in (1, count) and file is self.first:
                raise InputError(f"there are {len(z0)} values of z0, but {count} ports")
            return tuple(np.resize(z0, count).tolist())

        def make(view: View, file: _File, *, terminate: bool) -> Side:
            if isinstance(view, Circuit):
                return Side.of_circuit(view, each(len(view.ports), file), fmax, tol, own_level)
            if isinstance(view, Samples):
                samples = view.renormalized(each(len(view.z0), file))
                known = {"z0": samples.z0, "names": samples.names, "own_level": own_level}
                return Side(fmax=fmax, tol=tol, samples=samples, **known)  # type: ignore[arg-type]
            wanted = each(view.inputs, file) if terminate or view.ports else ()
            system = load_problem(file.path, Options(fmax=fmax, z0=wanted)).system
            side = Side.of_system(system, fmax, tol, own_level)
            return side if view.ports else replace(side, names=())

        return make
