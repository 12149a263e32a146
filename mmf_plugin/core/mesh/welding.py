"""Which vertices are really the same one."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges

CRACK = 2e-4
"""The widest crack that is closed, relative to the median length of the open edges."""
LOCAL_CRACK = 0.05
"""No vertex moves by more than this share of its own shortest edge."""
SPECK = 3e-4
"""Vertices that are this much closer to each other than to any neighbour are one."""
NEEDLE = 2e-6
"""An edge this much shorter than the longest of its face has no length. Rounding stalls the solver near 1e-7."""


def collapsed_edges(faces: Ints, lengths: Floats) -> Ints:
    """(2, n): the ends of the edges that have no length, and of those inside a speck.

    A speck is a knot of tiny edges among ordinary ones, as marching cubes leaves near a grid point. The fits
    at its vertices differ by more than its width, so its faces would fold and lose their order. Layers of thin
    faces are no speck, since the next layer is as thin.
    """
    ratio = (lengths / np.maximum(rowwise.largest(lengths)[:, None], np.finfo(float).tiny)).ravel()
    if ratio.min() > SPECK:
        return np.empty((2, 0), int)
    ends = np.stack([faces.ravel(), halfedges.heads(faces)])
    length = lengths.ravel()
    count = int(faces.max()) + 1
    group = halfedges.components(count, *ends[:, ratio <= SPECK])[ends]
    inside = group[0] == group[1]
    width = np.zeros(count)
    clearance = np.full(count, np.inf)
    np.maximum.at(width, group[0, inside], length[inside])
    for side in group:
        np.minimum.at(clearance, side[~inside], length[~inside])
    is_speck = np.isfinite(clearance) & (width <= SPECK * clearance)
    return ends[:, (ratio <= NEEDLE) | (inside & is_speck[group[0]])]


def seams(points: Floats, faces: Ints, lengths: Floats, twin: Ints) -> Ints:
    """(2, n): pairs of vertices on open edges that coincide or face each other across a hairline crack.

    Vertices inside a sheet are left alone, so closed bodies that touch stay apart.
    """
    tail = faces.ravel()
    head = halfedges.heads(faces)
    length = lengths.ravel()
    real = (lengths > NEEDLE * rowwise.largest(lengths)[:, None]).ravel()
    exposed = (twin < 0) & real
    if not exposed.any():
        return np.empty((2, 0), int)
    shortest = np.full(len(points), np.inf)
    for end in (tail, head):
        np.minimum.at(shortest, end[real], length[real])

    # Exact copies go first: a soup can hold thousands at one place, and they would all pair up.
    rim = np.union1d(tail[exposed], head[exposed])
    rim = rim[np.lexsort(points[rim].T)]
    repeats = (points[rim[1:]] == points[rim[:-1]]).all(axis=1)
    copies = np.stack([rim[1:][repeats], rim[:-1][repeats]])
    rim = rim[np.append(True, ~repeats)]

    reach = np.minimum(CRACK * np.median(length[exposed]), LOCAL_CRACK * shortest[rim])
    gap, nearest = KDTree(points[rim]).query(points[rim], k=16, distance_upper_bound=reach.max())
    this, rank = np.nonzero(gap <= reach[:, None])
    other = nearest[this, rank]
    close = (this != other) & (gap[this, rank] <= reach[other])
    return np.concatenate([copies, [rim[this[close]], rim[other[close]]]], axis=1)


def representatives(count: int, pairs: Ints) -> Ints:
    """For each vertex, the lowest index among those that `pairs` join it to."""
    if not pairs.size:
        return np.arange(count)
    group = halfedges.components(count, pairs[0], pairs[1])
    return np.unique(group, return_index=True)[1][group]


def centred(points: Floats, welded: Ints, used: Ints) -> Floats:
    """The points, with each representative at the mean of its `used` copies, where their mean value belongs."""
    count = np.maximum(np.bincount(welded[used], minlength=len(points)), 1)
    return points + rowwise.sum_by(welded[used], points[used] - points[welded[used]], len(points)) / count[:, None]
