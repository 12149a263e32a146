"""The symmetric matrix H on the vertices' and edges' unknowns, held edge by edge.

An edge meets only the vertices and the edges of its two faces:

          2             With m unknowns on each edge, its rows of H are an m x m block on the diagonal, m entries for
        /   \\           each of the four `corners`, and an m x m block for each of the four other edges. Of those,
      0 ----- 1         it keeps the blocks of the edges with lower numbers. On the boundary, corner 3 repeats
        \\   /           corner 2 and has no entries.
          3

Each edge's functions are made orthonormal. If its diagonal block is F F^T with F lower triangular, its unknowns x
become F^T x and its loads b become F^-1 b, after which that block is the identity.

Vectors are (unknowns,) for one field or (unknowns, lanes) for eight, with the vertices first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, routine, unrolled
from mmf_plugin.core.runtime.simd import lanes
from mmf_plugin.core.runtime.threads import chunks
from mmf_plugin.core.runtime.views import registers, view


class Blocks(NamedTuple):
    """The arrays of H, as kernels take them."""

    on_vertices: Floats
    """(vertices,): the diagonal."""
    between_ends: Floats
    """(edges,): the entry between corners 0 and 1."""
    corners: Ints
    """(edges, 4)."""
    to_corners: Floats
    """(edges, 4, m)."""
    start: Ints
    """(edges + 1,): where each edge's part of the next two arrays begins."""
    neighbours: Ints
    """(3 faces,): an edge of the same face with a lower number."""
    to_neighbours: Floats
    """(3 faces, m, m): the block with the edge's rows and the neighbour's columns."""
    factors: Floats
    """(edges, m, m): F."""


class EdgeMatrix:
    """H. It is built by `add` for all the faces, in order, and then `finish`."""

    def __init__(self, mesh: Mesh, block: int) -> None:
        self.vertices = len(mesh.points)
        self.unroll = unrolled(block)
        self.mesh = mesh
        edges = int(mesh.owns_edge.sum())
        self.count = self.vertices + edges * block
        of_face = mesh.edge.reshape(-1, 3)
        higher = np.maximum(of_face, np.roll(of_face, -1, axis=1))
        start = np.zeros(edges + 1, np.uint32)
        start[1:] = np.cumsum(np.bincount(higher.ravel(), minlength=edges))
        self._next_free = start.copy()
        self.blocks = Blocks(
            on_vertices=np.zeros(self.vertices),
            between_ends=np.zeros(edges),
            corners=np.empty((edges, 4), np.uint32),
            to_corners=np.zeros((edges, 4, block)),
            start=start,
            neighbours=np.empty(higher.size, np.uint32),
            to_neighbours=np.empty((higher.size, block, block)),
            factors=np.zeros((edges, block, block)),
        )

    def add(self, faces: slice, matrices: Floats, entry: Ints) -> None:
        """Add some faces' (entries, faces) matrices, in which row i and column j is at `entry[i, j]`."""
        mesh = self.mesh
        edges = mesh.edge.reshape(-1, 3)[faces]
        owned = mesh.owns_edge.reshape(-1, 3)[faces]
        _add_faces(self.blocks, self._next_free, mesh.faces[faces], edges, owned, matrices, entry, self.unroll)

    def finish(self) -> None:
        """Make each edge's functions orthonormal."""
        del self._next_free
        _orthonormalise(self.blocks, self.unroll)

    def subtract_product(self, vectors: Floats, out: Floats) -> None:
        """out -= H vectors."""
        _subtract_product(self.blocks, vectors, out, self.unroll)

    def scale_loads(self, loads: Floats) -> None:
        """Turn loads against the elements' functions into loads against the orthonormal ones, in place."""
        _divide_by_factors(self.blocks.factors, loads[self.vertices :], False, self.unroll)

    def unscale_solution(self, solution: Floats) -> None:
        """Turn multiples of the orthonormal functions into the elements' unknowns, in place."""
        _divide_by_factors(self.blocks.factors, solution[self.vertices :], True, self.unroll)

    def unscale_loads(self, loads: Floats) -> None:
        """The reverse of `scale_loads`."""
        self._multiply(self.blocks.factors, loads)

    def scale_solution(self, solution: Floats) -> None:
        """The reverse of `unscale_solution`."""
        self._multiply(self.blocks.factors.swapaxes(1, 2), solution)

    def _multiply(self, factors: Floats, vectors: Floats) -> None:
        on_edges = vectors[self.vertices :].reshape(*factors.shape[:2], vectors[0].size)
        for part in chunks(len(factors), 4096):
            on_edges[part] = factors[part] @ on_edges[part]

    def among_vertices(self, number: Ints) -> sparse.csr_array:
        """The matrix of linear elements, with each vertex's row and column added to that of its number, if not -1."""
        blocks = self.blocks
        first, second = number[blocks.corners[:, :2].T]
        rows = np.concatenate([first, second, number])
        columns = np.concatenate([second, first, number])
        values = np.concatenate([blocks.between_ends, blocks.between_ends, blocks.on_vertices])
        return _without_unnumbered(values, rows, columns, (number.max() + 1,) * 2)

    def edge_rows(self, edges: Ints, number: Ints) -> sparse.csr_array:
        """Some edges' rows, with the vertices' columns numbered in the same way."""
        values = self.blocks.to_corners[edges].swapaxes(1, 2)
        columns = np.broadcast_to(number[self.blocks.corners[edges, None]], values.shape)
        rows = np.arange(values.size) // 4
        return _without_unnumbered(values.ravel(), rows, columns.ravel(), (values.size // 4, number.max() + 1))

    def edge_columns(self, chosen: Bools) -> tuple[Ints, sparse.csr_array]:
        """The entries of H below the chosen edges' diagonal blocks: which rows, and a matrix with only those.

        Rows count from the first unknown on an edge, and include those of the chosen edges themselves.
        """
        blocks = self.blocks
        block = blocks.factors.shape[1]
        slots = np.flatnonzero(chosen[blocks.neighbours])
        owners = np.searchsorted(blocks.start, slots, side="right") - 1
        edges = np.union1d(owners, np.flatnonzero(chosen))
        start = np.append(np.searchsorted(owners, edges), len(slots))
        columns = (np.cumsum(chosen) - 1)[blocks.neighbours[slots]]
        shape = (block * len(edges), block * int(chosen.sum()))
        rows = (block * edges[:, None] + np.arange(block)).ravel()
        return rows, sparse.bsr_array((blocks.to_neighbours[slots], columns, start), shape).tocsr()


def _without_unnumbered(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, ...]) -> sparse.csr_array:
    kept = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape)


