"""The automatic method: choose the points and the order, compress, and verify."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from romnet.base.errors import InputError, SingularError
from romnet.base.progress import progress
from romnet.linalg.arrays import Array, dense, spectral_norms
from romnet.linalg.krylov import energy_weights
from romnet.linalg.resolvent import Resolvent
from romnet.mna.dc import dc_states
from romnet.mna.realize import realize
from romnet.mna.system import DescriptorSystem
from romnet.reduce.auto_compress import (
    Candidate,
    Compression,
    best_of_order,
    fit_for_edges,
    smallest,
)
from romnet.reduce.auto_surrogate import Goal, Surrogate
from romnet.reduce.condense import Condensed, condense
from romnet.reduce.reduction import Reduction
from romnet.sim.error import Measurement, compare, local_peaks, peak_frequencies, solve_budget
from romnet.sim.passivity import check_passivity, has_passive_structure
from romnet.sim.sweep import sweep

_ROUNDS = 4
_TOO_LARGE_TO_COMPRESS = 1200  # each trial order takes an eigendecomposition


def auto(
    system: DescriptorSystem,
    *,
    fmax: float | None = None,
    tol: float = 1e-3,
    order: int | None = None,
    points: Sequence[complex] = (),
    own_level: bool = False,
    transient: bool = False,
) -> Reduction:
    """A small model within `tol` on 0..`fmax` hertz, exact at DC, and passive if `system` is.

    A multipoint Krylov surrogate grows until it is far more exact than `tol`, and is then
    compressed as far as `tol` allows, or to `order`. Exact solves at frequencies that were not
    expansion points measure the result; where they contradict the surrogate, it grows again.

    `points` are expanded first. With `own_level`, the error in S is also held at the network's
    own impedance level. With `transient`, a model that would ring on fast edges gets some more
    states. Without `fmax`, the band reaches past the fastest pole.
    """
    if not np.isfinite(points).all():
        raise InputError("auto expands at finite points; for --s0 inf use --method mpvl")
    waves = system.ports is not None
    goal = Goal(fmax or _whole_axis(system), tol, (1.0,), own_level and waves, transient and waves)
    passive = has_passive_structure(system)
    progress("solving at DC")
    try:
        dc = dc_states(system)
    except SingularError:  # a pole at zero
        dc = np.empty((system.order, 0))
    if not system.order or not dense(abs(system.B).sum()).any():
        model = system.project(np.empty((system.order, 0)))
        return Reduction(model, measurement=compare(system, model, np.array([0.0, goal.fmax])))
    if system.order <= (40 if passive else 300):
        scale = np.diag(energy_weights(system.pencil, goal.omega) ** -0.5)
        whole, start = system.project(scale), np.linalg.solve(scale, dc)
        found, measurement, _ = _compress(system, dc, whole, start, goal, order, passive)
        return Reduction(found.model, basis=scale @ found.basis, measurement=measurement)

    # A narrow resonance shows late in a Krylov space, so go further where that is cheap.
    target = max(tol * (1e-3 if system.order < 50_000 else 2e-2), 1e-11)
    waiting, surrogate = list(points) or [goal.omega / 2], None
    condensed = condense(system, goal.omega, 0.1 * tol) if passive else Condensed.identity(system)
    for _ in range(_ROUNDS):
        if surrogate is None or surrogate.system is not condensed.system:
            surrogate = Surrogate(condensed.system, goal, two_sided=not passive)
            surrogate.basis.extend(dc[condensed.kept])
        converged = surrogate.converge(target, waiting)
        model, start = surrogate.model(), surrogate.coordinates(dc[condensed.kept])
        if model.order > _TOO_LARGE_TO_COMPRESS and order is None:
            measurement = _measured_as_it_is(system, dc, model, goal.adapted(model))
            basis, converged = (
                condensed.T @ surrogate.basis.V,
                converged and measurement.error <= tol,
            )
            found, trusted = Candidate(model, basis, measurement.errors), True
            break
        found, measurement, drift = _compress(system, dc, model, start, goal, order, passive)
        basis = condensed.T @ (surrogate.basis.V @ found.basis)
        trusted = drift.max() <= max(0.03 * tol, 0.01 * measurement.error)
        if trusted or not converged:
            break
        worst = measurement.frequencies[local_peaks(drift)[:2]]
        waiting = [surrogate.point_near(f or goal.fmax * 1e-9) for f in worst]
        condensed = Condensed.identity(system)  # in case the condensation is to blame
    assert surrogate is not None
    notes = []
    if not (converged and trusted):
        notes.append(
            f"The Krylov stage did not converge with {surrogate.basis.size} vectors, so the error"
            " may be larger between the frequencies at which it was measured."
        )
    return Reduction(
        found.model,
        basis=basis,
        points=tuple(surrogate.points),
        measurement=measurement,
        converged=converged and trusted,
        notes=tuple(notes),
    )


def _whole_axis(system: DescriptorSystem) -> float:
    """A frequency above the poles, from the row sums of A over the diagonal of E."""
    ones = np.ones(system.order)
    stiffness, storage = abs(system.A) @ ones, abs(system.E) @ ones
    speeds = stiffness[storage > 0] / storage[storage > 0]
    return 10 * float(speeds.max(initial=0.0)) or 1.0


def _compress(
    system: DescriptorSystem,
    dc: Array,
    surrogate: DescriptorSystem,
    surrogate_dc: Array,
    goal: Goal,
    order: int | None,
    passive: bool,
) -> tuple[Candidate, Measurement, Array]:
    """The chosen model, its distance from the full system, and the surrogate's at each point."""
    goal = goal.adapted(surrogate)
    families = [
        Compression(surrogate, surrogate_dc, goal, passive=passive, two_sided=two_sided)
        for two_sided in ([False] if passive else [False, True])
    ]
    if order is not None:
        choices = [best_of_order(family, order) for family in families]
        found = min(choices, key=lambda candidate: candidate.errors.max())
    else:
        acceptable = _as_good_as(system, families[0].G, goal, passive)
        choices = [c for family in families if (c := smallest(family, acceptable)) is not None]
        itself = Candidate(surrogate, np.eye(surrogate.order), np.zeros(1))
        found = min([*choices, itself], key=lambda candidate: candidate.model.order)
        if goal.transient and passive and found is not itself:
            found = fit_for_edges(families[0], found)
    progress("verifying")
    f = _test_frequencies(families[0], found.model, solve_budget(system))
    measurement = compare(system, found.model, f, goal.levels)
    if dc.size:
        at_dc = (system.C @ dc + system.D)[None], sweep(found.model, 0.0)
        measurement = measurement.joined(Measurement(np.zeros(1), *at_dc, measurement.levels))
    drift = replace(measurement, reduced=sweep(surrogate, measurement.frequencies))
    return found, measurement, drift.beyond_rounding(families[0].poles)


