"""Scalars that are known only as tables at the caller's vertices and faces, and vary slowly."""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.points import polynomial
from mmf_plugin.core.domain import Domain
from mmf_plugin.model.quantity import Quantity, VertexRule


def squared(differences: Floats) -> Floats:
    """(steps, places): the squared length of (steps, places, components...) differences."""
    return (differences.reshape(*differences.shape[:2], -1) ** 2).sum(axis=2)


def local_mean(domain: Domain, values: Floats, reach: int | Ints = 2) -> Floats:
    """The mean of a (steps, vertices) table within about `reach` edges of each vertex. NaN is left out.

    Each step may have its own reach. As in a random walk, it takes its square of passes between neighbours.
    """
    mesh = domain.mesh
    origin = mesh.origin
    given = np.empty(len(mesh.points), int)
    given[mesh.faces] = origin.corners
    repaired = np.zeros(len(origin.vertices), int)
    repaired[origin.welded[origin.corners]] = mesh.faces

    means = np.empty_like(values)
    reaches = np.broadcast_to(reach, len(values))
    for each in np.unique(reaches):
        table = values[reaches == each][:, given].T
        sums, counts = (
            domain.survey.cloud.averaged(part, each**2) for part in (np.nan_to_num(table), np.isfinite(table) * 1.0)
        )
        means[reaches == each] = (sums / np.maximum(counts, np.finfo(float).tiny))[repaired[origin.welded]].T
    return means


def local_means(domain: Domain, at_vertices: Floats, at_faces: Floats, reach: int | Ints = 2) -> Floats:
    """(2, steps, vertices): `local_mean` of a table at the vertices, and of one at the faces."""
    return np.array([local_mean(domain, table, reach) for table in (at_vertices, means_of_faces(domain, at_faces))])


def means_of_faces(domain: Domain, at_faces: Floats) -> Floats:
    """(steps, vertices, components...): a (steps, faces, components...) table's mean round each vertex, less NaN."""
    mesh = domain.mesh
    rows = at_faces[:, mesh.origin.parent].swapaxes(0, 1)
    areas = mesh.areas.reshape(-1, *[1] * (rows.ndim - 1))
    sums, weights = (
        domain.geometry.guard.round_charts(part * areas) for part in (np.nan_to_num(rows), np.isfinite(rows))
    )
    return domain.numbering.at_vertices((sums / np.where(weights > 0, weights, np.nan)).swapaxes(0, 1))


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


def tabulated(like: Quantity, at_vertices: Floats, inside_faces: Floats) -> Quantity:
    """A scalar with another's surface, steps and gaps, from two (steps, the caller's vertices) tables.

    The first gives its values at the vertices. The second is interpolated linearly inside the faces.
    """
    domain = like.domain
    nodes = inside_faces[:, domain.mesh.origin.corners] @ domain.geometry.element.nodes.T
    linear = like.like(polynomial(nodes))
    absent = np.isnan(like.vertices()).reshape(*at_vertices.shape, -1)[:, :, 0]
    return linear.but(vertex_rule=VertexRule(lambda: np.where(absent, np.nan, at_vertices)))
