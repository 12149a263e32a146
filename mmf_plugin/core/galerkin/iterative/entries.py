"""Sparse matrices and triangular solves, to be applied to (unknowns,) or (unknowns, lanes) vectors.

One loop over a list of entries has no short inner loops whose ends the processor must guess, and on eight vectors at
once it is several times faster than SciPy's products.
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
        below = matrix.indices > np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))
        start = np.append(0, np.cumsum(below))[matrix.indptr]
        self._columns = start, matrix.indices[below].astype(np.int32, copy=False), matrix.data[below]

    def solve(self, vectors: Floats, transposed: bool = False) -> Floats:
        """Multiply by (1 + L)^-1 or by its transpose, in place."""
        _substitute(*self._columns, vectors, transposed)
        return vectors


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
