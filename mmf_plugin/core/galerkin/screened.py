"""The screened Poisson equation b u - a laplacian u = f, with no flux through the boundary.

With b = 1 and a = l^2, its solution is f smoothed over the length l along the surface.
"""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.constraints import constrain
from mmf_plugin.core.galerkin.elements import Elements, Operator
from mmf_plugin.core.galerkin.solver import Solver, batches, coarse_level
from mmf_plugin.core.galerkin.sweeps import Sweeps
from mmf_plugin.core.runtime.threads import each


class Screened:
    """a K + b M with b > 0, on continuous elements of any degree: assembled once, and then solved with often."""

    def __init__(self, geometry: Geometry, operator: Operator, degree: int | None = None) -> None:
        if not (operator.mass > 0 and operator.stiffness >= 0):
            raise ValueError(f"a screened operator needs a positive mass and no negative stiffness, not {operator}")
        self.elements = Elements(geometry, degree)
        self._system = system = Condensed(self.elements, operator)
        constraints = constrain(system, np.zeros(len(geometry.mesh.edge_ends), bool))
        sweeps = Sweeps(system.matrix, self.elements.taper, constraints)
        self._solver = Solver(system, constraints, sweeps, coarse_level(system, constraints))

    def solve(self, values: Floats) -> Floats:
        """(a K + b M)^-1 M f, with f and the result as (columns, faces, nodes) polynomials. f may jump."""
        elements = self.elements
        loads = np.empty(values.shape)

        def integrate(points: Points) -> None:
            at_points = values[:, points.faces] @ elements.nodal_values.T
            loads[:, points.faces] = (at_points * (points.jacobian * elements.weights)) @ elements.nodal_values

        over_faces(elements.geometry, elements.barycentric, integrate, steps=len(values))
        return self.solve_loads(loads)

    def solve_loads(self, loads: Floats) -> Floats:
        """The polynomials that answer (columns, faces, nodes) loads: (f, w) for each nodal function w."""
        areas = self._system.masses.sum(axis=1)
        solutions = loads @ self.elements.to_nodes.T

        def solve(columns: slice) -> None:
            # The solution's energy is at most |f|^2 / b.
            squares = np.einsum("cfn,cfn,f->c", solutions[columns], solutions[columns], 1 / areas)
            self._solver.solve(solutions[columns], np.sqrt(squares / self._system.operator.mass))

        each(solve, batches(len(loads), self.elements.count))
        return solutions
