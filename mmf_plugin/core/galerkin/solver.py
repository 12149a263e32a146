"""Solving the condensed system for one field or for eight at once, by conjugate gradients or by its factor.

Either way the answer is checked by its true residual, and improved by another round if that is too large. The
iteration needs this since it works in the nodal basis, which rounds worse than the linear one.
"""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.galerkin.condensation import Condensed, Loads
from mmf_plugin.core.galerkin.constraints import Constraints
from mmf_plugin.core.galerkin.direct.cholesky import Cholesky, plan
from mmf_plugin.core.galerkin.elements import DiscontinuousElements
from mmf_plugin.core.galerkin.iterative.coarse import CoarseLevel
from mmf_plugin.core.galerkin.iterative.sweeps import Sweeps
from mmf_plugin.core.runtime.once import Once
from mmf_plugin.core.runtime.simd import zeros
from mmf_plugin.core.runtime.threads import checkpoint
from mmf_plugin.errors import MeshError

SLIVER = 0.3
"""The value of `Condensed.shapes` below which a face is a sliver: about that of an angle of 10 degrees."""
SMALL = 30_000
"""Systems with fewer unknowns are solved to rounding, which then costs little."""
MAX_ITERATIONS = 300
"""In one round."""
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
    """The coarse level for a system's own slivers, which do no harm to a mass matrix alone."""
    slivers = (system.shapes < SLIVER) & bool(system.operator.stiffness)
    return CoarseLevel(system.elements, system.matrix, constraints, slivers)


@dataclass
class _Attempt:
    """A solution on its way. The numbers are one row, with an entry for each lane."""

    right: Floats
    target: Floats
    """The squared error that is small enough."""
    solution: Floats | None
    """None stands for zero."""
    iterations: Ints
    size: Floats
    """The squared error, by the true residual when that was last worked out. It is infinite after a stall."""


