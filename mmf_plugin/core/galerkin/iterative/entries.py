"""A sparse matrix as a list of its entries, to be applied to (unknowns,) or (unknowns, lanes) vectors.

One loop over the list has no short inner loops whose ends the processor must guess, and on eight vectors at once
it is several times faster than SciPy's products. The same loop solves triangular systems.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.simd import lanes
from mmf_plugin.core.runtime.views import view


@dataclass(frozen=True)
class Entries:
    """The matrix with `values` at `rows` and `columns`."""

    rows: Ints
    columns: Ints
    values: Floats

    @staticmethod
    def of(matrix: sparse.sparray) -> "Entries":
        """A SciPy matrix's entries, in the order in which it stores them."""
        listed = matrix.tocoo(copy=False)
        rows, columns = (indices.astype(np.int32, copy=False) for indices in listed.coords)
        return Entries(rows, columns, listed.data)

    def transposed(self) -> "Entries":
        """A^T, in the same memory."""
        return Entries(self.columns, self.rows, self.values)

    def add_product(self, vectors: Floats, out: Floats) -> Floats:
        """out += A vectors. Returns `out`."""
        _add_product(self.rows, self.columns, self.values, vectors, out)
        return out


class Triangle:
    """1 + L, where L is the part of a matrix below its diagonal."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        listed = Entries.of(matrix)
        below = listed.rows > listed.columns
        negated = sparse.coo_array((-listed.values[below], (listed.rows[below], listed.columns[below])), matrix.shape)
        # Taken column by column, an unknown is final before it is used, and no entry waits for the one before it.
        self._forwards = Entries.of(negated)
        by_rows = Entries.of(negated.tocsr())
        self._backwards = Entries(by_rows.columns[::-1].copy(), by_rows.rows[::-1].copy(), by_rows.values[::-1].copy())

    def solve(self, vectors: Floats) -> Floats:
        """Multiply by (1 + L)^-1, in place."""
        return self._forwards.add_product(vectors, vectors)

    def solve_transposed(self, vectors: Floats) -> Floats:
        """Multiply by (1 + L^T)^-1, in place."""
        return self._backwards.add_product(vectors, vectors)


class Factor:
    """1 + L, for a sparse factor. Its columns are long, so one compressed copy serves in both directions."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        """`matrix` is lower triangular, with ones on its diagonal."""
        below = matrix.indices != np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))
        self._columns = matrix.indptr - np.arange(len(matrix.indptr)), matrix.indices[below], matrix.data[below]

    def solve(self, vectors: Floats, transposed: bool = False) -> None:
        """Multiply by (1 + L)^-1 or by its transpose, in place."""
        _substitute(*self._columns, vectors, transposed)


@bare_kernel
def _substitute(start: Ints, rows: Ints, values: Floats, vectors: Floats, transposed: bool) -> None:
    x = view(lanes(vectors))
    for done in range(len(vectors)):
        column = len(vectors) - 1 - done if transposed else done
        own = x[column]
        if transposed:
            for entry in range(view(start)[column], view(start)[column + 1]):
                own -= view(values)[entry] * x[view(rows)[entry]]
            x[column] = own
        else:
            for entry in range(view(start)[column], view(start)[column + 1]):
                x[view(rows)[entry]] -= view(values)[entry] * own


@bare_kernel
def _add_product(rows: Ints, columns: Ints, values: Floats, vectors: Floats, out: Floats) -> None:
    x = view(lanes(vectors))
    y = view(lanes(out))
    for entry in range(len(values)):
        y[rows[entry]] += values[entry] * x[columns[entry]]
