"""Generated meshes, and fields on them whose answers are known exactly."""

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

import mmf_plugin as mmf

AXES = np.array([1.0, 0.8, 0.6])


def mesh_of(vertices, faces):
    return trimesh.Trimesh(np.array(vertices, float), np.array(faces), process=False)


def moving(mesh, positions):
    """A copy of a mesh whose vertices go through some positions."""
    mesh = mesh_of(mesh.vertices, mesh.faces)
    mesh.vertex_attributes.update({f"position_{step}": np.array(each) for step, each in enumerate(positions)})
    return mesh


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def relative_error(values, exact):
    return rms(values - exact) / rms(exact)


def potential_error(values, exact):
    """The relative error of something that is defined up to a constant."""
    return np.std(values - exact) / np.std(exact)


def sphere(subdivisions, jitter=0.0, seed=0):
    """An icosphere whose vertices are moved at random by up to `jitter` edges along each axis."""
    mesh = trimesh.creation.icosphere(subdivisions)
    shift = np.random.default_rng(seed).uniform(-1, 1, mesh.vertices.shape)
    return mesh_of(unit(mesh.vertices + jitter * mesh.edges_unique_length.mean() * shift), mesh.faces)


def fibonacci_sphere(faces):
    k = np.arange(faces // 2 + 2) + 0.5
    z, lon = 1 - 2 * k / len(k), np.pi * (1 + 5**0.5) * k
    return hull_of(np.stack([np.sqrt(1 - z**2) * np.cos(lon), np.sqrt(1 - z**2) * np.sin(lon), z], axis=1))


def hull_of(points):
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return mesh_of(points, triangles)


def ellipsoid(subdivisions, seed=0):
    ball = sphere(subdivisions, 0.2, seed)
    return mesh_of(ball.vertices * AXES, ball.faces)


def grid(place, rows, columns, wrap=(False, False), jitter=0.0):
    """`place(a, b)` on a grid over the unit square, which may close up along either side."""
    shape = rows + (not wrap[0]), columns + (not wrap[1])
    index = np.indices(shape).reshape(2, -1)
    moved = index + jitter * np.random.default_rng(1).uniform(-1, 1, index.shape)
    for axis in range(2):
        if not wrap[axis]:
            moved[axis] = np.where(index[axis] % (shape[axis] - 1) == 0, index[axis], moved[axis])
    i, j = np.indices((rows, columns)).reshape(2, -1)
    a, b, c, d = ((i + di) % shape[0] * shape[1] + (j + dj) % shape[1] for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1)))
    points = np.stack(place(moved[0] / rows, moved[1] / columns), axis=1)
    return mesh_of(points, np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)]))


def plane(cells, jitter=0.0):
    return grid(lambda a, b: (a, b, 0 * a), cells, cells, jitter=jitter)


def annulus(segments, rings):
    def place(a, b):
        return (1 + a) * np.cos(2 * np.pi * b), (1 + a) * np.sin(2 * np.pi * b), 0 * a

    return grid(place, rings, segments, (False, True))


def tube(segments, rings, jitter=0.0):
    """Radius 1, from z = 0 to z = 2."""
    return grid(
        lambda a, b: (np.cos(2 * np.pi * a), np.sin(2 * np.pi * a), 2 * b), segments, rings, (True, False), jitter
    )


def torus(around, across, jitter=0.0):
    """Radii 1 and 0.4."""

    def place(a, b):
        radius = 1 + 0.4 * np.cos(2 * np.pi * b)
        return radius * np.cos(2 * np.pi * a), radius * np.sin(2 * np.pi * a), 0.4 * np.sin(2 * np.pi * b)

    return grid(place, around, across, (True, True), jitter)


def square():
    """The unit square, with a fifth vertex at its centre."""
    corners = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0.5, 0.5, 0)]
    return mesh_of(corners, [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)])


def rotation(points):
    """A rigid spin about z. On the unit sphere its curl is 2 z and its stream function -z."""
    return np.cross([0.0, 0.0, 1.0], points)


class Wave:
    """sin(k . x + phase) in space."""

    def __init__(self, k, phase):
        self.k, self.phase = np.array(k), phase

    def __call__(self, points):
        return np.sin(points @ self.k + self.phase)

    def gradient(self, points):
        return np.cos(points @ self.k + self.phase)[:, None] * self.k

    def laplacian(self, points, axes):
        """On the ellipsoid with these semi-axes."""
        size = np.linalg.norm(points / axes**2, axis=1)
        normal = points / axes**2 / size[:, None]
        curvature = ((1 - normal**2) / axes**2).sum(axis=1) / size
        tangential = self.k @ self.k - (normal @ self.k) ** 2
        return -tangential * self(points) - curvature * (self.gradient(points) * normal).sum(axis=1)


U, V = Wave([1.3, -0.9, 1.7], 0.4), Wave([-1.1, 1.9, 0.8], 1.0)


def mixed_field(points, axes=AXES):
    """grad U + J grad V on an ellipsoid."""
    normal, slope = unit(points / axes**2), U.gradient(points)
    return slope - (slope * normal).sum(axis=1, keepdims=True) * normal + np.cross(normal, V.gradient(points))


def mixed_on_sphere(points):
    return mixed_field(points, np.ones(3))


def exact_test(vertices):
    """A function f and its 3D gradient, whose tangent part has the potential f and no curl on any surface."""
    size = np.ptp(vertices, axis=0).max() / 2
    scaled = (vertices - vertices.mean(axis=0)) / size
    return U(scaled) + V(scaled), (U.gradient(scaled) + V.gradient(scaled)) / size


def globe(wind):
    """The latitude-longitude mesh of the wind data, and a function that puts its grids on the vertices."""
    rows, columns = wind["u"].shape
    lon, lat = np.meshgrid(np.radians(wind["lon"].astype(float)), np.radians(wind["lat"].astype(float)))
    keep = np.ones((rows, columns), bool)
    keep[[0, -1], 1:] = False
    index = (np.cumsum(keep) - 1).reshape(rows, columns)
    east = np.roll(index, -1, axis=1)
    upper, lower = np.stack([index[:-1], index[1:], east[1:]], -1), np.stack([index[:-1], east[1:], east[:-1]], -1)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    faces = np.concatenate([upper[:-1].reshape(-1, 3), lower[1:].reshape(-1, 3)])
    return mesh_of(float(wind["radius"]) * points[keep], faces), lambda name: wind[name][keep].astype(float)


def largest_piece(path):
    """A file's largest piece, welded."""
    loaded = mmf.load(path)
    mesh = mesh_of(loaded.vertices, loaded.faces)
    if path.suffix in (".stl", ".obj"):
        mesh.merge_vertices(digits_vertex=6)
    return max(mesh.split(only_watertight=False, repair=False), key=lambda piece: len(piece.faces))


def needed_keywords(declared):
    """What a filter cannot run without, as a user would type it, on a unit sphere with an attribute "height"."""
    return {
        "diffuse": {"fwhm": 0.5},
        "energy_spectrum": {"scales": "0,0.5"},
        "geodesic_distance": {"sources": "3,5"},
        "parallel_transport": {"source": "3", "vector": "0.1,0.2,1"},
        "solve_poisson": {"fixed": "height"},
    }.get(declared.name, {})
