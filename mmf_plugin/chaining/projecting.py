"""Move vertices onto the curved surface only where that does the mesh no harm."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges, junctions
from mmf_plugin.core.mesh.boxes import BoxTree
from mmf_plugin.core.runtime.threads import chunks, each

_FOLDED = np.cos(np.radians(100))
"""An edge that bends further than this is a fold. It stays clear of a CAD part's right angles."""
_ROUNDING = 1e-9  # of a length, or in a cosine
_HAIRLINE = 1e-6  # of the extent; a few times what single precision leaves between the copies of a vertex
_NOISE = 1e-14  # of the largest coordinate; a flat part that moves by less stays exactly flat
_FACES_AT_ONCE = 8192


def safely_moved(vertices: Floats, faces: Ints, wanted: Floats) -> Floats:
    """The wanted positions, less the moves that would open a seam, fold an edge or make two faces cross.

    The corners of the faces at fault go back to where they were. That can put their neighbours at fault, so it is
    repeated; at worst, every vertex goes back.
    """
    # Vertices in one place, as on a seam or in an STL file, move together or not at all.
    start, copies = np.unique(np.nan_to_num(vertices, posinf=0, neginf=0), axis=0, return_inverse=True)
    hairline = _HAIRLINE * np.ptp(start, axis=0).max()
    group = halfedges.components(len(start), *KDTree(start).query_pairs(hairline, output_type="ndarray").T)
    start = start[np.unique(group, return_index=True)[1]]
    site = group[copies.ravel()]
    moves = np.nan_to_num(wanted - vertices)
    moves[np.abs(moves) < _NOISE * np.abs(start).max()] = 0
    shifts = np.zeros_like(start)
    shifts[site] = moves
    shifts[site[rowwise.lengths(moves - shifts[site]) > hairline]] = 0
    faces = site[faces]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    if not len(faces):
        return wanted
    twin, _ = halfedges.match(faces)
    if len(junctions.find(start, faces, twin)[0]):  # a vertex that hangs on another face's edge would leave it
        shifts[faces.ravel()[twin < 0]] = 0

    harm = _Harm(start, start + shifts, faces, twin)
    changed = rowwise.lengths(shifts) > 0
    while changed.any():
        changed = harm.corners_at_fault(start + shifts, changed) & (rowwise.lengths(shifts) > 0)
        shifts[changed] = 0
    return vertices + shifts[site]


class _Harm:
    """The faults that a mesh did not have at the start, while each vertex is there or at its end."""

    def __init__(self, start: Floats, end: Floats, faces: Ints, twin: Ints) -> None:
        self._start = start
        self._faces = faces
        inner = np.flatnonzero(twin > np.arange(len(twin)))
        self._neighbours = np.column_stack([inner, twin[inner]]) // 3
        self._agree = np.where(faces.ravel()[inner] == faces.ravel()[twin[inner]], -1, 1)
        """-1 for neighbours that wind against each other."""
        low = np.minimum(start, end)[faces].min(axis=1)
        high = np.maximum(start, end)[faces].max(axis=1)
        self._boxes = low, high
        self._tree = BoxTree(low, high)

    def corners_at_fault(self, points: Floats, changed: Bools) -> Bools:
        """The vertices of faces that are turned over, folded or crossed, among those beside the changed vertices."""
        is_changed = rowwise.largest(changed[self._faces])
        faces = np.flatnonzero(is_changed)
        turned = np.einsum("fi,fi->f", self._normals(self._start, faces), self._normals(points, faces)) < 0
        edges = np.flatnonzero(is_changed[self._neighbours].any(axis=1))
        folded = self._bends(points, edges) < np.minimum(self._bends(self._start, edges), _FOLDED) - _ROUNDING

        def newly_crossing(part: slice) -> Ints:
            rows, others = self._tree.overlapping(*(corners[faces[part]] for corners in self._boxes))
            pairs = np.column_stack([faces[part][rows], others])
            pairs = pairs[(pairs[:, 0] < others) | ~is_changed[others]]
            pairs = pairs[crossing(points, self._faces, pairs)]
            return pairs[~crossing(self._start, self._faces, pairs)]

        at_fault = np.zeros(len(points), bool)
        crossed = each(newly_crossing, chunks(len(faces), _FACES_AT_ONCE))
        for found in (faces[turned], self._neighbours[edges[folded]], *crossed):
            at_fault[self._faces[found]] = True
        return at_fault

    def _normals(self, points: Floats, faces: Ints) -> Floats:
        return rowwise.unit(halfedges.area_vectors(points, self._faces[faces]))

    def _bends(self, points: Floats, edges: Ints) -> Floats:
        """The cosine of the angle between the normals on the two sides of each edge."""
        first, second = (self._normals(points, side) for side in self._neighbours[edges].T)
        return self._agree[edges] * np.einsum("ei,ei->e", first, second)


def crossing(points: Floats, faces: Ints, pairs: Ints) -> Bools:
    """Whether, in each of (n, 2) pairs of faces, an edge of one passes through the other. Touching is not crossing."""
    first, second = points[faces[pairs.T]]
    return _pierces(first, second) | _pierces(second, first)


def _pierces(triangles: Floats, targets: Floats) -> Bools:
    sides = np.roll(targets, -1, axis=1) - targets
    normals = rowwise.unit(np.cross(sides[:, 0], sides[:, 1]))
    heights = np.einsum("nki,ni->nk", triangles - targets[:, :1], normals)
    heights[np.abs(heights) <= _ROUNDING * rowwise.lengths(sides[:, :1])] = 0
    rows, tails = np.nonzero(heights * np.roll(heights, -1, axis=1) < 0)
    heads = (tails + 1) % 3
    shares = heights[rows, tails] / (heights[rows, tails] - heights[rows, heads])
    in_plane = triangles[rows, tails] + shares[:, None] * (triangles[rows, heads] - triangles[rows, tails])
    to_the_left = np.einsum("nki,ni->nk", np.cross(sides[rows], in_plane[:, None] - targets[rows]), normals[rows])
    return np.bincount(rows, (to_the_left >= 0).all(axis=1), len(targets)) > 0
