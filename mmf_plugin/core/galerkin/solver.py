"""Preconditioned conjugate gradients on the condensed system.

Vectors are (unknowns,) for one field, or (unknowns, lanes) for eight at once.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.elements import DiscontinuousElements
from mmf_plugin.core.galerkin.preconditioner import Preconditioner
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.simd import WIDTH, lanes, zeros
from mmf_plugin.core.runtime.threads import checkpoint
from mmf_plugin.errors import MeshError

SLIVER = 0.3
"""The value of `Condensed.shapes` below which a face is a sliver: about that of an angle of 10 degrees."""
SMALL = 30_000
"""Systems with fewer unknowns are solved to rounding, which then costs little."""
MAX_ITERATIONS = 300
MAX_RESIDUAL = 1e-7
"""What rounding may leave of the true residual on the worst meshes. More than this is an error."""


class Solver:
    """Solves with the unknowns on the `fixed` halfedges held at zero."""

    def __init__(self, matrix: Condensed, fixed: Bools) -> None:
        elements, mesh = matrix.elements, matrix.elements.geometry.mesh
        self._matrix = matrix
        self._tolerance = 1e-13 if matrix.count < SMALL or elements.element.degree > 4 else 1e-10
        self.floating = np.bincount(mesh.piece, fixed.reshape(-1, 3).sum(axis=1)) == 0
        self.floating &= not matrix.operator.mass
        """The pieces on which the solution is determined only up to a constant."""

        self._held = held = np.zeros(matrix.count, bool)
        on_edges = matrix.dofs[:, 3:].reshape(len(mesh.twin), elements.block)
        held[on_edges[fixed]] = held[mesh.faces.ravel()[fixed]] = held[halfedges.heads(mesh.faces)[fixed]] = True
        # One value is pinned on each floating piece, in its best face, where rounding matters least.
        best = np.zeros(mesh.piece_count)
        np.maximum.at(best, mesh.piece, matrix.shapes)
        candidates = np.flatnonzero(matrix.shapes == best[mesh.piece])
        pinned = candidates[np.unique(mesh.piece[candidates], return_index=True)[1][self.floating]]
        held[mesh.faces[pinned, 0]] = True
        if isinstance(elements, DiscontinuousElements):
            held[mesh.faces[pinned, 1]] = held[on_edges[3 * pinned, 0]] = True
        self._preconditioner = Preconditioner(matrix, held, matrix.shapes < SLIVER)

    def solve(self, loads: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Solutions for at most `WIDTH` columns of loads, and their errors in energy relative to `scale`."""
        columns, unit = len(scale), np.where(scale > 0, scale, 1)
        padded = np.zeros((len(loads), WIDTH if columns > 1 else 1))
        padded[:, :columns] = loads / unit
        vectors = padded if columns > 1 else padded.ravel()
        solution, error = self._iterate(vectors, self._preconditioner)
        if not (error <= MAX_RESIDUAL).all():  # with every face taken for a sliver, the solve is direct
            everything = np.ones(len(self._matrix.shapes), bool)
            solution, error = self._iterate(vectors, Preconditioner(self._matrix, self._held, everything))
        if not (error <= MAX_RESIDUAL).all():
            raise MeshError(
                "the Poisson solver stalled before it converged, which points to nearly degenerate faces; "
                "remesh the surface or lower the order"
            )
        return solution.reshape(len(loads), -1)[:, :columns] * unit, error[:columns]

    def _iterate(self, loads: Floats, preconditioner: Preconditioner) -> tuple[Floats, Floats]:
        """The solution, and the size of its true residual: infinite if the iterations ran out."""
        solution, residual, direction, work = (zeros(*loads.shape) for _ in range(4))
        residual[:] = loads
        size = preconditioner.apply(residual, direction)
        for _ in range(MAX_ITERATIONS):
            # Each column stops by itself, so its values do not depend on the company it is solved in.
            active = size > self._tolerance**2
            if not active.any():
                break
            checkpoint()
            step = _ratio(size, self._matrix.add_product(direction, work), active)
            _descend(residual, work, step)
            previous, size = size, preconditioner.apply(residual, work)
            _advance(solution, direction, work, step, _ratio(size, previous, active))
        else:
            return solution, np.full(size.size, np.inf)
        self._matrix.add_product(solution, work)
        return solution, np.sqrt(np.abs(preconditioner.apply(loads - work, direction))).ravel()


def _ratio(a: Floats, b: Floats, active: Bools) -> Floats:
    return np.divide(a, b, out=np.zeros_like(a), where=active)


@bare_kernel
def _descend(residual: Floats, product: Floats, step: Floats) -> None:
    r, q, alpha = lanes(residual), lanes(product), lanes(step)[0]
    for n in range(len(r)):
        r[n] -= alpha * q[n]


@bare_kernel
def _advance(solution: Floats, direction: Floats, preconditioned: Floats, step: Floats, share: Floats) -> None:
    """Step along the direction, turn it, and clear `preconditioned` for the next product, all in one pass."""
    x, p, z, alpha, beta = lanes(solution), lanes(direction), lanes(preconditioned), lanes(step)[0], lanes(share)[0]
    for n in range(len(p)):
        x[n] += alpha * p[n]
        p[n] = z[n] + beta * p[n]
        z[n] = 0.0
