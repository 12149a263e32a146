"""Gauss-Seidel sweeps over the condensed matrix, which carry conjugate gradients along with them.

The sweeps use each vertex's narrow nodal function: its linear function less W, a taper on each of its edges.
In that basis the matrix is A = L + D + L^T, where D is 1 on the edges. The preconditioner is a sweep forwards, a
correction from a coarse space P that holds the linear functions, and a sweep backwards. With C close to
(P^T A P)^-1, those three steps come to

    B = (D + L^T)^-1 (D + G C G^T) (D + L)^-1,    G = L P.

So conjugate gradients can work on (D + L)^-1 A (D + L^T)^-1, with the preconditioner D + G C G^T. A product with
that matrix needs none with A (Eisenstat, 1981): it is t + (D + L)^-1 (p - D t), where t = (D + L^T)^-1 p. A whole
iteration is then two passes over L, one in each direction.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.galerkin.constraints import Constraints
from mmf_plugin.core.galerkin.edge_matrix import Blocks, EdgeMatrix
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, routine
from mmf_plugin.core.runtime.simd import lanes, zeros
from mmf_plugin.core.runtime.views import prefetch, registers, view

AHEAD = 16
"""How many edges ahead the sweep backwards asks for its data, since the processor guesses that direction badly."""


class _Triangle(NamedTuple):
    """L, D and G. Between edges L is the same as in `Blocks`, and between vertices G is L."""

    diagonal: Floats
    """(vertices,): D."""
    vertex_start: Ints
    vertex_columns: Ints
    vertex_values: Floats
    """These three are L between vertices, as compressed rows."""
    corners: Ints
    to_corners: Floats
    """(edges, 4, m): L."""
    from_coarse: Floats
    """(edges, 4, m): G. It belongs to the preconditioner alone, so single precision is enough."""
    start: Ints
    neighbours: Ints
    to_neighbours: Floats


class State(NamedTuple):
    """The vectors of conjugate gradients other than the solution x, each (unknowns,) or (unknowns, lanes)."""

    residual: Floats
    """r = (D + L)^-1 (b - A x)."""
    direction: Floats
    """p."""
    swept: Floats
    """t after a sweep backwards, and scratch at other times."""
    coarse: Floats
    """On the vertices only: G^T r after a sweep forwards, and C G^T r before one backwards."""


class Sweeps:
    """The sweeps for one matrix. The unknowns that are not `free` in a call stay at zero.

    Of the constraints, only the merged vertices matter here. A level edge, which joins such vertices, has no taper,
    so that their nodal function is 1 all along it.
    """

    def __init__(self, matrix: EdgeMatrix, taper: Floats, constraints: Constraints) -> None:
        blocks = matrix.blocks
        merged = constraints.merged
        self._matrix = matrix
        self._tapers = np.array([taper, taper[::-1]])
        self._tapered = ~constraints.level
        self._corners = merged.astype(np.uint32)[blocks.corners] if constraints.level.any() else blocks.corners

        tapers = np.empty((len(blocks.factors), *self._tapers.shape))
        for end, own in enumerate(self._tapers):
            tapers[:, end] = blocks.factors.reshape(len(tapers), -1) @ np.kron(own[:, None], np.eye(len(own)))
        tapers[constraints.level] = 0
        to_corners = blocks.to_corners.copy()
        to_corners[:, :2] -= tapers
        from_coarse = np.empty(to_corners.shape, np.float32)
        lowering = np.empty((len(to_corners), 2, 4))
        _to_nodal(blocks, tapers, to_corners, from_coarse, lowering, matrix.unroll)
        del tapers
        diagonal, lower = self._among_vertices(lowering, merged)
        self._triangle = _Triangle(
            diagonal=diagonal,
            vertex_start=lower.indptr.astype(np.uint32),
            vertex_columns=lower.indices.astype(np.uint32),
            vertex_values=lower.data,
            corners=self._corners,
            to_corners=to_corners,
            from_coarse=from_coarse,
            start=blocks.start,
            neighbours=blocks.neighbours,
            to_neighbours=blocks.to_neighbours,
        )

    def _among_vertices(self, lowering: Floats, merged: Ints) -> tuple[Floats, sparse.csr_array]:
        """D and L on the vertices, from A_vv = H_vv - (X + X^T) / 2, with X as `_to_nodal` gives it."""
        blocks = self._matrix.blocks
        count = self._matrix.vertices
        corners = self._corners.view(np.int32)
        diagonal = np.bincount(merged, blocks.on_vertices, count).astype(float)
        for end in range(2):
            diagonal -= np.bincount(corners[:, end], lowering[:, end, end], count)
        along = blocks.between_ends - (lowering[:, 0, 1] + lowering[:, 1, 0]) / 2
        # An edge's end and the corner across one of its faces are joined by another edge of that face.
        mesh = self._matrix.mesh
        edges, owned = mesh.edge.reshape(-1, 3), mesh.owns_edge.reshape(-1, 3)
        for side in range(3):
            for at_end, joining in ((~owned[:, side], side - 1), (owned[:, side], side - 2)):  # its tail, and its head
                entries = lowering.ravel()[8 * edges[:, side] + 4 * at_end + 3 - owned[:, side]]
                along -= np.bincount(edges[:, joining], entries, len(along)) / 2
        first, second = corners[:, 0], corners[:, 1]
        half = sparse.csr_array((along, (np.maximum(first, second), np.minimum(first, second))), (count, count))
        diagonal += 2 * half.diagonal()
        diagonal[merged != np.arange(count)] = 1
        return diagonal, sparse.tril(half, -1, format="csr")

    def state(self, *columns: int) -> State:
        """Vectors of zeros."""
        residual, direction, swept = (zeros(self._matrix.count, *columns) for _ in range(3))
        return State(residual, direction, swept, zeros(self._matrix.vertices, *columns))

    def begin(self, state: State, free: Bools) -> Floats:
        """Start from x = 0, with the loads of the linear basis in `state.direction`. Returns r^T D r, as one row."""
        self._apply_tapers(state.direction, transposed=True)
        state.residual.fill(0)
        state.swept.fill(0)
        # With t = 0 and a step of -1, a sweep gives r = (D + L)^-1 p, and adds nothing to whatever stands for x.
        return self.forwards(state.direction, state, free, np.full((1, *state.direction.shape[1:]), -1.0))

    def backwards(self, state: State, free: Bools, share: Floats) -> Floats:
        """Turn the direction: p = D r + G C G^T r + share p. Returns t^T A t, the energy of a step along it."""
        energy = np.empty_like(share)
        state.swept.fill(0)
        _backwards(self._triangle, free, state, share, energy, self._matrix.unroll)
        return energy

    def forwards(self, solution: Floats, state: State, free: Bools, step: Floats) -> Floats:
        """Take a step along the direction, and update r and G^T r. Returns r^T D r."""
        size = np.empty_like(step)
        _forwards(self._triangle, free, solution, state, step, size, self._matrix.unroll)
        return size

    def finish(self, solution: Floats) -> None:
        """Turn x from the nodal basis to the linear one."""
        self._apply_tapers(solution, transposed=False)

    def _apply_tapers(self, vectors: Floats, transposed: bool) -> None:
        matrix = self._matrix
        _subtract_tapers(matrix.blocks, self._corners, self._tapers, self._tapered, vectors, transposed, matrix.unroll)


@routine
def _taper(factors: Floats, tapers: Floats, edge: int, end: int, i: int, m: int) -> float:
    """Entry i of F^T taper: the part of W between an edge and one of its ends, in the orthonormal functions."""
    total = 0.0
    for j in range(m):
        total += factors[edge, j, i] * tapers[end, j]
    return total


@routine
def _corner_of(corners: Ints, edge: int, vertex: int) -> int:
    """Where a vertex is among an edge's corners."""
    past_0 = corners[edge, 0] != vertex
    past_1 = past_0 & (corners[edge, 1] != vertex)
    past_2 = past_1 & (corners[edge, 2] != vertex)
    return past_0 + past_1 + past_2


