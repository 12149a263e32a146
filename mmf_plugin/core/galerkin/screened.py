"""The screened Poisson equation b u - a laplacian u = f, with no flux through the boundary unless u is held there.

With b = 1 and a = l^2, its solution is f smoothed over the length l along the surface.
"""

import numpy as np

from mmf_plugin.arrays import Floats
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.constraints import constrain
from mmf_plugin.core.galerkin.elements import Elements, Operator
from mmf_plugin.core.galerkin.equations import Equation, FaceLoads, solve_all
from mmf_plugin.core.galerkin.iterative.sweeps import Sweeps
from mmf_plugin.core.galerkin.poisson import FREE, Condition
from mmf_plugin.core.galerkin.solver import Solver, coarse_level


class Screened:
    """a K + b M with b > 0, on continuous elements of any degree: assembled once, and then solved with often."""

    def __init__(
        self, geometry: Geometry, operator: Operator, degree: int | None = None, condition: Condition = FREE
    ) -> None:
        if not (operator.mass > 0 and operator.stiffness >= 0):
            raise ValueError(f"a screened operator needs a positive mass and no negative stiffness, not {operator}")
        self.elements = Elements(geometry, degree)
        self._system = system = Condensed(self.elements, operator)
        constraints = constrain(system, np.broadcast_to(condition.held, len(geometry.mesh.edge_ends)), condition.level)
        sweeps = Sweeps(system.matrix, self.elements.taper, constraints)
        self._solver = Solver(system, constraints, sweeps, coarse_level(system, constraints))

    def solve(self, values: Floats) -> Floats:
        """(a K + b M)^-1 M f, with f and the result as (columns, faces, nodes) polynomials. f may jump."""
        weights = self._system.operator.weights
        weighted = values if weights is None else values * weights[:, None]

        def loads(points: Points, faces: slice, columns: slice) -> Floats:
            return self.elements.source_loads(points, weighted[columns, faces])

        squares = np.einsum("cfn,cfn,f->c", values, weighted, self._system.areas) / self.elements.element.size
        return self._solve(loads, np.sqrt(squares))

    def solve_loads(self, loads: Floats) -> Floats:
        """The polynomials that answer (columns, faces, nodes) loads: (f, w) for each nodal function w."""
        squares = np.einsum("cfn,cfn,f->c", loads, loads, 1 / self._system.areas)
        return self._solve(lambda _, faces, columns: loads[columns, faces] @ self.elements.to_nodes.T, np.sqrt(squares))

    def _solve(self, loads: FaceLoads, sizes: Floats) -> Floats:
        """`sizes` is roughly the L2 norm of each f."""
        scale = sizes / np.sqrt(self._system.operator.mass)  # the root of the solution's energy is at most this
        return solve_all(self._system, [Equation(self._solver, loads)], scale)[0][0]
