"""The job for a netlist with devices: reduce the parasitics among them, and keep all else."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from romnet import __version__
from romnet.base.errors import InputError, Location
from romnet.base.formats import Format, format_of
from romnet.base.output import STANDARD_STREAM, Content, StrPath
from romnet.base.progress import progress
from romnet.base.units import engineering
from romnet.flow.options import DEFAULT_FMAX, DEFAULT_Z0, Options
from romnet.flow.postlayout_parts import FEW_TERMINALS, Projection, attach, project_parts
from romnet.flow.postlayout_stack import Stack
from romnet.flow.result import NetResult, Result
from romnet.linalg.arrays import Array
from romnet.mna.network import (
    counts_in_use,
    find_nets,
    first_of_each,
    join,
    nodes_in_use,
    touched,
    unnamed,
)
from romnet.netlist.circuit import Circuit
from romnet.netlist.deck import Deck
from romnet.netlist.regions import linear_regions
from romnet.netlist.rewrite import Replacement, rewrite
from romnet.reduce.cost import DEVICE_COST, simulation_cost
from romnet.reduce.eliminate import Elimination, as_mesh, eliminate, with_mesh
from romnet.reduce.merge import merge_close, merge_unbounded
from romnet.sim.network_passivity import is_passive_network
from romnet.sim.terminals import TerminalMeasure, measure_in_words

_DEVICE_ELEMENTS = 30  # a transistor costs about as much as this many parasitics
_HINTED_OHMS = 1.0
_HINTED_GAIN = 1.5


@dataclass(kw_only=True, eq=False)
class TextResult(Result):
    """`writers` has a function for each format that the result can take; the first is its own."""

    writers: dict[Format, Callable[[Path], bytes]]

    def _render(self, path: Path, frequencies: ArrayLike | None) -> dict[StrPath, Content]:
        kind = next(iter(self.writers)) if str(path) == STANDARD_STREAM else format_of(path)
        if kind not in self.writers:
            raise InputError(f"this result cannot be written as {kind.value}", Location(str(path)))
        return {path: self.writers[kind](path)}


@dataclass(frozen=True, eq=False)
class _Merging:
    """The network after `--merge-ohms`. Node k became `target[k]`."""

    circuit: Circuit
    terminals: Array
    target: Array
    pins: int = 0
    error: float = 0.0


def reduce_postlayout(deck: Deck, options: Options, output_format: Format = Format.SPICE) -> Result:
    """Reduce the R, C, L and K of every definition in use, once each."""
    method = options.method
    if deck.is_dspf or output_format is Format.DSPF:
        if method not in ("auto", "eliminate"):
            raise InputError(f"DSPF holds nets of R and C, which --method {method} does not give")
        options = replace(options, method="eliminate")
    progress("finding the linear parts")
    stack = Stack(linear_regions(deck, keep=options.keep, subckt=options.subckt))
    fmax, z0 = options.fmax or DEFAULT_FMAX, reference_impedances(stack, options)
    merging = _merge(stack, options, fmax)
    total = sum(
        (region.circuit.counts()["elements"] + _DEVICE_ELEMENTS * region.devices) * region.instances
        for region in stack.regions
    )
    models, rest = project_parts(
        merging.circuit, merging.terminals, stack.instances, total, options
    )
    if options.method == "none":
        nets = find_nets(rest)
        thinned = Elimination(rest, nets, np.zeros(nets.max() + 1))
    else:
        thinned = eliminate(rest, merging.terminals, fmax=fmax, tol=options.tol, z0=z0)
    replacements, changed = _replacements(stack, thinned.circuit, models, merging)

    errors = thinned.errors[thinned.nets] * changed
    for found in models:
        errors[found.part.nodes[1:]] = np.maximum(errors[found.part.nodes[1:]], found.error)
    rows = _net_results(stack, thinned.circuit, models, errors, changed)
    worst = max(rows, key=lambda net: net.error, default=NetResult("", 0, 0, 0.0))
    passive = _passive(
        [is_passive_network(thinned.circuit, merging.terminals), *(m.model.passive for m in models)]
    )
    after = {id(new.region): new.circuit for new in replacements}
    counts = _counts(after.get(id(region), region.circuit) for region in stack.regions)
    header = [
        f"Parasitics reduced by romnet {__version__}: error {worst.error:.2e},"
        f" from 0 to {engineering(fmax, 'Hz')}"
        + (f", nodes within {options.merge_ohms:g} ohm merged" if options.merge_ohms else "")
    ]
    sound = all(m.model.reduction.converged and m.model.verdict.stable for m in models)
    return TextResult(
        method=method,
        order=counts["nodes"] + counts.get("L", 0),
        error=worst.error,
        measure=measure_in_words(merging.terminals, z0)
        + ", or in S of a projected part" * bool(models)
        + ", after merging" * (options.merge_ohms is not None),
        tol=options.tol,
        fmax=fmax,
        met=worst.error <= options.tol and sound,
        passive=passive,
        before=counts_in_use(stack.circuit),
        after=counts,
        notes=_notes(stack, options, merging, models, thinned.circuit, bool(replacements))
        + passivity_notes(passive, stack.circuit, stack.terminals),
        details=_sizes(stack)
        | {"worst_net": worst.name if worst.error else None, "projected": len(models)}
        | (
            {}
            if options.merge_ohms is None
            else {"merged_pins": merging.pins, "merge_error": merging.error}
        ),
        nets=rows,
        writers=dict.fromkeys(
            [Format.SPICE] if models else [Format.SPICE, Format.DSPF],
            partial(rewrite, deck, replacements, comments=header * bool(replacements)),
        ),
    )


def describe_postlayout(deck: Deck, options: Options) -> dict[str, Any]:
    """What `reduce_postlayout` would work on, without reducing it.

    `parasitics` counts nodes and elements. `inner_nodes` are those that may go.
    """
    stack = Stack(linear_regions(deck, keep=options.keep, subckt=options.subckt))
    used = nodes_in_use(stack.circuit)
    return _sizes(stack) | {
        "parasitics": counts_in_use(stack.circuit),
        "inner_nodes": int((used & ~stack.terminals).sum()),
        "nets": len(np.unique(find_nets(stack.circuit)[used])),
    }


def passivity_notes(passive: bool | None, original: Circuit, terminals: Array) -> list[str]:
    """Say why a reduced network is not known to be passive, and whether the input is to blame."""
    if passive:
        return []
    if is_passive_network(original, terminals):
        return ["The result is not known to be passive, although the input is."]
    verdict = "is not" if passive is False else "may not be"
    return [f"The input has negative values or too strong couplings: it {verdict} passive."]


def _sizes(stack: Stack) -> dict[str, Any]:
    return {
        "definitions": len(stack.regions),
        "devices": sum(region.devices for region in stack.regions),
        "terminals": int((stack.terminals & nodes_in_use(stack.circuit)).sum()),
    }


def reference_impedances(stack: Stack, options: Options) -> Sequence[float | Array]:
    """The impedances to measure at, besides each net's own. Without devices, S at 50 Ω counts."""
    if not options.z0:
        return [] if any(region.devices for region in stack.regions) else [DEFAULT_Z0]
    pins = stack.regions[0].circuit.pins if len(stack.regions) == 1 else ()
    if len(pins) != len(options.z0):
        return sorted({min(options.z0), max(options.z0)})
    z0 = np.full(len(stack), DEFAULT_Z0)
    z0[list(pins)] = options.z0
    return [z0]