@bare_kernel
def _to_nodal(
    blocks: Blocks, tapers: Floats, to_corners: Floats, from_coarse: Floats, lowering: Floats, unroll: Unrolled
) -> None:
    """Change the vertices' functions from linear to nodal. With e the edges and v the vertices,

        A_ev = H_ev - H_ee W,    G_ev = A_ev + L_ee W,    X = W^T (H_ev + A_ev).

    `tapers` (edges, 2, m) is W. `to_corners` holds H_ev - W at first and A_ev at last. `lowering` (edges, 2, 4)
    gets each edge's part of X, from its ends to its corners.
    """
    m = len(unroll) - 1
    corners = view(blocks.corners, 4)
    between = view(blocks.to_neighbours, m, m)
    start = view(blocks.start)
    w = view(tapers, 2, m)
    linear = view(blocks.to_corners, 4, m)
    nodal = view(to_corners, 4, m)
    # Going backwards, an edge has had the terms of all its higher neighbours, and no others, when its turn comes.
    for edge in range(len(blocks.corners) - 1, -1, -1):
        for n in range(4 * m):
            view(from_coarse, 4 * m)[edge, n] = view(to_corners, 4 * m)[edge, n]
        for slot in range(start[edge], start[edge + 1]):
            neighbour = view(blocks.neighbours)[slot]
            for end in range(2):
                here = _corner_of(corners, edge, corners[neighbour, end])
                there = _corner_of(corners, neighbour, corners[edge, end])
                for i in range(m):
                    from_neighbour = to_neighbour = 0.0
                    for j in range(m):
                        from_neighbour += between[slot, i, j] * w[neighbour, end, j]
                        to_neighbour += between[slot, j, i] * w[edge, end, j]
                    nodal[edge, here, i] -= from_neighbour
                    nodal[neighbour, there, i] -= to_neighbour
        for end in range(2):
            for corner in range(4):
                total = 0.0
                for i in range(m):
                    total += w[edge, end, i] * (linear[edge, corner, i] + nodal[edge, corner, i])
                view(lowering, 2, 4)[edge, end, corner] = total