class Solver:
    """Solves one system under one set of constraints. Several threads may use it at once.

    It iterates if it has `sweeps` and a `coarse` level, and solves directly if it has a `factor`. With all three,
    the iteration only checks the factor's answer, which is quicker than solving again.
    """

    def __init__(
        self,
        system: Condensed,
        constraints: Constraints,
        sweeps: Sweeps | None = None,
        coarse: CoarseLevel | None = None,
        factor: Cholesky | None = None,
    ) -> None:
        elements = system.elements
        self.constraints = constraints
        self._system = system
        self._sweeps = sweeps
        self._coarse = coarse
        self._factor = factor
        self._once = Once()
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
        columns = len(scale)
        right = loads.shared
        self._system.matrix.scale_loads(right)
        unit = np.ones((1, *right.shape[1:]))
        unit.ravel()[:columns] = np.where(scale > 0, scale, 1)

        def start() -> Floats | None:
            if held is None:
                return None
            solution = zeros(*right.shape)
            solution.reshape(len(right), -1)[held[0], :columns] = held[1]
            return solution

        def errors() -> Floats:
            return (np.sqrt(np.abs(attempt.size)) / unit).ravel()[:columns]

        attempt = _Attempt(right, (self._tolerance * unit) ** 2, start(), np.zeros(unit.shape, int), unit * np.inf)
        stalled = np.zeros(columns, bool)
        if self._sweeps is not None and self._coarse is not None:
            if self._factor is not None:
                self._add(attempt, self._factor.solve(self._residual(attempt, zeros(*right.shape))))
            self._iterate_in_rounds(attempt, self._sweeps, self._coarse)
            stalled = ~(errors() <= MAX_RESIDUAL)
        if stalled.any() or self._coarse is None:
            attempt.solution = start()
            self._solve_directly(attempt, self._factor or self._once("factor", self._factorised))
        if not (errors() <= MAX_RESIDUAL).all():
            raise MeshError(
                "the Poisson solver stalled before it converged, which points to nearly degenerate faces; "
                "remesh the surface or lower the order"
            )
        right[:] = 0 if attempt.solution is None else attempt.solution
        self._system.matrix.unscale_solution(right)
        return Effort(attempt.iterations.ravel()[:columns], stalled.astype(int), errors())

    def _factorised(self) -> Cholesky:
        return Cholesky(self._system, self.constraints, plan(self._system, self.constraints))

    def _residual(self, attempt: _Attempt, out: Floats) -> Floats:
        """out = b - H x, with each merged vertex's part added to that of the vertex that stands for it."""
        vertices = self._system.matrix.vertices
        out[:] = attempt.right
        if attempt.solution is not None:
            self._system.matrix.subtract_product(attempt.solution, out)
        if self._hats is not None:  # the vertices' equations are sums of the edges', and must be so to the last digit
            out[:vertices] = self._hats.T @ out[vertices:]
        if self._spreading is not None:
            out[:vertices] = self._spreading.T @ out[:vertices]
        return out

    def _add(self, attempt: _Attempt, correction: Floats) -> None:
        """Add a correction to the solution, and to each merged vertex that of the vertex that stands for it."""
        if self._spreading is not None:
            correction[: self._system.matrix.vertices] = correction[self.constraints.merged]
        if attempt.solution is None:
            attempt.solution = correction
        else:
            attempt.solution += correction

    def _solve_directly(self, attempt: _Attempt, factor: Cholesky) -> None:
        """Solve for the residual with the factor, for as long as that helps."""
        residual = zeros(*attempt.right.shape)
        attempt.size = np.full(attempt.target.shape, np.inf)
        improving = np.ones(attempt.target.shape, bool)
        for _ in range(MAX_ITERATIONS):
            correction = factor.solve(self._residual(attempt, residual))
            improving &= _improves(attempt, np.einsum("i...,i...->...", residual, correction)[None])
            if not improving.any():
                break
            self._add(attempt, correction * improving)

    def _iterate_in_rounds(self, attempt: _Attempt, sweeps: Sweeps, coarse: CoarseLevel) -> None:
        """Iterate on the residual, for as long as that helps.

        Each column stops by itself, so its values do not depend on the company that it is solved in.
        """
        free = self.constraints.free
        state = sweeps.state(*attempt.right.shape[1:])
        improving = np.ones(attempt.target.shape, bool)
        while True:
            self._residual(attempt, state.direction)
            size = sweeps.begin(state, free)
            coarse_size, near_slivers = coarse.correct(state.residual, state.coarse)
            size += coarse_size
            improving &= _improves(attempt, size)
            if not improving.any():
                return
            goal = np.where(improving, np.maximum(attempt.target, self._gain**2 * size), np.inf)

            # Conjugate gradients, until the squared error r^T (D + G C G^T) r is below the goal.
            correction = zeros(*attempt.right.shape)
            share = np.zeros_like(size)
            for _ in range(MAX_ITERATIONS):
                checkpoint()
                active = size > goal
                attempt.iterations += active
                # The slivers' part of G C G^T r reaches the new direction by standing in r during this sweep.
                own = state.residual[coarse.rows]
                state.residual[coarse.rows] = near_slivers
                energy = sweeps.backwards(state, free, share)
                state.residual[coarse.rows] = own

                previous = size
                size = sweeps.forwards(correction, state, free, _ratio(previous, energy, active))
                coarse_size, near_slivers = coarse.correct(state.residual, state.coarse)
                size += coarse_size
                if not (size > goal).any():
                    break
                share = _ratio(size, previous, active)
            else:
                attempt.size = np.where(size > goal, np.inf, size)
                return
            sweeps.finish(correction)
            self._add(attempt, correction)


def _improves(attempt: _Attempt, size: Floats) -> Bools:
    """Record the true squared error. Another round is worth it where that is too large, and fell well in the last."""
    previous, attempt.size = attempt.size, size
    return (size > attempt.target) & (size < previous / 100)


def _ratio(numerator: Floats, denominator: Floats, active: Bools) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=active & (denominator != 0))
