"""Static condensation: each face's interior unknowns are eliminated, which leaves a matrix on the shared ones.

With s the shared unknowns of a face and i its interior ones,

    [A_ss  A_si] [x_s]   [b_s]                (A_ss - A_si A_ii^-1 A_is) x_s = b_s - A_si A_ii^-1 b_i
    [A_is  A_ii] [x_i] = [b_i]    becomes     x_i = A_ii^-1 (b_i - A_is x_s)

This is done by Gaussian elimination, from the last unknown backwards.
"""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.curved.points import Basis, Points
from mmf_plugin.core.galerkin.edge_matrix import EdgeMatrix
from mmf_plugin.core.galerkin.elements import STIFFNESS, Elements, Operator
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, unrolled
from mmf_plugin.core.runtime.simd import WIDTH, zeros
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import registers, view

ENTRIES_AT_ONCE = 150_000
"""How many numbers a chunk of faces works on: few enough to stay in the processor's cache."""
LARGE = 2_000_000
"""With more shared unknowns than this, memory counts for more than time."""

Sizes = tuple[Unrolled, Unrolled]
"""How many shared and local unknowns a face has."""


@dataclass(frozen=True)
class Loads:
    """One right-hand side, or up to eight side by side."""

    shared: Floats
    """b_s - A_si A_ii^-1 b_i, as (unknowns,) or (unknowns, lanes). The solver replaces it by x_s."""
    interior: Floats
    """(faces, columns, interior): b_i, as the elimination leaves it."""


