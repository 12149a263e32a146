"""Preconditioned conjugate gradients on the condensed system, for one field or for eight at once.

`sweeps` has the iteration. It works in the nodal basis, which rounds worse than the linear one, so its answer is
checked by the true residual, and improved by another round if that is too large. Where the matrix has been
factorised, the factor's answer is checked and improved in the same way.
"""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.galerkin.condensation import Condensed, Loads
from mmf_plugin.core.galerkin.constraints import Constraints
from mmf_plugin.core.galerkin.direct.cholesky import Cholesky
from mmf_plugin.core.galerkin.elements import DiscontinuousElements
from mmf_plugin.core.galerkin.iterative.coarse import CoarseLevel
from mmf_plugin.core.galerkin.iterative.sweeps import State, Sweeps
from mmf_plugin.core.runtime.simd import zeros
from mmf_plugin.core.runtime.threads import checkpoint
from mmf_plugin.errors import MeshError

SLIVER = 0.3
"""The value of `Condensed.shapes` below which a face is a sliver: about that of an angle of 10 degrees."""
SMALL = 30_000
"""Systems with fewer unknowns are solved to rounding, which then costs little."""
MAX_ITERATIONS = 300
"""In one round."""
MAX_ROUNDS = 5
MAX_RESIDUAL = 1e-7
"""What rounding may leave of the true residual on the worst meshes. More than this is an error."""

Held = tuple[Ints, Floats]
"""Some of the held unknowns, and their (unknowns, columns) values. The others are held at zero."""


@dataclass(frozen=True)
class Effort:
    """What solving took and what it reached, with one entry for each column."""

    iterations: Ints
    fallbacks: Ints
    """How often the iteration stalled, so that the whole matrix had to be factorised."""
    residual: Floats
    """The error in energy, relative to the size of the field."""

    @staticmethod
    def none(columns: int) -> "Effort":
        """That of solving nothing."""
        return Effort(np.zeros(columns, int), np.zeros(columns, int), np.zeros(columns))

    def include(self, other: "Effort", columns: slice = slice(None)) -> None:
        """Count another solve for some of the columns: the most iterations, all fall-backs, the worst residual."""
        self.iterations[columns] = np.maximum(self.iterations[columns], other.iterations)
        self.fallbacks[columns] += other.fallbacks
        self.residual[columns] = np.maximum(self.residual[columns], other.residual)


def coarse_level(system: Condensed, constraints: Constraints) -> CoarseLevel:
    """The coarse level for a system's own slivers."""
    return CoarseLevel(system.elements, system.matrix, constraints, system.shapes < SLIVER)


