"""Operators on the values at the vertices, as sparse matrices.

div, curl and the gradient hold the very weights that the filters use, and leave out what depends on the data: the
guard on slopes, and the field's own measure of the normal (see `core.calculus.sampled`).
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.algebra.duals import dot
from mmf_plugin.core.calculus.vertex_frames import VertexFrames, frames_of
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.differences import ALONG_X, ALONG_Y
from mmf_plugin.core.galerkin.elements import MASS, STIFFNESS, Operator
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.errors import check_choice

OPERATORS = ("div", "curl", "gradient", "stiffness", "mass")


def matrix(domain: Domain, name: str) -> sparse.csr_array:
    """The map from `values.ravel()` at the caller's vertices to the result's `.vertices.ravel()`.

    A vertex at which the filter gives NaN, since no face uses it, has empty rows.
    """
    check_choice("name", name, OPERATORS)
    if name in ("stiffness", "mass"):
        return _restricted(domain, STIFFNESS if name == "stiffness" else MASS)
    to_vertices = domain.numbering.from_charts
    blocks = [to_vertices @ block for block in _at_charts(domain, name)]
    count = to_vertices.shape[0]
    by_vertex = np.arange(3 * count).reshape(3, count).T.ravel()
    if name == "gradient":
        return sparse.vstack(blocks, format="csr")[by_vertex]
    return sparse.hstack(blocks, format="csr")[:, by_vertex]


def _restricted(domain: Domain, operator: Operator) -> sparse.csr_array:
    """R^T A R, where A is the matrix of quadratic elements and R takes the values at the vertices to their nodes.

    As a Galerkin restriction, it is symmetric, and has no eigenvalue below the surface's own. The middle of an edge
    gets the value of the cubic that has the values and the slopes of its ends.
    """
    geometry = domain.geometry
    mesh, element = geometry.mesh, geometry.element
    sampling = _sampling(domain)
    chart_of_vertex = np.empty(len(mesh.points), int)
    chart_of_vertex[geometry.charts.vertex] = np.arange(len(geometry.charts))
    to_nodes = sampling[chart_of_vertex]
    if element.degree > 1:
        faces, sides = np.divmod(np.flatnonzero(mesh.owns_edge), 3)
        _, along_r, along_s = (np.roll(reference.CORNERS, -1, axis=0) - reference.CORNERS)[sides].T[:, :, None]
        d_r, d_s = (element.differentiated(element.basis(reference.CORNERS), *order) for order in ((1, 0), (0, 1)))
        gradient = _at_charts(domain, "gradient")
        middles = (to_nodes[mesh.edge_ends[:, 0]] + to_nodes[mesh.edge_ends[:, 1]]) / 2
        for corners, share in ((sides, 1 / 8), ((sides + 1) % 3, -1 / 8)):
            tangents = np.einsum(
                "ien,en->ie", geometry.nodes[:, faces], along_r * d_r[corners] + along_s * d_s[corners]
            )
            for tangent, slopes in zip(tangents, gradient, strict=True):
                middles += sparse.diags_array(share * tangent) @ slopes[geometry.charts.of_corner[faces, corners]]
        to_nodes = sparse.vstack([to_nodes, middles], format="csr")
    (whole,) = NodalSpace(geometry, min(element.degree, 2)).matrices(operator)
    product = to_nodes.T.tocsr() @ (whole @ to_nodes)
    return sparse.csr_array((product + product.T) / 2)


def _at_charts(domain: Domain, name: str) -> list[sparse.csr_array]:
    """For each world axis, the (charts, the caller's vertices) weights of div, curl or the gradient."""
    frames = frames_of(domain.geometry)
    is_linear = frames.whole.sharp.is_blind | (domain.options.order == 1)
    parts = zip(_high_order(frames, name, ~is_linear), _first_order(frames, name, is_linear), strict=True)
    sampling = _sampling(domain)
    return [(high + first) @ sampling for high, first in parts]


def _high_order(frames: VertexFrames, name: str, chosen: Bools) -> list[sparse.csr_array]:
    """For each world axis, the (charts, charts) weights of what `core.fit.transport` does at the chosen charts.

    They are the gradient's components, or those of the vector that is dotted with a value to give div or curl.
    """
    neighbours = frames.whole.neighbours
    counts = np.diff(neighbours.start)
    e1, e2, normal = frames.axes.transpose(1, 2, 0)
    along_x, along_y = (e2, -e1) if name == "curl" else (e1, e2)
    weights = frames.whole.sharp.weights
    at_own = np.repeat(along_x * chosen, counts, axis=1) * weights[:, ALONG_X]
    at_own += np.repeat(along_y * chosen, counts, axis=1) * weights[:, ALONG_Y]
    at_other = at_own
    if name != "gradient":  # to carry the value to the chart is to carry the weight to the value
        theirs = normal.take(neighbours.chart, axis=1)
        between = np.repeat(normal, counts, axis=1) + theirs
        at_other = at_own - dot(at_own, theirs) / np.maximum(dot(between, theirs), 1e-3) * between

    def block(entries: Floats) -> sparse.csr_array:
        return sparse.csr_array((entries, neighbours.chart, neighbours.start), (len(chosen),) * 2)

    return [
        block(other) - sparse.diags_array(block(own).sum(axis=1)) for other, own in zip(at_other, at_own, strict=True)
    ]


def _first_order(frames: VertexFrames, name: str, chosen: Bools) -> list[sparse.csr_array]:
    """The same for the mean over the faces at each chosen chart of the linear interpolant's derivative."""
    geometry = frames.geometry
    means = geometry.guard.corner_means[np.flatnonzero(chosen)].tocoo()
    faces = means.col // 3
    own = geometry.charts.of_corner.ravel()[means.col]
    is_flat = geometry.element.degree == 1
    normals = (geometry.mesh.normals[faces] if is_flat else frames.axes[own, 2])[:, None]
    hats = geometry.mesh.hat_gradients(faces) * means.data[:, None, None]
    hats = np.cross(normals, hats) if name == "curl" else hats - (hats * normals).sum(axis=2, keepdims=True) * normals
    if name == "div" and not is_flat:
        curvature = np.trace(frames.shape[own], axis1=1, axis2=2) * means.data
        hats[np.arange(len(own)), means.col % 3] -= curvature[:, None] * normals[:, 0]
    places = np.repeat(own, 3), geometry.charts.of_corner[faces].ravel()
    return [sparse.csr_array((axis, places), (len(chosen),) * 2) for axis in hats.reshape(-1, 3).T]


def _sampling(domain: Domain) -> sparse.csr_array:
    """(charts, the caller's vertices): a chart's sample is the mean of the vertices that were welded into it."""
    origin = domain.mesh.origin
    charts = domain.geometry.charts
    pairs = charts.of_corner.ravel(), origin.corners.ravel()
    copies = sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), (len(charts), len(origin.vertices)))
    return sparse.csr_array(copies / copies.sum(axis=1)[:, None])
