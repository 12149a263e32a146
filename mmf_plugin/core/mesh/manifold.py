"""The private, repaired copy of a mesh, and the way back to the caller's numbering."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges

CAP = np.radians(160)
"""A face with a wider angle counts for less at its vertices, as a derivative across it is mostly error."""


@dataclass(frozen=True)
class Origin:
    """How the repaired mesh relates to the one that was given."""

    vertices: Floats
    """The given vertices, less `Mesh.centre`."""
    faces: Ints
    """The given faces."""
    welded: Ints
    """For each given vertex, the given vertex that stands for it."""
    corners: Ints
    """(faces, 3): the given vertex at each repaired corner."""
    source: Ints
    """For each repaired face, the given face that it is, or -1 if a repair made it."""
    parent: Ints
    """For each repaired face, the given face that it is, or that it is a part of."""
    turned: Bools
    """The repaired faces whose corners 1 and 2 were swapped."""

    @cached_property
    def target(self) -> Ints:
        """For each given face, the repaired face that it is, or -1."""
        target = np.full(len(self.faces), -1)
        kept = np.flatnonzero(self.source >= 0)
        target[self.source[kept]] = kept
        return target


@dataclass(frozen=True)
class Mesh:
    """An oriented manifold mesh with no degenerate faces, numbered so that neighbours are close in memory."""

    points: Floats
    """Positions less `centre`, so that a far-off origin costs no digits."""
    centre: Floats
    faces: Ints
    twin: Ints
    cut: Bools
    """The halfedges that lack a twin because of a repair. They are not part of the boundary."""
    piece: Ints
    """The connected component of each face."""
    areas: Floats
    normals: Floats
    lengths: Floats
    """(faces, 3): the length of each halfedge."""
    origin: Origin
    notes: tuple[str, ...]
    """One sentence for each kind of repair."""

    @cached_property
    def owns_edge(self) -> Bools:
        """One halfedge of each edge, whose direction the edge takes."""
        return (self.twin < 0) | (self.twin > np.arange(len(self.twin)))

    @cached_property
    def edge(self) -> Ints:
        """The edge of each halfedge."""
        number = np.cumsum(self.owns_edge) - 1
        return np.where(self.owns_edge, number, number[self.twin])

    @cached_property
    def edge_ends(self) -> Ints:
        """(edges, 2): the vertices at which each edge starts and ends."""
        return np.stack([self.faces.ravel(), halfedges.heads(self.faces)], axis=1)[self.owns_edge]

    @cached_property
    def angles(self) -> Floats:
        """(faces, 3): the angle at each corner of the flat faces."""
        squares = self.lengths**2
        adjacent = squares + np.roll(squares, 1, axis=1) - np.roll(squares, -1, axis=1)
        return np.arctan2(4 * self.areas[:, None], adjacent)

    @cached_property
    def corner_weights(self) -> Floats:
        """(faces, 3): how much each corner counts in a mean round its vertex. It is the angle, or less in a cap."""
        widest = np.maximum(rowwise.largest(self.angles), CAP)
        return self.angles * ((np.sin(widest) / np.sin(CAP)) ** 2)[:, None]

    def hat_gradients(self, faces: Ints) -> Floats:
        """(faces, 3, 3): the gradient of each corner's barycentric coordinate in some flat faces."""
        corners = self.points[self.faces[faces]]
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        return np.cross(self.normals[faces, None], opposite) / (2 * self.areas[faces, None, None])

    @cached_property
    def vertex_piece(self) -> Ints:
        """The connected component of each vertex."""
        piece = np.empty(len(self.points), int)
        piece[self.faces] = self.piece[:, None]
        return piece

    @property
    def piece_count(self) -> int:
        """The number of connected components."""
        return int(self.piece.max()) + 1

    def faces_beside(self, crease: Bools | bool = False) -> Ints:
        """(faces, 3): the face across each halfedge, or its own face on a boundary or a crease."""
        return np.where((self.twin < 0) | crease, np.arange(len(self.twin)), self.twin).reshape(-1, 3) // 3

    def topology(self) -> tuple[Ints, Ints]:
        """The genus and the number of boundary loops of each piece."""
        rim = np.flatnonzero(self.twin < 0)
        tail = self.faces.ravel()[rim]
        loop = halfedges.components(len(self.points), tail, halfedges.heads(self.faces)[rim])[tail]
        firsts = rim[np.unique(loop, return_index=True)[1]]
        loops = np.bincount(self.piece[firsts // 3], minlength=self.piece_count)
        edges = np.bincount(np.repeat(self.piece, 3)[self.owns_edge])
        euler = np.bincount(self.vertex_piece) - edges + np.bincount(self.piece)
        return (2 - euler - loops) // 2, loops
