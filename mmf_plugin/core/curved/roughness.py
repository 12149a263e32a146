"""The normal and the curvature on which derivatives rely where the vertices are rough.

Vertices that are off the true surface by e edges h tilt the curved surface by about e, and put an error of about
15 e / h into its shape operator S = grad n. Where that is what S mostly holds, it gives way to an average of the
flat mesh's own curvature (Cohen-Steiner and Morvan, 2003):

    S = the sum over nearby edges of (dihedral angle) (length) t t^T / the nearby area,

where t lies in the surface and crosses the edge. The bumps cancel in that sum, and no thin face can spoil it. The
normal likewise gives way to the mean normal of the nearby faces. The curved surface itself is left as it is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.duals import cross, dot
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.fit.least_squares import FULL, PLANE
from mmf_plugin.core.fit.slopes import ramp
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.runtime.threads import chunks, each

SUSPECT = 0.015
"""S is examined where the fit's residual over the faces' squared altitude is more than this share of the curvature."""
UNBENT = 1e-4
"""A surface that turns by less than this along an edge, in radians, has no curvature worth examining."""
STAIRS = 12
STEP = 0.02
"""Suspicion spreads by so many rings over vertices whose neighbours leave their plane by this share of an edge."""
ERRATIC = (0.1, 0.25)
"""S gives way as its trace's departure from that at the next vertices rises through these shares of its size."""
EXPLAINED = (0.005, 0.03)
"""The normal gives way too, as the residuals explain these shares of its squared distance from the mean normal."""
PASSES = (1, 3, 9, 27)
"""After how many passes of averaging over the neighbours the curvature is looked at."""
SETTLED = (0.5, 0.8)
"""Averaging stops as the share of |S|^2 that outlasts the next passes rises through this range."""

_UPPER = np.triu_indices(3)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@dataclass(frozen=True)
class Roughness:
    """How far, from 0 to 1, each chart's curvature and normal give way to their averages."""

    of_shape: Floats
    of_normal: Floats
    """It is never more than `of_shape`."""
    shape: Floats
    """(charts, 3, 3): the averaged S."""
    normal: Floats
    """(charts, 3): the averaged normal."""
    squared_tilt: Floats
    """The mean squared distance of the surface's own normal from that, round each chart."""


def roughness_of(geometry: Geometry) -> Roughness | None:
    """The roughness of a surface, or None if it has none. It is worked out once."""
    return geometry.kept("roughness", lambda: _measure(geometry))


def _measure(geometry: Geometry) -> Roughness | None:
    if geometry.element.degree == 1 or geometry.stable_attempt is None:  # flat by request, or exact
        return None
    charts = geometry.charts
    guard = geometry.guard
    turn = geometry.residuals[:, PLANE] / charts.scale
    missed = guard.pooled(geometry.residuals[:, FULL] ** 2) * guard.steepness**2 * charts.scale**2
    suspect = missed > (SUSPECT * turn) ** 2 + UNBENT**2
    suspect |= geometry.irregular & (turn > UNBENT) | (geometry.flatness > 0)
    if not suspect.any():
        return None

    # A straight staircase leaves no residual, since a fit passes through its few columns. Its ends give it away.
    for _ in range(STAIRS):
        suspect |= (guard.around(suspect * 1.0) > 0) & (turn > STEP)
    near = guard.pooled(guard.pooled(suspect * 1.0)) > 0
    faces = np.flatnonzero(rowwise.largest(near[charts.of_corner]))
    corners = charts.of_corner[faces].ravel()
    weights = geometry.mesh.corner_weights[faces].ravel()
    totals = np.bincount(corners, weights, len(charts)) + 1e-300

    def mean(at_corners: Floats) -> Floats:
        return np.bincount(corners, weights * at_corners, len(charts)) / totals

    normals, trace, squared_size = _at_corners(geometry, faces)
    departure = mean((trace - guard.around(mean(trace))[corners]) ** 2)
    erratic = np.sqrt(departure / (mean(squared_size) + (UNBENT / charts.scale) ** 2)) * suspect
    of_shape = ramp(np.maximum(erratic, guard.pooled(erratic)), ERRATIC)
    of_shape[(geometry.flatness > 0) & (guard.pooled(turn) > UNBENT)] = 1
    if not of_shape.any():
        return None

    shape, normal = _averages(geometry)
    squared_tilt = guard.pooled(mean(2 - 2 * dot(normals, normal[corners].T)))
    tilt_variance = guard.slope_variance(geometry.residuals[:, [FULL]] ** 2, geometry.noise_response)[:, 0]
    explained = guard.pooled(tilt_variance) / (squared_tilt + UNBENT**2)
    of_normal = of_shape * ramp(explained, EXPLAINED)
    return Roughness(of_shape, of_normal, shape, normal, squared_tilt)


