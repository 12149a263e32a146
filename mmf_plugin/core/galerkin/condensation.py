"""Static condensation: each face's interior unknowns are eliminated, which leaves a matrix on the shared ones.

With s the shared unknowns of a face and i its interior ones,

    [A_ss  A_si] [x_s]   [b_s]                (A_ss - A_si A_ii^-1 A_is) x_s = b_s - A_si A_ii^-1 b_i
    [A_is  A_ii] [x_i] = [b_i]    becomes     x_i = A_ii^-1 (b_i - A_is x_s)

This is done by Gaussian elimination, from the last unknown backwards.
"""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.curved.points import Basis, Points
from mmf_plugin.core.galerkin.edge_matrix import EdgeMatrix
from mmf_plugin.core.galerkin.elements import STIFFNESS, Elements, Operator
from mmf_plugin.core.runtime.compiling import Unrolled, bare_kernel, unrolled
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import registers, view

ENTRIES_AT_ONCE = 150_000
"""How many numbers a chunk of faces works on: few enough to stay in the processor's cache."""


class Condensed:
    """An operator on some elements, with the way from the faces' loads to its right-hand side, and back."""

    def __init__(self, elements: Elements, operator: Operator = STIFFNESS) -> None:
        geometry = elements.geometry
        self.elements = elements
        self.operator = operator
        self.matrix = EdgeMatrix(geometry.mesh, elements.block)
        faces, shared = elements.dofs.shape
        entries = elements.entry.max() + 1
        first_interior = shared * (shared + 1) // 2
        self._multipliers = np.empty((faces, entries - first_interior))
        """The interior rows of each face's lower triangle, as `_eliminate` leaves them."""
        self._unroll = unrolled(shared), unrolled(len(elements.to_nodes))
        self.masses = np.empty((faces, elements.element.size))
        """The integral of each nodal function."""
        self.shapes = np.empty(faces)
        """Area over squared edges at each face's worst point, relative to an equilateral triangle."""
        basis = Basis(geometry.element, elements.barycentric)

        def condense(part: slice) -> tuple[slice, Floats]:
            points = Points(geometry, part, basis)
            matrices = elements.lower_triangles(points, operator)
            _eliminate(matrices, elements.entry, shared)
            self._multipliers[part] = matrices[first_interior:].T
            g_rr, g_rs, g_ss, area = forms.metric(points)
            self.shapes[part] = np.sqrt(3) / (g_rr - g_rs + g_ss)[0].max(axis=1)
            self.masses[part] = area[0] @ (elements.weights[:, None] * elements.nodal_values)
            return part, matrices

        parts = chunks(faces, ENTRIES_AT_ONCE // max(entries, 50))
        each(condense, parts, "Assembling", then=lambda done: self.matrix.add(*done, elements.entry))
        self.matrix.finish()

    def reduce(self, loads: Floats, out: Floats) -> None:
        """Add the right-hand sides for the faces' (columns, faces, local) loads to a vector of the matrix.

        `loads` is changed to what `expand` needs.
        """
        _reduce(self._multipliers, self.elements.dofs, loads, out.reshape(len(out), -1), self._unroll)
        self.matrix.scale_loads(out)

    def expand(self, solution: Floats, loads: Floats) -> None:
        """Replace the first `nodes` of each face's reduced loads by the solution's values at its nodes."""
        elements = self.elements
        self.matrix.unscale_solution(solution)
        columns = solution.reshape(len(solution), -1)
        for part in chunks(len(elements.dofs), ENTRIES_AT_ONCE // loads[:, 0].size):
            local = loads[:, part].copy()
            _expand(self._multipliers[part], elements.dofs[part], columns, local, self._unroll)
            np.matmul(local, elements.to_nodes, out=loads[:, part, : elements.element.size])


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
def _reduce(multipliers: Floats, dofs: Ints, loads: Floats, out: Floats, unroll: tuple[Unrolled, Unrolled]) -> None:
    """b_j -= (A_kj / A_kk) b_k for each interior k, last first. `out` is (unknowns, columns)."""
    shared = len(unroll[0]) - 1
    local = len(unroll[1]) - 1
    rows = view(multipliers, multipliers.shape[1])
    b = view(loads, len(dofs), local)
    own = registers(b, unroll[1])
    for face in range(len(dofs)):
        for column in range(len(loads)):
            for j in range(local):
                own[j] = b[column, face, j]
            for k in range(local - 1, shared - 1, -1):
                b[column, face, k] = own[k]
                for j in range(k):
                    own[j] -= rows[face, (k * (k + 1) - shared * (shared + 1)) // 2 + j] * own[k]
            for j in range(shared):
                view(out, out.shape[1])[view(dofs, shared)[face, j], column] += own[j]


@bare_kernel
def _expand(
    multipliers: Floats, dofs: Ints, solution: Floats, loads: Floats, unroll: tuple[Unrolled, Unrolled]
) -> None:
    """x_k = b_k / A_kk - sum over j < k of (A_kj / A_kk) x_j. x takes the place of the (columns, faces, local) b."""
    shared = len(unroll[0]) - 1
    local = len(unroll[1]) - 1
    rows = view(multipliers, multipliers.shape[1])
    x = view(loads, len(dofs), local)
    for face in range(len(dofs)):
        for column in range(len(loads)):
            for j in range(shared):
                x[column, face, j] = view(solution, solution.shape[1])[view(dofs, shared)[face, j], column]
            for k in range(shared, local):
                first = (k * (k + 1) - shared * (shared + 1)) // 2
                total = rows[face, first + k] * x[column, face, k]
                for j in range(k):
                    total -= rows[face, first + j] * x[column, face, j]
                x[column, face, k] = total
