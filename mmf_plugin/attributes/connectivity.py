"""Questions about a mesh as the caller has it, before any repair. They need no compiled code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location


def same_connectivity(old: NDArray[Any], new: NDArray[Any]) -> bool:
    """Whether the same faces join the same vertices, whichever way they wind."""
    return np.array_equal(np.sort(old, axis=1), np.sort(new, axis=1))


def neighbour_pairs(faces: NDArray[Any], on: Location) -> NDArray[Any]:
    """The two vertices at the ends, or the two faces on the sides, of each edge, as an (n, 2) array."""
    edges = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    if on == "vertices":
        return edges
    order = np.lexsort(edges.T)
    shared = (edges[order[1:]] == edges[order[:-1]]).all(axis=1)
    return np.column_stack([order[:-1], order[1:]])[shared] // 3