def _merge(stack: Stack, options: Options, fmax: float) -> _Merging:
    circuit, terminals, nodes = stack.circuit, stack.terminals, np.arange(len(stack))
    if options.merge_ohms is None:
        return _Merging(circuit, terminals, nodes)
    progress("merging")
    merged, target = merge_close(circuit, terminals, stack.unmergeable(), options.merge_ohms)
    error = TerminalMeasure(circuit, terminals, fmax).errors(merged, target).max()
    kept = terminals & (target == nodes)
    return _Merging(merged, kept, target, int(terminals.sum() - kept.sum()), float(error))


def _replacements(
    stack: Stack, circuit: Circuit, models: Sequence[Projection], merging: _Merging
) -> tuple[list[Replacement], Array]:
    """The regions that have become cheaper, and a mask of their nodes."""

    def weight(circuit: Circuit) -> int:
        counts = counts_in_use(circuit)
        return counts["elements"] + counts["nodes"]

    replacements, changed = [], np.zeros(len(stack), bool)
    for k, (region, part) in enumerate(zip(stack.regions, stack.split(circuit), strict=True)):
        own = [found for found in models if stack.region_of[found.part.nodes[-1]] == k]
        nodes = stack.numbers(k)
        moved = (stack.terminals[nodes] & ~merging.terminals[nodes]).any()
        if own or moved or weight(part) < weight(region.circuit):
            part = attach(part, [(m.model.circuit, stack.local(k, m.part.terminals)) for m in own])
            merged = stack.local(k, merging.target[nodes]) if moved else None
            replacements.append(Replacement(region, part, merged))
            changed[nodes[1:]] = True
    return replacements, changed


