"""Points of the repaired faces, and short walks from them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra.duals import stack
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Formula, evaluate
from mmf_plugin.core.flow.steady_field import face_frame
from mmf_plugin.core.mesh.manifold import Mesh

MOST_CROSSINGS = 64
"""A walk ends after this many edges. It is shorter than a face is long, but thin faces may lie side by side."""


class Places(NamedTuple):
    """n points, each given by a face and its (n, 3) barycentric coordinates there."""

    faces: Ints
    barycentric: Floats

    def some(self, which: Ints | Bools) -> "Places":
        """A copy of the chosen ones."""
        return Places(self.faces[which], self.barycentric[which])

    def put(self, which: Ints | Bools, others: "Places") -> None:
        """Replace the chosen ones."""
        self.faces[which] = others.faces
        self.barycentric[which] = others.barycentric

    def on_flat_faces(self, mesh: Mesh) -> Floats:
        """(n, 3): their positions on the flat mesh, relative to its centre."""
        return np.einsum("nk,nki->ni", self.barycentric, mesh.points[mesh.faces[self.faces]])

    def values(self, geometry: Geometry, formula: Formula) -> Floats:
        """(components..., n): a formula of one step at these points."""
        return evaluate(geometry, formula, self.faces, self.barycentric)[..., 0, :]

    def positions(self, geometry: Geometry) -> Floats:
        """(n, 3): their positions on the curved surface, in the caller's coordinates."""
        return self.values(geometry, lambda points: points.position).T


def joined(parts: Iterable[Places]) -> Places:
    """Several sets of places, end to end."""
    return Places(*map(np.concatenate, zip(*parts, strict=True)))


def face_sizes(mesh: Mesh, faces: Ints | slice = slice(None)) -> Floats:
    """A length for each face: about its edge, or the geometric mean of its length and width if it is thin."""
    return np.sqrt(2 * mesh.areas[faces])


def offset_by(geometry: Geometry, centres: Places, offsets: Floats) -> tuple[Places, Floats]:
    """The ends of short, straight walks along (n, k, 3) tangent vectors, k from each centre.

    Returns the n k places, centre by centre, and each walk's offset in its last face's barycentric coordinates.
    """
    cotangents = centres.values(geometry, lambda points: stack(list(points.cotangents)))
    d_r, d_s = np.einsum("cin,nki->cnk", cotangents, offsets)
    steps = np.stack([-d_r - d_s, d_r, d_s], axis=2).reshape(-1, 3)
    starts = centres.some(np.repeat(np.arange(len(offsets)), offsets.shape[1]))
    return walk(geometry.mesh, starts, steps)


def on_circles(geometry: Geometry, centres: Places, radius: float | Floats, angles: Floats) -> tuple[Places, Floats]:
    """The places at (k,) or (n, k) angles round n centres, as `offset_by` returns them.

    The radius is a share of the face's size, and angles run counter-clockwise from `face_frame`.
    """
    e1, e2 = centres.values(geometry, lambda points: stack(list(face_frame(points))))
    radii = radius * face_sizes(geometry.mesh, centres.faces)
    offsets = np.cos(angles)[..., None] * (radii * e1).T[:, None] + np.sin(angles)[..., None] * (radii * e2).T[:, None]
    return offset_by(geometry, centres, offsets)


def walk(mesh: Mesh, starts: Places, steps: Floats) -> tuple[Places, Floats]:
    """Take (n, 3) barycentric steps, unfolding each face that they enter into the plane of the last.

    A walk that meets the boundary ends on it. Returns the ends, and the steps in their faces' coordinates.
    """
    faces = starts.faces.copy()
    steps = steps.copy()
    targets = starts.barycentric + steps
    for _ in range(MOST_CROSSINGS):
        exits = 3 * faces + (targets.argmin(axis=1) + 1) % 3
        leaving = np.flatnonzero((targets.min(axis=1) < -1e-12) & (mesh.twin[exits] >= 0))
        if not len(leaving):
            break
        unfolding = _unfolding(mesh, exits[leaving])
        faces[leaving] = mesh.twin[exits[leaving]] // 3
        targets[leaving] = np.einsum("nk,nkj->nj", targets[leaving], unfolding)
        steps[leaving] = np.einsum("nk,nkj->nj", steps[leaving], unfolding)
    inside = np.maximum(targets, 0)
    return Places(faces, inside / inside.sum(axis=1, keepdims=True)), steps


def _unfolding(mesh: Mesh, halfedges: Ints) -> Floats:
    """(n, 3, 3): row k is corner k of each halfedge's face, in the barycentric coordinates of its twin's face.

    The edge runs from a to b. The apex c of this face has its foot at the share t_c of the way, and the apex d of
    the other at t_d. With g = area(a b c) / area(a b d), c = -g d + (t_c + g t_d) b + the rest of a.
    """

    def foot(sides: Ints) -> Floats:
        base, from_head, from_tail = (mesh.lengths[sides // 3, (sides + k) % 3] for k in range(3))
        return 0.5 + (from_tail**2 - from_head**2) / (2 * base**2)

    twins = mesh.twin[halfedges]
    ratio = mesh.areas[halfedges // 3] / mesh.areas[twins // 3]
    of_b = foot(halfedges) + ratio * (1 - foot(twins))
    a, b, c = ((halfedges + k) % 3 for k in range(3))
    twin_b, twin_a, d = ((twins + k) % 3 for k in range(3))
    rows = np.arange(len(halfedges))
    unfolding = np.zeros((len(halfedges), 3, 3))
    unfolding[rows, a, twin_a] = 1
    unfolding[rows, b, twin_b] = 1
    unfolding[rows, c, twin_a] = 1 + ratio - of_b
    unfolding[rows, c, twin_b] = of_b
    unfolding[rows, c, d] = -ratio
    return unfolding
