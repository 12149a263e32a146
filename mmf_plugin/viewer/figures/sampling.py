"""The curved surface cut into small flat triangles, at whose corners everything is sampled."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints, Location
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.model.fields import Field, quantity_of
from mmf_plugin.model.surface import Surface, curved_mesh_of
from mmf_plugin.viewer.figures.tiles import Shape, Strokes

TRIANGLES = 100_000
"""Faces are subdivided only while the number of triangles stays under this."""
_FLAT = 0.9
"""A piece whose mean normal is longer than this is a sheet, with two sides that are alike."""
_OUTLINE_RADIUS = 0.0019
_OUTLINE_COLOUR = (0.4, 0.42, 0.46)


def lattice(level: int) -> tuple[Floats, Ints]:
    """The barycentric coordinates and triangles that cut a face's edges into `level` pieces."""
    pairs = [(i, j) for j in range(level + 1) for i in range(level + 1 - j)]
    at = {pair: index for index, pair in enumerate(pairs)}
    upright = [(at[i, j], at[i + 1, j], at[i, j + 1]) for i, j in pairs if i + j < level]
    inverted = [(at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]) for i, j in pairs if i + j < level - 1]
    return np.array([(level - i - j, i, j) for i, j in pairs]) / level, np.array(upright + inverted)


