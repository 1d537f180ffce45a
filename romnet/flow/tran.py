"""Simulate a linear deck from its own `.tran` or `.op`, `.ic` and `.print` cards."""

import csv
import io
import math
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from romnet.base.errors import InputError, Location, log
from romnet.base.formats import COMPRESSED, Format, format_of
from romnet.base.limits import Limit
from romnet.base.output import Content, StrPath, write_outputs
from romnet.base.parallel import workers
from romnet.base.progress import progress
from romnet.flow.options import Options
from romnet.linalg.arrays import Array
from romnet.netlist.analyses import Analyses, Tran, analyses
from romnet.netlist.circuit import Circuit
from romnet.netlist.deck import Deck, NotLinearError
from romnet.netlist.elaborate import elaborate, find_element, find_node, initial_conditions
from romnet.netlist.reader import read_deck
from romnet.reduce.timed import Trial, balanced_model, krylov_model
from romnet.sim.driven import Start, drive, probe
from romnet.sim.probes import find_signals, parse_probe, usable_probes
from romnet.sim.raw import raw_bytes
from romnet.sim.traces import Traces
from romnet.sim.waveform import Timing

VALUES = Limit(200_000_000, "values in the output; print fewer nodes, or use a longer --step")
IMAGES = (".png", ".svg", ".pdf")
_MOST_CURVES = 20


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient(Traces):
    """Simulated waveforms: `result.time` and `result["v(out)"]`. An operating point has one row.

    `analysis` is "tran" or "op". `order` and `error` are those of the reduced model, if one was
    used; the error is an estimate, relative to each probe's swing. `met` says it is within `tol`.
    """

    analysis: str
    unknowns: int
    dialect: str
    inputs: tuple[Path, ...] = ()
    steps: int = 0
    order: int | None = None
    error: float | None = None
    met: bool = True
    seconds: float = 0.0

    def write(self, path: StrPath | None = None, *, plot: StrPath | None = None) -> None:
        """Write a SPICE raw file if `path` ends in `.raw`, and else CSV; draw an image at `plot`."""
        check_formats(path, plot)
        files: dict[StrPath, Content] = {}
        if path is not None and Path(path).suffix.lower() == ".raw":
            files[path] = raw_bytes(self, operating_point=self.analysis == "op")
        elif path is not None:
            files[path] = _csv(self)
        if plot is not None:
            files[plot] = _image(self, Path(plot).suffix.lower()[1:])
        write_outputs(files, self.inputs)

    def as_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        keys = "analysis", "unknowns", "steps", "order", "error", "met", "dialect", "seconds"
        y = self.values
        rows = np.column_stack([y[0], y.min(axis=0), y.max(axis=0), y[-1]]).tolist()
        parts = [dict(zip(("initial", "min", "max", "final"), row, strict=True)) for row in rows]
        probes = dict(zip(self.names, parts, strict=True))
        return {key: getattr(self, key) for key in keys} | {"points": len(y), "probes": probes}


