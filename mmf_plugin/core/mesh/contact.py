"""Which polygons coincide, cover one another or touch, whatever the numbers of their points."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges, welding
from mmf_plugin.errors import warn

GAP = 1e-3
"""Flat faces touch if they are closer than this share of their width. Six digits of text move a point by 1e-6 of the
mesh's size, which is this much of an edge on a mesh that is a thousand edges across."""
_OF_DEPTH = 0.5
"""Nor may the gap reach this share of the way to a cell's centre, so that the two sides of a thin cell never touch."""


@dataclass
class Faces:
    """Polygons, and the triangles that they are split into."""

    corners: Floats
    """(triangles, 3, 3): the triangles' positions."""
    parents: Ints
    """The polygon of each triangle."""
    triangles: Ints
    """Their points, as `same` numbers them."""
    same: Ints
    """For each point, the first that is the same up to rounding."""
    incidence: csr_array
    """(polygons, points): 1 at the corners, as `same` numbers them."""
    normals: Floats
    centres: Floats
    """The polygons' unit normals, and a point on each."""

    @classmethod
    def of(cls, points: Floats, triangles: Ints, parents: Ints, rims: tuple[Ints, Ints]) -> "Faces":
        """`rims` has the polygon and the point of each corner."""
        count = int(rims[0].max(initial=-1)) + 1
        all_open = np.full(triangles.size, -1)
        pairs = welding.seams(points, triangles, halfedges.edge_lengths(points, triangles), all_open)
        same = welding.representatives(len(points), pairs)
        incidence = csr_array((np.ones(len(rims[0]), bool), (rims[0], same[rims[1]])), (count, len(points)))
        normals = rowwise.unit(rowwise.sum_by(parents, halfedges.area_vectors(points, triangles), count))
        centres = np.zeros((count, 3))
        centres[parents] = points[triangles].mean(axis=1)
        return cls(points[triangles], parents, same[triangles], same, incidence.astype(np.int64), normals, centres)

    @property
    def collapsed(self) -> Bools:
        """The triangles that have the same point twice."""
        return (self.triangles == np.roll(self.triangles, 1, axis=1)).any(axis=1)

    @property
    def have_area(self) -> Bools:
        """The polygons that have not collapsed to a line or a point."""
        return np.bincount(self.parents[~self.collapsed], minlength=len(self.normals)) > 0

    def repeats(self, among: Bools) -> tuple[Ints, Ints]:
        """Pairs of the first polygon with some corners, and a later one with the same.

        Each point gets a random 63-bit token, and the sum of its corners' tokens stands for a polygon.
        """
        chosen = np.flatnonzero(among)
        keys = self.incidence[chosen] @ np.random.default_rng(0).integers(2**63, size=len(self.same))
        _, firsts, group = np.unique(keys, return_index=True, return_inverse=True)
        first = chosen[firsts[group]]
        return first[first != chosen], chosen[first != chosen]

    def covering(self, these: Bools, those: Bools) -> tuple[Ints, Ints]:
        """Pairs of one of these polygons and one of those, of which one has only corners of the other."""
        rows, columns = np.flatnonzero(these), np.flatnonzero(those)
        shared = (self.incidence[rows] @ self.incidence[columns].T).tocoo()
        this, that = rows[shared.row], columns[shared.col]
        sizes = np.diff(self.incidence.indptr)
        covers = shared.data == np.minimum(sizes[this], sizes[that])
        return this[covers], that[covers]

    def touching(self, among: Bools, normals: Floats, depths: Floats) -> Bools:
        """The triangles whose centre lies on one that faces the other way, as at hanging nodes.

        Args:
            normals: the polygons' outward normals.
            depths: how far behind each polygon the centre of its cell is.
        """
        usable = among[self.parents] & ~self.collapsed
        a, b, c = self.corners.transpose(1, 0, 2)
        doubled = np.cross(b - a, c - a)
        areas = rowwise.lengths(doubled)
        widths = areas / np.maximum(np.linalg.norm([b - a, c - b, a - c], axis=2).max(axis=0), np.finfo(float).tiny)
        # A warped polygon strays from its triangles by about their width times their tilt.
        tilts = rowwise.lengths(np.cross(rowwise.unit(doubled), normals[self.parents]))
        slack = widths * (GAP + tilts)

        this, that = self._facing_pairs(usable, normals[self.parents])
        offsets = self.corners[that] - self.corners[this].mean(axis=1, keepdims=True)
        normal = rowwise.unit(doubled[that])
        gaps = np.abs(np.sum(offsets[:, 0] * normal, axis=1))
        barycentric = np.sum(np.cross(offsets, np.roll(offsets, -1, axis=1)) * normal[:, None], axis=2)
        is_within = barycentric.min(axis=1) >= -(GAP + tilts[this] * tilts[that]) * areas[that]
        depth = np.minimum(depths[self.parents[this]], depths[self.parents[that]])
        touch = is_within & (gaps < np.minimum(np.maximum(slack[this], slack[that]), _OF_DEPTH * depth))
        return self._in_full_contact(this[touch], that[touch], areas[:, None] * normals[self.parents])

    def _in_full_contact(self, this: Ints, that: Ints, area_vectors: Floats) -> Bools:
        """The triangles in those connected patches of contact whose two sides have the same outline.

        The area vectors of such a patch cancel. Elsewhere a face is only partly covered, and has to stay.
        """
        touching = np.unique(this)
        corners = self.triangles[touching]
        ends = np.concatenate([corners[:, :2], corners[:, 1:], self.triangles[[this, that], 0].T])
        patch = halfedges.components(len(self.same), *ends.T)[corners[:, 0]]
        net = rowwise.lengths(rowwise.sum_by(patch, area_vectors[touching], len(self.same)))
        is_full = (net <= 10 * GAP * np.bincount(patch, rowwise.lengths(area_vectors[touching]), len(net)))[patch]
        if not is_full.all():
            warn("some volume cells touch on only a part of their sides, so both walls are kept there")
        return np.isin(np.arange(len(self.parents)), touching[is_full])

    def _facing_pairs(self, usable: Bools, normals: Floats) -> tuple[Ints, Ints]:
        """Pairs of triangles that face opposite ways, with the first one's centre within reach of the second."""
        centres = self.corners.mean(axis=1)
        reach = np.linalg.norm(self.corners - centres[:, None], axis=2).max(axis=1)
        pairs = [np.empty((2, 0), int)]
        for axis, sign in product(range(3), (1, -1)):  # a unit normal has a component of at least 0.577
            these = np.flatnonzero(usable & (sign * normals[:, axis] > 0.5))
            those = np.flatnonzero(usable & (sign * normals[:, axis] < -0.5))
            if len(these) and len(those):
                near = KDTree(centres[these]).query_ball_point(centres[those], reach[those])
                counts = [len(found) for found in near]
                pairs.append(np.stack([these[np.concatenate(near).astype(int)], np.repeat(those, counts)]))
        this, that = np.concatenate(pairs, axis=1)
        return this, that
