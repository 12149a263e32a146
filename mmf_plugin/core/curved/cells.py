"""Where values on faces belong: at the centres of the triangles, or of the polygons that they were copied from."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.curved import polygons
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.locate import on_triangles
from mmf_plugin.core.fit.charts import Samples

SHIFTED = 3e-3
"""A cell's value counts for less once curved edges slide its centre by this share of its size."""
COINCIDENCE = 16.0
"""Equal values are no copies where their triangles' own centres give this many times less squared misfit."""


@dataclass(frozen=True)
class Cells:
    """Triangles or polygons, as samples."""

    samples: Samples
    trust: Floats
    face: Ints
    """For each cell, a face that has its value."""


def cells_of(geometry: Geometry, values: Floats, misfit: Callable[[Cells], Floats]) -> Cells:
    """The cells to which (faces, columns) values belong. `misfit` gives each chart's squared residual for a guess."""
    mesh = geometry.mesh
    triangles = _triangles(geometry)
    copied = polygons.copied_edges(mesh, geometry.charts.crease, values)
    is_constant = 2 * len(copied) == np.count_nonzero((mesh.twin >= 0) & ~geometry.charts.crease)
    if not len(copied) or (is_constant and not geometry.charts.crease.any()):
        return triangles

    inner = polygons.inner_edges(mesh, copied)
    polygon = polygons.polygon_of_faces(mesh, inner)
    customs = polygons.centres(mesh, inner, polygon)
    differ = (rowwise.lengths(customs[0] - customs[1]) ** 2 > 1e-12 * np.bincount(polygon, mesh.areas)).any()
    guesses = [_polygons(geometry, polygon, centres) for centres in customs[: 1 + differ]]
    misfits = [misfit(guess) for guess in guesses]
    custom = int(np.argmin([np.sqrt(each).sum() for each in misfits]))

    # The values of true triangles can be equal too, as across a plane of symmetry.
    def round_polygons(at_charts: Floats) -> Floats:
        at_faces = geometry.guard.pooled(at_charts)[geometry.charts.of_corner].sum(axis=1)
        return rowwise.sum_by(polygon, at_faces, polygon.max() + 1)

    is_copy = round_polygons(misfits[custom]) <= COINCIDENCE * round_polygons(misfit(triangles))
    kept = inner[is_copy[polygon[inner // 3]]]
    if len(kept) == len(inner):
        return guesses[custom]
    if not len(kept):
        return triangles
    polygon = polygons.polygon_of_faces(mesh, kept)
    return _polygons(geometry, polygon, polygons.centres(mesh, kept, polygon)[custom])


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
    at_centre = geometry.element.basis(barycentric[face])
    normals = rowwise.unit(rowwise.sum_by(polygon, mesh.areas[:, None] * mesh.normals, count))
    # A quad that is not flat has its centre off both of its triangles, and only the way along them is made up.
    aside = flat_centres - np.einsum("nk,nki->ni", barycentric[face], mesh.points[mesh.faces[face]])
    aside -= normals * np.einsum("ni,ni->n", aside, normals)[:, None]
    positions = np.einsum("ifn,fn->fi", geometry.nodes[:, face], at_centre) + aside

    edges = np.flatnonzero((mesh.twin >= 0) & ~charts.crease)
    links = sparse.csr_array((np.ones(len(edges)), (polygon[edges // 3], polygon[mesh.twin[edges] // 3])), (count,) * 2)
    samples = Samples(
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
