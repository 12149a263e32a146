"""Which of the shared unknowns a boundary condition leaves free."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Ints
from mmf_plugin.core.galerkin.condensation import Condensed
from mmf_plugin.core.galerkin.elements import DiscontinuousElements
from mmf_plugin.core.mesh import halfedges


@dataclass(frozen=True)
class Constraints:
    """The unknowns that are held, and those that move together."""

    free: Bools
    """(unknowns,)."""
    independent: Bools
    """The same, less the vertices of discontinuous elements that add nothing to the traces."""
    merged: Ints
    """(vertices,): the vertex whose unknown each one shares, which is itself unless it is on a level edge."""
    level: Bools
    """(edges,): those along which the solution is constant, at a value that is free."""
    floating: Bools
    """(pieces,): those on which the solution is determined only up to a constant."""

    def spreading(self) -> sparse.csr_array:
        """(vertices, vertices): the matrix that gives each vertex the value of the one that it is merged with."""
        count = len(self.merged)
        starts = np.arange(count + 1, dtype=np.int32)
        return sparse.csr_array((np.ones(count), self.merged.astype(np.int32), starts), (count, count))


def constrain(
    system: Condensed, held: Bools, level: Bools | np.bool_ = np.False_, points: Bools | np.bool_ = np.False_
) -> Constraints:
    """Hold the solution on some edges and `points`, and keep it constant along each chain of `level` edges.

    Those touch no held ones.
    """
    elements = system.elements
    mesh = elements.geometry.mesh
    vertices = len(mesh.points)
    level = np.broadcast_to(level, held.shape)
    free = np.ones(elements.count, bool)
    free_on_edges = free[vertices:].reshape(len(held), elements.block)
    free_on_edges[held | level] = False

    ends = mesh.edge_ends[level]
    chain = halfedges.components(vertices, *ends.T)
    merged = np.unique(chain, return_index=True)[1][chain]
    free[:vertices] = merged == np.arange(vertices)
    held_vertices = np.r_[mesh.edge_ends[held].ravel(), np.flatnonzero(points)]
    free[held_vertices] = False
    floating = np.full(mesh.piece_count, not system.operator.mass)
    floating[mesh.vertex_piece[held_vertices]] = False

    # A floating piece with level chains is pinned by its first.
    pieces, first = np.unique(mesh.vertex_piece[ends[:, 0]], return_index=True)
    free[merged[ends[first[floating[pieces]], 0]]] = False
    unpinned = floating.copy()
    unpinned[pieces] = False

    # Any other floating piece is pinned in its best face, where rounding matters least.
    best = np.zeros(mesh.piece_count)
    np.maximum.at(best, mesh.piece, system.shapes)
    candidates = np.flatnonzero(system.shapes == best[mesh.piece])
    pinned = candidates[np.unique(mesh.piece[candidates], return_index=True)[1][unpinned]]
    free[mesh.faces[pinned, 0]] = False
    independent = free
    if isinstance(elements, DiscontinuousElements):
        # A trace is held only if the vertices that add to it are held too.
        free[mesh.faces[pinned, 1]] = False
        free_on_edges[mesh.edge[3 * pinned], -1] = False
        independent = free.copy()
        independent[:vertices] &= np.bincount(merged, minlength=vertices) > 1
    return Constraints(free, independent, merged, level.copy(), floating)
