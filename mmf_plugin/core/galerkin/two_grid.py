"""An approximate inverse of a sparse stiffness matrix, in time proportional to its size.

It is one cycle of smoothed aggregation (Vanek, Mandel and Brezina, 1996) with two levels: a Gauss-Seidel
sweep, an exact solve on groups of neighbouring unknowns, and the sweep backwards. Unknowns marked `exact`
are neither grouped nor swept, so a matrix that has only those is simply factorised.

The products and triangular solves are written out because, on eight vectors at once, they are several times
faster than SciPy's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import lanes, zeros


class _Rows(NamedTuple):
    """A sparse matrix, with unsigned indices that a kernel need not check for being negative."""

    start: Ints
    columns: Ints
    values: Floats


class _Levels(NamedTuple):
    swept: Ints
    matrix: _Rows
    inverse_diagonal: Floats
    from_swept: _Rows
    """Minus the swept unknowns' columns of the matrix."""
    down: _Rows
    up: _Rows
    upper: _Rows
    """The coarse matrix is (1 + upper)^T D (1 + upper)."""
    inverse_pivots: Floats


class TwoGrid:
    """Symmetric and positive definite, as conjugate gradients need of a preconditioner."""

    def __init__(self, matrix: sparse.csr_array, exact: Bools) -> None:
        rows, group = _rows(matrix), np.where(exact, np.cumsum(exact) - 1, -1)
        _aggregate(rows, exact, int(exact.sum()), group)
        count, swept = len(group), sparse.diags_array(~exact * 1.0)
        up = sparse.csr_array((np.ones(count), (np.arange(count), group)), (count, group.max(initial=-1) + 1))
        up -= sparse.diags_array(~exact * (4 / 3) / abs(matrix).sum(axis=1)) @ (matrix @ up)
        factor = splu(
            (up.T @ matrix @ up).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )
        up, upper = up[:, np.argsort(factor.perm_c)], factor.L.T
        upper.setdiag(0)
        self._levels = _Levels(
            *(np.flatnonzero(~exact).astype(np.uint32), rows, 1 / matrix.diagonal(), _rows(-matrix @ swept)),
            *(_rows(up.T), _rows(up), _rows(upper), 1 / factor.U.diagonal()),
        )

    def solve(self, loads: Floats) -> Floats:
        """Apply it to (unknowns,) or (unknowns, lanes)."""
        solution, coarse = zeros(*loads.shape), zeros(len(self._levels.inverse_pivots), *loads.shape[1:])
        _cycle(self._levels, loads, loads.copy(), coarse, solution)
        return solution


def _rows(matrix: sparse.sparray) -> _Rows:
    matrix = matrix.tocsr()
    matrix.eliminate_zeros()
    return _Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


@bare_kernel
def _aggregate(matrix: _Rows, exact: Bools, count: int, group: Ints) -> None:
    """Group each unknown whose neighbours are all free with them; the rest join a neighbour's group."""
    start, columns = matrix.start, matrix.columns
    for row in range(len(group)):
        free = group[row] < 0
        for entry in range(start[row], start[row + 1]):
            free &= group[columns[entry]] < 0 or exact[columns[entry]]
        if free:
            for entry in range(start[row], start[row + 1]):
                if not exact[columns[entry]]:
                    group[columns[entry]] = count
            count += 1
    for row in range(len(group)):  # those that join are written as -2 - group, so that none joins them
        for entry in range(start[row], start[row + 1]):
            if group[row] == -1 and group[columns[entry]] >= 0 and not exact[columns[entry]]:
                group[row] = -2 - group[columns[entry]]
    for row in range(len(group)):
        group[row] = max(group[row], -2 - group[row])


@bare_kernel
def _cycle(levels: _Levels, loads: Floats, residual: Floats, coarse: Floats, solution: Floats) -> None:
    b, r, c, x, upper = lanes(loads), lanes(residual), lanes(coarse), lanes(solution), levels.upper
    for row in levels.swept:
        x[row] += (b[row] - _row_times(levels.matrix, row, x)) * levels.inverse_diagonal[row]
    _add_product(levels.from_swept, x, r)
    _add_product(levels.down, r, c)
    for row in range(len(c)):
        value = c[row]
        for entry in range(upper.start[row], upper.start[row + 1]):
            c[upper.columns[entry]] -= upper.values[entry] * value
    for row in range(len(c) - 1, -1, -1):
        c[row] = c[row] * levels.inverse_pivots[row] - _row_times(upper, np.uint32(row), c)
    _add_product(levels.up, c, x)
    for row in levels.swept[::-1]:
        x[row] += (b[row] - _row_times(levels.matrix, row, x)) * levels.inverse_diagonal[row]


@routine
def _add_product(matrix: _Rows, x: Floats, y: Floats) -> None:
    for row in range(len(y)):
        y[row] += _row_times(matrix, np.uint32(row), x)


@routine
def _row_times(matrix: _Rows, row: int, x: Floats) -> float:
    total = 0.0
    for entry in range(matrix.start[row], matrix.start[row + np.uint32(1)]):
        total += matrix.values[entry] * x[matrix.columns[entry]]
    return total
