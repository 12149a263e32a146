"""The Matern prior on a surface, applied through one sparse factorisation and never formed.

With the stiffness K, the mass M and L = M + K / kappa^2, the nodes' covariance is

    Sigma = (L^-1 M)^(power - 1) L^-1

so a mode of the Laplacian with the eigenvalue lambda has the variance (1 + lambda / kappa^2)^-power (Lindgren, Rue
and Lindstroem, 2011; Borovitskiy et al., 2020). The field has just under power - 1 derivatives, and its length
scale is sqrt(2 (power - 1)) / kappa. Nothing is truncated, so the prior holds every scale that the mesh does.

A power such as 2.5 stands for the next higher with a little of the next lower. That suits a field which is smooth
except at a few points and lines, as activation times and distances are.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.factors import factorised, sparse_order
from mmf_plugin.core.making.laplacian import Laplacian
from mmf_plugin.core.runtime import simd
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.kernel_cache import keep_on_disk
from mmf_plugin.core.runtime.simd import WIDTH, lanes
from mmf_plugin.core.runtime.threads import checkpoint, chunks, each

BLOCK = 4 * WIDTH
"""How many real columns are solved at once. Complex ones take two each: all the real parts, then the imaginary."""
ROUGH_SHARE = 0.01
MOST_KEPT = 50_000_000
"""How many numbers may be held at once in order to save solves."""
DENSE_SPEED = 1.5
"""How many products of a dense multiplication take as long as one of a substitution."""


def spectrum(eigenvalues: Floats, kappa: float, power: float) -> Floats:
    """The prior variance of the Laplacian's modes with these eigenvalues."""
    return np.sum([share / (1 + eigenvalues / kappa**2) ** whole for whole, share in whole_powers(power).items()], 0)


def whole_powers(power: float) -> dict[int, float]:
    """The whole powers whose covariances add up to that of `power`, with their weights."""
    return {int(power): 1.0} if power == int(power) else {int(power): ROUGH_SHARE, int(power) + 1: 1.0}


