"""Potentials: the function u whose gradient is closest to a field, so that (grad u, grad w) = (field, grad w)."""

from collections import ChainMap
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.calculus.forms import Form
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.constraints import Constraints, constrain
from mmf_plugin.core.galerkin.direct.cholesky import Cholesky, plan
from mmf_plugin.core.galerkin.direct.dissection import Dissection
from mmf_plugin.core.galerkin.elements import DiscontinuousElements, Elements, Outflow
from mmf_plugin.core.galerkin.equations import Equation, FaceLoads, Measure, solve_all
from mmf_plugin.core.galerkin.fixing import Fixed
from mmf_plugin.core.galerkin.iterative.sweeps import Sweeps
from mmf_plugin.core.galerkin.solver import SLIVER, Effort, Held, Solver, coarse_level
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.once import Once
from mmf_plugin.core.runtime.threads import each

MANY_COLUMNS = 64
"""From so many right-hand sides on, factorising the matrix is quicker than iterating for each. On a surface that
is kept, as many again are expected to follow."""
MANY_SLIVERS = 0.2
"""With a larger share of the faces, the coarse level would cost more than factorising the whole matrix."""
FEW_UNKNOWNS = 30_000
"""Below this a factorisation saves too little to be worth compiling."""
OPERATIONS_SAVED = 2500
"""The factor saves about the time of so many of its own operations, for each unknown and column."""


@dataclass(frozen=True, eq=False)
class Condition:
    """The edges on which a potential is held. Elsewhere it is free."""

    held: Bools | np.bool_ = np.False_
    level: Bools | np.bool_ = np.False_
    """Those where it is not held at a given value, but only kept constant along each chain."""
    no_flux: bool = False
    """The paper's condition: a zero normal derivative, with the field's mean divergence removed."""
    points: Bools | np.bool_ = np.False_
    """Vertices at which it is held too."""


FREE = Condition()


@dataclass(frozen=True)
class Problem:
    """A field whose potential is wanted."""

    turned: Form
    """The 1-form of J field, which measures the field's flux across a line."""
    condition: Condition = FREE
    held_at: Floats | None = None
    """(steps, faces with an open edge, nodes): polynomials that give the values on the open edges. None is zero."""


