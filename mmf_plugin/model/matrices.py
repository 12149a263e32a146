"""Operators on the values at the vertices, as sparse matrices.

div, curl and the gradient hold the very weights that the filters use, and leave out what depends on the data: the
guard on slopes, and the field's own measure of the normal (see `core.calculus.sampled`).
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.calculus.vertex_frames import VertexFrames, frames_of
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.differences import ALONG_X, ALONG_Y
from mmf_plugin.core.galerkin.elements import MASS, STIFFNESS, Operator
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.errors import check_choice

OPERATORS = ("div", "curl", "gradient", "stiffness", "mass")

Entries = tuple[Ints, Ints, Floats]
"""The chart of a result, the chart of a value, and (n, 3) weights. Those are the gradient's three components, or the
vector that is dotted with the value to give div or curl."""


def matrix(domain: Domain, name: str) -> sparse.csr_array:
    """The map from `values.ravel()` at the caller's vertices to the result's `.vertices.ravel()`.

    A vertex at which the filter gives NaN, since no face uses it, has empty rows.
    """
    check_choice("name", name, OPERATORS)
    if name in ("stiffness", "mass"):
        return _restricted(domain, STIFFNESS if name == "stiffness" else MASS)
    to_vertices = domain.numbering.from_charts
    blocks = [(to_vertices @ block).tocoo() for block in _at_charts(domain, name)]
    values = np.concatenate([block.data for block in blocks])
    axis = np.repeat(np.arange(3), [block.nnz for block in blocks])
    result, given = np.concatenate([block.coords for block in blocks], axis=1).astype(int)
    count = to_vertices.shape[0]
    if name == "gradient":
        return sparse.csr_array((values, (3 * result + axis, given)), (3 * count, count))
    return sparse.csr_array((values, (result, 3 * given + axis)), (count, 3 * count))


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
    parts = _high_order(frames, name, ~is_linear), _first_order(frames, name, is_linear)
    rows, columns, weights = (np.concatenate(member) for member in zip(*parts, strict=True))
    size = len(frames.axes)
    sampling = _sampling(domain)
    return [sparse.csr_array((axis, (rows, columns)), (size, size)) @ sampling for axis in weights.T]


def _high_order(frames: VertexFrames, name: str, chosen: Bools) -> Entries:
    """What `core.fit.transport` does at the chosen charts."""
    neighbours = frames.whole.neighbours
    own = np.repeat(np.arange(len(chosen)), np.diff(neighbours.start))
    other = neighbours.chart[chosen[own]]
    weights = frames.whole.sharp.weights[chosen[own]]
    own = own[chosen[own]]
    e1, e2, normal = frames.axes[own].swapaxes(0, 1)
    at_own = weights[:, ALONG_X, None] * e1 + weights[:, ALONG_Y, None] * e2
    if name == "curl":
        at_own = np.cross(normal, at_own)
    at_other = at_own
    if name != "gradient":  # to carry the value to the chart is to carry the weight to the value
        theirs = frames.axes[other, 2]
        share = np.einsum("ni,ni->n", at_own, theirs) / np.maximum(1 + np.einsum("ni,ni->n", normal, theirs), 1e-3)
        at_other = at_own - share[:, None] * (normal + theirs)
    return np.tile(own, 2), np.concatenate([other, own]), np.concatenate([at_other, -at_own])


def _first_order(frames: VertexFrames, name: str, chosen: Bools) -> Entries:
    """The mean over the faces at each chosen chart of the linear interpolant's derivative."""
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
    return np.repeat(own, 3), geometry.charts.of_corner[faces].ravel(), hats.reshape(-1, 3)


def _sampling(domain: Domain) -> sparse.csr_array:
    """(charts, the caller's vertices): a chart's sample is the mean of the vertices that were welded into it."""
    origin = domain.mesh.origin
    charts = domain.geometry.charts
    pairs = charts.of_corner.ravel(), origin.corners.ravel()
    copies = sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), (len(charts), len(origin.vertices)))
    return sparse.csr_array(copies / copies.sum(axis=1)[:, None])
