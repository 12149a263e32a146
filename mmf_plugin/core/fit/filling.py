"""Filling gaps with the values of least energy."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra.factors import factorised


def filling(energy: sparse.csr_array, values: Floats, holes: Bools, period: float | None = None) -> Floats:
    """The values in the holes of (rows, columns) `values` that minimise u^T E u. `energy` is the holes' rows of E.

    Each hole must be joined to some value, or be held to zero by E itself. A phase is filled as exp(i phase).
    """
    solve = factorised(energy[:, holes]).solve
    pull = -energy[:, ~holes]
    if not period:
        return solve(pull @ values[~holes])
    rate = 2 * np.pi / period
    angles = rate * values[~holes]
    return np.arctan2(solve(pull @ np.sin(angles)), solve(pull @ np.cos(angles))) / rate
