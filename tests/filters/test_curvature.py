"""Curvature against the exact values on an ellipsoid, a torus and a cylinder."""

import igl
import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from tests import shapes
from tests.shapes import AXES, mesh_of, relative_error, unit


def on_ellipsoid(points):
    """The mean and the Gauss curvature."""
    size = np.linalg.norm(points / AXES**2, axis=1)
    normals = points / AXES**2 / size[:, None]
    return ((1 - normals**2) / AXES**2).sum(axis=1) / (2 * size), (AXES.prod() * size**2) ** -2


def gauss_by_libigl(mesh):
    greater, lesser = igl.principal_curvature(np.array(mesh.vertices), np.array(mesh.faces, np.int64), 2)[2:4]
    return greater * lesser


def test_it_converges_at_third_order_on_an_irregular_ellipsoid():
    errors = []
    for subdivisions in (3, 4, 5):
        mesh = shapes.ellipsoid(subdivisions)
        result = mmf.curvature(mesh, store=False)
        mean, gauss = on_ellipsoid(np.array(mesh.vertices))
        errors.append([np.abs(result.mean.vertices / mean - 1).max(), np.abs(result.gauss.vertices / gauss - 1).max()])
    rates = np.log2(np.divide(errors[0], errors[2])) / 2
    assert rates.min() > 2.7, (rates, errors)
    assert max(errors[2]) < 2e-4
    assert result.gauss.integral() == pytest.approx(4 * np.pi, rel=1e-6)


@pytest.mark.parametrize("stored", [False, True])
def test_an_ellipsoid_has_four_umbilics(stored):
    mesh = shapes.ellipsoid(5)
    result = mmf.curvature(mesh)
    points = mmf.critical_points(mesh, "curvature_direction" if stored else result.direction, symmetry=2)
    a, b, c = AXES**2
    exact = np.sqrt([a * (a - b) / (a - c), 0, c * (b - c) / (a - c)])
    assert [point.index for point in points] == [0.5] * 4
    found = np.array([point.position for point in points])
    assert len(np.unique(np.sign(found[:, ::2]), axis=0)) == 4
    assert np.linalg.norm(np.abs(found) - exact, axis=1).max() < mesh.edges_unique_length.mean()


def test_principal_curvatures_and_directions_of_a_torus():
    mesh = shapes.torus(64, 32, 0.2)
    result = mmf.curvature(mesh)
    radius = np.linalg.norm(mesh.vertices[:, :2], axis=1)
    stored = mesh.vertex_attributes
    assert np.allclose(stored["curvature_k1"], 2.5, atol=0.02)
    assert np.allclose(stored["curvature_k2"], (radius - 1) / (0.4 * radius), atol=0.02)
    assert np.allclose(stored["curvature_gauss"], stored["curvature_k1"] * stored["curvature_k2"], atol=1e-12)
    for direction, places in (
        (result.direction.vertices, mesh.vertices),
        (result.direction.faces, mesh.triangles_center),
    ):
        assert np.allclose(np.linalg.norm(direction, axis=1), 1)
        assert np.abs((direction * unit(shapes.rotation(places))).sum(axis=1)).max() < 0.005


def test_moving_scaling_and_reversing_the_mesh():
    mesh = shapes.ellipsoid(2)
    first = mmf.curvature(mesh)
    turn = Rotation.from_rotvec([1, 2, 0.5]).as_matrix()
    with pytest.warns(mmf.MeshWarning, match="wind inward"):
        second = mmf.curvature(mesh_of(50 * mesh.vertices @ turn + 1e3, mesh.faces[::-1, ::-1]))
    assert np.allclose(-50 * second.k2.vertices, first.k1.vertices)
    assert np.allclose(2500 * second.gauss.vertices, first.gauss.vertices)
    assert np.abs((second.direction.vertices * (first.direction.vertices @ turn)).sum(axis=1)).max() < 1e-3


def test_creases_add_nothing_to_the_sides_of_a_cylinder_or_a_box():
    mesh = trimesh.creation.cylinder(0.5, 2, sections=48)
    result = mmf.curvature(mesh)
    side = np.abs(mesh.face_normals[:, 2]) < 0.5
    assert np.allclose(result.k1.faces, 2 * side, atol=0.01)
    assert np.allclose(result.k2.faces, 0, atol=0.01)
    flat = mmf.curvature(trimesh.creation.box().subdivide())
    assert np.allclose([flat.k1.vertices, flat.k2.vertices], 0, atol=1e-9)
    assert np.allclose(np.linalg.norm(flat.direction.vertices, axis=1), 1)


def test_a_known_surface_and_flat_faces():
    mesh = shapes.sphere(2)
    assert np.allclose(mmf.curvature(mesh, order=8, projection=unit).gauss.vertices, 1, atol=1e-6)
    assert np.allclose(mmf.curvature(mesh, order=1).mean.vertices, 1, atol=0.1)


def test_thin_triangles():
    mesh = shapes.tube(24, 400)
    result = mmf.curvature(mesh)
    assert np.allclose(result.k1.vertices, 1, atol=0.01)
    assert np.allclose(result.k2.vertices, 0, atol=0.01)


def test_rough_vertices_beside_libigl():
    ball = shapes.sphere(4, 0.2)
    bumps = 0.002 * np.random.default_rng(0).normal(size=(len(ball.vertices), 1))
    mesh = mesh_of(ball.vertices * AXES * (1 + bumps), ball.faces)
    exact = on_ellipsoid(np.array(ball.vertices) * AXES)[1]
    peer = relative_error(gauss_by_libigl(mesh), exact)
    with pytest.warns(mmf.MeshWarning, match="fairing"):
        assert relative_error(mmf.curvature(mesh, fairing=None).gauss.vertices, exact) < 1.5 * peer
    assert relative_error(mmf.curvature(mesh).gauss.vertices, exact) < peer / 3
