"""Scans, segmentations, cuts and noisy fields whose right answers are known. The benchmark uses these too.

The field is always grad U + J grad V for two plane waves, taken at the true surface's nearest point to each vertex.
"""

from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np
import pyvista
import trimesh

from tests import shapes
from tests.peers import pyvista_div_curl
from tests.shapes import Wave, mesh_of, relative_error, rms, unit

U = Wave([1.0, 3.0, -2.0], 0.3)
V = Wave([2.0, -2.0, 3.0], 0.3)
AUTO = {"fairing": "auto", "smoothing": "auto"}
AS_GIVEN = {"fairing": 0, "smoothing": 0}


def ball(points):
    """This and the next few are level functions: negative inside a shape and zero on it."""
    return np.linalg.norm(points, axis=1) - 1


def egg(points):
    return ball(points / shapes.AXES)


def ring(points):
    return np.hypot(np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2]) - 0.4


def pipe(points):
    return np.hypot(points[:, 0], points[:, 1]) - 1


def plate(points):
    return points[:, 2]


def dimpled(points):
    return ball(points) - 0.02 * np.sin(9 * points + 1).prod(axis=1)


def slope(function, points, step=1e-3):
    """The gradient, by central differences of fourth order, with the axis of differentiation last."""

    def along(offset):
        near = function(points + offset) - function(points - offset)
        far = function(points + 2 * offset) - function(points - 2 * offset)
        return (8 * near - far) / (12 * step)

    return np.stack([along(step * axis) for axis in np.eye(3)], axis=-1)


def nearest(level, vertices):
    """The nearest points of a level function's surface."""
    points = np.array(vertices)
    for _ in range(10):
        gradient = slope(level, points)
        normal = unit(gradient)
        points += vertices - points - normal * ((vertices - points) * normal).sum(axis=1, keepdims=True)
        points -= gradient * (level(points) / (gradient**2).sum(axis=1))[:, None]
    return points


@dataclass(frozen=True)
class Case:
    """A mesh, a field at its vertices, and the truth there."""

    mesh: trimesh.Trimesh
    field: np.ndarray
    normal: np.ndarray
    div: np.ndarray
    curl: np.ndarray
    potential: np.ndarray
    stream_function: np.ndarray
    gradient: np.ndarray
    """Of the potential."""
    trusted: np.ndarray | EllipsisType = ...
    """The vertices at which the truth is known."""
    sticks_out: bool = False

    def errors(self, div, curl):
        pairs = (div, self.div), (curl, self.curl)
        return np.array([relative_error(found[self.trusted], true[self.trusted]) for found, true in pairs])

    def gains(self, result):
        """How many times smaller a result's errors in div and curl are than pyvista's."""
        if self.sticks_out:  # pyvista's div would count the normal part
            normals = self.mesh.vertex_normals
            tangent = self.field - (self.field * normals).sum(axis=1)[:, None] * normals
            theirs = self.errors(pyvista_div_curl(self.mesh, tangent)[0], pyvista_div_curl(self.mesh, self.field)[1])
        else:
            theirs = self.errors(*pyvista_div_curl(self.mesh, self.field, self.normal))
        return theirs / self.errors(result.div.vertices, result.curl.vertices)


def on(level, mesh):
    """The case of a mesh that lies on or near a level function's surface."""
    points = nearest(level, np.array(mesh.vertices))
    normal = unit(slope(level, points))
    curvature = np.einsum("nii->n", slope(lambda near: unit(slope(level, near)), points))
    return with_waves(mesh, points, normal, curvature)


def with_waves(mesh, points, normal, curvature, u=U, v=V):
    """The case of a mesh whose true surface has these nearest points, normals and div n."""

    def gradient_and_laplacian(wave):
        gradient = wave.gradient(points)
        outward = (gradient * normal).sum(axis=1)
        tangential = wave.k @ wave.k - (normal @ wave.k) ** 2
        return gradient - outward[:, None] * normal, -tangential * wave(points) - curvature * outward

    (grad_u, div), (grad_v, curl) = gradient_and_laplacian(u), gradient_and_laplacian(v)
    return Case(mesh, grad_u + np.cross(normal, grad_v), normal, div, curl, u(points), v(points), grad_u)