def simulate(
    source: StrPath,
    *,
    probes: Sequence[str] = (),
    step: float | None = None,
    stop: float | None = None,
    tol: float = 1e-3,
    reduce: bool = False,
    order: int | None = None,
    dialect: str | None = None,
    include_dirs: Sequence[StrPath] = (),
) -> Transient:
    """The transient of a linear deck, or its operating point if it has only `.op`.

    `probes`, such as "v(out)", "v(a,b)" or "i(vdd)", replace the deck's own; `step` and `stop`
    replace those of its `.tran`. Each step's error is held to a tenth of `tol`, relative to the
    swing. With `reduce` or an `order`, a reduced model is simulated instead of the circuit.

    >>> result = simulate("grid.sp", probes=["v(n1)"])  # doctest: +SKIP
    >>> result["v(n1)"].min()  # doctest: +SKIP
    """
    began = time.perf_counter()
    options = Options(tol=tol, order=order, dialect=dialect, include_dirs=include_dirs)
    if not 1e-9 <= tol < 1:
        raise InputError(f"--tol must lie between 1e-9 and 1 for a transient, not {tol:g}")
    if (kind := format_of(source)) not in (Format.SPICE, Format.DSPF):
        cause = f"a {kind.value} file has no sources; write a SPICE deck with a .tran card"
        raise InputError(cause, Location(str(source)))
    progress("reading")
    deck = read_deck(source, dialect=options.dialect, include_dirs=options.include_dirs)
    circuit, cards = _linear_circuit(deck), analyses(deck)
    tran = _chosen_run(deck, cards, step, stop)
    given = [parse_probe(text) for text in ([probes] if isinstance(probes, str) else probes)]
    asked = given or usable_probes(cards.probes, "tran" if tran else "op")
    probed = probe(circuit, find_signals(deck, circuit, asked))
    names = tuple(signal.name for signal in probed.signals)
    facts: dict[str, Any] = {"unknowns": probed.equations.A.shape[0], "inputs": tuple(deck.files)}
    facts |= {"analysis": "tran" if tran else "op", "dialect": deck.dialect.name}
    with workers(1):
        progress("solving at DC")
        if tran is None:
            traces = Traces(np.zeros(1), names, probed.dc()[None])
        else:
            VALUES.check(
                (tran.stop - tran.start) / tran.step * (len(names) + 1), Location(deck.name)
            )
            driven = drive(
                probed, timing(deck, cards.tran or tran, tran), _start(deck, circuit, cards, tran)
            )
            trial = Trial(driven, print_times(tran), tol, tran.max_step)
            traces, more = _reduced(trial, order) if reduce or order else _direct(trial)
            facts |= more
    return Transient(
        traces.time, names, traces.values, **facts, seconds=time.perf_counter() - began
    )


def _direct(trial: Trial) -> tuple[Traces, dict[str, Any]]:
    traces, steps = trial.run(trial.driven)
    return traces, {"steps": steps}


def _reduced(trial: Trial, order: int | None) -> tuple[Traces, dict[str, Any]]:
    found = krylov_model(trial)
    error = found.error
    if order is not None and order < found.model.order:
        found = balanced_model(trial, found, found.traces, order)
        error += found.error
    facts = {"order": found.model.order, "error": error, "met": error <= trial.tol}
    return found.traces, facts | {"steps": found.steps}


def _linear_circuit(deck: Deck) -> Circuit:
    if not deck.top.has_elements:
        cause = "there is nothing to simulate: no element stands outside the subcircuits"
        raise InputError(cause, Location(deck.name))
    try:
        circuit = elaborate(deck, deck.top, small_signal=False)
    except NotLinearError as error:
        advice = "`romnet tran` simulates linear decks only, so run this one in ngspice"
        raise NotLinearError(f"{error.cause}; {advice}", error.where) from None
    for definition in deck.top.family():
        for card in definition.controls:
            currents = re.search(r"\bi\s*\(", card.text, re.IGNORECASE)
            if card.keyword in (".step", ".alter"):
                log.warning(f"{deck.where(card)}: {card.name} is ignored; only one run is made")
            elif card.keyword == ".ic" and (currents or not definition.is_top):
                cause = "only top-level .ic cards with voltages are read; move it there, or use ic="
                raise InputError(cause, deck.where(card))
    return circuit


def _chosen_run(deck: Deck, cards: Analyses, step: float | None, stop: float | None) -> Tran | None:
    """The deck's `.tran` with the user's changes, or None for an operating point."""
    for name, value in (("step", step), ("stop", stop)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"--{name} must be positive and finite, not {value:g}")
    if cards.tran is None and stop is None:
        if cards.op and step is None:
            return None
        raise InputError(
            "the deck has no .tran or .op card; add one, or give --stop", Location(deck.name)
        )
    tran = cards.tran or Tran(0.0, 0.0)
    tran = tran._replace(step=step or tran.step, stop=stop or tran.stop)
    if not 0 <= tran.start < tran.stop or (tran.max_step or 1) < 0:
        cause = ".tran must start before it stops, and its times cannot be negative"
        raise InputError(cause, Location(deck.name))
    return tran._replace(step=tran.step or tran.stop / 1000)


