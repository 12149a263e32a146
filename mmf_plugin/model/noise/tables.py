"""Scalars that are known only as tables at the caller's vertices and faces, and vary slowly."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.points import polynomial
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.quantity import Quantity, VertexRule


def squared(differences: Floats) -> Floats:
    """(steps, places): the squared length of (steps, places, components...) differences."""
    return (differences.reshape(*differences.shape[:2], -1) ** 2).sum(axis=2)


def local_mean(domain: Domain, values: Floats, reach: int | Ints = 2, on: Location = "vertices") -> Floats:
    """(steps, vertices): the mean of a (steps, vertices or faces) table within about `reach` edges of each vertex.

    Each step may have its own reach. NaN is left out. Each pass to the faces and back spreads a value by
    a mean square distance of 2/3 of an edge.
    """
    corners = _corners(domain)
    welded = domain.mesh.origin.welded
    degrees = np.maximum(corners.sum(axis=0), 1 / 3)[:, None]

    def spread(table: Floats) -> Floats:
        sums = table.T if on == "vertices" else corners.T @ table.T
        for done in range(np.max(reach) ** 2):
            sums = np.where(done < np.square(reach), corners.T @ (corners @ sums) / degrees, sums)
        return sums[welded].T

    return spread(np.nan_to_num(values)) / np.maximum(spread(np.isfinite(values) * 1.0), np.finfo(float).tiny)


def local_means(domain: Domain, at_vertices: Floats, at_faces: Floats, reach: int | Ints = 2) -> Floats:
    """(2, steps, vertices): `local_mean` of a table at the vertices, and of one at the faces."""
    return np.array([local_mean(domain, at_vertices, reach), local_mean(domain, at_faces, reach, "faces")])


def means_of_faces(domain: Domain, at_faces: Floats) -> Floats:
    """(steps, vertices, components...): a (steps, faces, components...) table's mean by area round each vertex."""
    origin = domain.mesh.origin
    areas = np.where(origin.target >= 0, domain.mesh.areas[origin.target], 0)
    weights = _corners(domain).T @ sparse.diags_array(areas)
    rows = at_faces.swapaxes(0, 1)
    means = weights @ rows.reshape(len(rows), -1) / np.maximum(weights.sum(axis=1), np.finfo(float).tiny)[:, None]
    return means[origin.welded].reshape(-1, *rows.shape[1:]).swapaxes(0, 1)


def scatter_of_faces(quantity: Quantity) -> Floats:
    """(steps, vertices): the mean distance of the values in a vertex's faces from its own. Slivers count for little."""
    mesh = quantity.domain.mesh
    origin = mesh.origin
    kept = origin.source >= 0
    owners = origin.welded[origin.corners[kept]]
    weights = (mesh.corner_weights * mesh.areas[:, None])[kept].ravel()
    differences = quantity.faces()[:, origin.source[kept], None] - quantity.vertices()[:, owners]
    distances = np.nan_to_num(rowwise.lengths(differences.reshape(len(differences), len(weights), -1)))
    sums = rowwise.sum_by(owners.ravel(), (weights * distances).T, len(origin.vertices))
    totals = np.bincount(owners.ravel(), weights, len(origin.vertices))
    return (sums.T / np.maximum(totals, np.finfo(float).tiny))[:, origin.welded]


def _corners(domain: Domain) -> sparse.csr_array:
    """(faces, vertices) in the caller's numbering: a third at each corner, with the copies of a vertex as one."""
    origin = domain.mesh.origin
    corners = origin.welded[origin.faces].ravel()
    shape = len(origin.faces), len(origin.vertices)
    return sparse.csr_array((np.full(len(corners), 1 / 3), corners, np.arange(0, len(corners) + 1, 3)), shape)


def tabulated(like: Quantity, at_vertices: Floats, inside_faces: Floats) -> Quantity:
    """A scalar with another's surface, steps and gaps, from two (steps, the caller's vertices) tables.

    The first gives its values at the vertices. The second is interpolated linearly inside the faces.
    """
    domain = like.domain
    nodes = inside_faces[:, domain.mesh.origin.corners] @ domain.geometry.element.nodes.T
    linear = like.like(polynomial(nodes))
    absent = np.isnan(like.vertices()).reshape(*at_vertices.shape, -1)[:, :, 0]
    return linear.but(vertex_rule=VertexRule(lambda: np.where(absent, np.nan, at_vertices)))
