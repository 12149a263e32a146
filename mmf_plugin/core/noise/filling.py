"""Filling gaps with the values that bend least."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.galerkin.nodal import factorised


def filled(stiffness: sparse.csr_array, areas: Floats, piece: Ints, values: Floats) -> Floats:
    """(vertices, columns) values with their NaN rows replaced, except on a piece that has no data.

    The fill u minimises the squared Laplacian u^T K M^-1 K u, where M holds the vertices' areas. So it meets the
    data's slope as well as its value, and can rise to a peak inside a gap, which a mean of neighbours cannot.
    """
    missing: Bools = np.isnan(values[:, 0])
    unknown = missing & np.isin(piece, piece[~missing])
    if not unknown.any():
        return values
    bending = sparse.csr_array(stiffness[unknown] @ sparse.diags_array(1 / areas) @ stiffness)
    result = values.copy()
    result[unknown] = factorised(bending[:, unknown]).solve(-(bending[:, ~missing] @ values[~missing]))
    return result
