"""The nearest point of the surface to a point in space."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core import halfedges, reference
from mmf_plugin.core.geometry import Geometry
from mmf_plugin.core.runtime import chunks, each

FINALISTS = 4
"""How many of the nearest flat faces are compared as curved ones."""


class Locator:
    """Finds nearest points. Positions are relative to the mesh's centre and faces are the repaired ones."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, mesh = geometry, geometry.mesh
        self._corners = mesh.points[mesh.faces]
        centres = self._corners.mean(axis=1)
        radii = halfedges.lengths(self._corners - centres[:, None]).max(axis=1)
        # Faces of like size share a tree, so that a few long ones do not widen the search among the small.
        size = np.floor(np.log2(radii / radii.max()) / 1.5 - 1e-9)
        groups = [np.flatnonzero(size == value) for value in np.unique(size)]
        self._trees = [(KDTree(centres[group]), group, radii[group].max()) for group in groups]
        self._all = KDTree(centres)

    def nearest(self, targets: Floats, curved: bool = True) -> tuple[Ints, Floats, Floats]:
        """The face, barycentric coordinates and distance of the point nearest to each target."""
        parts = each(lambda part: self._nearest(targets[part], curved), chunks(len(targets), 2048) or [slice(0)])
        faces, barycentric, distance = (np.concatenate(column) for column in zip(*parts, strict=True))
        return faces, barycentric, distance

    def _nearest(self, targets: Floats, curved: bool) -> tuple[Ints, Floats, Floats]:
        guess = self._all.query(targets)[1]
        bound = _on_triangles(self._corners[guess], targets)[1]
        owners, candidates = [], []
        for tree, group, radius in self._trees:
            found = tree.query_ball_point(targets, bound + 1.1 * radius, return_sorted=False)
            owners.append(np.repeat(np.arange(len(targets)), [len(faces) for faces in found]))
            candidates.append(group[np.fromiter((face for faces in found for face in faces), int)])
        owner, faces = np.concatenate(owners), np.concatenate(candidates)
        barycentric, distance = _on_triangles(self._corners[faces], targets[owner])
        if curved and self._geometry.element.degree > 1:
            best = _lowest(owner, distance, FINALISTS)
            owner, faces = owner[best], faces[best]
            barycentric, distance = self._on_curved(faces, barycentric[best], targets[owner])
        best = _lowest(owner, distance, 1)
        return faces[best], barycentric[best], distance[best]

    def _on_curved(self, faces: Ints, barycentric: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """Gauss-Newton steps, each to the nearest point of the face's tangent triangle."""
        element, nodes = self._geometry.element, self._geometry.nodes[:, faces].transpose(1, 2, 0)
        best, least = barycentric.copy(), np.full(len(faces), np.inf)
        for _ in range(6):
            basis = element.basis(barycentric)
            rows = np.stack([element.differentiated(basis, *d) for d in ((0, 0), (1, 0), (0, 1))], axis=1)
            jet = rows @ nodes
            distance = halfedges.lengths(jet[:, 0] - targets)
            closer = distance <= least * (1 + 1e-12)
            best[closer], least[closer] = barycentric[closer], distance[closer]
            corners = jet[:, :1] + (reference.CORNERS - barycentric[:, None])[:, :, 1:] @ jet[:, 1:]
            barycentric = _on_triangles(corners, targets)[0]
        return best, least


def _lowest(owner: Ints, distance: Floats, count: int) -> Ints:
    """The indices of each owner's `count` least distances, by owner."""
    order = np.lexsort((distance, owner))
    return order[np.arange(len(order)) - np.searchsorted(owner[order], owner[order]) < count]


def _on_triangles(corners: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Barycentric coordinates of the nearest point of each flat triangle, and its distance."""
    spokes = corners - targets[:, None]
    edges = np.roll(corners, -1, axis=1) - corners
    t = np.clip(-np.einsum("nki,nki->nk", spokes, edges) / np.einsum("nki,nki->nk", edges, edges), 0, 1)
    side = halfedges.lengths(spokes + t[:, :, None] * edges).argmin(axis=1)
    t = t[np.arange(len(t)), side, None]
    barycentric = (1 - t) * reference.CORNERS[side] + t * reference.CORNERS[(side + 1) % 3]

    normal = np.cross(edges[:, 0], edges[:, 1])
    areas = np.roll(np.einsum("nki,ni->nk", np.cross(spokes, edges), normal), -1, axis=1)
    inside = (areas > 0).all(axis=1)
    barycentric[inside] = areas[inside] / areas[inside].sum(axis=1, keepdims=True)
    return barycentric, halfedges.lengths(np.einsum("nk,nki->ni", barycentric, spokes))
