"""The first stage of `auto`: a Krylov projection that grows until it stops changing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from romnet.base.errors import SingularError
from romnet.base.progress import progress
from romnet.linalg.arrays import Array, dense, is_symmetric
from romnet.linalg.krylov import Basis, energy_weights, krylov_blocks
from romnet.mna.system import DescriptorSystem
from romnet.sim.error import band_grid, compare, impedance_levels, model_poles

MAX_COLUMNS = 1500
MAX_ENTRIES = 3e8  # of the basis: 2.4 GB
_BLOCKS_AT_FIRST_POINT = 10
_BLOCKS_AT_LATER_POINTS = 4


@dataclass(frozen=True)
class Goal:
    """An error of at most `tol` on 0..`fmax`, at each impedance ratio in `levels`.

    With `own_level`, the levels follow from the network as it becomes known.
    """

    fmax: float
    tol: float
    levels: tuple[float, ...] = (1.0,)
    own_level: bool = False

    def adapted(self, model: DescriptorSystem) -> "Goal":
        return replace(self, levels=impedance_levels(model, self.fmax)) if self.own_level else self

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.fmax


class Surrogate:
    """A congruence of the full system that is far more exact than the final model has to be.

    It stands in for the full system on dense frequency grids, which exact solves cannot afford.
    With `two_sided`, the basis also holds the Krylov spaces of the transposed system.
    """

    def __init__(self, system: DescriptorSystem, goal: Goal, *, two_sided: bool) -> None:
        self.system, self.goal, self.two_sided = system, goal, two_sided
        self.symmetric = system.is_real and is_symmetric(system.E) and is_symmetric(system.A)
        self.weights = energy_weights(system.pencil, goal.omega)
        dtype = float if system.is_real else complex
        self.basis = Basis(system.order, dtype=dtype, weights=self.weights)
        self.limit = int(min(MAX_COLUMNS, MAX_ENTRIES / system.order))
        self.points: list[complex] = []
        self._E: Array = np.empty((0, 0), dtype)
        self._A: Array = np.empty((0, 0), dtype)

    def coordinates(self, X: Array) -> Array:
        """States of the full system, in the basis."""
        return self.basis.V.conj().T @ (self.weights[:, None] * X)

    def model(self) -> DescriptorSystem:
        """The projection. Only the rows and columns of new basis vectors are computed."""
        system, V, old = self.system, self.basis.V, len(self._E)
        Vh, X = V.conj().T, V[:, old:]

        def grown(known: Array, M: Array) -> Array:
            right = Vh @ (M @ X)
            below = right[:old].T if self.symmetric else (Vh[:old] @ (M.conj().T @ X)).conj().T
            return np.hstack([np.vstack([known, below]), right])

        self._E, self._A = grown(self._E, system.E), grown(self._A, system.A)
        B, C = dense(system.B.T @ Vh.T).T, system.C @ V
        return replace(system, E=self._E, A=self._A, B=B, C=C, topology=None)

    def converge(self, target: float, points: Sequence[complex]) -> bool:
        """Expand at `points`, then wherever the response still moves, until it moves by less
        than `target`. Returns False if the basis reaches its limit first.
        """
        waiting, previous, frequency = list(points), None, self.goal.fmax
        while True:
            first = not self.points
            self.points.append(point := waiting.pop(0))
            for _ in self._steps(
                point, _BLOCKS_AT_FIRST_POINT if first else _BLOCKS_AT_LATER_POINTS
            ):
                progress(f"expanding: {self.basis.size} vectors")
                model = self.model()
                if previous is not None and not waiting:
                    change, frequency = self._change(previous, model)
                    if change <= target:
                        return True
                previous = model
                if self.basis.size >= self.limit:
                    return self.basis.size >= self.system.order
            if not waiting:
                waiting.append(self.point_near(frequency))

    def point_near(self, frequency: float) -> complex:
        """A real point serves an RC network best; resonances need one next to the axis."""
        omega = 2 * np.pi * frequency
        return omega if self.symmetric else omega * (0.02 + 1j)

    def _steps(self, point: complex, count: int) -> Iterator[None]:
        """Add blocks, and pause `count` times, each after the basis has grown by a fair share."""
        system = self.system
        sides = [(system.B, False)] + [(system.C.T, True)] * self.two_sided
        factor = system.pencil.factor(point)
        chains = [
            krylov_blocks(factor, system.E, start, transpose=left, weights=self.weights)
            for start, left in sides
        ]
        for _ in range(count):
            enough = min(self.basis.size + max(4, self.basis.size // 12), self.limit)
            for _ in range(enough - self.basis.size):
                for chain, (_, left) in zip(chains, sides, strict=True):
                    if (block := next(chain, None)) is not None:
                        self.basis.extend(block.conj() if left else block, self.limit)
                if self.basis.size >= enough:
                    break
            yield

    def _change(self, old: DescriptorSystem, new: DescriptorSystem) -> tuple[float, float]:
        """The largest difference between two nested models, and its frequency."""
        goal = self.goal
        try:
            f = band_grid(goal.fmax, model_poles(new, goal.fmax))
            change = compare(new, old, f)
            if change.error <= goal.tol:
                levels = goal.adapted(new).levels
                change = replace(change, levels=change.levels and (levels[0], levels[-1]))
        except SingularError:  # a projection of an active circuit can be singular by accident
            return np.inf, goal.fmax / len(self.points)
        return change.error, change.frequency
