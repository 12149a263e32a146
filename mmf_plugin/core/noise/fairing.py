"""Moving noisy vertices onto the smooth surface that they scatter about.

The positions are smoothed as a field of three components, and each vertex takes only the part of its move that is
along the new normal, so that it keeps its place on the surface and its value of any field. The patches of each level
are laid on the surface that the level before found. Each side of a crease is smoothed alone, and a vertex on the
crease goes to where the sides meet.
"""

from dataclasses import dataclass, replace

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise import clouds, creases, outliers, smoother
from mmf_plugin.core.noise.clouds import Cloud
from mmf_plugin.core.noise.estimation import Noise, Survey
from mmf_plugin.core.noise.smoother import Estimate, Level

COLLAPSED = 0.1
"""A face has collapsed if fairing leaves it less than this share of its area, seen along the surface's normal."""
UNTANGLING = np.minimum(0.002 * 2.0 ** np.arange(20), 0.5)
"""The shares of the way to their neighbours that its corners go in turn, so that they go no further than they must."""


@dataclass(frozen=True)
class Faired:
    """A mesh with the noise taken out of its vertices."""

    mesh: Mesh
    noise: Noise
    """The noise that was found at each vertex."""
    radii: Floats
    """The radius in effect on each side of each vertex: zero where it was left alone."""
    to_narrower: Floats
    """(vertices, 3): the way to where the next narrower patches put each vertex."""
    draw: Floats
    """(vertices, 3): if it was asked for, a random draw of the noise that is left in the vertices."""
    wild: int
    """How many vertices were far off the surface, and were put back on it first."""
    smoothed_over: Bools
    """The halfedges that were found to be no creases. A sliver may still bend sharply there."""


def without_wild(mesh: Mesh, survey: Survey) -> tuple[Mesh, Survey, int]:
    """A mesh with the vertices that are far off its surface put back, the survey of that, and how many those are."""
    points, wild = outliers.tamed(survey.cloud, None)
    if len(wild):
        mesh = moved(mesh, points)
        survey = Survey.of_vertices(mesh)
    return mesh, survey, len(wild)


def fair(
    mesh: Mesh,
    survey: Survey,
    wild: int,
    radius: float | None,
    order: int,
    crease_angle: float,
    with_draw: bool = False,
) -> Faired:
    """Fair what `without_wild` gives at a radius and an order, or for None as much as its noise calls for."""
    noise = survey.in_positions
    if radius is None and not noise.variance.any():
        no_move = np.zeros(mesh.points.shape)
        return Faired(mesh, noise, np.zeros(len(no_move)), no_move, no_move, wild, np.zeros(len(mesh.twin), bool))

    crease = creases.real_creases(mesh, noise, crease_angle)
    sides = clouds.sides(mesh, crease)
    cloud = clouds.at_corners(mesh, sides)
    vertex = np.empty(len(cloud), int)
    vertex[sides] = mesh.faces

    given = cloud.positions
    cloud = cloud.moved(given, rowwise.unit(cloud.shared_in_knots(cloud.averaged(cloud.normals, 3))))
    heights = noise[vertex].draws(int(with_draw), np.random.default_rng(1))
    estimate = Estimate(np.hstack([given, heights]), noise[vertex] if radius is None else None, 3)
    if radius is None:
        for count, degree in smoother.while_growing(cloud, [estimate]):
            cloud = _advance(estimate, smoother.level_holding(cloud, count, degree), given, sides)
    else:
        for share in (0.5, np.sqrt(0.5), 1.0):  # the narrower fits give the widest its coordinates and normals
            cloud = _advance(estimate, smoother.level_of_radius(cloud, share * radius, order), given, sides)

    pinned = np.zeros(len(mesh.points), bool)
    pinned[mesh.faces.ravel()[crease | (mesh.twin < 0)]] = True
    points: Floats = mesh.points + _where_sides_meet(cloud.positions - given, cloud.normals, vertex)
    points = _untangled(mesh, points, cloud, sides, vertex, pinned)
    to_narrower = _where_sides_meet(estimate.narrower[:, :3] - cloud.positions, cloud.normals, vertex)
    draw = _where_sides_meet(estimate.values[:, 3:].sum(axis=1)[:, None] * cloud.normals, cloud.normals, vertex)
    smoothed_over = creases.made_by_noise(mesh, noise, crease)
    return Faired(moved(mesh, points), noise, estimate.radii, to_narrower, draw, wild, smoothed_over)


def moved(mesh: Mesh, points: Floats) -> Mesh:
    """A mesh with its vertices in other places."""
    area_vectors = halfedges.area_vectors(points, mesh.faces)
    return replace(
        mesh,
        points=points,
        areas=rowwise.lengths(area_vectors) / 2,
        normals=rowwise.unit(area_vectors),
        lengths=halfedges.edge_lengths(points, mesh.faces),
    )


def _along(normals: Floats, vectors: Floats) -> Floats:
    return normals * np.einsum("ni,ni->n", normals, vectors)[:, None]


def _advance(estimate: Estimate, level: Level, given: Floats, sides: Ints) -> Cloud:
    """Take one level, and return the samples at the feet of the given points on the new surface."""
    cloud = level.cloud
    estimate.widen(level, cloud.normals)
    raised = cloud.positions + _along(cloud.normals, estimate.values[:, :3] - cloud.positions)
    # Vertices that nearly coincide must move along one normal, or the tiny faces between them would be sheared.
    normals = rowwise.unit(cloud.shared_in_knots(cloud.averaged(clouds.corner_normals(raised, sides), 2)))
    feet = given + _along(normals, raised - given)
    estimate.values[:, :3] = feet
    return cloud.moved(feet, normals)


def _where_sides_meet(moves: Floats, normals: Floats, vertex: Ints) -> Floats:
    """For each vertex, the shortest d with n . d = n . move on each of its sides, in the least-squares sense."""
    count = int(vertex.max()) + 1
    result = rowwise.sum_by(vertex, _along(normals, moves), count)
    shared = np.bincount(vertex) > 1
    planes = rowwise.sum_by(vertex, normals[:, :, None] * normals[:, None, :], count)[shared]
    result[shared] = np.einsum("nij,nj->ni", np.linalg.pinv(planes, rcond=0.02, hermitian=True), result[shared])
    return result


def _untangled(mesh: Mesh, points: Floats, cloud: Cloud, sides: Ints, vertex: Ints, pinned: Bools) -> Floats:
    """Open the faces that fairing has flattened or turned over, as it does the risers of a staircase.

    Their corners slide along the surface towards their neighbours. Any that this does not help go back.
    """
    up = rowwise.unit(cloud.normals[sides].sum(axis=1))

    def corners_of_collapsed() -> Bools:
        seen = np.einsum("fi,fi->f", halfedges.area_vectors(points, mesh.faces), up) / 2
        has_moved = (points != mesh.points).any(axis=1)
        corners = np.zeros(len(points), bool)
        corners[mesh.faces[seen < COLLAPSED * mesh.areas]] = True
        return corners & has_moved

    for share in UNTANGLING:
        sliding = (corners_of_collapsed() & ~pinned)[vertex]
        if not sliding.any():
            break
        pull = (cloud.averaged(points[vertex], 1) - points[vertex])[sliding] * share
        points[vertex[sliding]] += pull - _along(cloud.normals[sliding], pull)
    while (returning := corners_of_collapsed()).any():
        points[returning] = mesh.points[returning]
    return points
