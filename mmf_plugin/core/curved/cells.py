"""Where values on faces belong: at the centres of the triangles, or of the polygons that they were copied from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved import polygons
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.locate import on_triangles
from mmf_plugin.core.curved.points import sample_normals
from mmf_plugin.core.fit.charts import LinkedPlaces

SHIFTED = 3e-3
"""A cell's value counts for less once curved edges slide its centre by this share of its size."""
SLIDES = 3
"""Each one gains two orders, and the last is made up along the polygon's plane."""
COINCIDENCE = 16.0
"""Equal values are no copies where their triangles' own centres give this many times less squared misfit."""


@dataclass(frozen=True)
class Cells:
    """Triangles or polygons, as samples."""

    samples: LinkedPlaces
    trust: Floats
    face: Ints
    """For each cell, a face that has its value."""


class _Guess(NamedTuple):
    """One way to group the faces into cells."""

    cells: Cells
    inner: Ints
    """The edges inside them."""
    polygon: Ints
    """The cell of each face."""
    misfit: Floats
    """Each chart's squared residual, which is zero if it has too few cells to tell."""

    def total(self) -> float:
        """The misfit as a whole."""
        return float(np.sqrt(self.misfit).sum())


def cells_of(geometry: Geometry, values: Floats, misfit: Callable[[Cells], Floats]) -> Cells:
    """The cells to which (faces, columns) values belong. `misfit` gives each chart's squared residual for a guess."""
    mesh = geometry.mesh
    triangles = _triangles(geometry)
    copied = polygons.copied_edges(mesh, geometry.charts.crease, values)
    is_constant = 2 * len(copied) == np.count_nonzero((mesh.twin >= 0) & ~geometry.charts.crease)
    if not len(copied) or (is_constant and not geometry.charts.crease.any()):
        return triangles

    def normals() -> Floats:
        at_vertices = np.empty(mesh.points.shape)
        at_vertices[geometry.charts.vertex] = sample_normals(geometry, "vertices")
        return at_vertices

    def guess(inner: Ints) -> _Guess:
        """The polygons with these inner edges, centred by the custom that fits best."""
        polygon = polygons.polygon_of_faces(mesh, inner)
        options = [_polygons(geometry, polygon, centres) for centres in polygons.centres(mesh, inner, polygon, normals)]
        return min((_Guess(cells, inner, polygon, misfit(cells)) for cells in options), key=_Guess.total)

    def better(coarse: _Guess, fine: _Guess, allowance: float) -> _Guess:
        """Each coarse polygon stays whole if its misfit is at most `allowance` times that of its finer parts."""
        coarse_misfit, fine_misfit = (
            np.bincount(coarse.polygon, geometry.guard.pooled(each.misfit)[geometry.charts.of_corner].sum(axis=1))
            for each in (coarse, fine)
        )
        stays = (coarse_misfit <= allowance * fine_misfit) & ((coarse_misfit > 0) | (allowance > 1))
        inner = np.union1d(fine.inner, coarse.inner[stays[coarse.polygon[coarse.inner // 3]]])
        return coarse if len(inner) == len(coarse.inner) else fine if len(inner) == len(fine.inner) else guess(inner)

    narrow, wide = polygons.inner_edges(mesh, copied)
    best = guess(narrow)
    if len(wide) > len(narrow):
        best = better(guess(wide), best, 1 / COINCIDENCE)
    # The values of true triangles can be equal too, as across a plane of symmetry.
    return better(best, _Guess(triangles, copied[:0], triangles.face, misfit(triangles)), COINCIDENCE).cells


def _triangles(geometry: Geometry) -> Cells:
    mesh = geometry.mesh
    faces = np.arange(len(mesh.faces))
    at_centre = geometry.element.basis(reference.CENTRE)
    samples = geometry.charts.at_faces(mesh, np.ascontiguousarray((geometry.nodes @ at_centre[0]).T))
    return Cells(
        samples, _trust(geometry, faces, np.broadcast_to(at_centre, geometry.nodes.shape[1:]), mesh.areas), faces
    )


def _polygons(geometry: Geometry, polygon: Ints, flat_centres: Floats) -> Cells:
    """Each polygon's sample lies on the curved surface, above its flat centre."""
    mesh = geometry.mesh
    charts = geometry.charts
    count = len(flat_centres)
    barycentric, distance = on_triangles(mesh.points[mesh.faces], flat_centres[polygon])
    face = rowwise.lowest(polygon, distance, 1)
    barycentric = barycentric[face]
    normals = rowwise.unit(rowwise.sum_by(polygon, mesh.areas[:, None] * mesh.normals, count))
    # A curved face lifts its points along normals of its own, so the sample slides until it is above the centre.
    for _ in range(SLIDES):
        at_centre = geometry.element.basis(barycentric)
        positions = np.einsum("ifn,fn->fi", geometry.nodes[:, face], at_centre)
        aside = flat_centres - positions
        aside -= normals * np.einsum("ni,ni->n", aside, normals)[:, None]
        barycentric = barycentric + np.einsum("nki,ni->nk", mesh.hat_gradients(face), aside).clip(-0.1, 0.1)
        barycentric /= barycentric.sum(axis=1, keepdims=True)
    positions += aside

    edges = np.flatnonzero((mesh.twin >= 0) & ~charts.crease)
    links = sparse.csr_array((np.ones(len(edges)), (polygon[edges // 3], polygon[mesh.twin[edges] // 3])), (count,) * 2)
    samples = LinkedPlaces(
        positions=np.ascontiguousarray(positions),
        normals=normals,
        link_start=links.indptr.astype(int),
        links=links.indices.astype(int),
        seed_start=charts.corner_start,
        seeds=polygon[charts.corners // 3],
    )
    return Cells(samples, _trust(geometry, face, at_centre, rowwise.sum_by(polygon, mesh.areas, count)), face)


def _trust(geometry: Geometry, face: Ints, at_centre: Floats, areas: Floats) -> Floats:
    """A value may have been taken at the flat cell's centre. Where the two lie apart, its neighbours are safer."""
    sites = geometry.sites
    shifted = np.flatnonzero(sites.row[face] >= 0)
    shift = np.einsum("fn,fni->fi", at_centre[shifted], sites.shift[sites.row[face[shifted]]])
    slide = np.zeros(len(face))
    slide[shifted] = rowwise.lengths(np.cross(shift, geometry.mesh.normals[face[shifted]]))
    return 1 / (1 + (slide / SHIFTED) ** 2 / areas) + 1e-3
