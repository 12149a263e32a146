"""Cutting each of the caller's faces in four, over and over, with the new vertices on the curved surface."""

from dataclasses import dataclass

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved.numbering import Numbering
from mmf_plugin.core.mesh import halfedges

QUARTERS = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]])
"""The four faces, from the corners 0 to 2 and the midpoints 3 to 5 of the edges that leave them."""


@dataclass(frozen=True)
class Subdivision:
    """A finer mesh. The given vertices keep their numbers, and the pieces of each given face are consecutive."""

    vertices: Floats
    faces: Ints
    parents: Ints
    """The given face that each face is part of."""
    corners: Floats
    """(faces, 3, 3): the barycentric coordinates of each face's corners in its parent."""
    vertex_faces: Ints
    """A given face that each vertex lies in. It is face 0 for a vertex that no face uses."""
    vertex_barycentric: Floats


def subdivide(numbering: Numbering, vertices: Floats, times: int) -> Subdivision:
    """Refine the mesh with these given vertices. Faces that shared an edge, or a seam, still meet exactly."""
    origin = numbering.origin
    faces, count = origin.faces, len(vertices)
    welded, welded_count = origin.welded[faces], count
    pattern = reference.CORNERS[None]
    for _ in range(times):
        faces, count = _quartered(faces, count)
        welded, welded_count = _quartered(welded, welded_count)
        midpoints = (pattern + np.roll(pattern, -1, axis=1)) / 2
        pattern = np.concatenate([pattern, midpoints], axis=1)[:, QUARTERS].reshape(-1, 3, 3)
    parents = np.repeat(np.arange(len(origin.faces)), len(pattern))
    corners = np.tile(pattern, (len(origin.faces), 1, 1))

    # A vertex is placed through a face that the repair kept, if it has one.
    preferred = np.argsort(np.repeat(origin.target[parents] < 0, 3), kind="stable")
    used, first = np.unique(faces.ravel()[preferred], return_index=True)
    corner = np.zeros(count, int)
    corner[used] = preferred[first]
    vertex_faces = parents[corner // 3]
    barycentric = corners.reshape(-1, 3)[corner]

    # The copies of a vertex along a seam all take the position of one of them.
    _, first, copy_of = np.unique(welded.ravel()[corner[used]], return_index=True, return_inverse=True)
    chosen = used[first]
    curved = numbering.at(lambda points: points.position, None, vertex_faces[chosen], barycentric[chosen])[0]
    flat = np.einsum("nk,nki->ni", barycentric[chosen], vertices[origin.faces[vertex_faces[chosen]]])
    # The flat position serves where the repair left no surface, and keeps the digits where the two agree.
    moved = rowwise.lengths(curved - flat) > 1e-13 * np.abs(flat).max()
    positions = np.concatenate([vertices, np.empty((count - len(vertices), 3))])
    positions[used] = np.where(moved[:, None], curved, flat)[copy_of]
    return Subdivision(positions, faces, parents, corners, vertex_faces, barycentric)


def _quartered(faces: Ints, count: int) -> tuple[Ints, int]:
    """The four faces of each face, with a new vertex on each edge, and the new number of vertices."""
    tails = faces.ravel().astype(np.int64)
    heads = halfedges.heads(faces)
    edges, edge = np.unique(np.minimum(tails, heads) * count + np.maximum(tails, heads), return_inverse=True)
    return np.hstack([faces, count + edge.reshape(-1, 3)])[:, QUARTERS].reshape(-1, 3), count + len(edges)
