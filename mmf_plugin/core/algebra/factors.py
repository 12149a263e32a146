"""Factorising a sparse Hermitian positive definite matrix, which needs no pivoting."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from mmf_plugin.arrays import Ints

_SYMMETRIC: dict[str, Any] = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
_MINIMUM_DEGREE = "MMD_AT_PLUS_A"


def factorised(matrix: sparse.sparray, *, is_in_order: bool = False) -> SuperLU:
    """The factors, in an order that keeps them sparse, unless the matrix has been put in one."""
    if is_in_order:  # its supernodes are then contiguous, and wide panels pay
        return splu(sparse.csc_array(matrix), permc_spec="NATURAL", relax=8, panel_size=12, **_SYMMETRIC)
    return splu(sparse.csc_array(matrix), permc_spec=_MINIMUM_DEGREE, relax=1, panel_size=4, **_SYMMETRIC)


def sparse_order(pattern: sparse.csc_array) -> Ints:
    """The order that `factorised` would take for a matrix with these entries, if they are negligible off the diagonal.

    SuperLU gives it only with a factorisation, so it is asked for one that drops every entry.
    """
    return np.argsort(spilu(pattern, drop_tol=1, fill_factor=1, permc_spec=_MINIMUM_DEGREE, **_SYMMETRIC).perm_c)