@bare_kernel
def _add_faces(
    blocks: Blocks,
    next_free: Ints,
    faces: Ints,
    edges: Ints,
    owned: Bools,
    matrices: Floats,
    entry: Ints,
    unroll: Unrolled,
) -> None:
    """A face's own unknowns are its corners, then each side's block in the direction of that side.

    A side that does not own its edge runs against it. The owner is in the earlier face, so it is met first, and
    leaves its own opposite vertex as corner 3.
    """
    m = len(unroll) - 1
    corners = view(blocks.corners, 4)
    to_corners = view(blocks.to_corners, 4, m)
    to_neighbours = view(blocks.to_neighbours, m, m)
    diagonal = view(blocks.factors, m, m)
    vertex_of = view(faces, 3)
    edge_of = view(edges, 3)
    owns = view(owned, 3)
    a = view(matrices, len(faces))
    at = view(entry, len(entry))
    for face in range(len(faces)):
        for side in range(3):
            edge = edge_of[face, side]
            following = (side + 1) % 3
            view(blocks.on_vertices)[vertex_of[face, side]] += a[at[side, side], face]
            view(blocks.between_ends)[edge] += a[at[side, following], face]
            for k in range(3):
                corner = (side + k) % 3
                slot = k if owns[face, side] else (1, 0, 3)[k]
                corners[edge, 3] = corners[edge, slot] = vertex_of[face, corner]
                for i in range(m):
                    to_corners[edge, slot, i] += a[at[_local(owns, face, side, i, m), corner], face]

            high = side if edge > edge_of[face, following] else following
            low = side + following - high
            slot = view(next_free)[edge_of[face, high]]
            view(next_free)[edge_of[face, high]] = slot + 1
            view(blocks.neighbours)[slot] = edge_of[face, low]
            for i in range(m):
                own_row = _local(owns, face, side, i, m)
                high_row = _local(owns, face, high, i, m)
                for j in range(m):
                    diagonal[edge, i, j] += a[at[own_row, _local(owns, face, side, j, m)], face]
                    to_neighbours[slot, i, j] = a[at[high_row, _local(owns, face, low, j, m)], face]


