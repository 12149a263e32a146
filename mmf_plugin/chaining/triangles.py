"""The nearest of a mesh's flat faces, which are all that a host library knows of its surface."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.locate import on_triangles
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.boxes import BoxTree
from mmf_plugin.core.runtime.threads import chunks, each

ALIGNED = 0.5
"""Two normals face the same way if their cosine is above this, and opposite ways if it is below minus this. The
sides of a right-angled crease do neither."""
_POINTS_AT_ONCE = 2048


class Triangles:
    """Some flat faces. Those with no area, or with a corner that is not finite, are never found."""

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        with np.errstate(invalid="ignore"):
            normals = rowwise.unit(halfedges.area_vectors(vertices, faces))
        self._numbers = np.flatnonzero(rowwise.lengths(normals) > 0)
        self._normals = normals[self._numbers]
        self._corners = vertices[faces[self._numbers]]
        self._tree = BoxTree(self._corners.min(axis=1), self._corners.max(axis=1))

    def within(
        self, points: Floats, reach: Floats | float, facing: Floats | None = None, count: int = 1
    ) -> tuple[Ints, Ints, Floats, Floats]:
        """The `count` nearest faces within reach of each point, among those aligned with its normal in `facing`.

        Each find has a row in the four arrays: the point, the face, the barycentric coordinates and the distance.
        """
        radii = np.broadcast_to(reach, len(points))[:, None]

        def search(part: slice) -> tuple[Ints, Ints, Floats, Floats]:
            owners, faces = self._tree.overlapping(points[part] - radii[part], points[part] + radii[part])
            owners = owners + part.start
            if facing is not None:
                aligned = np.einsum("ni,ni->n", self._normals[faces], facing[owners]) > ALIGNED
                owners, faces = owners[aligned], faces[aligned]
            barycentric, distances = on_triangles(self._corners[faces], points[owners])
            best = rowwise.lowest(owners, distances, count)
            best = best[distances[best] <= radii[owners[best], 0]]
            return owners[best], self._numbers[faces[best]], barycentric[best], distances[best]

        parts = each(search, chunks(len(points), _POINTS_AT_ONCE) or [slice(0, 0)])
        owners, faces, barycentric, distances = (np.concatenate(column) for column in zip(*parts, strict=True))
        return owners, faces, barycentric, distances

    def reaches(self, points: Floats, reach: Floats | float) -> Bools:
        """Which points have a face within reach."""
        return np.bincount(self.within(points, reach)[0], minlength=len(points)) > 0

    def distances(self, points: Floats) -> Floats:
        """How far each finite point is from the faces. The face with the nearest centre bounds the search."""
        if not len(self._corners):
            return np.full(len(points), np.inf)
        distances = on_triangles(self._corners[KDTree(self._corners.mean(axis=1)).query(points)[1]], points)[1]
        owners, _, _, nearer = self.within(points, distances)
        distances[owners] = nearer
        return distances