class Matern:
    """The priors of every power for one kappa, from L = G D G^H with G unit lower triangular.

    SciPy's own solve takes one column at a time, and is several times slower for the thousands needed here.
    """

    def __init__(self, laplacian: Laplacian, kappa: float, order: Ints) -> None:
        """`order` is the laplacian's `good_order`, which serves for every kappa."""
        self.kappa = kappa
        matrix = (sparse.diags_array(laplacian.mass) + laplacian.stiffness / kappa**2).tocsc()
        self.dtype = matrix.dtype
        self.width = BLOCK // 2 if laplacian.symmetry else BLOCK
        """How many columns make a block."""
        self.order = order
        """The node in each row of the factor."""
        self._place = np.argsort(self.order)
        self._mass = laplacian.mass[self.order]
        factors = factorised(matrix[self.order][:, self.order], is_in_order=True)
        self._inverse_pivots = 1 / factors.U.diagonal().real
        lower = factors.L
        lower.setdiag(0)
        lower.eliminate_zeros()
        self._lower = _rows_of(lower.tocsr())
        self._upper = _rows_of(lower.T.conj())

    def covariances(self, rows: sparse.csr_array, powers: Sequence[float]) -> dict[float, np.ndarray]:
        """rows Sigma rows^H for each power, where each of the (n, nodes) rows observes the field."""
        wholes = {whole for power in powers for whole in whole_powers(power)}
        terms = self._whole_covariances(rows, wholes)
        return {power: _mixed(power, terms) for power in powers}

    def times(self, loads: np.ndarray, power: float) -> np.ndarray:
        """Sigma times (nodes, columns) loads."""
        wholes = whole_powers(power)

        def multiply(part: slice) -> np.ndarray:
            count = part.stop - part.start
            block = self._block(slice(None), loads[:, part])
            terms = {}
            for whole in range(1, max(wholes) + 1):
                self._smooth(block)
                if whole in wholes:
                    terms[whole] = self._columns(block, slice(None), count)
            return _mixed(power, terms)

        return np.hstack(each(multiply, chunks(loads.shape[1], self.width)))

    def draw(self, power: float, random: np.random.Generator) -> np.ndarray:
        """(nodes, width): independent random fields with the covariance Sigma.

        They start with the covariance M^-1 or L^-1, and each application of L^-1 M raises the power by two.
        """
        fields = simd.zeros(len(self._mass), BLOCK)
        for whole, weight in whole_powers(power).items():
            block = simd.zeros(len(self._mass), BLOCK)
            random.standard_normal(out=block)
            if whole % 2:
                _substitute(*self._upper, np.sqrt(self._inverse_pivots), _in_lanes(block), True)
            else:
                block /= np.sqrt(self._mass)[:, None]
            for _ in range(whole // 2):
                self._smooth(block)
            fields += block * np.sqrt(weight * self.width / BLOCK)
        return self._columns(fields, slice(None), self.width)

    def _whole_covariances(self, rows: sparse.csr_array, wholes: set[int]) -> dict[int, np.ndarray]:
        """rows Sigma rows^H for some whole powers.

        With B_k = (L^-1 M)^k M^-1 rows^H, which takes k solves, that is rows B_k for the power k. It is also
        B_k^H M B_k for the power 2 k, which trades half of the solves for a dense product.
        """
        count = rows.shape[0]
        used = np.unique(rows.indices)
        rows = rows[:, used]
        parts = chunks(count, self.width)
        solves = self._solves_for(wholes, len(parts))
        matrices = {whole: np.empty((count, count), self.dtype, order="F") for whole in wholes if whole <= solves}
        halves = {whole: np.empty((len(self._mass), len(parts), BLOCK)) for whole in wholes if whole > solves}
        root_mass = np.sqrt(self._mass)[:, None]

        def fill(index: int) -> None:
            part = parts[index]
            block = self._block(used, rows[part].conj().T.toarray())
            for whole in range(1, solves + 1):
                self._smooth(block)
                if whole in matrices:
                    matrices[whole][:, part] = rows @ self._columns(block, used, part.stop - part.start)
                if 2 * whole in halves:
                    np.multiply(block, root_mass, out=halves[2 * whole][:, index])

        each(fill, range(len(parts)))
        return matrices | {whole: self._products(half)[:count, :count] for whole, half in halves.items()}

    def _solves_for(self, wholes: set[int], blocks: int) -> int:
        """How many solves to spend on each block: fewer than the highest power if dense products are cheaper."""
        fewest = max(whole if whole % 2 else whole // 2 for whole in wholes)
        kept = sum(whole > fewest for whole in wholes) * len(self._mass) * blocks * BLOCK
        # Both costs are in products for each real column.
        saved = (max(wholes) - fewest) * 2 * len(self._lower[1]) * BLOCK / self.width
        return fewest if kept <= MOST_KEPT and kept / 2 < DENSE_SPEED * saved else max(wholes)

    def _products(self, blocks: Floats) -> np.ndarray:
        """B^H B for the columns B of (nodes, blocks, BLOCK) numbers."""
        table = blocks.reshape(len(blocks), -1)
        products = np.sum(each(lambda part: table[part].T @ table[part], chunks(len(table), len(table) // 8 + 1)), 0)
        if self.width == BLOCK:
            return products
        real, imaginary = np.arange(table.shape[1]).reshape(-1, 2, self.width).swapaxes(0, 1).reshape(2, -1)
        mixed = products[np.ix_(real, imaginary)]
        return products[np.ix_(real, real)] + products[np.ix_(imaginary, imaginary)] + 1j * (mixed - mixed.T)

    def _smooth(self, block: Floats) -> None:
        """Replace a block by L^-1 M times it."""
        checkpoint()
        _substitute(*self._lower, self._mass, _in_lanes(block), False)
        _substitute(*self._upper, self._inverse_pivots, _in_lanes(block), True)

    def _block(self, nodes: Ints | slice, loads: np.ndarray) -> Floats:
        """M^-1 times loads that are zero except at some nodes, in the factor's order."""
        columns = loads / self._mass[self._place[nodes], None]
        block = simd.zeros(len(self._mass), BLOCK)
        block[self._place[nodes], : columns.shape[1]] = columns.real
        if self.width < BLOCK:
            block[self._place[nodes], self.width : self.width + columns.shape[1]] = columns.imag
        return block

    def _columns(self, block: Floats, nodes: Ints | slice, count: int) -> np.ndarray:
        """The first columns of a block, at some nodes."""
        real = block[self._place[nodes], :count]
        if self.width == BLOCK:
            return real
        return real + 1j * block[self._place[nodes], self.width : self.width + count]


def _in_lanes(block: Floats) -> Floats:
    return block.reshape(len(block), -1, WIDTH)


def _mixed(power: float, terms: dict[int, np.ndarray]) -> np.ndarray:
    """What a power gives, from what the whole powers give."""
    if power in terms:
        return terms[int(power)]
    return np.sum([share * terms[whole] for whole, share in whole_powers(power).items()], axis=0)


def good_order(laplacian: Laplacian) -> Ints:
    """An order of the nodes that keeps the factor sparse, and in which rows that meet are close in memory.

    The minimum-degree order is rearranged subtree by subtree of the elimination tree, which changes no entry.
    """
    matrix = laplacian.stiffness
    diagonal = sparse.eye_array(len(laplacian.mass), format="csc")
    pattern = sparse.csc_array((np.full(matrix.nnz, 1e-300), matrix.indices, matrix.indptr)) + diagonal
    order = sparse_order(pattern)
    pattern = pattern[order][:, order]
    count = len(order)
    parents = np.full(count, count)
    _find_parents(pattern.indptr, pattern.indices, np.full(count, count), parents)
    tree = sparse.csr_array((np.ones(count), (parents, np.arange(count))), (count + 1, count + 1))
    return order[depth_first_order(tree, count, return_predecessors=False)[:0:-1]]


@bare_kernel
def _find_parents(starts: Ints, rows: Ints, ancestors: Ints, parents: Ints) -> None:
    """The elimination tree of a symmetric pattern (Liu, 1986). Both arrays start as the count, which marks a root."""
    count = len(parents)
    for column in range(count):
        for entry in range(starts[column], starts[column + 1]):
            node = np.int64(rows[entry])
            while node < column:
                above = ancestors[node]
                ancestors[node] = column
                if above == count:
                    parents[node] = column
                node = above


def _rows_of(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats, Floats]:
    """The starts of the rows, the columns, and the real and imaginary parts. A real matrix has none of the last."""
    imaginary = matrix.data.imag.copy() if np.iscomplexobj(matrix.data) else np.empty(0)
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.real.copy(), imaginary


def _in_written_order(function: Callable[..., None]) -> Callable[..., None]:
    """A `bare_kernel` whose sums are not regrouped. Regrouping the complex ones runs out of registers."""
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "_nrt": False}
    compiled = numba.njit(**options)(function)
    keep_on_disk(compiled)
    return compiled


@_in_written_order
def _substitute(
    starts: Ints, columns: Ints, real: Floats, imaginary: Floats, scale: Floats, block: Floats, backward: bool
) -> None:
    """x_i = scale_i x_i - sum over j of G_ij x_j, row after row, on a (nodes, 4, WIDTH) block."""
    x = lanes(block)
    for step in range(len(scale)):
        i = len(scale) - 1 - step if backward else step
        a = x[i, 0] * scale[i]
        b = x[i, 1] * scale[i]
        c = x[i, 2] * scale[i]
        d = x[i, 3] * scale[i]
        if len(imaginary):  # a and b are the real parts, and c and d the imaginary
            for entry in range(starts[i], starts[i + 1]):
                j = columns[entry]
                a = a - real[entry] * x[j, 0] + imaginary[entry] * x[j, 2]
                c = c - real[entry] * x[j, 2] - imaginary[entry] * x[j, 0]
                b = b - real[entry] * x[j, 1] + imaginary[entry] * x[j, 3]
                d = d - real[entry] * x[j, 3] - imaginary[entry] * x[j, 1]
        else:
            for entry in range(starts[i], starts[i + 1]):
                j = columns[entry]
                a -= real[entry] * x[j, 0]
                b -= real[entry] * x[j, 1]
                c -= real[entry] * x[j, 2]
                d -= real[entry] * x[j, 3]
        x[i, 0] = a
        x[i, 1] = b
        x[i, 2] = c
        x[i, 3] = d