class Condensed:
    """An operator on some elements, with the way from the faces' loads to its right-hand side, and back."""

    def __init__(self, elements: Elements, operator: Operator = STIFFNESS) -> None:
        geometry = elements.geometry
        self.elements = elements
        self.operator = operator
        self.matrix = EdgeMatrix(geometry.mesh, elements.block)
        faces, shared = elements.dofs.shape
        entries = int(elements.entry.max()) + 1
        self._first_interior = shared * (shared + 1) // 2
        self._unroll = unrolled(shared), unrolled(len(elements.to_nodes))
        self.is_large = elements.count > LARGE
        """If so, the faces' multipliers and masses are worked out anew whenever they are needed."""
        kept_faces = 0 if self.is_large else faces
        self._multipliers = np.empty((kept_faces, entries - self._first_interior))
        self._masses = np.empty((kept_faces, elements.element.size))
        self.areas = np.empty(faces)
        self.shapes = np.empty(faces)
        """Area over squared edges at each face's worst point, relative to an equilateral triangle."""
        basis = Basis(geometry.element, elements.barycentric)

        def condense(part: slice) -> tuple[slice, Floats]:
            points = Points(geometry, part, basis)
            matrices = self._eliminated(points)
            g_rr, g_rs, g_ss, area = forms.metric(points)
            self.shapes[part] = np.sqrt(3) / (g_rr - g_rs + g_ss)[0].max(axis=1)
            self.areas[part] = area[0] @ elements.weights
            if not self.is_large:
                self._multipliers[part] = matrices[self._first_interior :].T
                self._masses[part] = elements.masses(points)
            return part, matrices

        parts = chunks(faces, ENTRIES_AT_ONCE // max(entries, 50))
        each(condense, parts, "Assembling", then=lambda done: self.matrix.add(*done, elements.entry))
        self.matrix.finish()

    def _eliminated(self, points: Points) -> Floats:
        matrices = self.elements.lower_triangles(points, self.operator)
        _eliminate(matrices, self.elements.entry, self.elements.dofs.shape[1])
        return matrices

    def face_matrices(self, points: Points) -> Floats:
        """(entries, faces): the lower triangle of each face's A_ss - A_si A_ii^-1 A_is."""
        return self._eliminated(points)[: self._first_interior]

    def multipliers(self, points: Points) -> Floats:
        """(faces, entries): the interior rows of each face's lower triangle, as `_eliminate` leaves them."""
        if self.is_large:
            return np.ascontiguousarray(self._eliminated(points)[self._first_interior :].T)
        return self._multipliers[points.faces]

    def masses(self, points: Points) -> Floats:
        """(faces, nodes): the integral of each nodal function."""
        return self.elements.masses(points) if self.is_large else self._masses[points.faces]

    def no_loads(self, columns: int) -> Loads:
        """Zeros, for at most `WIDTH` columns."""
        faces, shared = self.elements.dofs.shape
        interior = np.empty((faces, columns, len(self.elements.to_nodes) - shared))
        return Loads(zeros(self.matrix.count, WIDTH) if columns > 1 else zeros(self.matrix.count), interior)

    def reduce(self, faces: slice, multipliers: Floats, local: Floats, loads: Loads) -> None:
        """Add some faces' (columns, faces, local) loads to the right-hand side."""
        shared = loads.shared.reshape(self.matrix.count, -1)
        _reduce(multipliers, self.elements.dofs[faces], local, shared, loads.interior[faces], self._unroll)

    def expand(self, faces: slice, multipliers: Floats, solved: Loads, out: Floats) -> None:
        """Put the solution in some faces in `out`, as (columns, faces, nodes) polynomials."""
        shared = solved.shared.reshape(self.matrix.count, -1)
        local = np.empty((*out.shape[:2], len(self.elements.to_nodes)))
        _expand(multipliers, self.elements.dofs[faces], shared, solved.interior[faces], local, self._unroll)
        np.matmul(local, self.elements.to_nodes, out=out)


@bare_kernel
def _eliminate(matrices: Floats, entry: Ints, shared: int) -> None:
    """Eliminate the unknowns from `shared` on in (entries, faces) matrices, whose A_ij is at `entry[i, j]`.

    Unknown k takes A_ki A_kj / A_kk from each A_ij with i, j < k. Its own row is left holding the multipliers
    A_kj / A_kk, and 1 / A_kk on the diagonal.
    """
    faces = matrices.shape[1]
    a = view(matrices, faces)
    at = view(entry, len(entry))
    for k in range(len(entry) - 1, shared - 1, -1):
        pivot = at[k, k]
        for face in range(faces):
            a[pivot, face] = 1 / a[pivot, face]
        for i in range(k - 1, -1, -1):
            ki = at[k, i]
            for j in range(i + 1):
                ij = at[i, j]
                kj = at[k, j]
                for face in range(faces):
                    a[ij, face] -= a[ki, face] * a[kj, face] * a[pivot, face]
            for face in range(faces):
                a[ki, face] *= a[pivot, face]


@bare_kernel
def _reduce(
    multipliers: Floats, dofs: Ints, loads: Floats, shared_out: Floats, interior_out: Floats, unroll: Sizes
) -> None:
    """b_j -= (A_kj / A_kk) b_k for each interior k, last first. `shared_out` is (unknowns, columns)."""
    shared = len(unroll[0]) - 1
    local = len(unroll[1]) - 1
    rows = view(multipliers, multipliers.shape[1])
    given = view(loads, len(dofs), local)
    interior = view(interior_out, len(loads), local - shared)
    on_surface = view(shared_out, shared_out.shape[1])
    b = registers(given, unroll[1])
    for face in range(len(dofs)):
        for column in range(len(loads)):
            for j in range(local):
                b[j] = given[column, face, j]
            for k in range(local - 1, shared - 1, -1):
                first = (k * (k + 1) - shared * (shared + 1)) // 2
                interior[face, column, k - shared] = b[k]
                for j in range(k):
                    b[j] -= rows[face, first + j] * b[k]
            for j in range(shared):
                on_surface[view(dofs, shared)[face, j], column] += b[j]


@bare_kernel
def _expand(multipliers: Floats, dofs: Ints, solution: Floats, interior: Floats, out: Floats, unroll: Sizes) -> None:
    """x_k = b_k / A_kk - sum over j < k of (A_kj / A_kk) x_j. `out` is x, as (columns, faces, local)."""
    shared = len(unroll[0]) - 1
    local = len(unroll[1]) - 1
    rows = view(multipliers, multipliers.shape[1])
    on_surface = view(solution, solution.shape[1])
    b = view(interior, len(out), local - shared)
    x = view(out, len(dofs), local)
    for face in range(len(dofs)):
        for column in range(len(out)):
            for j in range(shared):
                x[column, face, j] = on_surface[view(dofs, shared)[face, j], column]
            for k in range(shared, local):
                first = (k * (k + 1) - shared * (shared + 1)) // 2
                total = rows[face, first + k] * b[face, column, k - shared]
                for j in range(k):
                    total -= rows[face, first + j] * x[column, face, j]
                x[column, face, k] = total