def _at_corners(geometry: Geometry, faces: Ints) -> tuple[Floats, Floats, Floats]:
    """The curved surface's (3, corners) normal, the trace of S and |S|^2, from its two fundamental forms."""
    element = geometry.element
    basis = element.basis(reference.CORNERS)
    matrices = [element.differentiated(basis, *d).T for d in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))]

    def measure(part: slice) -> Floats:
        nodes = geometry.nodes[:, faces[part]]
        x_r, x_s, *second = ((nodes @ matrix).reshape(3, -1) for matrix in matrices)
        area_vector = cross(x_r, x_s)
        determinant = dot(area_vector, area_vector)
        normal = area_vector / np.sqrt(determinant)
        s_rr, s_rs, s_ss = (-dot(normal, x) for x in second)
        trace = (dot(x_s, x_s) * s_rr - 2 * dot(x_r, x_s) * s_rs + dot(x_r, x_r) * s_ss) / determinant
        gauss = (s_rr * s_ss - s_rs**2) / determinant
        return np.vstack([normal, trace, np.abs(trace**2 - 2 * gauss)])

    table = np.hstack(each(measure, chunks(len(faces), 4096)))
    return table[:3], table[3], table[4]


def _averages(geometry: Geometry) -> tuple[Floats, Floats]:
    """S and the normal of the flat mesh, averaged no further than it takes S to settle, and never across a crease.

    The mean normal belongs to the centroid of the faces that it comes from, and S carries it to the vertex. That
    matters at a boundary, where all those faces lie to one side.
    """
    ring = geometry.charts.at_vertices
    count = len(geometry.charts)
    # Each pass shares a chart's sums out among itself and its neighbours, so that nothing is lost.
    links = sparse.csr_array((np.ones(len(ring.links)), ring.links, ring.link_start), (count, count))
    links = links + 2 * sparse.eye_array(count)
    sharing = sparse.csr_array(links / links.sum(axis=0))
    sums = [_bending_sums(geometry), _area_sums(geometry)]
    multiplicity = np.bincount(_SYMMETRIC.ravel())

    def averaged(passes: int) -> Floats:
        """(charts, 9): S and the normal after some more passes."""

        def share_out(table: Floats) -> Floats:
            for _ in range(passes):
                table = sharing @ table
            return table

        sums[:] = each(share_out, sums)
        bending, area = sums
        shape = bending[:, :6] / bending[:, 6:]
        offset = ring.positions - area[:, 3:6] / area[:, 6:]
        return np.hstack([shape, rowwise.unit(area[:, :3]) + np.einsum("nij,nj->ni", shape[:, _SYMMETRIC], offset)])

    chosen = np.zeros((count, 9))
    unsettled = np.ones(count)
    narrow = averaged(PASSES[0])
    for passes in np.diff(PASSES).tolist():
        wide = averaged(passes)
        energies = np.column_stack([table[:, :6] ** 2 @ multiplicity for table in (narrow, wide)]) * sums[1][:, 6:]
        before, after = (sharing @ (sharing @ energies) + 1e-300).T
        settles = unsettled * ramp(after / before, SETTLED)
        chosen += settles[:, None] * np.hstack([wide[:, :6], narrow[:, 6:]])  # S needs more averaging than the normal
        unsettled -= settles
        narrow = wide
    chosen += unsettled[:, None] * narrow
    return chosen[:, _SYMMETRIC], rowwise.unit(chosen[:, 6:])


def _bending_sums(geometry: Geometry) -> Floats:
    """(charts, 7): the upper triangle of the sum for S over half of each edge, and a third of each face's area."""
    mesh = geometry.mesh
    charts = geometry.charts
    smooth = (mesh.twin >= 0) & ~charts.crease
    edges = np.flatnonzero(smooth & mesh.owns_edge)
    start, end = charts.of_corner.ravel()[[edges, halfedges.following(edges)]]
    here, there = mesh.normals[edges // 3], mesh.normals[mesh.twin[edges] // 3]
    chord = charts.at_vertices.positions[end] - charts.at_vertices.positions[start]
    across = rowwise.unit(np.cross(chord, here + there))
    angle = np.einsum("ni,ni->n", there - here, across)
    halves = (angle * rowwise.lengths(chord) / 2)[:, None] * across[:, _UPPER[0]] * across[:, _UPPER[1]]
    bending = rowwise.sum_by(start, halves, len(charts)) + rowwise.sum_by(end, halves, len(charts))
    area = np.bincount(charts.of_corner.ravel(), np.repeat(mesh.areas / 3, 3))
    # A chart on a boundary or a crease lacks the bend along it, so it counts only where there is no other.
    return np.column_stack([bending, area]) * np.where(charts.on_line, 1e-3, 1)[:, None]


def _area_sums(geometry: Geometry) -> Floats:
    """(charts, 7): the integrals of the normal, the position and 1 over each chart's faces."""
    mesh = geometry.mesh
    charts = geometry.charts
    centres = np.einsum("fki->fi", mesh.points[mesh.faces]) / 3
    integrals = mesh.areas[:, None] * np.column_stack([mesh.normals, centres, np.ones(len(centres))])
    faces_at = (np.ones(len(charts.corners)), charts.corners // 3, charts.corner_start)
    return sparse.csr_array(faces_at, (len(charts), len(centres))) @ integrals
