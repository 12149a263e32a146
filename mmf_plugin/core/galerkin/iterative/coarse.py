"""The coarse level of the preconditioner: the linear functions, and all the functions on the edges of slivers.

Sweeps are slow to remove an error that is smooth, and one that lies along a badly shaped face. `TwoGrid` solves for
both at once, exactly around the slivers, so the number of iterations depends on neither the size of the mesh nor
its worst face.
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.galerkin.constraints import Constraints
from mmf_plugin.core.galerkin.edge_matrix import EdgeMatrix
from mmf_plugin.core.galerkin.elements import DiscontinuousElements, Elements
from mmf_plugin.core.galerkin.iterative.entries import Entries
from mmf_plugin.core.galerkin.iterative.two_grid import TwoGrid
from mmf_plugin.core.runtime.simd import zeros

FEW_VERTICES = 4000
"""Up to here, factorising the linear-element problem is quicker than grouping it."""


class CoarseLevel:
    """C in the preconditioner of `sweeps`, with the columns of G that belong to the slivers' edges."""

    def __init__(self, elements: Elements, matrix: EdgeMatrix, constraints: Constraints, slivers: Bools) -> None:
        mesh = elements.geometry.mesh
        vertices = matrix.vertices
        thin = np.zeros(len(matrix.blocks.corners), bool)
        thin[mesh.edge.reshape(-1, 3)[slivers]] = True
        free_on_edges = constraints.free[vertices:].reshape(len(thin), elements.block)

        chosen = constraints.free[:vertices].copy()
        if isinstance(elements, DiscontinuousElements):
            # A vertex adds nothing to the traces on its edges if they are all here themselves.
            adds = np.zeros(vertices, bool)
            adds[constraints.merged[mesh.edge_ends[~thin | constraints.level]]] = True
            chosen &= adds
        exact = np.full(vertices, vertices <= FEW_VERTICES)
        exact[mesh.faces[slivers]] = True
        exact[constraints.merged[mesh.edge_ends[constraints.level]]] = True

        number = np.where(chosen, np.cumsum(chosen) - 1, -1).astype(np.int32)[constraints.merged]
        coarse = matrix.among_vertices(number)
        kept = free_on_edges[thin].ravel()
        from_slivers = sparse.csr_array((0, 0))
        self.rows = np.empty(0, int)
        """The unknowns at which the slivers' columns of G have entries."""
        if kept.any():
            reached, from_slivers = matrix.edge_columns(thin)
            from_slivers = from_slivers[:, kept]
            self.rows = vertices + reached
            own = np.flatnonzero(free_on_edges & thin[:, None])
            lower = from_slivers[np.searchsorted(reached, own)]
            across = matrix.edge_rows(np.flatnonzero(thin), number)[kept]
            among_edges = (lower + lower.T + sparse.eye_array(len(own))).tocsr()
            coarse = sparse.block_array([[coarse, across.T.tocsr()], [across, among_edges]], format="csr")
        self._two_grid = TwoGrid(coarse, np.append(exact[chosen], np.ones(kept.sum(), bool)))

        # Both take the two-grid's scaled unknowns: to the vertices, and through G to `rows`.
        scales = self._two_grid.scales
        count = int(chosen.sum())
        self._to_vertices = Entries.of(
            sparse.coo_array((scales[:count], (np.flatnonzero(chosen), np.arange(count))), (vertices, count))
        )
        listed = Entries.of(from_slivers)
        self._to_rows = Entries(listed.rows, listed.columns + count, listed.values * scales[count:][listed.columns])

    def correct(self, residual: Floats, on_vertices: Floats) -> tuple[Floats, Floats]:
        """Turn the vertices' part of g = G^T r into that of c = C g, in place.

        Returns g^T c as one row, and r plus the slivers' part of G c at `rows`.
        """
        near_slivers = residual.take(self.rows, axis=0)
        loads = zeros(len(self._two_grid.scales), *residual.shape[1:])
        self._to_vertices.transposed().add_product(on_vertices, loads)
        self._to_rows.transposed().add_product(near_slivers, loads)
        solution = self._two_grid.solve(loads)
        on_vertices.fill(0)
        self._to_vertices.add_product(solution, on_vertices)
        self._to_rows.add_product(solution, near_slivers)
        return np.einsum("i...,i...->...", loads, solution)[None], near_slivers
