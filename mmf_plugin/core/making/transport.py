"""Parallel transport by the vector heat method (Sharp, Soliman and Crane, 2019), on quadratic elements.

In a short time, heat takes the shortest path. So a vector that diffuses from one point arrives everywhere as if it had
been carried along that path. A tangent vector is a complex number q in a frame. Inside a face the frame is that of
its centre, tipped onto each tangent plane by the least rotation, and the covariant derivative is dq + i omega q with

    omega = -n0 . (n x dn) / (1 + n0 . n).
"""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference, rowwise
from mmf_plugin.core.algebra.factors import factorised
from mmf_plugin.core.calculus import forms
from mmf_plugin.core.calculus.vertex_frames import continuous_normal
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces, sample_normals
from mmf_plugin.core.galerkin.elements import Operator
from mmf_plugin.core.galerkin.nodal import NodalSpace
from mmf_plugin.core.making.laplacian import complex_frames, turn

_MOST_DECAYS = 200
"""Heat falls by a factor of e over its reach, and floating point holds 700 such factors. A path may wind."""


def transported(geometry: Geometry, faces: Ints, barycentric: Floats, vector: Floats) -> np.ndarray:
    """q in the `tangent_frame` of each chart, from one place that is given once for each fan of faces there."""
    mesh = geometry.mesh
    space = NodalSpace(geometry, 2)
    normals = np.concatenate(over_faces(geometry, space.element.nodes, continuous_normal(geometry)), axis=2)[:, 0]
    centres = normals.sum(axis=2)
    of_faces = complex_frames(centres)
    of_sides = complex_frames(normals.reshape(3, -1)).reshape(normals.shape)
    of_nodes = complex_frames(rowwise.sum_by(space.numbers.ravel(), normals.reshape(3, -1).T, space.count).T)
    into_face = turn(of_nodes[:, space.numbers], of_sides) * turn(of_sides, of_faces[:, :, None])

    # Heat that falls off within less than a face would oscillate there. Weighting by area heeds the large faces.
    edge = np.average(mesh.lengths.max(axis=1), weights=mesh.areas)
    reach = max(edge, np.linalg.norm(np.ptp(mesh.points, axis=0)) / _MOST_DECAYS)
    entries = _face_matrices(space, normals, rowwise.unit(centres.T).T, reach)
    matrix = space.assembled(into_face.conj()[:, :, None] * entries * into_face[:, None])

    sampling = space.sampling(faces, barycentric)
    at_source = complex_frames(np.einsum("inj,nj->in", normals[:, faces], space.element.basis(barycentric)))
    given = (vector @ at_source) * turn(at_source, of_faces[:, faces])
    turned = sparse.csr_array(
        (sampling.data * into_face[faces].conj().ravel(), sampling.indices, sampling.indptr), sampling.shape
    )
    vectors = factorised(matrix).solve(turned.T @ given)
    # Beside faces that are too large or too thin, heat can still come out negative, and the vector with it.
    heat = factorised(space.matrices(Operator(1.0, reach**-2))[0]).solve(sampling.sum(axis=0))

    vertex = geometry.charts.vertex
    onward = turn(of_nodes[:, vertex], complex_frames(sample_normals(geometry, "vertices").T))
    return (vectors * np.copysign(1, heat))[vertex] * onward


def _face_matrices(space: NodalSpace, normals: Floats, centres: Floats, reach: float) -> np.ndarray:
    """(faces, nodes, nodes): the connection Laplacian plus the mass over reach^2, in each face's own frames."""
    barycentric, weights = reference.quadrature(4)
    values = space.element.basis(barycentric)
    slopes = [space.element.differentiated(values, *order) for order in ((1, 0), (0, 1))]

    def integrate(points: Points) -> np.ndarray:
        own, centre = normals[:, points.faces], centres[:, points.faces, None]
        normal = own @ values.T
        across = np.cross(centre, normal, axis=0) / (1 + np.maximum((centre * normal).sum(axis=0), 0))
        d_r, d_s = (slope - 1j * (across * (own @ slope.T)).sum(axis=0)[:, :, None] * values for slope in slopes)
        g_rr, g_rs, g_ss, area = (part[0, :, :, None] * weights[:, None] for part in forms.metric(points))
        stiffness = d_r.conj().mT @ (g_ss * d_r - g_rs * d_s) + d_s.conj().mT @ (g_rr * d_s - g_rs * d_r)
        return stiffness + values.T @ (area / reach**2 * values)

    return np.concatenate(over_faces(space.geometry, barycentric, integrate))
