"""Potentials: the function whose gradient is closest to a given field."""

import threading
from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.calculus.forms import Form
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.elements import DiscontinuousElements, Elements
from mmf_plugin.core.galerkin.solver import Solver
from mmf_plugin.core.runtime.simd import WIDTH
from mmf_plugin.core.runtime.threads import chunks, each

MOST_FOR_LANES = 2_000_000
"""With more unknowns than this, frames are solved one by one to save memory."""


@dataclass(frozen=True)
class Condition:
    """Where a potential is held at zero. Elsewhere it is free."""

    on_boundary: bool = False
    on_cuts: bool = False
    no_flux: bool = False
    """The paper's condition: a zero normal derivative, with the field's mean divergence removed."""


FREE = Condition()


class Poisson:
    """The Laplace-Beltrami operator of a surface, assembled once and factorised once for each condition."""

    def __init__(self, geometry: Geometry, discontinuous: bool) -> None:
        self.geometry = geometry
        self.elements = (DiscontinuousElements if discontinuous else Elements)(geometry)
        self._matrix = Condensed(self.elements)
        self._solvers: dict[bytes, Solver] = {}
        self._locks: dict[bytes, threading.Lock] = {}

    def _solver(self, condition: Condition) -> Solver:
        """Made by the first thread that needs it, while those with other conditions go on."""
        mesh = self.geometry.mesh
        fixed = np.where(mesh.cut, condition.on_cuts, (mesh.twin < 0) & condition.on_boundary)
        key = np.packbits(fixed).tobytes()
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._solvers:
                self._solvers[key] = Solver(self._matrix, fixed)
            return self._solvers[key]

    def potentials(self, problems: list[tuple[Form, Condition]], scale: Floats) -> tuple[list[Floats], Floats]:
        """The (frames, faces, nodes) potential of each form, and the largest relative residual of each frame.

        `scale` is the size of the field in each frame, against which the error is judged. A potential that
        is free on a piece has zero mean there.
        """
        geometry, elements, frames = self.geometry, self.elements, len(scale)
        loads = np.empty((len(problems), frames, len(geometry.mesh.faces), len(elements.to_nodes)))

        def integrate(points: Points) -> None:
            for load, (form, _) in zip(loads, problems, strict=True):
                load[:, points.faces] = elements.loads(points, form)

        over_faces(geometry, elements.barycentric, integrate, frames=frames, label="Integrating")
        for load, (form, condition) in zip(loads, problems, strict=True):
            if condition.no_flux:
                self._remove_outflow(load, form)

        # The loads' own memory takes the answers.
        potentials, residuals = loads[..., : geometry.element.size], np.empty((len(problems), frames))

        def solve(task: tuple[int, slice]) -> None:
            solver = self._solver(problems[task[0]][1])
            solution, residuals[task] = solver.solve(self._matrix.reduce(loads[task]), scale[task[1]])
            potentials[task] = self.centred(self._matrix.expand(solution, loads[task]), solver.floating)

        parts = chunks(frames, WIDTH if frames > 2 and self._matrix.count < MOST_FOR_LANES else 1)
        each(solve, [(problem, part) for problem in range(len(problems)) for part in parts], "Solving")
        return list(np.ascontiguousarray(potentials)), residuals.max(axis=0)

    def centred(self, nodes: Floats, pieces: Bools | bool = True) -> Floats:
        """Subtract from (frames, faces, nodes) polynomials, in place, their mean on each of the chosen pieces."""
        means = self._piece_means(np.einsum("tfn,fn->tf", nodes, self._matrix.masses)) * pieces
        nodes -= means[:, self.geometry.mesh.piece, None]
        return nodes

    def _piece_means(self, integrals: Floats) -> Floats:
        """(frames, pieces): means over the area, from (frames, faces) integrals."""
        mesh = self.geometry.mesh
        areas = np.bincount(mesh.piece, self._matrix.masses.sum(axis=1))
        return rowwise.sum_by(mesh.piece, integrals.T, mesh.piece_count).T / areas

    def _remove_outflow(self, loads: Floats, form: Form) -> None:
        """Subtract the flux through the open edges, and spread its total evenly over each piece."""
        mesh, elements = self.geometry.mesh, self.elements
        exposed = (mesh.twin < 0).reshape(-1, 3)
        faces = np.flatnonzero(exposed.any(axis=1))
        if not len(faces):
            return
        parts = over_faces(self.geometry, elements.edge_points, lambda at: elements.outflow(at, form), faces=faces)
        flux = np.concatenate(parts, axis=1) * np.repeat(exposed[faces], len(elements.edge_points) // 3, axis=1)
        loads[:, faces] -= flux @ elements.traces
        totals = np.zeros(loads.shape[:2])
        totals[:, faces] = flux.sum(axis=2)
        loads += self._piece_means(totals)[:, mesh.piece, None] * (self._matrix.masses @ elements.to_nodes.T)
