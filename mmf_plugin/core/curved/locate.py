"""The nearest point of the surface to a point in space."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.runtime.threads import chunks, each

FINALISTS = 4
"""How many of the nearest flat faces are compared as curved ones."""


class Locator:
    """Finds nearest points. Positions are relative to the mesh's centre and faces are the repaired ones."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        mesh = geometry.mesh
        self._corners = mesh.points[mesh.faces]
        centres = self._corners.mean(axis=1)
        self._radii = radii = 1.1 * rowwise.lengths(self._corners - centres[:, None]).max(axis=1)
        offsets = geometry.nodes - geometry.nodes[:, :, :3] @ geometry.element.nodes.T
        self._bulges = np.sqrt(np.einsum("ifn,ifn->fn", offsets, offsets).max(axis=1))
        # Faces of like size share a tree, so that a few long ones do not widen the search among the small.
        size = np.floor(np.log2(radii / radii.max()) / 1.5 - 1e-9)
        groups = [np.flatnonzero(size == value) for value in np.unique(size)]
        self._trees = [(KDTree(centres[group]), group) for group in groups]
        self._all = KDTree(centres)

    def nearest(self, targets: Floats, curved: bool = True) -> tuple[Ints, Floats, Floats]:
        """The face, barycentric coordinates and distance of the point nearest to each target."""
        parts = each(lambda part: self._nearest(targets[part], curved), chunks(len(targets), 2048) or [slice(0)])
        faces, barycentric, distance = (np.concatenate(column) for column in zip(*parts, strict=True))
        return faces, barycentric, distance

    def _nearest(self, targets: Floats, curved: bool) -> tuple[Ints, Floats, Floats]:
        bound = on_triangles(self._corners[self._all.query(targets)[1]], targets)[1]
        pairs = [self._within(tree, group, targets, bound) for tree, group in self._trees]
        owner, faces = (np.concatenate(column) for column in zip(*pairs, strict=True))
        barycentric, distance = on_triangles(self._corners[faces], targets[owner])
        if curved and self._geometry.element.degree > 1:
            np.minimum.at(bound, owner, distance)
            best = rowwise.lowest(owner, distance, FINALISTS)
            best = best[distance[best] <= bound[owner[best]] + 2 * self._bulges[faces[best]]]
            owner = owner[best]
            faces = faces[best]
            barycentric, distance = self.on_curved(faces, barycentric[best], targets[owner])
        best = rowwise.lowest(owner, distance, 1)
        return faces[best], barycentric[best], distance[best]

    def _within(self, tree: KDTree, group: Ints, targets: Floats, bound: Floats) -> tuple[Ints, Ints]:
        """The pairs of a target and a face of the group whose bounding sphere comes within its bound."""
        reach = bound + self._radii[group].max()
        todo = np.arange(len(targets))
        count = 8
        pairs = []
        while True:
            gap, found = tree.query(targets[todo], count, distance_upper_bound=reach[todo].max(initial=0) * 1.01)
            done = gap[:, -1] > reach[todo]
            faces = group.take(found, mode="clip")
            row, rank = np.nonzero(done[:, None] & (gap <= bound[todo, None] + self._radii[faces]))
            pairs.append([todo[row], faces[row, rank]])
            if done.all():
                return tuple(np.concatenate(pairs, axis=1))
            todo = todo[~done]
            count = 4 * count

    def on_curved(self, faces: Ints, barycentric: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """Gauss-Newton steps, each to the nearest point of the face's tangent triangle."""
        element = self._geometry.element
        nodes = self._geometry.nodes[:, faces].transpose(1, 2, 0)
        best = barycentric.copy()
        least = np.full(len(faces), np.inf)
        moving = np.arange(len(faces))
        for _ in range(8):
            basis = element.basis(barycentric)
            rows = np.stack([element.differentiated(basis, *d) for d in ((0, 0), (1, 0), (0, 1))], axis=1)
            jet = rows @ nodes[moving]
            distance = rowwise.lengths(jet[:, 0] - targets[moving])
            closer = distance <= least[moving] * (1 + 1e-12)
            best[moving[closer]] = barycentric[closer]
            least[moving[closer]] = distance[closer]
            corners = jet[:, :1] + (reference.CORNERS - barycentric[:, None])[:, :, 1:] @ jet[:, 1:]
            step = on_triangles(corners, targets[moving])[0]
            unsettled = np.abs(step - barycentric).max(axis=1) > 1e-11
            moving = moving[unsettled]
            barycentric = step[unsettled]
        return best, least


def on_triangles(corners: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Barycentric coordinates of the nearest point of each flat triangle, and its distance."""
    spokes = corners - targets[:, None]
    edges = np.roll(corners, -1, axis=1) - corners
    t = np.clip(-np.einsum("nki,nki->nk", spokes, edges) / np.einsum("nki,nki->nk", edges, edges), 0, 1)
    side = rowwise.lengths(spokes + t[:, :, None] * edges).argmin(axis=1)
    t = t[np.arange(len(t)), side, None]
    barycentric = (1 - t) * reference.CORNERS[side] + t * reference.CORNERS[(side + 1) % 3]

    normal = np.cross(edges[:, 0], edges[:, 1])
    areas = np.roll(np.einsum("nki,ni->nk", np.cross(spokes, edges), normal), -1, axis=1)
    inside = (areas > 0).all(axis=1)
    barycentric[inside] = areas[inside] / areas[inside].sum(axis=1, keepdims=True)
    return barycentric, rowwise.lengths(np.einsum("nk,nki->ni", barycentric, spokes))
