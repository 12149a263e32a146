"""An approximate inverse of a sparse stiffness matrix, in time proportional to its size.

It is one cycle of smoothed aggregation (Vanek, Mandel and Brezina, 1996) with two levels: a Gauss-Seidel
sweep, an exact solve on groups of neighbouring unknowns, and the sweep backwards. Unknowns marked `exact`
are not grouped, so a matrix that has only those is simply factorised.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.runtime import bare_kernel
from mmf_plugin.core.simd import lanes


class TwoGrid:
    """Symmetric and positive definite, as conjugate gradients need of a preconditioner."""

    def __init__(self, matrix: sparse.csr_array, exact: Bools) -> None:
        self._grouped = not exact.all()
        if self._grouped:
            self._matrix, self._inverse_diagonal = matrix, 1 / matrix.diagonal()
            self._rows = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data
            group = np.where(exact, np.cumsum(exact) - 1, -1)
            _aggregate(*self._rows[:2], exact, int(exact.sum()), group)
            constant = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
            damping = sparse.diags_array(~exact * (4 / 3) / abs(matrix).sum(axis=1))
            self._up = (constant - damping @ (matrix @ constant)).tocsr()
            self._down = self._up.T.tocsr()
            matrix = self._down @ matrix @ self._up
        self._factor = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )

    def solve(self, loads: Floats) -> Floats:
        """Apply it to (unknowns,) or (unknowns, lanes)."""
        if not self._grouped:
            return self._factor.solve(loads)
        solution = np.zeros_like(loads)
        _gauss_seidel(*self._rows, self._inverse_diagonal, loads, solution, False)
        solution += self._up @ self._factor.solve(self._down @ (loads - self._matrix @ solution))
        _gauss_seidel(*self._rows, self._inverse_diagonal, loads, solution, True)
        return solution


@bare_kernel
def _aggregate(start: Ints, columns: Ints, exact: Bools, count: int, group: Ints) -> None:
    """Group each unknown whose neighbours are all free with them; the rest join a neighbour's group."""
    for row in range(len(group)):
        free = group[row] < 0
        for entry in range(start[row], start[row + 1]):
            free &= group[columns[entry]] < 0 or exact[columns[entry]]
        if free:
            for entry in range(start[row], start[row + 1]):
                if not exact[columns[entry]]:
                    group[columns[entry]] = count
            count += 1
    for row in range(len(group)):
        for entry in range(start[row], start[row + 1]):
            if group[row] == -1 and group[columns[entry]] >= 0 and not exact[columns[entry]]:
                group[row] = -2 - group[columns[entry]]
    for row in range(len(group)):
        group[row] = max(group[row], -2 - group[row])


@bare_kernel
def _gauss_seidel(
    start: Ints,
    columns: Ints,
    values: Floats,
    inverse_diagonal: Floats,
    loads: Floats,
    solution: Floats,
    backwards: bool,
) -> None:
    b, x = lanes(loads), lanes(solution)
    for step in range(len(b)):
        row = np.uint64(len(b) - 1 - step if backwards else step)
        total = b[row]
        for entry in range(start[row], start[row + np.uint64(1)]):
            total -= values[entry] * x[columns[entry]]
        x[row] += total * inverse_diagonal[row]
