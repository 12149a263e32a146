"""Smooth twins of real shapes, on which tangent fields have exact answers. The benchmark uses these too.

A twin is the zero set of the sum of w_i (x - p_i) . n_i over a mesh's vertices, with Gaussian weights 1.2 local edges
wide. It keeps the mesh's own triangles, and has detail at the scale of their edges, as a real object does.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pymeshlab
from scipy.spatial import KDTree

from tests.noise.measured import U, V, with_waves
from tests.shapes import Wave, largest_piece, mesh_of, unit

SHIPPED = ["airplane.obj", "bone.ply", "bunny10k_textured.obj", "cow.obj"]
"""Meshes that come with PyMeshLab."""
REAL = ["aorta_wss_wssnet.vtp", "atrium_fibernet.vtk", "bunny_closed.obj", "fertility.off", "spot_quads.obj"]
"""Meshes in the folder of real data."""
KINDS = ["smooth", "as scanned", "edges halved"]
"""The vertices are on the twin, where the file has them, or on the twin with each face cut in four."""
WAVES = (1, 4)
"""The fields' waves are about 1.7 and 0.4 times the shape's width long."""

WIDTH = 1.2
NEAREST = 96
"""The weights of further vertices are below 1e-6."""


def shipped(name):
    return next(Path(pymeshlab.__file__).parent.rglob(name))


class Twin:
    """The level function of a mesh."""

    def __init__(self, mesh):
        self.mesh = mesh
        self.points = np.array(mesh.vertices)
        self.normals = np.array(mesh.vertex_normals)
        lengths = np.bincount(mesh.edges_unique.ravel(), np.repeat(mesh.edges_unique_length, 2))
        self.edges = lengths / np.bincount(mesh.edges_unique.ravel())
        self.tree = KDTree(self.points)

    def level(self, points, near):
        """Its value and gradient, from each point's (points, NEAREST) vertices."""
        offsets = points[:, None] - self.points[near]
        sharpness = (WIDTH * self.edges[near]) ** -2
        weights = np.exp(-sharpness * np.einsum("pki,pki->pk", offsets, offsets))
        heights = np.einsum("pki,pki->pk", offsets, self.normals[near])
        terms = self.normals[near] - (2 * sharpness * heights)[:, :, None] * offsets
        return np.einsum("pk,pk->p", weights, heights), np.einsum("pk,pki->pi", weights, terms)

    def surface_near(self, mesh):
        """The twin's points near a mesh's vertices, its normal and div n there, and where those can be trusted."""
        start = np.array(mesh.vertices)
        near = self.tree.query(start, NEAREST)[1]
        edge = self.edges[near[:, :1]]
        points = start.copy()
        for _ in range(12):
            value, gradient = self.level(points, near)
            step = gradient * (value / (gradient**2).sum(axis=1))[:, None]
            points -= np.clip(step, -edge / 4, edge / 4)
        normal = unit(self.level(points, near)[1])

        def turn(axis):
            ahead, behind = (unit(self.level(points + sign * 1e-4 * edge * axis, near)[1]) for sign in (1, -1))
            return (ahead - behind) @ axis / (2e-4 * edge[:, 0])

        curvature = sum(turn(axis) for axis in np.eye(3))

        # Thin walls and tight folds have no twin: their sheets merge, or it leaves the mesh.
        failed = np.linalg.norm(step, axis=1) > 1e-9 * edge[:, 0]
        failed |= np.linalg.norm(points - start, axis=1) > edge[:, 0] / 2
        points[failed] = start[failed]
        facing = np.einsum("fi,fki->fk", mesh_of(points, mesh.faces).face_normals, normal[mesh.faces])
        failed[mesh.faces[facing.min(axis=1) < 0.7]] = True
        for _ in range(2):
            failed[mesh.faces[failed[mesh.faces].any(axis=1)]] = True
        return points, normal, curvature, ~failed


@cache
def cases(path, kind, with_field=with_waves):
    """A case for each of the `WAVES`, by default with the field grad u + J grad v."""
    mesh = largest_piece(path)
    mesh = mesh_of((mesh.vertices - mesh.bounds.mean(axis=0)) / (mesh.extents.max() / 2), mesh.faces)
    twin = Twin(mesh)
    points, *truth, trusted = twin.surface_near(mesh)
    if kind == "edges halved":
        mesh = mesh_of(points, mesh.faces).subdivide()
        points, *truth, trusted = twin.surface_near(mesh)
    if kind != "as scanned":
        mesh = mesh_of(points, mesh.faces)
    waves = ([Wave(wave.k * count / 2, wave.phase) for wave in (U, V)] for count in WAVES)
    return [replace(with_field(mesh, points, *truth, *pair), trusted=trusted) for pair in waves]
