"""div, curl and the gradient as sparse matrices.

Without its limiter, a filter is a linear map from the values at the vertices. A row of it reaches only a few rings
of vertices, so many columns can be found at once: vertices that share no row get one colour, and the filter's own
code is run on the field that is 1 at one colour and 0 elsewhere (Curtis, Powell and Reid, 1974).
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.calculus import covariant
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.roughness import roughness_of
from mmf_plugin.core.domain import Domain
from mmf_plugin.core.fit import patterns
from mmf_plugin.core.runtime.threads import chunks
from mmf_plugin.errors import check_choice

OPERATORS = {"div": covariant.div_along_axes, "curl": covariant.curl_along_axes, "gradient": covariant.gradient}
"""Each takes a scalar f to three numbers. For div and curl they are those of f e_x, f e_y and f e_z."""
COLOURS_AT_ONCE = 10


def matrix(domain: Domain, name: str) -> sparse.csr_array:
    """The map from `values.ravel()` at the caller's vertices to the result's `.vertices.ravel()`.

    A vertex at which the filter gives NaN, since no face uses it, has empty rows.
    """
    check_choice("name", name, OPERATORS)
    geometry = domain.geometry
    pattern = _pattern(domain)
    colour = patterns.colours(pattern)
    rows, charts = pattern.tocoo().coords
    entries = np.zeros((3, len(rows)))
    by_colour = np.argsort(colour[charts], kind="stable")
    starts = np.searchsorted(colour[charts[by_colour]], np.arange(colour.max() + 2))
    for part in chunks(int(colour.max()) + 1, COLOURS_AT_ONCE):
        probes = 1.0 * (colour[:, None, None] == np.arange(part.start, part.stop)[:, None])
        scalar = reconstruction.reconstruct(geometry, probes, "vertices", limited=False).formula(is_scalar=True)
        ((responses, _),) = domain.numbering.sample([OPERATORS[name](scalar)], None, probes.shape[1])
        found = by_colour[starts[part.start] : starts[part.stop]]
        entries[:, found] = responses[colour[charts[found]] - part.start, rows[found]].T

    count = pattern.shape[0]
    sampling = _sampling(domain)
    blocks = [(sparse.csr_array((axis, (rows, charts)), pattern.shape) @ sampling).tocoo() for axis in entries]
    values = np.concatenate([block.data for block in blocks])
    axis = np.repeat(np.arange(3), [block.nnz for block in blocks])
    result, given = np.concatenate([block.coords for block in blocks], axis=1).astype(int)
    if name == "gradient":
        return sparse.csr_array((values, (3 * result + axis, given)), (3 * count, count))
    return sparse.csr_array((values, (result, 3 * given + axis)), (count, 3 * count))


def _pattern(domain: Domain) -> sparse.csr_array:
    """(the caller's vertices, charts): the samples on which each vertex's result may depend."""
    geometry = domain.geometry
    charts = geometry.charts
    origin = domain.mesh.origin
    count = len(origin.vertices)
    faces = np.arange(len(domain.mesh.faces))
    faces_at = _incidence(origin.welded[origin.corners], faces[:, None], (count, len(faces)))[origin.welded]
    # A vertex that only removed faces used takes its result from the nearest face that is left.
    stranded = np.flatnonzero(np.diff(faces_at.indptr)[origin.faces.ravel()] == 0)
    if len(stranded):
        nearest = domain.numbering.inward(stranded // 3, reference.CORNERS[stranded % 3])[0]
        faces_at += _incidence(origin.faces.ravel()[stranded[nearest >= 0]], nearest[nearest >= 0], faces_at.shape)

    corners = _incidence(faces[:, None], charts.of_corner, (len(faces), len(charts)))
    fits = faces_at @ corners
    if roughness_of(geometry) is not None:  # the derivative along the normal is pooled over one more ring
        fits = fits @ (corners.T @ corners)
    return sparse.csr_array(fits @ patterns.stencils_of(charts, geometry.element.degree))


def _sampling(domain: Domain) -> sparse.csr_array:
    """(charts, the caller's vertices): a chart's sample is the mean of the vertices that were welded into it."""
    origin = domain.mesh.origin
    charts = domain.geometry.charts
    copies = _incidence(charts.of_corner, origin.corners, (len(charts), len(origin.vertices)))
    return sparse.csr_array(copies / copies.sum(axis=1)[:, None])


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """True at the given rows and columns, which broadcast together."""
    rows, columns = (indices.ravel() for indices in np.broadcast_arrays(rows, columns))
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape)