def _counts(circuits: Iterable[Circuit]) -> dict[str, int]:
    total = Counter(nodes=0, elements=0)
    for circuit in circuits:
        total.update(counts_in_use(circuit))
    return dict(total)


def _passive(verdicts: Sequence[bool | None]) -> bool | None:
    return True if all(verdicts) else False if False in verdicts else None


def elements_by_net(circuit: Circuit, nets: Array) -> Array:
    """How many R, C and L each net has. A coupling capacitor counts for one of its two."""
    links = np.concatenate([circuit.R.links, circuit.C.links, circuit.L.links])
    return np.bincount(np.maximum(*nets[links].T), minlength=nets.max() + 1)


def _net_results(
    stack: Stack, reduced: Circuit, models: Sequence[Projection], errors: Array, changed: Array
) -> list[NetResult]:
    """`errors` and `changed` are given by node. A net goes by the name of its most public node."""
    nets = find_nets(stack.circuit)
    before, after = elements_by_net(stack.circuit, nets), elements_by_net(reduced, nets)
    for found in models:
        home = np.unique(nets[found.part.nodes[len(found.part.terminals) :]])
        after[home] += found.model.circuit.counts()["elements"] // len(home)
    worst = np.zeros(len(before))
    np.maximum.at(worst, nets, errors)
    leaders = first_of_each(nets, ~stack.fixed, ~stack.terminals)
    after = np.where(changed[leaders], after, before)
    listed = touched(len(before), nets[nodes_in_use(stack.circuit)])
    columns = (column[listed].tolist() for column in (leaders, before, after, worst))
    return [NetResult(stack[node], *row) for node, *row in zip(*columns, strict=True)]


def _notes(
    stack: Stack,
    options: Options,
    merging: _Merging,
    models: Sequence[Projection],
    reduced: Circuit,
    changed: bool,
) -> list[str]:
    notes = [note for found in models for note in found.model.reduction.notes]
    if not stack.regions:
        notes.append("There are no parasitics that may be changed; the netlist is left as it is.")
    elif not changed and options.method != "none":
        notes.append(
            "Nothing would simulate faster within the tolerance; the netlist is left as it is."
        )
    if models:
        orders = sum(found.model.order for found in models)
        notes.append(f"Projected parts: {len(models)}, with {orders} states in all.")
    elif options.method not in ("eliminate", "none") and (
        options.method != "auto" or options.order
    ):
        notes.append(
            f"No part with up to {FEW_TERMINALS} terminals has enough inner nodes to be projected,"
            " so nodes were only eliminated."
        )
    if options.method == "eliminate" and options.order:
        notes.append("--order has no effect on node elimination; --tol and --fmax set the size.")
    if any(len(found.model.circuit.G) for found in models):
        notes.append("A projected part uses controlled sources, so it does not keep thermal noise.")
    if options.merge_ohms is not None:
        notes.append(
            f"--merge-ohms merged {merging.pins:,} device pins away. Merging changes DC resistances"
            f" and has an error of its own, {merging.error:.2e}, which --tol does not limit."
        )
    elif (gain := _merging_gain(stack, reduced)) >= _HINTED_GAIN:
        notes.append(
            f"Many nodes lie within {_HINTED_OHMS:g} Ω of each other: --merge-ohms {_HINTED_OHMS:g}"
            f" may simulate up to {gain:.1f} times faster again, but changes DC resistances."
        )
    return list(dict.fromkeys(notes))


def _merging_gain(stack: Stack, circuit: Circuit) -> float:
    """The estimated speed-up of the whole deck from merging; the devices set its ceiling."""
    links = stack.device_links()
    if not len(links) or not (circuit.R.values <= _HINTED_OHMS).any():
        return 1.0
    # The devices' entries in the matrix decide how it fills in, so capacitors stand in for them.
    circuit = replace(circuit, C=join(circuit.C, unnamed(links, np.ones(len(links)))))
    merged = merge_unbounded(circuit, _HINTED_OHMS)
    devices = DEVICE_COST * sum(region.devices for region in stack.regions)
    now, then = (devices + simulation_cost(with_mesh(c, as_mesh(c))) for c in (circuit, merged))
    return now / then
