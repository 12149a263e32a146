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
    def of(matrix: sparse.sparray, backwards: bool = False) -> "Entries":
        """A SciPy matrix's entries, in the order in which it stores them or in the reverse."""
        listed = matrix.tocoo(copy=False)
        order = slice(None, None, -1 if backwards else 1)
        rows, columns = (np.ascontiguousarray(indices[order], np.int32) for indices in listed.coords)
        return Entries(rows, columns, np.ascontiguousarray(listed.data[order], float))

    def transposed(self) -> "Entries":
        """A^T, in the same memory."""
        return Entries(self.columns, self.rows, self.values)

    def add_product(self, vectors: Floats, out: Floats) -> Floats:
        """out += A vectors. Returns `out`."""
        _add_product(self.rows, self.columns, self.values, vectors, out)
        return out


class Triangle:
    """1 + L, where L is strictly lower triangular."""

    def __init__(self, lower: sparse.sparray) -> None:
        # Taken column by column, an unknown is final before it is used, and no entry waits for the one before it.
        self._forwards = Entries.of(-lower.tocsc())
        self._backwards = Entries.of(-lower.tocsr().T, backwards=True)

    def solve(self, vectors: Floats) -> Floats:
        """Multiply by (1 + L)^-1, in place."""
        return self._forwards.add_product(vectors, vectors)

    def solve_transposed(self, vectors: Floats) -> Floats:
        """Multiply by (1 + L^T)^-1, in place."""
        return self._backwards.add_product(vectors, vectors)


@bare_kernel
def _add_product(rows: Ints, columns: Ints, values: Floats, vectors: Floats, out: Floats) -> None:
    x = view(lanes(vectors))
    y = view(lanes(out))
    for entry in range(len(values)):
        y[rows[entry]] += values[entry] * x[columns[entry]]
