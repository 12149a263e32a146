"""Finding the quads and other polygons whose values were copied to their triangles.

No record of them survives triangulation, so they are recognised by the copies: triangles that share an edge and have
the very same values. A small group of those is one polygon. A large one is a row or a region of polygons over which
the field happens to be constant, and is cut into convex pieces (Hertel and Mehlhorn, 1983).
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.compiling import kernel

MOST_TRIANGLES = 16
"""A group of more triangles than this is not one polygon."""
STRAIGHT = np.radians(177)
"""An angle this wide is no corner. One polygon may have one such, where a finer neighbour's vertex hangs on it."""


def copied_edges(mesh: Mesh, crease: Bools, values: Floats) -> Ints:
    """One halfedge of each smooth edge whose two faces have data, and the same row of `values`."""
    edges = np.flatnonzero((mesh.twin > np.arange(len(mesh.twin))) & ~crease)
    has_data = np.zeros(len(edges), bool)
    for column in values.T:
        here, there = column[edges // 3], column[mesh.twin[edges] // 3]
        equal = here == there
        same = equal | (np.isnan(here) & np.isnan(there))
        has_data = (has_data | equal)[same]
        edges = edges[same]
    return edges[has_data]


def inner_edges(mesh: Mesh, copied: Ints) -> Ints:
    """Those of the `copied_edges` that lie inside a polygon."""
    group = polygon_of_faces(mesh, copied)
    sector, angle, is_closed = _sectors(mesh, copied)
    sector_group = np.empty(len(angle), int)
    sector_group[sector] = np.repeat(group, 3)
    straight = np.bincount(sector_group, ~is_closed & (angle > STRAIGHT))
    interior = np.bincount(sector_group, is_closed)  # a fan round the polygon's centre has one
    is_polygon = (np.bincount(group) <= MOST_TRIANGLES) & (straight <= 1) & (interior <= 1)

    whole = is_polygon[group[copied // 3]]
    rest = copied[~whole]
    if len(rest):
        rest = rest[np.argsort(-mesh.lengths.ravel()[rest], kind="stable")]
        rest = rest[_keep_convex(rest, mesh.twin, mesh.angles.ravel().copy(), np.arange(len(mesh.twin)))]
    return np.concatenate([copied[whole], rest])


def polygon_of_faces(mesh: Mesh, inner: Ints) -> Ints:
    """Number the polygons that have the given inner edges. A triangle with none is a polygon of its own."""
    return halfedges.components(len(mesh.faces), inner // 3, mesh.twin[inner] // 3)


def centres(mesh: Mesh, inner: Ints, polygon: Ints) -> tuple[Floats, Floats]:
    """The flat polygons' centres by the two customs: the mean of the corners, as in VTK, and the centroid."""
    count = int(polygon.max()) + 1
    corners = mesh.points[mesh.faces]
    centroids = rowwise.sum_by(polygon, mesh.areas[:, None] * corners.mean(axis=1), count)
    centroids /= np.bincount(polygon, mesh.areas)[:, None]
    sector, _, is_closed = _sectors(mesh, inner)
    share = (~is_closed / np.bincount(sector))[sector] + 1e-30
    owner = np.repeat(polygon, 3)
    means = rowwise.sum_by(owner, share[:, None] * corners.reshape(-1, 3), count) / np.bincount(owner, share)[:, None]
    return means, centroids


def _sectors(mesh: Mesh, inner: Ints) -> tuple[Ints, Floats, Bools]:
    """Join corners across the `inner` edges. Returns each corner's sector, their angles, and which go right round."""
    twin = np.full(len(mesh.twin), -1)
    twin[inner] = mesh.twin[inner]
    twin[mesh.twin[inner]] = inner
    sector = halfedges.fans(twin)[0]
    return sector, rowwise.sum_by(sector, mesh.angles.ravel(), sector.max() + 1), np.bincount(sector, twin < 0) == 0


@kernel
def _keep_convex(edges: Ints, twin: Ints, angle: Floats, parent: Ints) -> Bools:
    """Which edges can be dissolved, in turn, with the angle at both of their ends staying below `STRAIGHT`.

    `parent` leads from each corner to the one that holds its sector's `angle`.
    """
    dissolved = np.zeros(len(edges), np.bool_)
    roots = np.empty(4, np.int64)  # the sectors on the two sides of the edge's start, then of its end
    for index in range(len(edges)):
        edge = edges[index]
        other = twin[edge]
        roots[0] = edge
        roots[1] = other - other % 3 + (other + 1) % 3
        roots[2] = edge - edge % 3 + (edge + 1) % 3
        roots[3] = other
        for k in range(4):
            while parent[roots[k]] != roots[k]:
                roots[k] = parent[roots[k]]
        if angle[roots[0]] + angle[roots[1]] < STRAIGHT and angle[roots[2]] + angle[roots[3]] < STRAIGHT:
            dissolved[index] = True
            for k in (0, 2):
                parent[roots[k + 1]] = roots[k]
                angle[roots[k]] += angle[roots[k + 1]]
    return dissolved
