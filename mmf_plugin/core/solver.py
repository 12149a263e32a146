"""Conjugate gradients on the condensed system.

The preconditioner is block Jacobi with one large block: the vertices (the linear-element problem)
together with every edge of a badly shaped face. Each other edge is a small block of its own, and so is
each vertex's narrow nodal function. `TwoGrid` inverts the large block, exactly around the slivers, so the number of iterations depends on neither the
size of the mesh nor its worst face.

Vectors are (unknowns,) for one field, or (unknowns, lanes) for eight at once.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core import halfedges
from mmf_plugin.core.condensation import Condensed
from mmf_plugin.core.elements import DiscontinuousElements
from mmf_plugin.core.runtime import Unrolled, bare_kernel, checkpoint, unrolled
from mmf_plugin.core.simd import WIDTH, lanes
from mmf_plugin.core.two_grid import TwoGrid
from mmf_plugin.errors import MeshError

POOR_SHAPE = 0.3
"""A face is a sliver if its area over its squared edges is below this share of an equilateral one's."""
SMALL = 30_000
"""Systems with fewer unknowns are solved to rounding, which then costs little."""
MAX_ITERATIONS = 300
MAX_RESIDUAL = 1e-7
"""What rounding may leave of the true residual on the worst meshes. More than this is an error."""


