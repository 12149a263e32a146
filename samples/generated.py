"""Made-up data with known answers, on which the samples run when they are given no file."""

import numpy as np
import trimesh
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import ConvexHull, KDTree

PACING_VERTEX, SPEED = 0, 0.7
"""Where the atrium is paced, and how fast it conducts in mm/ms."""


def atrium():
    """A left atrium in mm, open at its valve and four veins, with `activation_times` in ms."""
    axes = unit([[0, 0.3, -1], [0.9, -0.4, 0.25], [-0.9, -0.4, 0.3], [0.55, 0.2, 0.8], [-0.5, 0.2, 0.85]])
    openings = np.array([0.65, 0.17, 0.17, 0.17, 0.17])
    points = np.vstack([unit([0.2, -1, 0.05]), trimesh.creation.icosphere(4).vertices])
    keep = (angle(points, axes) > openings + 0.04).all(axis=1) & (angle(points, points[0]) > 0.04)
    keep[PACING_VERTEX] = True
    points = np.vstack([points[keep], *map(_circle, axes, openings)])
    faces = ConvexHull(np.vstack([points, axes])).simplices
    faces = faces[(faces < len(points)).all(axis=1)]
    faces = np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])
    sleeves = np.exp(-(angle(points, axes[1:]) - openings[1:]) / 0.16).sum(axis=1)
    mesh = trimesh.Trimesh(points * (1 + 0.3 * sleeves[:, None]) * [27, 21, 23], faces, process=False)
    # Shortest paths in hops of several edges are within about a percent of geodesics.
    tree = KDTree(mesh.vertices)
    distances = dijkstra(tree.sparse_distance_matrix(tree, 6.5).tocsr(), indices=PACING_VERTEX)
    mesh.vertex_attributes["activation_times"] = distances / SPEED
    return mesh


def aorta():
    """An arch in mm, with a heartbeat of wall shear stress in Pa: `wss_0` to `wss_5`.

    The flow separates from the inner wall as it slows. Frames 3 and 4 have a sink and a saddle there, at
    1.9 -+ 0.4 sqrt(log(reversal / forward)) radians along the arch.
    """
    along, around = np.meshgrid(np.linspace(0, np.pi, 49), np.arange(32) / 32 * 2 * np.pi + 0.07, indexing="ij")
    along, around = along.reshape(-1, 1), around.reshape(-1, 1)
    outward = np.cos(along) * [-1, 0, 0] + np.sin(along) * [0, 0, 1]
    axial = np.sin(along) * [1, 0, 0] + np.cos(along) * [0, 0, 1]
    normal = -np.cos(around) * outward + np.sin(around) * [0, 1, 0]
    sideways = np.cross(axial, normal)
    a = np.arange(48 * 32)
    b = a - a % 32 + (a + 1) % 32
    faces = np.vstack([np.column_stack([a, b, b + 32]), np.column_stack([a, b + 32, a + 32])])
    mesh = trimesh.Trimesh(32 * outward + (13 - along) * normal, faces, process=False)
    bubble = np.exp(-(((along - 1.9) / 0.4) ** 2) + 3 * (np.cos(around) - 1))
    secondary = np.sin(along) * (0.4 * (1 - np.cos(around)) - np.sin(around))
    for k, (forward, reversal) in enumerate([(0.5, 0), (2.5, 0.2), (4, 2), (2.2, 4), (0.9, 2.5), (0.4, 0.3)]):
        shear = (forward - reversal * bubble) * axial + 0.3 * reversal * secondary * sideways
        mesh.vertex_attributes[f"wss_{k}"] = shear
    return mesh


