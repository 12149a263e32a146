"""Values in the caller's numbering, from formulas on the repaired mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved.fitted import Gaps
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.locate import Locator
from mmf_plugin.core.curved.points import Formula, Points, evaluate, over_faces
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.runtime.compiling import bare_kernel

_CORNERS_AND_CENTRE = np.concatenate([reference.CORNERS, reference.CENTRE])


class Numbering:
    """Arrays come out as (steps, the caller's vertices or faces or points, components...)."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.mesh = geometry.mesh
        self.origin = geometry.mesh.origin
        origin = self.origin
        owner = origin.welded[origin.corners].ravel()
        angles = self.mesh.corner_weights.ravel()
        totals = np.bincount(owner, angles, len(origin.welded))
        self._corner_owner = owner.reshape(-1, 3).astype(np.uint32)
        self._corner_weight = (angles / totals[owner]).reshape(-1, 3)
        self._absent = totals[origin.welded] == 0
        self._owner = np.empty(len(self.mesh.points), int)
        self._owner[self.mesh.faces.ravel()] = owner

    @cached_property
    def locator(self) -> Locator:
        """The search for nearest points."""
        return Locator(self.geometry)

    @cached_property
    def from_charts(self) -> sparse.csr_array:
        """(the caller's vertices, charts): the weight of each side of a vertex. An unused vertex has an empty row."""
        origin = self.origin
        of_corner = self.geometry.charts.of_corner
        shape = len(origin.welded), len(self.geometry.charts)
        sides = sparse.csr_array((self._corner_weight.ravel(), (self._corner_owner.ravel(), of_corner.ravel())), shape)
        # A vertex that only removed faces used lies in the nearest face that is left.
        stranded = np.flatnonzero(self._absent[origin.faces].ravel())
        stranded = stranded[np.unique(origin.faces.ravel()[stranded], return_index=True)[1]]
        faces, barycentric = self.inward(stranded // 3, reference.CORNERS[stranded % 3])
        pairs = np.repeat(origin.faces.ravel()[stranded], 3), of_corner[faces].ravel()
        return sides[origin.welded] + sparse.csr_array(((barycentric * (faces >= 0)[:, None]).ravel(), pairs), shape)

    def at_vertices(self, at_charts: Floats) -> Floats:
        """(steps, charts, components...) values, with NaN in gaps, at the caller's vertices."""
        rows = at_charts.swapaxes(0, 1).reshape(at_charts.shape[1], -1)
        known = ~np.isnan(rows)
        with np.errstate(invalid="ignore"):  # a vertex with no data on any side is NaN
            means = (self.from_charts @ np.where(known, rows, 0)) / (self.from_charts @ known)
        return np.ascontiguousarray(means.reshape(-1, len(at_charts), *at_charts.shape[2:]).swapaxes(0, 1))

    def at_charts(self, formula: Formula, gaps: Gaps | None, steps: int) -> Floats:
        """(steps, charts, components...): a formula's mean over the corners at each chart, with NaN in gaps."""
        geometry = self.geometry
        corners = np.concatenate(over_faces(geometry, reference.CORNERS, formula, steps=steps), axis=-2)
        rows = corners.reshape(-1, steps, self.mesh.faces.size).T
        # A face in a gap counts only at a vertex that has no other.
        weights = np.ones((1, 1)) if gaps is None else np.repeat(np.where(gaps.faces, 1e-30, 1), 3, axis=1).T
        weights = np.broadcast_to(weights, rows.shape[:2])
        sums = geometry.guard.corner_means @ (rows * weights[:, :, None]).reshape(len(rows), -1)
        means = sums.reshape(-1, *rows.shape[1:]) / (geometry.guard.corner_means @ weights)[:, :, None]
        if gaps is not None:
            means[gaps.vertices[:, geometry.charts.vertex].T] = np.nan
        return means.swapaxes(0, 1).reshape(steps, -1, *corners.shape[:-3])

    def inward(self, faces: Ints, barycentric: Floats) -> tuple[Ints, Floats]:
        """Points of the caller's faces as points of the repaired ones.

        A face that the repair removed defers to the nearest that is left, or is -1 if none is near.
        """
        origin = self.origin
        inner = self.origin.target[faces]
        moved = np.where(origin.turned[inner, None], barycentric[:, [0, 2, 1]], barycentric)
        lost = np.flatnonzero(inner < 0)
        if len(lost):
            corners = origin.faces[faces[lost]]
            targets = np.einsum("nk,nki->ni", barycentric[lost], origin.vertices[corners])
            nearest, moved[lost], distance = self.locator.nearest(targets, curved=False)
            size = halfedges.edge_lengths(origin.vertices, corners).max(axis=1)
            inner[lost] = np.where(distance <= size + 1e-3 * self.mesh.lengths[nearest].max(axis=1), nearest, -1)
        return inner, moved

    def outward(self, faces: Ints, barycentric: Floats) -> tuple[Ints, Floats]:
        """Points of the repaired faces as points of the caller's."""
        origin = self.origin
        outer = self.origin.source[faces]
        moved = np.where(origin.turned[faces, None], barycentric[:, [0, 2, 1]], barycentric)
        for index in np.flatnonzero(outer < 0):
            # A face that a repair made lies within a given face with which it shares a corner.
            target = barycentric[index] @ self.mesh.points[self.mesh.faces[faces[index]]]
            near = np.isin(origin.welded[origin.faces], origin.welded[origin.corners[faces[index]]])
            candidates = np.union1d(np.flatnonzero(near.any(axis=1) & (origin.target < 0)), origin.parent[faces[index]])
            corners = origin.vertices[origin.faces[candidates]]
            weights = np.linalg.pinv((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1), rcond=1e-4)
            r, s = np.einsum("nki,ni->kn", weights, target - corners[:, 0])
            inside = np.clip(np.stack([1 - r - s, r, s], axis=1), 0, None)
            inside /= inside.sum(axis=1, keepdims=True)
            best = rowwise.lengths(np.einsum("nk,nki->ni", inside, corners) - target).argmin()
            outer[index] = candidates[best]
            moved[index] = inside[best]
        return outer, moved

    def at(self, formula: Formula, gaps: Gaps | None, faces: Ints, barycentric: Floats) -> Floats:
        """A formula at points of the caller's faces."""
        inner, moved = self.inward(faces, barycentric)
        values = np.moveaxis(evaluate(self.geometry, formula, inner, moved), (-2, -1), (0, 1)).copy()
        values[:, inner < 0] = np.nan
        if gaps is not None:
            # A corner with data keeps its value even when the rest of its face is in a gap.
            corner = self.mesh.faces[inner, moved.argmax(axis=1)]
            values[gaps.faces[:, inner] & (gaps.vertices[:, corner] | (moved.max(axis=1) < 1))] = np.nan
        return values

    def sample(self, formulas: list[Formula], gaps: Gaps | None, steps: int) -> list[tuple[Floats, Floats]]:
        """Each formula at the vertices (the angle-weighted mean of their corners) and at the faces' centres."""
        origin = self.origin
        shapes = [evaluate(self.geometry, f, np.empty(0, int), np.empty((0, 3))).shape[:-2] for f in formulas]
        samples: list[tuple[Floats, Floats]] = [
            (np.zeros((steps, len(origin.vertices), *shape)), np.empty((steps, len(origin.faces), *shape)))
            for shape in shapes
        ]

        weights = self._corner_weight[None] if gaps is None else self._weights_beside(gaps)

        def tabulate(points: Points) -> tuple[slice | Ints, list[Floats]]:
            tables = (formula(points).swapaxes(-1, -2) for formula in formulas)
            return points.faces, [np.ascontiguousarray(t).reshape(-1, *t.shape[-3:]) for t in tables]

        def enter(chunk: tuple[slice | Ints, list[Floats]]) -> None:
            faces, tables = chunk
            for table, arrays in zip(tables, samples, strict=True):
                rows = (array.reshape(*array.shape[:2], -1) for array in arrays)
                _enter(
                    table,
                    self._corner_owner[faces],
                    np.ascontiguousarray(weights[:, faces]),
                    origin.source[faces],
                    *rows,
                )

        over_faces(self.geometry, _CORNERS_AND_CENTRE, tabulate, steps=steps, label="Evaluating", then=enter)
        for formula, (vertices, faces) in zip(formulas, samples, strict=True):
            self._complete(formula, gaps, vertices, faces)
        return samples

    def _weights_beside(self, gaps: Gaps) -> Floats:
        """(steps, faces, 3): the corners' weights, with the faces in a gap left out wherever a vertex has others."""
        weights = self._corner_weight * np.where(gaps.faces, 1e-30, 1)[:, :, None]
        for step in weights:
            step /= np.bincount(self._corner_owner.ravel(), step.ravel())[self._corner_owner]
        return weights

    def _complete(self, formula: Formula, gaps: Gaps | None, vertices: Floats, faces: Floats) -> None:
        """Fill in the caller's vertices and faces that the repair merged or removed, and blank the gaps."""
        origin = self.origin
        copies = np.flatnonzero(origin.welded != np.arange(len(origin.welded)))
        vertices[:, copies] = vertices[:, origin.welded[copies]]
        vertices[:, self._absent] = np.nan
        if gaps is not None:
            vertices[self.given_vertices(gaps.vertices, np.logical_and, True)] = np.nan
            faces[gaps.faces[:, origin.target]] = np.nan
        if len(removed := np.flatnonzero(origin.target < 0)):
            faces[:, removed] = self.at(formula, gaps, removed, np.tile(reference.CENTRE, (len(removed), 1)))
            stranded = np.flatnonzero(self._absent[origin.faces].ravel())
            corners = reference.CORNERS[stranded % 3]
            vertices[:, origin.faces.ravel()[stranded]] = self.at(formula, gaps, stranded // 3, corners)

    def given_vertices(self, values: np.ndarray, combine: np.ufunc, start: int) -> np.ndarray:
        """(..., repaired vertices) as (..., the caller's), combining the parts of a vertex that was split."""
        combined = np.full((len(self.origin.welded), *values.shape[:-1]), start, values.dtype)
        combine.at(combined, self._owner, values.T)
        return combined[self.origin.welded].T

    def orders(self) -> Ints:
        """The degree of the surface at each of the caller's vertices: its least side's, and 0 where unused."""
        degree = self.geometry.element.degree
        least = np.full(len(self.mesh.points), degree)
        np.minimum.at(least, self.geometry.charts.vertex, self.geometry.lowered)
        return np.where(self._absent, 0, self.given_vertices(least, np.minimum, degree))


@bare_kernel
def _enter(table: Floats, owner: Ints, weights: Floats, source: Ints, vertices: Floats, faces: Floats) -> None:
    """Add some faces' (components, steps, corners and centre, faces) values to the caller's rows.

    A table or weights with one step serve for every step.
    """
    for step in range(len(vertices)):
        for component in range(len(table)):
            values = table[component, step % table.shape[1]]
            shares = weights[step % len(weights)]
            for face in range(len(source)):
                for corner in range(3):
                    vertices[step, owner[face, corner], component] += shares[face, corner] * values[corner, face]
                if source[face] >= 0:
                    faces[step, source[face], component] = values[3, face]
