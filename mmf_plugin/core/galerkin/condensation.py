"""Static condensation: the faces' interior unknowns are eliminated, and the rest kept face by face."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.curved.points import Basis, Points
from mmf_plugin.core.galerkin.elements import STIFFNESS, Elements, Operator
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, unrolled
from mmf_plugin.core.runtime.simd import WIDTH, lanes, symmetric_product, zeros
from mmf_plugin.core.runtime.threads import chunks, each


class Condensed:
    """The matrix on the vertices' and edges' unknowns, as a sum of one small matrix per face."""

    def __init__(self, elements: Elements, operator: Operator = STIFFNESS) -> None:
        self.operator = operator
        geometry = elements.geometry
        self.elements, self.dofs, self.count = elements, elements.dofs, elements.count
        faces, shared = self.dofs.shape
        local = len(elements.to_nodes)
        self._lower = zeros(-(-faces // WIDTH), shared * (shared + 1) // 2, WIDTH)
        """Each face's lower triangle, row by row, with eight faces side by side."""
        self._interior = np.empty((faces, local - shared, local))
        """Each face's [K_ii^-1 K_is, -K_ii^-1]."""
        self.masses = np.empty((faces, elements.element.size))
        """The integral of each nodal function."""
        self.shapes = np.empty(faces)
        """Area over squared edges at each face's worst point, relative to an equilateral triangle."""
        basis, self._triangle = Basis(geometry.element, elements.barycentric), np.tril_indices(shared)
        flat = self._triangle[0] * local + self._triangle[1]

        def assemble(part: slice) -> None:
            points = Points(geometry, part, basis)
            matrices = elements.matrices(points, operator)
            _sweep(matrices, shared)
            number = np.arange(part.start, part.stop)
            self._lower[number // WIDTH, :, number % WIDTH] = matrices.reshape(len(matrices), -1).take(flat, axis=1)
            self._interior[part] = matrices[:, shared:]
            g_rr, g_rs, g_ss, _ = forms.metric(points)
            self.shapes[part] = np.sqrt(3) / (g_rr - g_rs + g_ss)[0].max(axis=1)
            self.masses[part] = (points.jacobian[0] * elements.weights) @ elements.nodal_values

        each(assemble, chunks(faces, 200_000 // max(local**2, 100)), "Assembling")

    def add_product(self, vectors: Floats, out: Floats) -> Floats:
        """Add the matrix times (unknowns,) or (unknowns, lanes) vectors to `out`; return their energies."""
        scratch, energies = zeros(2, self.dofs.shape[1], WIDTH), zeros(1, WIDTH)
        unroll = unrolled(self.dofs.shape[1])
        if vectors.ndim == 1:
            _apply_to_one(self._lower, self.dofs, vectors, out, *scratch, energies, unroll)
            return energies.sum(axis=1)
        _apply_to_eight(self._lower, self.dofs, vectors, out, *scratch, energies, unroll)
        return energies

    def _by_face(self, blocks: Floats) -> Floats:
        return blocks.swapaxes(1, 2).reshape(len(blocks) * WIDTH, -1)[: len(self.dofs)]

    def energies(self, functions: Floats) -> Floats:
        """(faces, functions): each face's quadratic form on some (functions, shared) local vectors."""
        i, j = self._triangle
        return self._by_face((functions[:, i] * functions[:, j] * np.where(i == j, 1, 2)) @ self._lower)

    @cached_property
    def edge_inverses(self) -> Floats:
        """(edges, block, block): the inverse of each edge's diagonal block."""
        mesh, size = self.elements.geometry.mesh, self.elements.block
        i, j = 3 + np.indices((size, size))[:, None] + size * np.arange(3)[:, None, None]
        high, low = np.maximum(i, j), np.minimum(i, j)
        sides = self._by_face(self._lower.take((high * (high + 1) // 2 + low).ravel(), axis=1))
        sides = sides.reshape(len(mesh.twin), size, size)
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
        for faces, entries in ((np.flatnonzero(~wide), 6), (np.flatnonzero(wide), self._lower.shape[1])):
            i, j = (indices[:entries] for indices in self._triangle)
            rows, columns = local[faces].take(i, axis=1), local[faces].take(j, axis=1)
            values = self._lower[faces // WIDTH, :entries, faces % WIDTH] * np.where(i == j, 0.5, 1)
            keep = (rows >= 0) & (columns >= 0)
            half = half + sparse.csr_array((values[keep], (rows[keep], columns[keep])), shape=(count, count))
        return (half + half.T).tocsr()

    def reduce(self, loads: Floats) -> Floats:
        """(unknowns, columns): the right-hand sides, from the faces' (columns, faces, local) loads."""
        reduced = np.zeros((self.count, len(loads)))
        _reduce(self._interior, self.dofs, loads, reduced)
        return reduced

    def expand(self, solution: Floats, loads: Floats) -> Floats:
        """(columns, faces, nodes): the polynomials, from a solution and the loads that it answers."""
        local = np.empty_like(loads)
        _expand(self._interior, self.dofs, loads, np.ascontiguousarray(solution), local)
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
def _reduce(interior: Floats, dofs: Ints, loads: Floats, reduced: Floats) -> None:
    faces, shared = dofs.shape
    for face in range(faces):
        for column in range(len(loads)):
            for j in range(shared):
                total = loads[column, face, j]
                for i in range(interior.shape[1]):
                    total -= interior[face, i, j] * loads[column, face, shared + i]
                reduced[dofs[face, j], column] += total


@bare_kernel
def _expand(interior: Floats, dofs: Ints, loads: Floats, solution: Floats, local: Floats) -> None:
    faces, shared = dofs.shape
    for face in range(faces):
        for column in range(len(loads)):
            for j in range(shared):
                local[column, face, j] = solution[dofs[face, j], column]
            for i in range(interior.shape[1]):
                total = 0.0
                for j in range(shared):
                    total -= interior[face, i, j] * local[column, face, j]
                for j in range(interior.shape[1]):
                    total -= interior[face, i, shared + j] * loads[column, face, shared + j]
                local[column, face, shared + i] = total


@bare_kernel
def _apply_to_one(
    lower: Floats,
    dofs: Ints,
    x: Floats,
    y: Floats,
    local_x: Floats,
    local_y: Floats,
    energies: Floats,
    unroll: Unrolled,
) -> None:
    """The lanes hold eight faces."""
    faces, size = len(dofs), len(unroll) - 1
    for block in range(len(lower)):
        own = dofs[block * WIDTH : min(faces, (block + 1) * WIDTH)]
        for lane in range(len(own)):
            for i in range(size):
                local_x[i, lane] = x[own[lane, i]]
        lanes(energies)[0] += symmetric_product(lanes(lower)[block], lanes(local_x), lanes(local_y), unroll)
        for lane in range(len(own)):
            for i in range(size):
                y[own[lane, i]] += local_y[i, lane]


@bare_kernel
def _apply_to_eight(
    lower: Floats,
    dofs: Ints,
    x: Floats,
    y: Floats,
    local_x: Floats,
    local_y: Floats,
    energies: Floats,
    unroll: Unrolled,
) -> None:
    """The lanes hold eight vectors."""
    faces, size = len(dofs), len(unroll) - 1
    inputs, outputs = lanes(local_x), lanes(local_y)
    for face in range(faces):
        for i in range(size):
            inputs[i] = lanes(x)[dofs[face, i]]
        lanes(energies)[0] += symmetric_product(lower[face // WIDTH, :, face % WIDTH], inputs, outputs, unroll)
        for i in range(size):
            lanes(y)[dofs[face, i]] += outputs[i]