class Poisson:
    """The Laplace-Beltrami operator of a surface, assembled once and prepared once for each condition."""

    def __init__(self, geometry: Geometry, discontinuous: bool) -> None:
        self.geometry = geometry
        self.elements = (DiscontinuousElements if discontinuous else Elements)(geometry)
        self._once = Once()

    @property
    def _system(self) -> Condensed:
        return self._once("system", lambda: Condensed(self.elements))

    def potentials(
        self, problems: list[Problem], scale: Floats, measure: Measure | None = None, last: bool = False
    ) -> tuple[list[Floats], Effort]:
        """The (steps, faces, nodes) potential for each problem, and what each step took.

        `scale` and `measure` are as for `solve_all`. `last` says that no more work on this surface is expected.
        A potential that is free on a piece has zero mean there.
        """
        solvers = self._solvers([problem.condition for problem in problems], len(scale) * (1 if last else 2))
        equations = [
            Equation(
                solver,
                self._loads_of(problem, len(scale)),
                None if problem.held_at is None else self._held_unknowns(problem.held_at),
            )
            for problem, solver in zip(problems, solvers, strict=True)
        ]
        potentials, effort = solve_all(self._system, equations, scale, measure)
        for potential, solver in zip(potentials, solvers, strict=True):
            self.centred(potential, solver.constraints.floating)
        return potentials, effort

    def solution(self, source: Floats, fixed: Fixed) -> Floats:
        """The (steps, faces, nodes) polynomials whose Laplacian is `source`, on continuous elements.

        On a piece with nothing fixed, the source must have zero mean, and the solution has too.
        """
        mesh = self.geometry.mesh
        (solver,) = self._solvers([Condition(held=fixed.edges, points=fixed.vertices)], len(source))
        level = np.median(fixed.at_vertices) if len(fixed.at_vertices) else 0.0  # it would only cost digits
        on_edges, values = self._edge_unknowns(np.flatnonzero(fixed.edges), fixed.beyond_linear[:, :, None])
        values = np.r_[fixed.at_vertices - level, values.ravel()]
        held = np.r_[np.flatnonzero(fixed.vertices), on_edges.ravel()], np.tile(values[:, None], len(source))

        def loads(points: Points, faces: slice, steps: slice) -> Floats:
            return -self.elements.source_loads(points, source[steps, faces])

        # The root of the solution's energy is about the fixed values' size plus the source's times the area.
        scale = np.abs(values).max(initial=0) + np.sqrt((source**2).mean(axis=2) @ mesh.areas * mesh.areas.sum())
        (found,), _ = solve_all(self._system, [Equation(solver, loads, held)], scale)
        return self.centred(found + level, solver.constraints.floating)

    def _loads_of(self, problem: Problem, steps: int) -> FaceLoads:
        elements = self.elements
        mesh = self.geometry.mesh

        def plain(points: Points, _: slice, chosen: slice) -> Floats:
            return elements.loads(points.during(range(steps)[chosen]), problem.turned)

        if not problem.condition.no_flux:
            return plain
        outflow = Outflow(elements, problem.turned, steps)
        means = self._piece_means(outflow.flux.sum(axis=2), outflow.faces)

        def with_no_flux(points: Points, faces: slice, chosen: slice) -> Floats:
            loads = plain(points, faces, chosen)
            outflow.remove_from(loads, chosen, faces)
            # What left each piece is put back evenly, so that the problem has a solution.
            return loads + means[chosen, mesh.piece[faces], None] * (self._system.masses(points) @ elements.to_nodes.T)

        return with_no_flux

    def centred(self, nodes: Floats, pieces: Bools | bool = True) -> Floats:
        """Subtract from (steps, faces, nodes) polynomials, in place, their mean on each of the chosen pieces."""
        if not np.any(pieces):
            return nodes
        system = self._system
        piece = self.geometry.mesh.piece

        def integrate(points: Points) -> Floats:
            return np.einsum("tfn,fn->tf", nodes[:, points.faces], system.masses(points))

        integrals = np.hstack(over_faces(self.geometry, self.elements.barycentric, integrate))
        means = self._piece_means(integrals, slice(None)) * pieces

        def subtract(step: int) -> None:
            nodes[step] -= means[step, piece, None] if means.shape[1] > 1 else means[step, 0]

        each(subtract, range(len(nodes)))
        return nodes

    def release(self) -> None:
        """Let go of the matrices if they are large. They are made again if they are needed."""
        if self._system.is_large:
            self._once = Once()

    def _piece_means(self, integrals: Floats, faces: slice | Ints) -> Floats:
        """(steps, pieces): means over the area, from (steps, faces) integrals over some of the faces."""
        mesh = self.geometry.mesh
        totals = rowwise.sum_by(mesh.piece[faces], integrals.T, mesh.piece_count)
        return totals.T / np.bincount(mesh.piece, self._system.areas)

    def _solvers(self, conditions: list[Condition], steps: int) -> list[Solver]:
        """A solver for each condition, for so many expected steps. Its missing parts are made side by side."""
        mesh = self.geometry.mesh
        system = self._system
        keys = []
        constraints = {}
        for condition in conditions:
            held, level = (np.broadcast_to(edges, len(mesh.edge_ends)) for edges in (condition.held, condition.level))
            keys.append(key := np.packbits([held, level]).tobytes() + np.flatnonzero(condition.points).tobytes())
            constraints[key] = self._once(key, partial(constrain, system, held, level, condition.points))
        if np.mean(system.shapes < SLIVER) > MANY_SLIVERS and system.matrix.count >= FEW_UNKNOWNS:
            solvers = {key: Solver(system, own, factor=self._factor(key, own)) for key, own in constraints.items()}
            return [solvers[key] for key in keys]

        makers = {key: self._part_makers(key, own) for key, own in constraints.items()}
        parts = list(ChainMap(*makers.values()).items())
        if system.is_large:  # one at a time, as each needs much room while it is made
            for part in parts:
                self._once(*part)
                memory.give_back()
        each(lambda part: self._once(*part), parts)
        solvers = {}
        for key, own in constraints.items():
            sweeps, coarse = (self._once(*part) for part in makers[key].items())
            factor = self._factor(key, own) if self._factor_pays(key, own, steps * keys.count(key)) else None
            solvers[key] = Solver(system, own, sweeps, coarse, factor)
        return [solvers[key] for key in keys]

    def _dissection(self, key: Hashable, constraints: Constraints) -> Dissection:
        return self._once(("dissection", key), partial(plan, self._system, constraints))

    def _factor(self, key: Hashable, constraints: Constraints) -> Cholesky:
        return self._once(
            ("factor", key), partial(Cholesky, self._system, constraints, self._dissection(key, constraints))
        )

    def _factor_pays(self, key: Hashable, constraints: Constraints, columns: int) -> bool:
        """Whether so many columns are worth a factorisation, which must leave most of the free memory to them."""
        unknowns = self._system.matrix.count
        if columns < MANY_COLUMNS or unknowns < FEW_UNKNOWNS or self._system.is_large:
            return False
        dissection = self._dissection(key, constraints)
        if dissection.operations > OPERATIONS_SAVED * unknowns * columns:
            return False
        return self._once(("fits", key), lambda: 8 * dissection.entries < memory.available() / 4)

    def _part_makers(self, key: Hashable, constraints: Constraints) -> dict[Hashable, partial]:
        """How to make the sweeps and the coarse level. All conditions that merge no vertices share their sweeps."""
        sweeps_key = ("sweeps", key if constraints.level.any() else None)
        return {
            sweeps_key: partial(Sweeps, self._system.matrix, self.elements.taper, constraints),
            ("coarse", key): partial(coarse_level, self._system, constraints),
        }

    def _edge_unknowns(self, edges: Ints, beyond_linear: Floats) -> Held:
        """Some edges' unknowns, and their values from what (edges, sites, steps) values add to a linear function."""
        block = self.elements.block
        numbers = len(self.geometry.mesh.points) + block * edges[:, None] + np.arange(block)
        return numbers, self._system.matrix.blocks.factors[edges].swapaxes(1, 2) @ beyond_linear

    def _held_unknowns(self, polynomials: Floats) -> Held:
        """The unknowns on the open edges and their (unknowns, steps) values, from `Problem.held_at`."""
        mesh = self.geometry.mesh
        elements = self.elements
        halfedges = np.flatnonzero(mesh.twin < 0)
        faces, sides = np.divmod(halfedges, 3)
        sites = np.concatenate([[0.0, 1.0], elements.edge_sites])
        along_sides = elements.element.basis(reference.on_edges(sites)).reshape(3, len(sites), -1)
        own = polynomials[:, np.unique(faces, return_inverse=True)[1]]
        values = np.einsum("esn,ten->est", along_sides[sides], own)
        at_ends = values[:, :2]
        beyond_linear = values[:, 2:] - np.column_stack([1 - sites[2:], sites[2:]]) @ at_ends
        edges = mesh.edge[halfedges]
        on_edges, values[:, 2:] = self._edge_unknowns(edges, beyond_linear)
        return np.hstack([mesh.edge_ends[edges], on_edges]).ravel(), values.reshape(-1, len(polynomials))
