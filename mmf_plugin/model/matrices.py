"""div, curl and the gradient as sparse matrices.

They hold the very weights that the filters use, and leave out what depends on the data: the guard on slopes, and the
field's own measure of the normal (see `core.calculus.sampled`).
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.calculus.vertex_frames import VertexFrames, frames_of
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit.differences import ALONG_X, ALONG_Y
from mmf_plugin.errors import check_choice

OPERATORS = ("div", "curl", "gradient")

Entries = tuple[Ints, Ints, Floats]
"""The chart of a result, the chart of a value, and (n, 3) weights. Those are the gradient's three components, or the
vector that is dotted with the value to give div or curl."""


def matrix(domain: Domain, name: str) -> sparse.csr_array:
    """The map from `values.ravel()` at the caller's vertices to the result's `.vertices.ravel()`.

    A vertex at which the filter gives NaN, since no face uses it, has empty rows.
    """
    check_choice("name", name, OPERATORS)
    frames = frames_of(domain.geometry)
    is_linear = frames.whole.sharp.is_blind | (domain.options.order == 1)
    parts = _high_order(frames, name, ~is_linear), _first_order(frames, name, is_linear)
    rows, columns, weights = (np.concatenate(member) for member in zip(*parts, strict=True))

    size = len(frames.axes)
    to_vertices = domain.numbering.from_charts
    sampling = _sampling(domain)
    blocks = [
        (to_vertices @ sparse.csr_array((axis, (rows, columns)), (size, size)) @ sampling).tocoo() for axis in weights.T
    ]
    values = np.concatenate([block.data for block in blocks])
    axis = np.repeat(np.arange(3), [block.nnz for block in blocks])
    result, given = np.concatenate([block.coords for block in blocks], axis=1).astype(int)
    count = to_vertices.shape[0]
    if name == "gradient":
        return sparse.csr_array((values, (3 * result + axis, given)), (3 * count, count))
    return sparse.csr_array((values, (result, 3 * given + axis)), (count, 3 * count))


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
    hats = geometry.mesh.hat_gradients[faces] * means.data[:, None, None]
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