def cortex():
    """A gently folded hemisphere in mm with a noisy movie of a wave, and the places of its source and two rotors.

    In `signal_0` to `signal_35` a cycle takes eight steps. The rotors drift together, and meet at step 28.
    """

    def shape(points):
        x, y, z = points.T
        folds = 0.035 * np.sin(11 * x + 2 * np.sin(5 * z)) * np.cos(7 * z + 2 * np.sin(4 * x) + 3 * y)
        return points * (1 + folds + 0.08 * x * z)[:, None] * [80, 38, 55] + np.outer(x**2, [0, 0, -12])

    sphere = trimesh.creation.icosphere(4)
    points, places = sphere.vertices, unit([[-0.55, -0.8, 0.1], [0.4, -0.75, 0.5], [0.45, -0.75, -0.45]])
    # Rotors are the zero and the pole of a ratio in the stereographic plane, whose infinity is no vertex.
    flat, centres = ((p[:, 0] + 1j * p[:, 2]) / (1 - p[:, 1]) for p in (unit(points + 1e-4), places))
    mesh = trimesh.Trimesh(shape(points), sphere.faces, process=False)
    for step, noise in enumerate(0.02 * np.random.default_rng(0).normal(size=(36, len(points)))):
        first, second = centres[1:].mean() + max(1 - step / 28, 0) * (centres[1:] - centres[1:].mean())
        phase = np.angle((flat - first) / (flat - second)) - 6 * angle(points, places[0]) + 2 * np.pi * step / 8
        mesh.vertex_attributes[f"signal_{step}"] = np.cos(phase) + noise
    return mesh, shape(places)


def ventricle():
    """A ventricle's inner wall in mm, in 16 steps of a beat of 0.8 s. It shortens and twists, but for a scar."""
    sphere = trimesh.creation.icosphere(4).slice_plane([0, 0, 0.3], [0, 0, -1])
    sphere.merge_vertices()
    x, y, z = sphere.vertices.T
    healthy = 1 - 0.85 * np.exp(-((angle(unit(sphere.vertices), unit(np.array([0.5, -0.8, -0.3]))) / 0.55) ** 2))
    mesh = trimesh.Trimesh(sphere.vertices * [25, 25, 55], sphere.faces, process=False)
    for step in range(16):
        squeeze = np.sin(np.pi * step / 16) ** 2
        around = 25 * (x + 1j * y) * (1 - 0.25 * squeeze * healthy) * np.exp(0.2j * squeeze * z)
        along = 55 * (z - 0.15 * squeeze * (z + 1))
        mesh.vertex_attributes[f"position_{step}"] = np.column_stack([around.real, around.imag, along])
    mesh.metadata["field_data"] = {"times": 0.05 * np.arange(16)}
    return mesh


def winds():
    """A 5-degree grid of winds in m/s, with their exact potentials: jets, four eddies and a tropical outflow."""
    lat, lon, radius = np.linspace(90, -90, 37), np.arange(0, 360, 5.0), 6.371e6
    phi, lam = np.radians(np.meshgrid(lat, lon, indexing="ij"))

    def potentials(phi, lam):
        def bump(north, east, width):
            north, east = np.radians([north, east])
            return np.exp((np.sin(phi) * np.sin(north) + np.cos(phi) * np.cos(north) * np.cos(lam - east) - 1) / width)

        eddies = bump(-30, -15, 0.04) - bump(28, -35, 0.05) + bump(50, 20, 0.03) - bump(-35, 40, 0.04)
        return 3e7 * (bump(-5, -50, 0.15) - bump(5, 30, 0.15)), -6e7 * np.sin(phi) ** 3 - 6e7 * eddies

    (chi, psi), step = potentials(phi, lam), 1e-5
    # A step east along a great circle, unlike a step in longitude, is as good at the poles as anywhere.
    aside = np.arcsin(np.sin(phi) * np.cos(step)), np.arctan2(np.sin(step), np.cos(phi) * np.cos(step))
    east = np.subtract(potentials(aside[0], lam + aside[1]), potentials(aside[0], lam - aside[1]))
    north = np.subtract(potentials(phi + step, lam), potentials(phi - step, lam))
    u, v = np.array([east[0] - north[1], north[0] + east[1]]) / (2 * step * radius)
    return {"lat": lat, "lon": lon, "u": u, "v": v, "velocity_potential": chi, "streamfunction": psi}


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def angle(points, axes):
    return np.arccos(np.clip(points @ axes.T, -1, 1))


def _circle(axis, opening):
    turns = np.linspace(0, 2 * np.pi, round(100 * np.sin(opening)), endpoint=False)[:, None]
    first = unit(np.cross(axis, [0, 1, 0]))
    return np.cos(opening) * axis + np.sin(opening) * (np.cos(turns) * first + np.sin(turns) * np.cross(axis, first))
