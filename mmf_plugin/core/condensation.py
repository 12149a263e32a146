"""Static condensation: the faces' interior unknowns are eliminated, and the rest kept face by face."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core import forms, halfedges
from mmf_plugin.core.elements import Elements
from mmf_plugin.core.points import Basis, Points
from mmf_plugin.core.runtime import Unrolled, bare_kernel, chunks, each, unrolled
from mmf_plugin.core.simd import lanes


class Condensed:
    """The matrix on the vertices' and edges' unknowns, as a sum of one small matrix per face."""

    def __init__(self, elements: Elements) -> None:
        geometry = elements.geometry
        self.elements, self.dofs, self.count = elements, elements.dofs, elements.count
        faces, shared = self.dofs.shape
        local = len(elements.to_nodes)
        self.lower = np.empty((faces, shared * (shared + 1) // 2))
        """Each face's lower triangle, row by row."""
        self._interior = np.empty((faces, local - shared, local))
        """Each face's [K_ii^-1 K_is, -K_ii^-1]."""
        self.masses = np.empty((faces, geometry.element.size))
        """The integral of each nodal function."""
        self.shapes = np.empty(faces)
        """Area over squared edges at each face's worst point, relative to an equilateral triangle."""
        basis, self._triangle = Basis(geometry.element, elements.barycentric), np.tril_indices(shared)
        flat = self._triangle[0] * local + self._triangle[1]

        def assemble(part: slice) -> None:
            points = Points(geometry, part, basis)
            matrices = elements.matrices(points)
            _sweep(matrices, shared)
            self.lower[part] = matrices.reshape(len(matrices), -1).take(flat, axis=1)
            self._interior[part] = matrices[:, shared:]
            g_rr, g_rs, g_ss, _ = forms.metric(points)
            self.shapes[part] = np.sqrt(3) / (g_rr - g_rs + g_ss)[0].max(axis=1)
            self.masses[part] = (points.jacobian[0] * elements.weights) @ basis.matrix()

        each(assemble, chunks(faces, 200_000 // max(local**2, 100)), "Assembling")

    def apply(self, vectors: Floats, out: Floats) -> None:
        """`out` = matrix times `vectors`, which are (unknowns,) or (unknowns, lanes)."""
        out.fill(0)
        size = self.dofs.shape[1]
        _apply(self.lower, self.dofs, vectors, out, *np.empty((2, size, *vectors.shape[1:])), unrolled(size))

    def energies(self, functions: Floats) -> Floats:
        """(faces, functions): each face's quadratic form on some (functions, shared) local vectors."""
        i, j = self._triangle
        return self.lower @ (functions[:, i] * functions[:, j] * np.where(i == j, 1, 2)).T

    @cached_property
    def edge_inverses(self) -> Floats:
        """(edges, block, block): the inverse of each edge's diagonal block."""
        mesh, size = self.elements.geometry.mesh, self.elements.block
        i, j = 3 + np.indices((size, size))[:, None] + size * np.arange(3)[:, None, None]
        high, low = np.maximum(i, j), np.minimum(i, j)
        sides = self.lower.take(high * (high + 1) // 2 + low, axis=1).reshape(len(mesh.twin), size, size)
        blocks, twins = sides[mesh.owns_edge], mesh.twin[mesh.owns_edge]
        blocks += sides[twins, ::-1, ::-1] * (twins >= 0)[:, None, None]
        _sweep(blocks, 0)
        return -blocks

    def submatrix(self, chosen: Bools) -> sparse.csr_array:
        """The rows and columns of the chosen unknowns."""
        number = np.where(chosen, np.cumsum(chosen) - 1, -1).astype(np.int32)
        local, count = number[self.dofs], int(chosen.sum())
        wide = (local[:, 3:] >= 0).any(axis=1)
        half = sparse.csr_array((count, count))
        for faces, entries in ((np.flatnonzero(~wide), 6), (np.flatnonzero(wide), self.lower.shape[1])):
            i, j = (indices[:entries] for indices in self._triangle)
            rows, columns = local[faces].take(i, axis=1), local[faces].take(j, axis=1)
            values = self.lower[faces, :entries] * np.where(i == j, 0.5, 1)
            keep = (rows >= 0) & (columns >= 0)
            half = half + sparse.csr_array((values[keep], (rows[keep], columns[keep])), shape=(count, count))
        return (half + half.T).tocsr()

    def reduce(self, loads: Floats) -> Floats:
        """(unknowns, columns): the right-hand sides, from the faces' (columns, faces, local) loads."""
        shared = self.dofs.shape[1]
        carried = np.einsum("cfi,fis->cfs", loads[:, :, shared:], self._interior[:, :, :shared])
        reduced = (loads[:, :, :shared] - carried).reshape(len(loads), -1)
        return halfedges.sum_by(self.dofs.ravel().astype(np.intp), reduced.T, self.count)

    def expand(self, solution: Floats, loads: Floats) -> Floats:
        """(columns, faces, nodes): the polynomials, from a solution and the loads that it answers."""
        shared = self.dofs.shape[1]
        local = np.concatenate([solution.T.take(self.dofs, axis=1), loads[:, :, shared:]], axis=2)
        local[:, :, shared:] = -np.einsum("fil,cfl->cfi", self._interior, local)
        return local @ self.elements.to_nodes


@bare_kernel
def _sweep(matrices: Floats, first: int) -> None:
    """Gauss-Jordan elimination of the unknowns from `first` on, in place.

    [[A, B], [B^T, C]] becomes [[A - B C^-1 B^T, B C^-1], [C^-1 B^T, -C^-1]].
    """
    count, size, _ = matrices.shape
    for m in range(count):
        for pivot in range(first, size):
            inverse = 1 / matrices[m, pivot, pivot]
            for i in range(size):
                if i != pivot:
                    factor = matrices[m, i, pivot] * inverse
                    for j in range(size):
                        matrices[m, i, j] -= factor * matrices[m, pivot, j]
                    matrices[m, i, pivot] = factor
            for j in range(size):
                matrices[m, pivot, j] *= inverse
            matrices[m, pivot, pivot] = -inverse


@bare_kernel
def _apply(
    lower: Floats, dofs: Ints, vectors: Floats, out: Floats, scratch_x: Floats, scratch_y: Floats, unroll: Unrolled
) -> None:
    x, y, local_x, local_y = lanes(vectors), lanes(out), lanes(scratch_x), lanes(scratch_y)
    size = len(unroll) - 1
    for face in range(len(dofs)):
        start = np.uint64(0)
        for i in range(size):
            value = local_x[i] = x[dofs[face, i]]
            total = lower[face, start + np.uint64(i)] * value
            for j in range(i):
                entry = lower[face, start + np.uint64(j)]
                total += entry * local_x[j]
                local_y[j] += entry * value
            local_y[i] = total
            start += np.uint64(i + 1)
        for i in range(size):
            y[dofs[face, i]] += local_y[i]
