"""Integrate E x' = A x + B u by the three-stage Radau IIA method, with error control.

The method has order 5, is L-stable and stiffly accurate, and so solves circuits of index 2 as
they stand. A step costs one real and one complex solve, and one more for its error estimate
(Hairer and Wanner, Solving Ordinary Differential Equations II, IV.8). Step sizes come from a
ladder of powers of two, so that their factors are used again and again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from romnet.base.errors import ConvergenceError
from romnet.base.progress import progress
from romnet.base.units import engineering
from romnet.linalg.arrays import Array, dense
from romnet.linalg.solver import Factor, Pencil
from romnet.mna.system import DescriptorSystem
from romnet.sim.waveform import Stimulus

# The state is a cubic through the start and three stages, at these fractions of the step.
_NODES = np.array([0.0, (4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0])
_POWERS = np.arange(1, 4)
_CUBIC = np.linalg.inv(_NODES[1:, None] ** _POWERS)  # stage increments -> coefficients
_SLOPES = (_POWERS * _NODES[1:, None] ** (_POWERS - 1)) @ _CUBIC  # the inverse Butcher matrix
_eigenvalues, _T = np.linalg.eig(_SLOPES)
_REAL, _PAIR = abs(_eigenvalues.imag).argmin(), _eigenvalues.imag.argmax()
_GAMMA, _LAMBDA = float(_eigenvalues[_REAL].real), complex(_eigenvalues[_PAIR])
_TO_REAL, _TO_PAIR = np.linalg.inv(_T)[_REAL].real, np.linalg.inv(_T)[_PAIR]
_FROM = np.array([_T[:, _REAL].real, 2 * _T[:, _PAIR].real, -2 * _T[:, _PAIR].imag]).T
_EXTRAPOLATE = np.r_[-1, np.linalg.inv(_NODES[1:, None] ** (_POWERS - 1))[0]]  # misfit at 0

VOLTS, AMPERES, UNWATCHED = range(3)

_SMALL_SIGNAL = 1e-4  # an output counts as at least this part of the largest swing of its kind
_ROUNDING = 1e-13
_ABSOLUTE = 1e-18  # volts and amperes that never matter
_CACHED_UNKNOWNS = 1_000_000  # the factors kept hold about this many unknowns in all
_MOST_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class Scales:
    """What errors are measured against.

    `states` and `outputs` give the kind of each: `VOLTS`, `AMPERES` or, for a state whose
    error counts only where it reaches an output, `UNWATCHED`.
    `swings` are the volts and amperes that are known to be reached, such as a source's.
    The largest `conductance` turns rounding in voltages into noise in currents.
    """

    states: Array
    outputs: Array
    swings: tuple[float, float] = (0.0, 0.0)
    conductance: float = 0.0


@dataclass(frozen=True, eq=False)
class _Step:
    """A trial step: the increments `Z` of its stages (rows), and its error `estimate`.

    `error` is that estimate, and `misfit` the error in following the inputs, over what is allowed.
    """

    Z: Array
    estimate: Array
    error: float
    misfit: float
    swings: Array
    output_swings: Array


def integrate(
    system: DescriptorSystem,
    stimulus: Stimulus,
    times: Array,
    scales: Scales,
    *,
    tol: float,
    max_step: float | None = None,
) -> tuple[Array, int]:
    """The outputs from x = 0, with a row for each of the rising `times`; and the number of steps.

    The inputs are u(t) - u(0) of `stimulus`, then a constant 1, which carries any imbalance of
    the initial state. Each step's error is held to `tol` times the largest swing so far: its own
    for an output, that of all voltages or all currents for a state. Steps end on breakpoints,
    and outputs between them are read off the step's cubic.
    """
    stop = stimulus.breakpoints[-1]
    resolution = float(np.diff(times).max()) if len(times) > 1 else stop
    largest = min(max_step or stop, stimulus.shortest_period / 4)
    if stop / largest > _MOST_STEPS:
        raise ConvergenceError(f"the run would take more than {_MOST_STEPS:,} steps")
    radau = _Radau(system, scales, tol)
    outputs = np.empty((len(times), system.outputs))
    wish, done, steps = min(resolution, largest), 0, 0
    for start, end in pairwise(stimulus.breakpoints.tolist()):
        inputs, elapsed = _inputs(stimulus, start, end), 0.0
        while (left := end - start - elapsed) > 0:
            h = _step_size(wish, left, resolution, largest)
            u = inputs(elapsed + h * _NODES)
            with np.errstate(all="ignore"):
                step = radau.attempt(h, u, may_jump=not elapsed and h <= 1.001 * resolution)
            error = max(step.error, step.misfit)
            if not error <= 1:
                wish = h * max(0.8 * error**-0.3, 1 / 16) if error < math.inf else h / 16
                if wish < 1e-12 * min(resolution, end - start) or wish < 1e-15 * elapsed:
                    raise _stuck(start + elapsed, step)
                continue
            reached = end if h == left else start + elapsed + h
            last = np.searchsorted(times, reached * (1 + 1e-14), "right")
            fractions = np.clip((times[done:last] - start - elapsed) / h, 0, 1)
            outputs[done:last] = radau.accept(step, fractions, inputs(elapsed + h * fractions))
            elapsed, done, steps = end - start if h == left else elapsed + h, last, steps + 1
            growth = 0.9 * max(error, 1e-12) ** -0.25
            wish = min(h * growth, max(8 * h, wish)) if growth > 1 else h
            if steps > _MOST_STEPS:
                raise ConvergenceError(f"gave up after {steps:,} steps; try a larger --tol")
            if steps % 16 == 0:
                progress("simulating", int(1000 * reached / stop), 1000)
    return outputs, steps


def _inputs(stimulus: Stimulus, start: float, end: float) -> Callable[[Array], Array]:
    piece = stimulus.between(start, end)

    def inputs(elapsed: Array) -> Array:
        u = np.ones((stimulus.count + 1, len(elapsed)))
        with np.errstate(all="ignore"):
            u[:-1] = piece(elapsed) - stimulus.initial[:, None]
        return u

    return inputs


def _step_size(wish: float, left: float, base: float, largest: float) -> float:
    """The rung of the ladder below `wish`, or what lands on the breakpoint without a sliver."""
    if left <= min(wish, largest) * (1 + 1e-9):
        return left
    h = min(base * 2.0 ** math.floor(math.log2(wish / base) + 1e-6), largest)
    return left if left <= h * (1 + 1e-6) else left / 2 if left < 1.2 * h else h


def _stuck(time: float, step: _Step) -> ConvergenceError:
    when = engineering(time, "s")
    if not step.swings.max() < 1e100:
        return ConvergenceError(f"the waveforms grow without bound near {when}: unstable circuit")
    return ConvergenceError(
        f"no step is small enough to hold the error at {when}; try a larger --tol"
    )


class _Radau:
    """The state `x`, the swings seen so far, and the factors of the latest step sizes."""

    def __init__(self, system: DescriptorSystem, scales: Scales, tol: float) -> None:
        self._E, self._A, self._B, self._C = system.E, system.A, system.B, system.C
        if system.order <= 100:  # sparse products cost more in overhead than these in all
            self._E, self._A, self._C = dense(self._E), dense(self._A), dense(self._C)
            self._B = dense(self._B) if system.inputs <= 100 else self._B
        self._D = sp.csr_array(system.D) if system.D.size > 10_000 else system.D
        self._pencil, self._tol = Pencil(self._E, self._A), tol
        self._kinds = [np.flatnonzero(scales.states == kind) for kind in range(UNWATCHED)]
        # Modes that make up a delay cancel at first, but their errors do not cancel for ever.
        self._C2 = self._C * self._C if (scales.states == UNWATCHED).all() else None
        self._output_kinds = scales.outputs
        self._swings, self._output_swings = np.array(scales.swings, float), np.zeros(system.outputs)
        self._noise = _ROUNDING * np.eye(UNWATCHED)
        self._noise[AMPERES, VOLTS] = _ROUNDING * scales.conductance / 10
        self._noise[VOLTS, AMPERES] = _ROUNDING / (scales.conductance or math.inf)
        self._factors: dict[float, tuple[Factor, Factor]] = {}
        self._room = int(np.clip(_CACHED_UNKNOWNS // max(system.order, 1), 3, 64))
        self.x = np.zeros(system.order)

    def attempt(self, h: float, u: Array, *, may_jump: bool) -> _Step:
        """Try a step with the inputs `u` at its four nodes.

        At a breakpoint, algebraic unknowns may jump: a source's current into a capacitor does so
        at every corner. No step is small enough for that. Such an error is known by vanishing
        under F², with F = (γE/h - A)⁻¹γE/h, which is nilpotent on the algebraic part and near 1
        on all that the step resolves. The estimate then *is* the jump, and the state takes it.
        """
        h = float(f"{h:.8e}")  # equal but for rounding: the same factors
        step = self._step(h, u)
        for _ in range(3 * may_jump):
            if step.error <= 1 or step.misfit > 1:
                break
            slow, real = step.estimate, self._factor(h)[0]
            for _ in range(2):
                slow = real.solve(_GAMMA / h * (self._E @ slow))
            if not self._relative(slow, step.swings, step.output_swings) <= 0.01:
                break
            self.x = self.x + (step.estimate - slow)
            step = self._step(h, u)
        return step

    def accept(self, step: _Step, fractions: Array, between: Array) -> Array:
        """Take the step; return the outputs at `fractions` of it, with the inputs `between`."""
        weights = (fractions[:, None] ** _POWERS) @ _CUBIC
        y = self._C @ self.x + weights @ (self._C @ step.Z.T).T + (self._D @ between).T
        self.x = self.x + step.Z[2]
        self._swings, self._output_swings = step.swings, step.output_swings
        return y

    def _factor(self, h: float) -> tuple[Factor, Factor]:
        factors = self._factors.pop(h, None)
        if factors is None:
            if len(self._factors) >= self._room:
                del self._factors[next(iter(self._factors))]  # the one unused for longest
            factors = self._pencil.factor(_GAMMA / h), self._pencil.factor(_LAMBDA / h)
        self._factors[h] = factors
        return factors

    def _step(self, h: float, u: Array) -> _Step:
        """Solve (S ⊗ E/h - I ⊗ A) Z = A x + B u, which the eigenvectors of S = `_SLOPES` split.

        The estimate is the cubic's defect at the start, passed through (γE/h - A)⁻¹.
        """
        real, pair = self._factor(h)
        B, f, stages = self._B, self._A @ self.x, u[:, 1:]
        if not (np.isfinite(u).all() and abs(f).max(initial=0.0) < 1e200):
            return _Step(f, f, math.inf, math.inf, self._swings + math.inf, self._output_swings)
        z = real.solve(_TO_REAL.sum() * f + B @ (stages @ _TO_REAL))
        w = pair.solve(_TO_PAIR.sum() * f + B @ (stages @ _TO_PAIR))
        Z = _FROM @ np.array([z, w.real, w.imag])
        estimate = real.solve(f + B @ u[:, 0] - self._E @ (_CUBIC[0] / h @ Z))
        x = self.x + Z[2]
        swings = np.maximum(self._swings, self._largest(x))
        output_swings = np.maximum(self._output_swings, abs(self._C @ x + self._D @ u[:, 3]))
        np.maximum.at(swings, self._output_kinds, output_swings)
        error = self._relative(estimate, swings, output_swings)
        misfit = abs(u @ _EXTRAPOLATE).max() / (self._tol * abs(u).max())
        return _Step(Z, estimate, error, float(misfit), swings, output_swings)

    def _largest(self, x: Array) -> Array:
        """The largest entry of each kind in x."""
        return np.array([abs(x[rows]).max(initial=0.0) for rows in self._kinds])

    def _relative(self, error: Array, swings: Array, output_swings: Array) -> float:
        """The size of an error in the state, where 1 is what is allowed."""
        floor = _ABSOLUTE + self._noise @ swings
        states = self._largest(error) / (self._tol * swings + floor)
        sizes = np.maximum(output_swings, _SMALL_SIGNAL * swings[self._output_kinds])
        at_outputs = self._C @ error if self._C2 is None else np.sqrt(self._C2 @ error**2)
        outputs = abs(at_outputs) / (self._tol * sizes + floor[self._output_kinds])
        return float(np.concatenate([states, outputs]).max())