def _measured_as_it_is(
    system: DescriptorSystem, dc: Array, model: DescriptorSystem, goal: Goal
) -> Measurement:
    """Measure a large surrogate, with a single eigendecomposition."""
    progress("verifying")
    resolvent, count = Resolvent(model.E, model.A, model.B, goal.omega / 30), 200
    poles = resolvent.poles[(resolvent.poles.imag > 0) & (resolvent.poles.imag < goal.omega)]
    sharpest = peak_frequencies(poles[np.argsort(abs(poles.real))][: count // 4])
    spread = np.append(np.linspace(0, 1, count // 2)[1:], np.geomspace(1e-7, 0.1, count // 4))
    f = np.union1d(goal.fmax * spread, sharpest)
    levels = None if system.ports is None else goal.levels
    found = Measurement(f, sweep(system, f), resolvent(2j * np.pi * f, model.C) + model.D, levels)
    if not dc.size:
        return found
    at_dc = (system.C @ dc + system.D)[None], sweep(model, 0.0)
    return found.joined(Measurement(np.zeros(1), *at_dc, levels))


def _as_good_as(
    system: DescriptorSystem, G: Array, goal: Goal, passive: bool
) -> Callable[[DescriptorSystem], bool]:
    """A model must be stable and passive, unless the original is known not to be."""
    if passive:
        return lambda model: True
    verdict = check_passivity(system, goal.fmax) if system.order <= 400 else None
    active = system.ports is None or spectral_norms(G).max() > 1 + 1e-6
    if not system.is_real or (verdict is not None and verdict.stable is False):
        return lambda model: True
    if active or (verdict is not None and not verdict.passive):
        return lambda model: realize(model, goal.omega).stable
    return lambda model: bool(check_passivity(model, goal.fmax).passive)


def _test_frequencies(compression: Compression, model: DescriptorSystem, count: int) -> Array:
    """Where exact solves tell most: the predicted peak of the error, the band's edge, the
    sharpest resonances, further peaks, and a spread over the band, in turn.
    """
    f, errors = compression.profile(model)
    poles = compression.poles
    poles = poles[(poles.imag > abs(poles.real)) & (poles.imag < compression.goal.omega)]
    sharpest = peak_frequencies(poles[np.argsort(abs(poles.real) / poles.imag)])
    golden = (np.arange(count) * 0.618034 % 1 * len(f)).astype(int)
    queues = [f[local_peaks(errors)], f[abs(f - sharpest[:count, None]).argmin(axis=1)]]
    queues.insert(1, f[len(f) - 1 - golden])
    turns = [queue[k] for k in range(count) for queue in queues if k < len(queue)]
    return np.sort(list(dict.fromkeys(turns))[:count])