def ball_round(points: Floats) -> tuple[Floats, float]:
    """The middle of some points' box, and their greatest distance from it."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return middle, float(np.linalg.norm(points - middle, axis=1).max())


class SampledSurface:
    """Samples of a surface, or with `flat` of its input triangles.

    `points` fit in the unit ball, since single precision would ruin a mesh that is tiny or far from the
    origin. The caller's coordinates are `centre + radius * points`. The poses of a moving mesh share one `ball`.
    """

    def __init__(self, surface: Surface, flat: bool = False, ball: tuple[Floats, float] | None = None) -> None:
        self.surface = surface
        self.flat = flat
        self.domain = curved_mesh_of(surface).domain
        mesh = self.domain.mesh
        geometry = self.domain.geometry

        face_count = len(mesh.faces)
        self._level = 1 if flat else int(np.clip((TRIANGLES / face_count) ** 0.5, 1, 64))
        self._lattice, cells = lattice(self._level)
        per_face = len(self._lattice)
        self._kept = np.arange(face_count * per_face)
        self.triangles = (per_face * np.arange(face_count)[:, None, None] + cells).reshape(-1, 3)
        if self._level == 1 and 4 * face_count > TRIANGLES:  # faces share their corners, but not across creases
            _, self._kept, shared = np.unique(geometry.charts.of_corner, return_index=True, return_inverse=True)
            self.triangles = shared.reshape(-1, 3)
        self._faces = self._kept // per_face
        self._barycentric = self._lattice[self._kept % per_face]
        self._face_of_triangle = np.repeat(np.arange(face_count), len(cells))

        self._middle, self.radius = ball or ball_round(mesh.points)
        self.centre = mesh.centre + self._middle
        nodes = geometry.nodes @ geometry.element.basis(self._lattice).T
        self.points = (nodes.reshape(3, -1).T[self._kept] - self._middle) / self.radius
        self.normals = mesh.normals[self._faces] if flat else self.sample(surface.normal)
        thirds = np.repeat(mesh.areas / self.radius**2 / (3 * len(cells)), 3 * len(cells))
        self.areas: Floats = np.bincount(self.triangles.ravel(), thirds).astype(float)

    @cached_property
    def shape(self) -> Shape:
        """The part of a figure that does not depend on what is shown."""
        mesh = self.domain.mesh
        is_sheet, faces_inward = self._sides()
        turned = faces_inward[mesh.piece]
        triangles = np.where(turned[self._face_of_triangle, None], self.triangles[:, ::-1], self.triangles)
        normals = np.where(turned[self._faces, None], -self.normals, self.normals)
        open_pieces = mesh.piece[np.flatnonzero(mesh.twin < 0) // 3]
        return Shape(self.points, triangles, normals, self.areas, self._outline(), not is_sheet[open_pieces].all())

    def sample(self, field: Field) -> Floats:
        """(samples, components...): a field that has no time axis."""
        quantity = quantity_of(field)

        def work(points: Points) -> Floats:
            return np.moveaxis(quantity.formula(points)[..., 0, :, :], (-2, -1), (0, 1))

        values = np.concatenate(over_faces(quantity.domain.geometry, self._lattice, work))
        values = values.reshape(-1, *values.shape[2:])[self._kept]
        if quantity.gaps is not None:
            values[quantity.gaps.faces[0, self._faces]] = np.nan
        return values

    def address(self, samples: Ints | slice) -> tuple[Ints, Floats]:
        """The caller's faces and the barycentric coordinates of some samples."""
        return self.domain.numbering.outward(self._faces[samples], self._barycentric[samples])

    def address_in(self, triangle: int, weights: Floats) -> tuple[int, Floats]:
        """The same for one point, given by its weights on the corners of one of the `shape`'s triangles."""
        mesh = self.domain.mesh
        face = self._face_of_triangle[triangle]
        corners = self.shape.triangles[triangle]
        if len(self._kept) < len(mesh.faces) * len(self._lattice):  # a shared sample may belong to a neighbour
            barycentric = weights @ (corners[:, None] == self.triangles[triangle])
        else:
            barycentric = weights @ self._barycentric[corners]
        faces, outer = self.domain.numbering.outward(np.array([face]), barycentric[None])
        return int(faces[0]), outer[0]

    def rows(self, on: Location) -> Ints:
        """The caller's face, or nearest corner, of each sample, for values that must not be blended."""
        return self._callers_faces if on == "faces" else self._nearest_corners

    def where_positive(self, values: Floats) -> Floats:
        """1 where some samples are positive and else 0, with a ramp about a triangle wide, so the border is smooth."""
        corners = values[self.triangles]
        on_border = (corners > 0).any(axis=1) & (corners < 0).any(axis=1)
        steps = np.zeros(len(values))
        np.fmax.at(steps, self.triangles[on_border], np.ptp(corners[on_border], axis=1, keepdims=True))
        ramp = np.divide(values, 2 * steps, out=np.sign(values), where=steps > 0)
        return np.nan_to_num(np.clip(0.5 + ramp, 0, 1)) * (values != 0)

    def place(self, positions: Floats) -> Floats:
        """Points of the curved surface, given in the caller's coordinates, in the coordinates of `points`."""
        if self.flat and len(positions):
            mesh = self.domain.mesh
            faces, barycentric, _ = self.domain.locator.nearest(positions - mesh.centre, curved=False)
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
        free = np.ones(len(self.points), bool)
        chosen = []
        for index in candidates[:50_000]:
            if free[index]:
                chosen.append(index)
                free[self.tree.query_ball_point(self.points[index], distance)] = False
        return np.array(chosen)

    @cached_property
    def _callers_faces(self) -> Ints:
        return self.address(slice(None))[0]

    @cached_property
    def _nearest_corners(self) -> Ints:
        return self.domain.mesh.origin.corners[self._faces, self._barycentric.argmax(axis=1)]

    def _sides(self) -> tuple[Bools, Bools]:
        """For each piece, whether it is a nearly flat sheet, and whether its normals point to its inside.

        They do if the integral of n . (x - centroid) is negative. On a closed piece that is three times the volume.
        """
        mesh = self.domain.mesh

        def means(values: Floats) -> Floats:
            sums = [np.bincount(mesh.piece, mesh.areas * column) for column in values.T]
            return np.stack(sums, axis=1) / np.bincount(mesh.piece, mesh.areas)[:, None]

        centres = mesh.points[mesh.faces].mean(axis=1)
        is_sheet = np.linalg.norm(means(mesh.normals), axis=1) > _FLAT
        bulge = means(mesh.normals * (centres - means(centres)[mesh.piece])).sum(axis=1)
        return is_sheet, (bulge < 0) & ~is_sheet

    def _outline(self) -> Strokes:
        """The boundaries, and the creases unless they are mere scraps, as on a rough scan."""
        mesh = self.domain.mesh
        geometry = self.domain.geometry
        drawn = (mesh.twin < 0) | (geometry.charts.crease & mesh.owns_edge)
        ends = np.concatenate([mesh.faces.ravel()[drawn], halfedges.heads(mesh.faces)[drawn]])
        if (np.bincount(ends) == 1).sum() > 0.03 * drawn.sum():
            drawn = mesh.twin < 0
        faces, sides = np.divmod(np.flatnonzero(drawn), 3)
        along = np.linspace(0, 1, self._level + 1)
        first_side = np.stack([1 - along, along, 0 * along], axis=1)
        bases = np.array([geometry.element.basis(np.roll(first_side, side, axis=1)) for side in range(3)])
        nodes = np.einsum("ien,epn->epi", geometry.nodes[:, faces], bases[sides]).reshape(-1, 3)
        numbers = np.arange(len(nodes)).reshape(-1, len(along))
        edges = np.stack([numbers[:, :-1], numbers[:, 1:]], axis=-1).reshape(-1, 2)
        radii = np.full(len(nodes), _OUTLINE_RADIUS)
        return Strokes((nodes - self._middle) / self.radius, edges, radii, _OUTLINE_COLOUR)
