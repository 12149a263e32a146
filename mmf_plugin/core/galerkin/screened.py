"""The screened Poisson equation b u - a laplacian u = f, with no flux through the boundary.

With b = 1 and a = l^2, its solution is f smoothed over the length l along the surface.
"""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.elements import Elements, Operator
from mmf_plugin.core.galerkin.solver import Solver
from mmf_plugin.core.runtime.simd import WIDTH
from mmf_plugin.core.runtime.threads import chunks, each


class Screened:
    """a K + b M with b > 0, on continuous elements of any degree: assembled once, and then solved with often."""

    def __init__(self, geometry: Geometry, operator: Operator, degree: int | None = None) -> None:
        if not (operator.mass > 0 and operator.stiffness >= 0):
            raise ValueError(f"a screened operator needs a positive mass and no negative stiffness, not {operator}")
        self.elements = Elements(geometry, degree)
        self._matrix = Condensed(self.elements, operator)
        self._solver = Solver(self._matrix, np.zeros(len(geometry.mesh.twin), bool))

    def solve(self, values: Floats) -> Floats:
        """(a K + b M)^-1 M f, with f and the result as (columns, faces, nodes) polynomials. f may jump."""
        elements = self.elements
        loads = np.empty(values.shape)

        def integrate(points: Points) -> None:
            at_points = values[:, points.faces] @ elements.nodal_values.T
            loads[:, points.faces] = (at_points * (points.jacobian * elements.weights)) @ elements.nodal_values

        over_faces(elements.geometry, elements.barycentric, integrate, frames=len(values))
        return self.solve_loads(loads)

    def solve_loads(self, loads: Floats) -> Floats:
        """The polynomials that answer (columns, faces, nodes) loads: (f, w) for each nodal function w."""
        masses = self._matrix.masses.sum(axis=1)
        solutions = np.empty(loads.shape)

        def solve(columns: slice) -> None:
            local = loads[columns] @ self.elements.to_nodes.T
            # The solution's energy is at most |f|^2 / b.
            scale = np.sqrt((local**2).sum(axis=2) @ (1 / masses) / self._matrix.operator.mass)
            solutions[columns] = self._matrix.expand(self._solver.solve(self._matrix.reduce(local), scale)[0], local)

        each(solve, chunks(len(loads), WIDTH if len(loads) > 2 else 1))
        return solutions