@bare_kernel
def _subtract_tapers(
    blocks: Blocks, corners: Ints, tapers: Floats, tapered: Bools, vectors: Floats, transposed: bool, unroll: Unrolled
) -> None:
    """x_e -= W x_v, which takes a solution to the linear basis; or x_v -= W^T x_e, which takes loads from it."""
    m = len(unroll) - 1
    x = view(lanes(vectors))
    for edge in range(len(corners)):
        if view(tapered)[edge]:
            for end in range(2):
                vertex = view(corners, 4)[edge, end]
                for i in range(m):
                    weight = _taper(view(blocks.factors, m, m), view(tapers, m), edge, end, i, m)
                    row = len(blocks.on_vertices) + edge * m + i
                    if transposed:
                        x[vertex] -= weight * x[row]
                    else:
                        x[row] -= weight * x[vertex]


@bare_kernel
def _backwards(
    matrix: _Triangle, is_free: Bools, state: State, share: Floats, energy: Floats, unroll: Unrolled
) -> None:
    """p = D r + G c + beta p, then t = (D + L^T)^-1 p, and t^T A t = t^T (2 p - D t).

    t is zero at first, and until an unknown's turn comes it gathers L^T t there.
    """
    m = len(unroll) - 1
    vertices = len(matrix.diagonal)
    corners = view(matrix.corners, 4)
    to_corners = view(matrix.to_corners, 4, m)
    from_coarse = view(matrix.from_coarse, 4, m)
    start = view(matrix.start)
    to_neighbours = view(matrix.to_neighbours, m, m)
    free = view(is_free)
    r = view(lanes(state.residual))
    p = view(lanes(state.direction))
    t = view(lanes(state.swept))
    c = view(lanes(state.coarse))
    beta = view(lanes(share))[0]
    own_t = registers(t, unroll)
    total = 0.0
    for edge in range(len(matrix.corners) - 1, -1, -1):
        soon = max(edge - AHEAD, 0)
        prefetch(to_corners, (soon, 0, 0), 4 * m)
        prefetch(from_coarse, (soon, 0, 0), 4 * m)
        prefetch(to_neighbours, (start[soon], 0, 0), 3 * m * m)
        prefetch(r, vertices + soon * m, m)
        prefetch(p, vertices + soon * m, m)
        prefetch(t, vertices + soon * m, m)
        for i in range(m):
            row = vertices + edge * m + i
            new_p = r[row] + beta * p[row]
            for corner in range(4):
                new_p += from_coarse[edge, corner, i] * c[corners[edge, corner]]
            own_t[i] = new_p - t[row] if free[row] else 0.0
            total += own_t[i] * (2.0 * new_p - own_t[i])
            p[row] = new_p
            t[row] = own_t[i]
        for corner in range(4):
            gathered = t[corners[edge, corner]]
            for i in range(m):
                gathered += to_corners[edge, corner, i] * own_t[i]
            t[corners[edge, corner]] = gathered
        for slot in range(start[edge], start[edge + 1]):
            other = vertices + view(matrix.neighbours)[slot] * m
            for j in range(m):
                gathered = t[other + j]
                for i in range(m):
                    gathered += to_neighbours[slot, i, j] * own_t[i]
                t[other + j] = gathered

    start = view(matrix.vertex_start)
    columns = view(matrix.vertex_columns)
    values = view(matrix.vertex_values)
    for vertex in range(vertices - 1, -1, -1):
        d = view(matrix.diagonal)[vertex]
        new_p = d * r[vertex] + beta * p[vertex]
        for entry in range(start[vertex], start[vertex + 1]):
            new_p += values[entry] * c[columns[entry]]
        new_t = (new_p - t[vertex]) * (1 / d) if free[vertex] else 0.0
        total += new_t * (2.0 * new_p - d * new_t)
        p[vertex] = new_p
        t[vertex] = new_t
        for entry in range(start[vertex], start[vertex + 1]):
            t[columns[entry]] += values[entry] * new_t
    view(lanes(energy))[0] = total