@routine
def _local(owns: Bools, face: int, side: int, i: int, m: int) -> int:
    """Which of a face's own unknowns is number i of the edge on one of its sides."""
    return 3 + side * m + (i if owns[face, side] else m - 1 - i)


@bare_kernel
def _orthonormalise(blocks: Blocks, unroll: Unrolled) -> None:
    """Factorise each diagonal block by Cholesky's method, and turn each block B of the edge's rows into F^-1 B F'^-T.

    F' is the neighbour's factor, which is ready since its number is lower; for a vertex it is 1.
    """
    m = len(unroll) - 1
    factors = view(blocks.factors, m, m)
    to_corners = view(blocks.to_corners)
    to_neighbours = view(blocks.to_neighbours)
    for edge in range(len(blocks.factors)):
        for i in range(m):
            for j in range(i + 1):
                rest = factors[edge, i, j]
                for k in range(j):
                    rest -= factors[edge, i, k] * factors[edge, j, k]
                factors[edge, j, i] = 0.0
                factors[edge, i, j] = np.sqrt(rest) if i == j else rest / factors[edge, j, j]
        for corner in range(4):
            _divide(factors, edge, to_corners, (4 * edge + corner) * m, 1, m)
        for slot in range(blocks.start[edge], blocks.start[edge + 1]):
            for i in range(m):
                _divide(factors, blocks.neighbours[slot], to_neighbours, (slot * m + i) * m, 1, m)
            for j in range(m):
                _divide(factors, edge, to_neighbours, slot * m * m + j, m, m)


@routine
def _divide(factors: Floats, edge: int, x: Floats, first: int, stride: int, m: int) -> None:
    """Multiply m entries of x by an edge's F^-1."""
    for i in range(m):
        rest = x[first + i * stride]
        for k in range(i):
            rest -= factors[edge, i, k] * x[first + k * stride]
        x[first + i * stride] = rest / factors[edge, i, i]


@bare_kernel
def _divide_by_factors(all_factors: Floats, on_edges: Floats, transposed: bool, unroll: Unrolled) -> None:
    """Replace each edge's block x by F^-1 x, or by F^-T x."""
    m = len(unroll) - 1
    factors = view(all_factors, m, m)
    x = view(lanes(on_edges), m)
    for edge in range(len(all_factors)):
        for n in range(m):
            i = m - 1 - n if transposed else n
            rest = x[edge, i]
            for k in range(m):
                if k > i if transposed else k < i:
                    rest -= factors[edge, max(i, k), min(i, k)] * x[edge, k]
            x[edge, i] = rest * (1 / factors[edge, i, i])


@bare_kernel
def _subtract_product(blocks: Blocks, vectors: Floats, out: Floats, unroll: Unrolled) -> None:
    """y -= H x. Each stored entry serves for its own place and for its mirror image."""
    m = len(unroll) - 1
    vertices = len(blocks.on_vertices)
    corners = view(blocks.corners, 4)
    to_corners = view(blocks.to_corners, 4, m)
    to_neighbours = view(blocks.to_neighbours, m, m)
    start = view(blocks.start)
    x = view(lanes(vectors))
    y = view(lanes(out))
    own_x = registers(x, unroll)
    own_product = registers(x, unroll)
    for vertex in range(vertices):
        y[vertex] -= view(blocks.on_vertices)[vertex] * x[vertex]
    for edge in range(len(blocks.corners)):
        first = vertices + edge * m
        for i in range(m):
            own_x[i] = own_product[i] = x[first + i]
        for corner in range(4):
            vertex = corners[edge, corner]
            total = view(blocks.between_ends)[edge] * x[corners[edge, 1 - corner]] if corner < 2 else 0.0
            for i in range(m):
                own_product[i] += to_corners[edge, corner, i] * x[vertex]
                total += to_corners[edge, corner, i] * own_x[i]
            y[vertex] -= total
        for slot in range(start[edge], start[edge + 1]):
            for j in range(m):
                column = vertices + view(blocks.neighbours)[slot] * m + j
                total = y[column]
                for i in range(m):
                    own_product[i] += to_neighbours[slot, i, j] * x[column]
                    total -= to_neighbours[slot, i, j] * own_x[i]
                y[column] = total
        for i in range(m):
            y[first + i] -= own_product[i]
