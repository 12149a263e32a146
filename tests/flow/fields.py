"""Fields whose critical points are known, and ways to look at what is found."""

import numpy as np
from scipy.spatial.transform import Rotation

from tests import shapes

TILT = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
WEIGHTS = np.array([1.0, 2.0, 3.5])


def six_zeros(points, axes=TILT):
    """The gradient of a quadratic form on the unit sphere. It is zero on the form's axes."""
    slope = (points @ axes.T * WEIGHTS) @ axes
    return slope - (slope * points).sum(axis=1, keepdims=True) * points


def planar(mesh, function):
    """The field whose x and y are a complex function of z = x + i y."""
    values = function(mesh.vertices[:, 0] + 1j * mesh.vertices[:, 1])
    return np.stack([values.real, values.imag, 0 * values.real], axis=1)


def plate(cells, half_width=1.0, jitter=0.2):
    """An irregular square round the origin."""
    unit_square = shapes.plane(cells, jitter)
    return shapes.mesh_of(half_width * (2 * unit_square.vertices - [1, 1, 0]), unit_square.faces)


def random_wave(mesh, seed, passes):
    """Complex noise at the vertices, averaged with its neighbours a number of times."""
    random = np.random.default_rng(seed)
    wave = random.normal(size=len(mesh.vertices)) + 1j * random.normal(size=len(mesh.vertices))
    neighbours = mesh.edges_sparse.tocsr()
    for _ in range(passes):
        wave = (wave + neighbours @ wave / mesh.vertex_degree) / 2
    return wave


def at(points, place, within):
    (point,) = [point for point in points if np.linalg.norm(point.position - place) < within]
    return point


def index_sum(points):
    return sum(point.index for point in points)


def arc_length(line):
    return np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