@bare_kernel
def _forwards(
    matrix: _Triangle, is_free: Bools, solution: Floats, state: State, step: Floats, size: Floats, unroll: Unrolled
) -> None:
    """s = (D + L)^-1 (p - D t), then x += alpha t, r -= alpha (t + s) and g = G^T r.

    s takes the place of t. Their sum is D^-1 (p - L s).
    """
    m = len(unroll) - 1
    vertices = len(matrix.diagonal)
    free = view(is_free)
    x = view(lanes(solution))
    r = view(lanes(state.residual))
    p = view(lanes(state.direction))
    t = view(lanes(state.swept))
    g = view(lanes(state.coarse))
    alpha = view(lanes(step))[0]
    total = 0.0
    start = view(matrix.vertex_start)
    columns = view(matrix.vertex_columns)
    values = view(matrix.vertex_values)
    for vertex in range(vertices):
        d = view(matrix.diagonal)[vertex]
        rest = p[vertex]
        for entry in range(start[vertex], start[vertex + 1]):
            rest -= values[entry] * t[columns[entry]]
        both = rest * (1 / d) if free[vertex] else 0.0
        new_r = r[vertex] - alpha * both
        total += d * new_r * new_r
        x[vertex] += alpha * t[vertex]
        t[vertex] = both - t[vertex]
        r[vertex] = new_r
        g[vertex] = 0.0
        for entry in range(start[vertex], start[vertex + 1]):
            g[columns[entry]] += values[entry] * new_r

    corners = view(matrix.corners, 4)
    to_corners = view(matrix.to_corners, 4, m)
    from_coarse = view(matrix.from_coarse, 4, m)
    start = view(matrix.start)
    to_neighbours = view(matrix.to_neighbours, m, m)
    own_sum = registers(t, unroll)
    own_r = registers(t, unroll)
    for edge in range(len(matrix.corners)):
        first = vertices + edge * m
        for i in range(m):
            own_sum[i] = p[first + i]
            for corner in range(4):
                own_sum[i] -= to_corners[edge, corner, i] * t[corners[edge, corner]]
        for slot in range(start[edge], start[edge + 1]):
            other = vertices + view(matrix.neighbours)[slot] * m
            for i in range(m):
                for j in range(m):
                    own_sum[i] -= to_neighbours[slot, i, j] * t[other + j]
        for i in range(m):
            both = own_sum[i] if free[first + i] else 0.0
            own_t = t[first + i]
            own_r[i] = r[first + i] - alpha * both
            total += own_r[i] * own_r[i]
            x[first + i] += alpha * own_t
            t[first + i] = both - own_t
            r[first + i] = own_r[i]
        for corner in range(4):
            gathered = g[corners[edge, corner]]
            for i in range(m):
                gathered += from_coarse[edge, corner, i] * own_r[i]
            g[corners[edge, corner]] = gathered
    view(lanes(size))[0] = total
