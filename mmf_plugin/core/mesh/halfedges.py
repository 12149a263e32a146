"""Connectivity as flat arrays.

Halfedge 3 f + k leaves corner k of face f for corner k + 1, and the same number names that corner.
`twin[h]` is the halfedge on the other side of the edge, or -1.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.runtime.compiling import kernel


def following(halfedges: Ints) -> Ints:
    """The next halfedge round the same face."""
    return halfedges + np.where(halfedges % 3 == 2, -2, 1)


def heads(faces: Ints) -> Ints:
    """The vertex at which each halfedge ends; `faces.ravel()` is where each starts."""
    return np.roll(faces, -1, axis=1).ravel()


def match(faces: Ints) -> tuple[Ints, list[Ints]]:
    """Twins on the edges with exactly two faces, and the halfedges of each edge with more."""
    tail, head = faces.ravel(), heads(faces)
    keys = np.minimum(tail, head) * (int(faces.max()) + 1) + np.maximum(tail, head)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    twin = np.full(len(keys), -1)
    pairs = starts[counts == 2]
    twin[order[pairs]] = order[pairs + 1]
    twin[order[pairs + 1]] = order[pairs]
    crowded = counts > 2
    return twin, [order[s : s + n] for s, n in zip(starts[crowded], counts[crowded], strict=True)]


def fans(twin: Ints) -> tuple[Ints, Ints, Ints]:
    """Group the corners that can reach each other by turning round their vertex through `twin`.

    Returns each corner's fan and, for the way back, `start` and `corners`: fan i holds
    `corners[start[i]:start[i + 1]]`.
    """
    label = np.full(len(twin), -1)
    start = np.zeros(len(twin) + 1, int)
    corners = np.empty(len(twin), int)
    count = _walk_fans(twin, label, start, corners)
    return label, start[: count + 1].copy(), corners


@kernel
def _walk_fans(twin: Ints, label: Ints, start: Ints, corners: Ints) -> int:
    """Fill the three arrays of `fans`, and return the number of fans."""
    count = filled = 0
    for seed in range(len(twin)):
        if label[seed] >= 0:
            continue
        corner = seed
        while twin[corner] >= 0:  # clockwise to the fan's first corner, or once round
            corner = twin[corner] - twin[corner] % 3 + (twin[corner] + 1) % 3
            if corner == seed:
                break
        while corner >= 0 and label[corner] < 0:
            label[corner] = count
            corners[filled] = corner
            filled += 1
            corner = twin[corner - corner % 3 + (corner + 2) % 3]
        count += 1
        start[count] = filled
    return count


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Label `count` things by the groups that the given pairs join them into."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def face_components(twin: Ints) -> Ints:
    """Label the faces by the pieces that their twins join them into."""
    inner = np.flatnonzero(twin > np.arange(len(twin)))
    return components(len(twin) // 3, inner // 3, twin[inner] // 3)


def area_vectors(points: Floats, faces: Ints) -> Floats:
    """Each flat face's normal times twice its area."""
    a, b, c = (points.take(faces[:, k], axis=0) for k in range(3))
    return np.cross(b - a, c - a)


def edge_lengths(points: Floats, faces: Ints) -> Floats:
    """(faces, 3): the length of each halfedge."""
    corners = points.take(faces, axis=0)
    return rowwise.lengths(np.roll(corners, -1, axis=1) - corners)