def timing(deck: Deck, written: Tran, run: Tran) -> Timing:
    """The defaults of the sources. Another print step must not change their edges."""
    step = written.step or written.stop / 1000
    return Timing(step, run.stop, zero_width=deck.dialect.name != "ngspice")


def print_times(tran: Tran) -> Array:
    """Every `step` from the start on, and the stop."""
    count = max(math.ceil((tran.stop - tran.start) / tran.step - 1e-6), 1)
    return np.append(tran.start + tran.step * np.arange(count), tran.stop)


def _start(deck: Deck, circuit: Circuit, cards: Analyses, tran: Tran) -> Start:
    nodes = find_node(deck, circuit, list(cards.ic)) if cards.ic else []
    volts = {node: value for node, value in zip(nodes, cards.ic.values(), strict=True) if node}
    conditions = initial_conditions(deck)
    rows = {
        name: (letter, row)
        for letter in ("LC" if conditions else "")
        for row, name in enumerate(getattr(circuit, letter).names)
    }
    elements = {
        rows.get(name) or find_element(deck, circuit, name): x for name, x in conditions.items()
    }
    return Start(volts, elements, tran.uic)


def check_formats(path: StrPath | None, plot: StrPath | None) -> None:
    """Refuse a name that promises a format other than the one it would get."""
    if path is not None:
        suffix = Path(path).suffix.lower()
        if format_of(path) is not Format.SPICE or suffix in (*IMAGES, *COMPRESSED, ".sp", ".cir"):
            raise InputError("waveforms are written as .csv or .raw", Location(str(path)))
    if plot is not None and Path(plot).suffix.lower() not in IMAGES:
        raise InputError(f"a plot is one of {', '.join(IMAGES)}", Location(str(plot)))


def _csv(traces: Traces) -> Iterator[bytes]:
    """Each name starts with `v(` or `i(`, so no spreadsheet takes it for a formula."""
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *traces.names])
    yield header.getvalue().encode()
    row = ",".join(["%.12g"] * (len(traces.names) + 1)) + "\n"
    for t, values in zip(traces.time.tolist(), traces.values, strict=True):
        yield (row % (t, *(values + 0.0).tolist())).encode()


def _image(result: Transient, kind: str) -> bytes:
    """Voltages above currents. Of many probes, those with the widest swing are drawn."""
    from matplotlib import colormaps, rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter

    currents = np.array([name[0] in "iI" for name in result.names])
    panels = [(unit, rows) for unit, rows in (("V", ~currents), ("A", currents)) if rows.any()]
    colors = colormaps["tab20"].colors
    with rc_context({"text.parse_math": False, "svg.hashsalt": "romnet"}):
        figure = Figure(figsize=(10, 1.5 + 3.5 * len(panels)), layout="constrained")
        axes = figure.subplots(len(panels), squeeze=False)[:, 0]
        for plot, (unit, rows) in zip(axes, panels, strict=True):
            values, names = result.values[:, rows], np.array(result.names)[rows]
            if result.analysis == "op":
                plot.hist(values[0], bins=100)
                plot.xaxis.set_major_formatter(EngFormatter(unit))
                plot.set_ylabel("probes")
                continue
            plot.set_prop_cycle(color=[*colors[0::2], *colors[1::2]])
            shown = np.sort(np.argsort(-np.ptp(values, axis=0), kind="stable")[:_MOST_CURVES])
            plot.plot(
                result.time, values[:, shown], label=[name[:40] for name in names[shown]], lw=1
            )
            title = f"the widest {len(shown)} of {len(names)}" if len(shown) < len(names) else None
            plot.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="x-small", title=title)
            plot.set_xlim(result.time[0], result.time[-1])
            plot.xaxis.set_major_formatter(EngFormatter("s"))
            plot.yaxis.set_major_formatter(EngFormatter(unit))
            plot.grid(alpha=0.3)
        image = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        figure.savefig(image, format=kind, dpi=120, metadata=undated)
    return image.getvalue()
