"""The curved surface cut into small flat triangles, at whose corners everything is sampled."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.surface import Surface, curved_mesh_of

TRIANGLES = 100_000
"""Faces are subdivided only while the number of triangles stays under this."""


def lattice(level: int) -> tuple[Floats, Ints]:
    """The barycentric coordinates and triangles that cut a face's edges into `level` pieces."""
    pairs = [(i, j) for j in range(level + 1) for i in range(level + 1 - j)]
    at = {pair: index for index, pair in enumerate(pairs)}
    upright = [(at[i, j], at[i + 1, j], at[i, j + 1]) for i, j in pairs if i + j < level]
    inverted = [(at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]) for i, j in pairs if i + j < level - 1]
    return np.array([(level - i - j, i, j) for i, j in pairs]) / level, np.array(upright + inverted)


class Sheet:
    """Samples of a surface, or with `flat` of its input triangles.

    `points` fit in the unit ball, since single precision would ruin a mesh that is tiny or far from the
    origin. The caller's coordinates are `centre + radius * points`.
    """

    def __init__(self, surface: Surface, flat: bool = False) -> None:
        self.surface, self.flat = surface, flat
        mesh, geometry = curved_mesh_of(surface).domain.mesh, curved_mesh_of(surface).domain.geometry
        count = len(mesh.faces)
        level = 1 if flat else int(np.clip((TRIANGLES / count) ** 0.5, 1, 64))
        self._level, (self._lattice, cells) = level, lattice(level)
        size = len(self._lattice)
        self._kept = np.arange(count * size)
        self.triangles = (size * np.arange(count)[:, None, None] + cells).reshape(-1, 3)
        if level == 1 and 4 * count > TRIANGLES:  # faces share their corners, but not across creases
            _, self._kept, shared = np.unique(geometry.charts.of_corner, return_index=True, return_inverse=True)
            self.triangles = shared.reshape(-1, 3)
        self._faces, self._barycentric = self._kept // size, self._lattice[self._kept % size]

        low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
        self._middle = middle = (low + high) / 2
        self.centre, self.radius = mesh.centre + middle, float(np.linalg.norm(mesh.points - middle, axis=1).max())
        nodes = geometry.nodes @ geometry.element.basis(self._lattice).T
        self.points = (nodes.reshape(3, -1).T[self._kept] - middle) / self.radius
        self.normals = mesh.normals[self._faces] if flat else self.sample(surface.normal)
        thirds = np.repeat(mesh.areas / self.radius**2 / (3 * len(cells)), 3 * len(cells))
        self.areas: Floats = np.bincount(self.triangles.ravel(), thirds).astype(float)

    def sample(self, field: Field) -> Floats:
        """(samples, components...): a field that has no time axis."""

        def work(points: Points) -> Floats:
            return np.moveaxis(quantity_of(field).formula(points)[..., 0, :, :], (-2, -1), (0, 1))

        values = np.concatenate(over_faces(quantity_of(field).domain.geometry, self._lattice, work))
        values = values.reshape(-1, *values.shape[2:])[self._kept]
        if (gaps := quantity_of(field).gaps) is not None:
            values[gaps.faces[0, self._faces]] = np.nan
        return values

    def outline(self) -> Floats:
        """(edges, points, 3): the boundaries, and the creases unless they are mere scraps, as on a rough scan."""
        mesh, geometry = curved_mesh_of(self.surface).domain.mesh, curved_mesh_of(self.surface).domain.geometry
        edges = (mesh.twin < 0) | (geometry.charts.crease & mesh.owns_edge)
        ends = np.concatenate([mesh.faces.ravel()[edges], halfedges.heads(mesh.faces)[edges]])
        if (np.bincount(ends) == 1).sum() > 0.03 * edges.sum():
            edges = mesh.twin < 0
        faces, sides = np.divmod(np.flatnonzero(edges), 3)
        along = np.linspace(0, 1, self._level + 1)
        first_side = np.stack([1 - along, along, 0 * along], axis=1)
        bases = np.array([geometry.element.basis(np.roll(first_side, side, axis=1)) for side in range(3)])
        points = np.einsum("ien,epn->epi", geometry.nodes[:, faces], bases[sides])
        return (points - self._middle) / self.radius

    def address(self, samples: Ints | slice) -> tuple[Ints, Floats]:
        """The caller's faces and the barycentric coordinates of some samples."""
        return curved_mesh_of(self.surface).domain.numbering.outward(self._faces[samples], self._barycentric[samples])

    def rows(self, on: Location) -> Ints:
        """The caller's face, or nearest corner, of each sample, for values that must not be blended."""
        if on == "faces":
            return self.address(slice(None))[0]
        return curved_mesh_of(self.surface).domain.mesh.origin.corners[self._faces, self._barycentric.argmax(axis=1)]

    def place(self, positions: Floats) -> Floats:
        """Points of the curved surface, given in the caller's coordinates, as points of this sheet."""
        if self.flat and len(positions):
            mesh = curved_mesh_of(self.surface).domain.mesh
            faces, barycentric, _ = curved_mesh_of(self.surface).domain.locator.nearest(
                positions - mesh.centre, curved=False
            )
            positions = np.einsum("nk,nki->ni", barycentric, mesh.points[mesh.faces[faces]]) + mesh.centre
        return (positions - self.centre) / self.radius

    def survey(self, count: int) -> Ints:
        """Samples, with repeats, that each stand for an equal area."""
        chances = self.areas / self.areas.sum()
        return np.random.default_rng(0).choice(len(chances), count, p=chances)

    @cached_property
    def tree(self) -> KDTree:
        """The search for the nearest samples."""
        return KDTree(self.points)

    @property
    def spacing(self) -> float:
        """A distance between arrows or streamlines that can be read, and that bounds their number."""
        area = float(self.areas.sum())
        return float(np.clip(0.058, (area / 5000) ** 0.5, (area / 300) ** 0.5))

    def scattered(self, distance: float, centred: bool = False) -> Ints:
        """Samples that cover the surface and are `distance` apart, if `centred` one to a face at most."""
        inset = self._barycentric.max(axis=1)
        candidates = np.random.default_rng(0).permutation(len(self.points))
        if centred:
            candidates = candidates[inset[candidates] == inset.min()]
            candidates = candidates[np.sort(np.unique(self._faces[candidates], return_index=True)[1])]
        free, chosen = np.ones(len(self.points), bool), []
        for index in candidates[:50_000]:
            if free[index]:
                chosen.append(index)
                free[self.tree.query_ball_point(self.points[index], distance)] = False
        return np.array(chosen)
