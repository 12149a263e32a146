"""An approximate inverse of a sparse symmetric matrix A, in time proportional to its size.

A cycle is smoothed aggregation (Vanek, Mandel and Brezina, 1996) with two levels: a Gauss-Seidel sweep, an exact
solve on groups of neighbouring unknowns, and the sweep backwards. With A scaled to L + 1 + L^T, and P the way from
the groups to the unknowns, those three steps come to

    B = (1 + L^T)^-1 (1 + G (P^T A P)^-1 G^T) (1 + L)^-1,    G = L P.

An unknown marked `exact` is a group by itself, so a matrix that has only those is simply factorised.
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.galerkin.iterative.entries import Entries, Triangle
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.simd import zeros
from mmf_plugin.core.runtime.views import view

CHEBYSHEV = (1.1, 1.8)
"""The weights of two cycles in turn. Their reciprocals are the Chebyshev points of about 0.5 to 1, where B A has
most of its eigenvalues. For any between 0 and 1, the result is still positive definite."""


class TwoGrid:
    """A^-1 is close to S X S, where S is the diagonal matrix `scales`, and `solve` applies X.

    It is symmetric and positive definite, as conjugate gradients need of a preconditioner.
    """

    def __init__(self, matrix: sparse.csr_array, exact: Bools) -> None:
        self.scales = matrix.diagonal() ** -0.5
        self._is_exact = bool(exact.all())
        prolongation = _prolongation(matrix, exact)
        rows = np.repeat(np.arange(len(exact), dtype=np.int32), np.diff(matrix.indptr))
        scaled = matrix.data * self.scales[rows] * self.scales[matrix.indices]
        self._sweep = Triangle(sparse.csc_array((scaled, matrix.indices, matrix.indptr), matrix.shape))

        # In the scaled unknowns, P^T A P is the symmetric part of P^T (2 G + P).
        below = rows > matrix.indices
        start = np.append(0, np.cumsum(below)).astype(np.int32)[matrix.indptr]
        prolongation.data /= np.repeat(self.scales, np.diff(prolongation.indptr))
        lowered = sparse.csr_array((scaled[below], matrix.indices[below], start), matrix.shape) @ prolongation
        half = prolongation.T.tocsr() @ (lowered + prolongation / 2)
        # It is (1 + F) E (1 + F^T) with E diagonal, once the groups are in the factorisation's order.
        factor = factorised((half + half.T).T)
        self._factor = Triangle(factor.L)
        self._inverse_pivots = Entries.of(sparse.diags_array(1 / factor.U.diagonal()))
        self._groups = prolongation.shape[1]
        from_groups = Entries.of(prolongation if self._is_exact else lowered)
        self._from_groups = Entries(from_groups.rows, factor.perm_c[from_groups.columns], from_groups.values)

    def solve(self, loads: Floats) -> Floats:
        """X times (unknowns,) or (unknowns, lanes) loads."""
        if self._is_exact:
            return self._add_correction(loads, zeros(*loads.shape))
        swept = self._sweep.solve(loads.copy())
        corrected = self._add_correction(swept, swept.copy())
        corrected *= CHEBYSHEV[0]
        first = self._sweep.solve(corrected.copy(), transposed=True)
        # The next cycle starts from (1 + L)^-1 (b - A x), which needs no product with A (Eisenstat, 1981).
        corrected -= first
        swept -= first
        swept -= self._sweep.solve(corrected)
        swept *= CHEBYSHEV[1]
        first += self._sweep.solve(self._add_correction(swept, swept), transposed=True)
        return first

    def _add_correction(self, vectors: Floats, out: Floats) -> Floats:
        """out += G (P^T A P)^-1 G^T vectors. With no sweeps, P itself stands for G."""
        loads, solution = zeros(2, self._groups, *vectors.shape[1:])
        self._factor.solve(self._from_groups.transposed().add_product(vectors, loads))
        self._factor.solve(self._inverse_pivots.add_product(loads, solution), transposed=True)
        return self._from_groups.add_product(solution, out)


def _prolongation(matrix: sparse.csr_array, exact: Bools) -> sparse.csr_array:
    """(unknowns, groups): each group's indicator function, smoothed by one damped Jacobi step."""
    count = len(exact)
    listed = matrix.tocoo(copy=False)
    linked = ~exact[listed.row] & ~exact[listed.col]
    rows, columns = (indices[linked].astype(int) for indices in listed.coords)
    group = np.where(exact, np.arange(count), -1)
    _aggregate(np.searchsorted(rows, np.arange(count + 1)), columns, group)
    joining = (group[rows] < 0) & (group[columns] >= 0)
    group[rows[joining]] = group[columns[joining]]
    group = (np.cumsum(group == np.arange(count)) - 1)[group]
    starts = np.arange(count + 1, dtype=np.int32)
    indicators = sparse.csr_array((np.ones(count), group.astype(np.int32), starts), (count, group.max(initial=-1) + 1))
    damping = ~exact * (4 / 3) / np.bincount(listed.row, np.abs(listed.data), count)
    step = matrix @ indicators
    step.data *= np.repeat(damping, np.diff(step.indptr))
    return indicators - step


@bare_kernel
def _aggregate(start: Ints, columns: Ints, groups: Ints) -> None:
    """Group each free unknown whose neighbours are all free with them. `groups` names one member, or is -1 if free."""
    group = view(groups)
    neighbour = view(columns)
    for row in range(len(groups)):
        entries = range(start[row], start[row + 1])
        free = True
        for entry in entries:
            free &= group[neighbour[entry]] < 0
        if free:
            for entry in entries:
                group[neighbour[entry]] = row
