"""The lowest eigenpairs of K x = lambda M x, for a Laplacian K, real or complex, and its mass matrix M."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra.factors import factorised

_DENSE = 300
"""Up to so many unknowns, a dense solver is the quicker."""


def on_each_piece(
    stiffness: sparse.sparray, mass: sparse.sparray, piece: Ints, count: int
) -> Iterator[tuple[Ints, Floats, np.ndarray]]:
    """Each piece's unknowns, at most `count` rising eigenvalues, and the orthonormal (unknowns, count) vectors.

    Pieces are solved apart, since one Krylov space cannot tell their equal eigenvalues from each other.
    """
    stiffness, mass = sparse.csr_array(stiffness), sparse.csr_array(mass)
    for rows in np.split(np.argsort(piece, kind="stable"), np.cumsum(np.bincount(piece))[:-1]):
        values, vectors = _lowest(stiffness[rows][:, rows], mass[rows][:, rows], min(count, len(rows)))
        yield rows, values, vectors


def _lowest(stiffness: sparse.csr_array, mass: sparse.csr_array, count: int) -> tuple[Floats, np.ndarray]:
    size = mass.shape[0]
    if size <= max(_DENSE, 4 * count):
        return eigh(stiffness.toarray(), mass.toarray(), subset_by_index=(0, count - 1))
    shift = 1 / mass.sum()  # the eigenvalues are 4 pi / area apart, on average
    inverse = LinearOperator(mass.shape, factorised(stiffness + shift * mass).solve, dtype=stiffness.dtype)
    start = np.random.default_rng(0).normal(size=size).astype(stiffness.dtype)
    # Rounding alone brings out the copies of a repeated eigenvalue, so the iteration runs to full precision.
    values, vectors = eigsh(stiffness, count, mass.astype(stiffness.dtype), -shift, OPinv=inverse, v0=start, tol=0)
    order = np.argsort(values)
    return values[order], vectors[:, order]