class Solver:
    """Solves one system under one set of constraints. Several threads may use it at once."""

    def __init__(
        self,
        system: Condensed,
        constraints: Constraints,
        sweeps: Sweeps,
        coarse: CoarseLevel,
        factor: Cholesky | None = None,
    ) -> None:
        elements = system.elements
        self.constraints = constraints
        self._system = system
        self._sweeps = sweeps
        self._coarse = coarse
        self._factor = factor
        self._tolerance = 1e-13 if elements.count < SMALL or elements.element.degree > 4 else 1e-10
        self._spreading = constraints.spreading() if constraints.level.any() else None
        self._hats = None
        self._gain = 0.0
        """The least factor by which one round may multiply the error."""
        if isinstance(elements, DiscontinuousElements):
            self._hats = elements.hats(system.matrix.blocks.factors)
            # The vertices are redundant, so the matrix is singular, and a round must stop well short of rounding.
            self._gain = 1e-7

    def solve(self, loads: Loads, scale: Floats, held: Held | None = None) -> Effort:
        """Replace `loads.shared` by the solution. Each column's error is judged against its `scale`."""
        system = self._system
        columns = len(scale)
        right = loads.shared
        lanes = right.shape[1:]
        unit = np.ones((1, *lanes))
        unit.ravel()[:columns] = np.where(scale > 0, scale, 1)
        guess = None if self._factor is None or held is not None else self._factor.solve(right)
        if guess is not None:
            system.matrix.scale_solution(guess)
        system.matrix.scale_loads(right)

        def attempt(coarse: CoarseLevel, start: Floats | None = None) -> tuple[Floats | None, Ints, Floats]:
            if held is not None:
                start = zeros(*right.shape)
                start.reshape(len(start), -1)[held[0], :columns] = held[1]
            solution, iterations, errors = self._refine(right, start, unit, coarse)
            return solution, iterations.ravel()[:columns], errors.ravel()[:columns]

        solution, iterations, errors = attempt(self._coarse, guess)
        stalled = ~(errors <= MAX_RESIDUAL)
        if stalled.any():  # with every face taken for a sliver, the solve is direct
            everything = np.ones(len(system.shapes), bool)
            solution, more, errors = attempt(CoarseLevel(system.elements, system.matrix, self.constraints, everything))
            iterations += more
        if not (errors <= MAX_RESIDUAL).all():
            raise MeshError(
                "the Poisson solver stalled before it converged, which points to nearly degenerate faces; "
                "remesh the surface or lower the order"
            )
        right[:] = 0 if solution is None else solution
        system.matrix.unscale_solution(right)
        return Effort(iterations, stalled.astype(int), errors)

    def _refine(
        self, right: Floats, solution: Floats | None, unit: Floats, coarse: CoarseLevel
    ) -> tuple[Floats | None, Ints, Floats]:
        """Improve a solution, where None is zero. Returns it, the iterations, and the true errors.

        The errors are infinite if the iterations ran out. Each column stops by itself, so its values do not depend
        on the company that it is solved in.
        """
        state = self._sweeps.state(*right.shape[1:])
        target = (self._tolerance * unit) ** 2
        iterations = np.zeros(unit.shape, int)
        improving = np.ones(unit.shape, bool)
        previous = np.full(unit.shape, np.inf)
        for rounds in range(MAX_ROUNDS + 1):
            self._put_residual(right, solution, state.direction)
            size = self._sweeps.begin(state, self.constraints.free)
            coarse_size, near_slivers = coarse.correct(state.residual, state.coarse)
            size += coarse_size
            improving &= (size > target) & (size < previous / 100)
            if rounds == MAX_ROUNDS or not improving.any():
                break
            goal = np.where(improving, np.maximum(target, self._gain**2 * size), np.inf)
            correction = zeros(*right.shape)
            if not self._iterate(correction, state, coarse, size, near_slivers, goal, iterations):
                return solution, iterations, np.full(unit.shape, np.inf)
            self._sweeps.finish(correction)
            if self._spreading is not None:
                correction[: len(state.coarse)] = correction[self.constraints.merged]
            solution = correction if solution is None else np.add(solution, correction, out=solution)
            previous = size
        return solution, iterations, np.sqrt(np.abs(size)) / unit

    def _put_residual(self, right: Floats, solution: Floats | None, out: Floats) -> None:
        """out = b - H x, with each merged vertex's part added to that of the vertex that stands for it."""
        vertices = self._system.matrix.vertices
        out[:] = right
        if solution is not None:
            self._system.matrix.subtract_product(solution, out)
        if self._hats is not None:  # the vertices' equations are sums of the edges', and must be so to the last digit
            out[:vertices] = self._hats.T @ out[vertices:]
        if self._spreading is not None:
            out[:vertices] = self._spreading.T @ out[:vertices]

    def _iterate(
        self,
        solution: Floats,
        state: State,
        coarse: CoarseLevel,
        size: Floats,
        near_slivers: Floats,
        goal: Floats,
        iterations: Ints,
    ) -> bool:
        """Conjugate gradients, until `size`, the squared error r^T (D + G C G^T) r, is below the goal."""
        free = self.constraints.free
        share = np.zeros_like(size)
        for _ in range(MAX_ITERATIONS):
            checkpoint()
            active = size > goal
            iterations += active
            # The slivers' part of G C G^T r reaches the new direction by standing in r during this sweep.
            own = state.residual[coarse.rows]
            state.residual[coarse.rows] = near_slivers
            energy = self._sweeps.backwards(state, free, share)
            state.residual[coarse.rows] = own

            previous = size
            size = self._sweeps.forwards(solution, state, free, _ratio(previous, energy, active))
            coarse_size, near_slivers = coarse.correct(state.residual, state.coarse)
            size += coarse_size
            if not (size > goal).any():
                return True
            share = _ratio(size, previous, active)
        return False


def _ratio(numerator: Floats, denominator: Floats, active: Bools) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=active & (denominator != 0))
