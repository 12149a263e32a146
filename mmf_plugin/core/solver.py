"""Conjugate gradients on the condensed system.

The preconditioner is block Jacobi with one large block, which is factorised: the vertices (the
linear-element problem) together with every edge of a badly shaped face. Each other edge is a small
block of its own. Slivers therefore sit wholly inside the direct solve, and the number of iterations
depends on neither the size of the mesh nor its worst face.
"""

import numpy as np
from scipy.sparse.linalg import splu

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.condensation import Condensed
from mmf_plugin.core.elements import DiscontinuousElements
from mmf_plugin.core.runtime import checkpoint, kernel
from mmf_plugin.errors import MeshError

POOR_SHAPE = 0.4
"""A face is a sliver if its area over its squared edges is below this share of an equilateral one's."""
MAX_ITERATIONS = 300
MAX_RESIDUAL = 1e-7
"""What rounding may leave of the true residual on the worst meshes. More than this is an error."""


class Solver:
    """Solves with the unknowns on the `fixed` halfedges held at zero."""

    def __init__(self, matrix: Condensed, fixed: Bools, poor_shape: float = POOR_SHAPE) -> None:
        elements = matrix.elements
        mesh, block = elements.geometry.mesh, elements.block
        self.matrix, self._fixed, self._poor_shape = matrix, fixed, poor_shape
        self.tolerance = 1e-11 if elements.geometry.element.degree <= 4 else 1e-13
        self.floating = np.bincount(mesh.piece, fixed.reshape(-1, 3).sum(axis=1)) == 0
        """The pieces on which the solution is determined only up to a constant."""

        held = np.zeros(matrix.count, bool)
        on_edges = matrix.dofs[:, 3:].reshape(len(mesh.twin), block)
        held[on_edges[fixed]] = held[mesh.faces.ravel()[fixed]] = True
        held[np.roll(mesh.faces, -1, axis=1).ravel()[fixed]] = True

        shape = 4 * np.sqrt(3) * mesh.areas / (mesh.lengths**2).sum(axis=1)
        direct_edge = np.bincount(mesh.edge, np.repeat(shape < poor_shape, 3)) > 0
        direct = np.concatenate([np.ones(len(mesh.points), bool), np.repeat(direct_edge, block)])
        # One value is pinned on each floating piece, in its best face, where rounding matters least.
        by_shape = np.lexsort((-shape, mesh.piece))
        pinned = by_shape[np.searchsorted(mesh.piece[by_shape], np.flatnonzero(self.floating))]
        held[mesh.faces[pinned, 0]] = True
        if isinstance(elements, DiscontinuousElements):
            held[mesh.faces[pinned, 1]] = held[on_edges[3 * pinned, 0]] = True
            # A vertex whose edges are all in the factorised block would make that block singular.
            loose = (~direct_edge[mesh.edge] & ~fixed).reshape(-1, 3)
            needed = np.bincount(mesh.faces.ravel(), (loose | np.roll(loose, 1, axis=1)).ravel()) > 0
            held[: len(mesh.points)] |= ~needed

        self._direct = np.flatnonzero(direct & ~held)
        free = (~direct & ~held)[len(mesh.points) :].reshape(len(direct_edge), block)
        self._blocks = matrix.edge_inverses() * (free[:, :, None] & free[:, None])
        self._factor = splu(
            matrix.submatrix(direct & ~held),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, loads: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Solutions for (unknowns, columns) loads, and their errors in energy relative to `scale`."""
        solution = self._iterate(loads, self.tolerance * scale)
        residual, correction = np.empty_like(solution), np.empty_like(solution)
        self.matrix.apply(solution, residual)
        np.subtract(loads, residual, out=residual)
        error = np.sqrt(np.abs(self._precondition(residual, correction))) / np.where(scale > 0, scale, 1)
        if (error <= MAX_RESIDUAL).all():
            return solution, error
        if self._poor_shape < np.inf:
            return Solver(self.matrix, self._fixed, np.inf).solve(loads, scale)
        raise MeshError(
            f"the Poisson solver stalled at a relative residual of {error.max():.1e}, which points to "
            "nearly degenerate faces; remesh the surface or lower the order"
        )

    def _iterate(self, loads: Floats, tolerance: Floats) -> Floats:
        solution, residual = np.zeros(loads.shape), np.array(loads, order="C")
        direction, work = np.empty(loads.shape), np.empty(loads.shape)
        size = self._precondition(residual, direction)
        for _ in range(MAX_ITERATIONS):
            # Each column stops by itself, so its values do not depend on the company it is solved in.
            active = size > tolerance**2
            if not active.any():
                break
            checkpoint()
            self.matrix.apply(direction, work)
            step = np.divide(size, _dots(direction, work), out=np.zeros(len(size)), where=active)
            _update(solution, np.ones(len(size)), direction, step)
            _update(residual, np.ones(len(size)), work, -step)
            previous, size = size, self._precondition(residual, work)
            _update(direction, np.divide(size, previous, out=np.zeros(len(size)), where=active), work, active * 1.0)
        return solution

    def _precondition(self, residual: Floats, out: Floats) -> Floats:
        """Put the preconditioned residual in `out`, and return each column's product with the residual."""
        first = len(self.matrix.elements.geometry.mesh.points)
        out[:first] = 0
        _multiply_blocks(self._blocks, residual[first:], out[first:])
        out[self._direct] = self._factor.solve(residual.take(self._direct, axis=0))
        return _dots(residual, out)


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("nc,nc->c", a, b)


@kernel
def _update(y: Floats, keep: Floats, x: Floats, add: Floats) -> None:
    """y = keep y + add x, with a pair of factors for each column."""
    if y.shape[1] == 1:
        a, b = keep[0], add[0]
        for n in range(len(y)):
            y[n, 0] = a * y[n, 0] + b * x[n, 0]
    else:
        for n in range(len(y)):
            for c in range(y.shape[1]):
                y[n, c] = keep[c] * y[n, c] + add[c] * x[n, c]


@kernel
def _multiply_blocks(blocks: Floats, x: Floats, y: Floats) -> None:
    count, size, _ = blocks.shape
    for block in range(count):
        first = np.uint64(block * size)
        for i in range(size):
            for c in range(x.shape[1]):
                total = 0.0
                for j in range(size):
                    total += blocks[block, i, j] * x[first + np.uint64(j), c]
                y[first + np.uint64(i), c] = total
