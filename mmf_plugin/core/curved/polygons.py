"""Finding the quads and other polygons whose values were copied to their triangles.

No record of them survives triangulation, so they are recognised by the copies: triangles that share an edge and have
the very same values. A small group of those is one polygon. A large one is a row or a region of polygons over which
the field happens to be constant, and is cut into convex pieces (Hertel and Mehlhorn, 1983).
"""

from collections.abc import Callable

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
MOST_IN_A_CELL = 32
"""The triangles of a quad of degree four."""
REFLEX = np.radians(210)
"""The curved edge of a quadratic cell bends inward by less than this."""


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


def inner_edges(mesh: Mesh, copied: Ints) -> tuple[Ints, Ints]:
    """Those of the `copied_edges` that lie inside a polygon, by a narrow guess and by a wide one.

    A quadratic cell, or one with several hanging nodes, has straight angles and may have inner vertices. So does a
    block of cells that happen to have equal values. The narrow guess cuts such a group up, and the wide one does not.
    """
    group = polygon_of_faces(mesh, copied)
    sector, angle, is_closed = _sectors(mesh, copied)
    sector_group = np.empty(len(angle), int)
    sector_group[sector] = np.repeat(group, 3)
    straight = np.bincount(sector_group, ~is_closed & (angle > STRAIGHT))
    reflex = np.bincount(sector_group, ~is_closed & (angle > REFLEX))
    interior = np.bincount(sector_group, is_closed)  # a fan round the polygon's centre has one
    is_polygon = (np.bincount(group) <= MOST_TRIANGLES) & (straight <= 1) & (interior <= 1)
    may_be_polygon = (np.bincount(group) <= MOST_IN_A_CELL) & (reflex == 0) | is_polygon

    whole = is_polygon[group[copied // 3]]
    rest = copied[~whole]
    if len(rest):
        rest = rest[np.argsort(-mesh.lengths.ravel()[rest], kind="stable")]
        rest = rest[_keep_convex(rest, mesh.twin, mesh.angles.ravel().copy(), np.arange(len(mesh.twin)))]
    narrow = np.concatenate([copied[whole], rest])
    return narrow, np.union1d(narrow, copied[may_be_polygon[group[copied // 3]]])


def polygon_of_faces(mesh: Mesh, inner: Ints) -> Ints:
    """Number the polygons that have the given inner edges. A triangle with none is a polygon of its own."""
    return halfedges.components(len(mesh.faces), inner // 3, mesh.twin[inner] // 3)


def centres(mesh: Mesh, inner: Ints, polygon: Ints, normals: Callable[[], Floats]) -> list[Floats]:
    """The flat polygons' centres by each custom that gives others.

    Those are the mean of the vertices, as in VTK; the same without any that hang on an edge; the centroid; and for
    a Voronoi mesh, such as the hexagons of a globe, the generator. That alone needs the `normals` at the vertices.
    """
    count = int(polygon.max()) + 1
    corners = mesh.points[mesh.faces]
    centroids = rowwise.sum_by(polygon, mesh.areas[:, None] * corners.mean(axis=1), count)
    centroids /= np.bincount(polygon, mesh.areas)[:, None]
    sector, angle, is_closed = _sectors(mesh, inner)
    owner = np.repeat(polygon, 3)

    def mean_of(sectors: Bools) -> Floats:
        share = (sectors / np.bincount(sector))[sector] + 1e-30
        return (
            rowwise.sum_by(owner, share[:, None] * corners.reshape(-1, 3), count) / np.bincount(owner, share)[:, None]
        )

    customs: list[Floats] = []
    rounding = 1e-12 * np.bincount(polygon, mesh.areas)
    for custom in (mean_of(~is_closed), mean_of(~is_closed & (angle < STRAIGHT)), centroids):
        if all((rowwise.lengths(custom - other) ** 2 > rounding).any() for other in customs):
            customs.append(custom)
    forks = _forks(mesh, inner)
    if 2 * len(forks) > len(mesh.points):
        customs.append(_generators(mesh, forks, polygon, normals(), centroids))
    return customs


def _forks(mesh: Mesh, inner: Ints) -> Ints:
    """(forks, 3): the halfedges between polygons that leave each inner vertex at which just three polygons meet."""
    tails = mesh.faces.ravel()
    is_outer = np.ones(len(tails), bool)
    is_outer[inner] = is_outer[mesh.twin[inner]] = False
    is_fork = (np.bincount(tails, is_outer) == 3) & (np.bincount(tails, mesh.twin < 0) == 0)
    leaving = np.flatnonzero(is_outer & is_fork[tails])
    return leaving[np.argsort(tails[leaving], kind="stable")].reshape(-1, 3)


def _generators(mesh: Mesh, forks: Ints, polygon: Ints, normals: Floats, centroids: Floats) -> Floats:
    """The points whose Voronoi cells the polygons are (Ash and Bolker, 1985).

    At a fork, mirror the third edge in the bisector of a cell's corner. That line passes through the cell's generator,
    and so does its plane with the normal. The generator is where those planes meet, at the height of the centroid.
    """
    vertex = mesh.faces.ravel()[forks[:, :1]]
    normal = normals[vertex]
    chords = mesh.points[halfedges.heads(mesh.faces)[forks]] - mesh.points[vertex]
    own = rowwise.unit(np.cross(normal, chords))  # a quarter turn of all three edges turns each line into its plane
    cell = polygon[forks // 3]
    other = (cell[:, :, None] == polygon[mesh.twin[forks] // 3][:, None]) @ own
    third = own.sum(axis=1, keepdims=True) - own - other
    mirror = rowwise.unit(own - other)
    planes = (third - 2 * (third * mirror).sum(axis=2, keepdims=True) * mirror).reshape(-1, 3)
    distances = np.einsum("ni,ni->n", planes, (mesh.points[vertex] - centroids[cell]).reshape(-1, 3))

    count = len(centroids)
    upward = rowwise.unit(rowwise.sum_by(polygon, mesh.areas[:, None] * mesh.normals, count))
    matrices = rowwise.sum_by(cell.ravel(), planes[:, :, None] * planes[:, None], count)
    matrices += upward[:, :, None] * upward[:, None] + 1e-12 * np.eye(3)  # a cell with no fork keeps its centroid
    pulls = rowwise.sum_by(cell.ravel(), planes * distances[:, None], count)
    return centroids + np.linalg.solve(matrices, pulls[:, :, None])[:, :, 0]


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