class Solver:
    """Solves with the unknowns on the `fixed` halfedges held at zero."""

    def __init__(self, matrix: Condensed, fixed: Bools, poor_shape: float = POOR_SHAPE) -> None:
        elements = matrix.elements
        mesh, block = elements.geometry.mesh, elements.block
        self.matrix, self._fixed, self._poor_shape = matrix, fixed, poor_shape
        small = matrix.count < SMALL
        self.tolerance = 1e-13 if small or elements.geometry.element.degree > 4 else 1e-10
        self.floating = np.bincount(mesh.piece, fixed.reshape(-1, 3).sum(axis=1)) == 0
        """The pieces on which the solution is determined only up to a constant."""

        held = np.zeros(matrix.count, bool)
        on_edges = matrix.dofs[:, 3:].reshape(len(mesh.twin), block)
        held[on_edges[fixed]] = held[mesh.faces.ravel()[fixed]] = True
        held[np.roll(mesh.faces, -1, axis=1).ravel()[fixed]] = True

        shape = matrix.shapes
        direct_edge = np.bincount(mesh.edge, np.repeat(shape < poor_shape, 3)) > 0
        large = np.concatenate([np.ones(len(mesh.points), bool), np.repeat(direct_edge, block)])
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

        self._large = np.flatnonzero(large & ~held)
        free = (~large & ~held)[len(mesh.points) :].reshape(len(direct_edge), block)
        self._blocks = matrix.edge_inverses * (free[:, :, None] & free[:, None])
        exact = np.full(matrix.count, small)
        exact[matrix.dofs[shape < poor_shape]] = True
        self._ends = np.stack([mesh.faces.ravel(), halfedges.heads(mesh.faces)], axis=1)[mesh.owns_edge].astype(
            np.uint32
        )
        self._spikes = (~held[: len(mesh.points)] & free.any()) / _spike_energies(matrix)
        self._two_grid = TwoGrid(matrix.submatrix(large & ~held), exact[self._large])

    def solve(self, loads: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Solutions for at most `WIDTH` columns of loads, and their errors in energy relative to `scale`."""
        columns, unit = len(scale), np.where(scale > 0, scale, 1)
        residual = np.zeros((len(loads), WIDTH if columns > 1 else 1))
        residual[:, :columns] = loads / unit
        solution, error = self._iterate(residual if columns > 1 else residual.ravel())
        if (error <= MAX_RESIDUAL).all():
            return solution.reshape(len(loads), -1)[:, :columns] * unit, error[:columns]
        if self._poor_shape < np.inf:
            return Solver(self.matrix, self._fixed, np.inf).solve(loads, scale)
        raise MeshError(
            f"the Poisson solver stalled at a relative residual of {error.max():.1e}, which points to "
            "nearly degenerate faces; remesh the surface or lower the order"
        )

    def _iterate(self, loads: Floats) -> tuple[Floats, Floats]:
        """The solution, and the size of its true residual."""
        solution, residual, direction, work = np.zeros_like(loads), loads.copy(), *np.zeros((2, *loads.shape))
        size = self._precondition(residual, direction)
        for _ in range(MAX_ITERATIONS):
            # Each column stops by itself, so its values do not depend on the company it is solved in.
            active = size > self.tolerance**2
            if not active.any():
                break
            checkpoint()
            self.matrix.apply(direction, work)
            _step(solution, residual, direction, work, _ratio(size, _dot(direction, work), active))
            previous, size = size, self._precondition(residual, work)
            _turn(direction, work, _ratio(size, previous, active))
        self.matrix.apply(solution, residual)
        return solution, np.sqrt(np.abs(self._precondition(loads - residual, work))).ravel()

    def _precondition(self, residual: Floats, out: Floats) -> Floats:
        """Put the preconditioned residual in `out`, and return each column's product with the residual."""
        taper = self.matrix.elements.taper
        _smooth(self._blocks, self._spikes, self._ends, taper, residual, out, unrolled(len(taper)))
        out[self._large] += self._two_grid.solve(residual.take(self._large, axis=0))
        return _dot(residual, out)


def _spike_energies(matrix: Condensed) -> Floats:
    """The energy of each vertex's nodal function."""
    taper, mesh = matrix.elements.taper, matrix.elements.geometry.mesh
    on_edges = np.concatenate([-taper, 0 * taper, -taper[::-1]])
    functions = np.hstack([np.eye(3), [np.roll(on_edges, k * len(taper)) for k in range(3)]])
    return np.bincount(mesh.faces.ravel(), matrix.energies(functions).ravel())


def _ratio(a: Floats, b: Floats, active: Bools) -> Floats:
    return np.divide(a, b, out=np.zeros_like(a), where=active)


def _dot(a: Floats, b: Floats) -> Floats:
    """Each column's scalar product, shaped like one row."""
    _accumulate(a, b, total := np.zeros_like(a[:1]))
    return total


@bare_kernel
def _accumulate(first: Floats, second: Floats, out: Floats) -> None:
    a, b, total = lanes(first), lanes(second), 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    lanes(out)[0] = total


@bare_kernel
def _step(solution: Floats, residual: Floats, direction: Floats, product: Floats, length: Floats) -> None:
    x, r, p, q, alpha = lanes(solution), lanes(residual), lanes(direction), lanes(product), lanes(length)[0]
    for n in range(len(x)):
        x[n] += alpha * p[n]
        r[n] -= alpha * q[n]


@bare_kernel
def _turn(direction: Floats, preconditioned: Floats, share: Floats) -> None:
    p, z, beta = lanes(direction), lanes(preconditioned), lanes(share)[0]
    for n in range(len(p)):
        p[n] = z[n] + beta * p[n]


@bare_kernel
def _smooth(
    blocks: Floats, spikes: Floats, ends: Ints, taper: Floats, residual: Floats, out: Floats, unroll: Unrolled
) -> None:
    """Jacobi on the edges' blocks and on the vertices' nodal functions."""
    r, z, size = lanes(residual), lanes(out), len(unroll) - 1
    for vertex in range(len(spikes)):
        z[vertex] = r[vertex] * spikes[vertex]
    for edge in range(len(ends)):
        first, at_a, at_b = np.uint64(len(spikes) + edge * size), 0.0, 0.0
        for i in range(size):
            at_a += taper[i] * r[first + np.uint64(i)]
            at_b += taper[size - 1 - i] * r[first + np.uint64(i)]
        z[ends[edge, 0]] -= at_a * spikes[ends[edge, 0]]
        z[ends[edge, 1]] -= at_b * spikes[ends[edge, 1]]
    for edge in range(len(ends)):
        first, a, b = np.uint64(len(spikes) + edge * size), z[ends[edge, 0]], z[ends[edge, 1]]
        for i in range(size):
            total = -taper[i] * a - taper[size - 1 - i] * b
            for j in range(size):
                total += blocks[edge, i, j] * r[first + np.uint64(j)]
            z[first + np.uint64(i)] = total