def in_space(mesh, points, normal, curvature, u=U, v=V):
    """As `with_waves`, for the field grad u + v a of space, which ignores the surface. Its potentials are not known."""
    axis = np.linalg.norm(v.k) * np.array([2, -1, 2]) / 3
    of_u = with_waves(mesh, points, normal, curvature, u, v)
    slope = v.gradient(points)
    div = of_u.div + slope @ axis - (normal @ axis) * ((slope * normal).sum(axis=1) + curvature * v(points))
    curl = (np.cross(slope, axis) * normal).sum(axis=1)
    return replace(of_u, field=u.gradient(points) + v(points)[:, None] * axis, div=div, curl=curl, sticks_out=True)


def edge(mesh):
    return np.median(mesh.edges_unique_length)


def scanned(mesh, noise, where=True):
    """Vertices moved along their normals at random, by this share of an edge."""
    heights = noise * edge(mesh) * np.random.default_rng(1).normal(size=len(mesh.vertices)) * where
    return mesh_of(mesh.vertices + heights[:, None] * mesh.vertex_normals, mesh.faces)


def segmented(level, voxel, taubin_steps=0, reach=1.15):
    """Marching cubes on a binary mask, perhaps smoothed as its owner would."""
    voxel = voxel * np.ones(3)
    image = pyvista.ImageData(dimensions=(2 * reach / voxel).astype(int) + 2, spacing=voxel)
    image.origin = -reach + voxel * np.array([0.07, -0.11, 0.03])
    image["mask"] = (level(np.array(image.points)) > 0).astype(float)
    mesh = _outward(image.contour([0.5]).triangulate())
    if taubin_steps:
        trimesh.smoothing.filter_taubin(mesh, iterations=taubin_steps)
    return mesh


def contoured(level, voxel, reach=1.15):
    """Marching cubes on smooth values, which leaves knots of vertices wherever the surface nears a grid point."""
    image = pyvista.ImageData(dimensions=[int(2 * reach / voxel) + 2] * 3, spacing=[voxel] * 3)
    image.origin = -reach + voxel * np.array([0.26, -0.14, 0.06])
    image["level"] = level(np.array(image.points))
    return _outward(image.contour([0.0]).triangulate())


def _outward(contour):
    mesh = mesh_of(contour.points, contour.regular_faces)
    return mesh if mesh.volume > 0 else mesh_of(mesh.vertices, mesh.faces[:, ::-1])


def with_noise(values, share, where=True):
    """Values with white noise of this share of their RMS component."""
    noise = share * rms(values) * np.random.default_rng(2).normal(size=values.shape)
    return values + (noise.T * where).T


def noisy(case, share, where=True):
    return replace(case, field=with_noise(case.field, share, where))


def cap(mesh):
    """The faces above a height, which leaves a jagged rim."""
    return mesh.submesh([np.flatnonzero(mesh.triangles_center[:, 2] > 0.1)], append=True)


def clipped(normal=(0.3, 0.2, -1), origin=(0, 0, 0.2)):
    """A sphere cut by a plane, which puts new vertices on the flat edges and interpolates the field there."""
    whole = on(ball, shapes.sphere(4))
    surface = pyvista.wrap(whole.mesh)
    surface["field"] = whole.field
    part = surface.clip(normal, origin=origin).triangulate()
    return replace(on(ball, mesh_of(part.points, part.regular_faces)), field=np.array(part["field"]))


def sliced():
    """A plane through a field that is linear in each of a box's tetrahedra."""
    box = pyvista.ImageData(dimensions=[17] * 3, spacing=[1 / 16] * 3, origin=[-0.5] * 3).triangulate()
    normal = unit(np.array([0.2, 0.3, 1]))
    points = np.array(box.points, float)
    box["field"] = U.gradient(points) - np.outer(U.gradient(points) @ normal, normal)
    box["field"] += np.cross(normal, V.gradient(points))
    cut = box.slice(normal, origin=0.015 * normal, generate_triangles=True)
    mesh = mesh_of(cut.points, cut.regular_faces)
    if mesh.face_normals.sum(axis=0) @ normal < 0:
        mesh = mesh_of(mesh.vertices, mesh.faces[:, ::-1])
    return replace(on(lambda points: points @ normal - 0.015, mesh), field=np.array(cut["field"]))


def boundary_layer():
    """A flat plate whose rows grow by a quarter each, from a wall."""
    return on(plate, shapes.grid(lambda a, b: (3 * a, 1e-5 * ((1e5 + 1) ** b - 1), 0 * a), 63, 49))


def stretched_tube(aspect):
    """A cylinder whose triangles are this many times longer round it than along it."""

    def place(a, b):
        return np.cos(2 * np.pi * a), np.sin(2 * np.pi * a), b * 49 * (2 * np.pi / 64) / aspect

    return on(pipe, shapes.grid(place, 64, 49, (True, False)))
