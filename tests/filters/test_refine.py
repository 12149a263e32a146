"""Refining puts the new vertices on the curved surface, and carries what the mesh holds."""

import numpy as np
import pymeshlab
import pytest
import pyvista
import trimesh

import mmf_plugin as mmf
from tests import shapes
from tests.shapes import U, mesh_of, unit


def off_sphere(vertices):
    return np.abs(np.linalg.norm(vertices, axis=1) - 1).max()


def test_new_vertices_converge_to_the_sphere():
    errors = [off_sphere(mmf.refine(shapes.sphere(level, 0.1), times=2).vertices) for level in (2, 3, 4)]
    assert np.log2(errors[0] / errors[2]) / 2 > 4.5, errors
    assert errors[1] < 1e-4


def test_the_numbering_and_the_given_mesh_are_kept():
    ball = shapes.sphere(2, 0.2)
    mesh = mesh_of(np.vstack([ball.vertices, [5, 5, 5]]), ball.faces)
    before = mesh.copy()
    with pytest.warns(mmf.MeshWarning, match="no face uses"):
        finer = mmf.refine(mesh, 2)
    assert np.array_equal(mesh.vertices, before.vertices)
    assert np.array_equal(finer.vertices[:163], mesh.vertices)
    assert finer.is_watertight
    assert finer.is_winding_consistent
    assert finer.volume == pytest.approx(4 * np.pi / 3, rel=0.005)
    assert np.allclose(
        unit(finer.triangles_center.reshape(-1, 16, 3).mean(axis=1)), unit(mesh.triangles_center), atol=0.01
    )
    assert np.array_equal(mmf.refine(ball, 0).faces, mesh.faces)


def test_attributes_are_carried_at_high_order():
    mesh = shapes.sphere(3)
    signs = np.random.default_rng(0).choice([-1, 1], (642, 1))
    mesh.vertex_attributes.update(u=U(mesh.vertices), fibres=signs * shapes.rotation(mesh.vertices))
    mesh.face_attributes.update(region=np.arange(1280) // 100, v=U(unit(mesh.triangles_center)))
    finer = mmf.refine(mesh)
    assert np.array_equal(finer.vertex_attributes["u"][:642], mesh.vertex_attributes["u"])
    linear = U(mesh.vertices)[mesh.edges_unique].mean(axis=1) - U(unit(mesh.vertices[mesh.edges_unique].mean(axis=1)))
    assert np.abs(finer.vertex_attributes["u"] - U(finer.vertices)).max() < np.abs(linear).max() / 20
    assert np.abs(finer.face_attributes["v"] - U(unit(finer.triangles_center))).max() < np.abs(linear).max() / 10
    assert np.array_equal(finer.face_attributes["region"], np.arange(5120) // 400)
    away = np.abs(finer.vertices[:, 2]) < 0.9  # from the poles, where the lines vanish
    fibres, exact = finer.vertex_attributes["fibres"][away], shapes.rotation(finer.vertices[away])
    assert np.minimum(*(np.linalg.norm(fibres - sign * exact, axis=1) for sign in (1, -1))).max() < 0.005


def test_creases_stay_sharp_and_rims_become_round():
    finer = mmf.refine(trimesh.creation.cylinder(1, 2, sections=24), 2)
    radius, height = np.linalg.norm(finer.vertices[:, :2], axis=1), np.abs(finer.vertices[:, 2])
    assert np.allclose(np.maximum(radius, height), 1, atol=1e-4)
    assert np.sum((radius > 1 - 1e-4) & (height > 1 - 1e-9)) == 2 * 24 * 4
    assert finer.is_watertight
    assert mmf.refine(trimesh.creation.box(), 2).volume == pytest.approx(1, abs=1e-12)


def test_seams_close_exactly_and_bad_faces_leave_no_hole():
    ball = shapes.sphere(2, 0.2)
    faces = np.vstack([ball.faces, ball.faces[:1], [[0, 0, 1]]])
    faces[::3] = faces[::3, ::-1]
    soup = mesh_of(ball.vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3))
    with mmf.errors.quietly():
        vertices, faces = mmf.refine((soup.vertices, soup.faces), 2)
    assert np.isfinite(vertices).all()
    points, label = np.unique(vertices[faces[: 16 * 320]].reshape(-1, 3), axis=0, return_inverse=True)
    assert mesh_of(points, label.reshape(-1, 3)).is_watertight
    assert off_sphere(points) < 0.002


@pytest.mark.parametrize("name", ["fandisk.off", "chassis.off"])
def test_machined_parts_keep_their_shape(data, name):
    mesh = mmf.load(data / name)
    with mmf.errors.quietly():
        finer = mmf.refine(mesh)
    assert finer.is_watertight
    assert finer.volume == pytest.approx(mesh.volume, rel=0.01)
    assert ((finer.face_normals * np.repeat(mesh.face_normals, 4, axis=0)).sum(axis=1) > 0).all()


def test_each_host_gets_its_own_kind():
    mmf.register()
    ball = shapes.sphere(2)
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(ball.vertices, ball.faces))
    meshes.current_mesh().add_vertex_custom_scalar_attribute(U(ball.vertices), "u")
    meshes.compute_refine(times=1)
    assert [mesh.face_number() for mesh in meshes] == [320, 1280]
    layer = meshes.current_mesh()
    assert np.allclose(layer.vertex_custom_scalar_attribute_array("u"), U(layer.vertex_matrix()), atol=0.01)
    finer = mmf.refine(pyvista.PolyData.from_regular_faces(ball.vertices, ball.faces), projection=unit)
    assert isinstance(finer, pyvista.PolyData)
    assert off_sphere(finer.points) < 1e-6


@pytest.mark.parametrize(("times", "message"), [(-1, "whole number"), (1.5, "whole number"), (12, "not enough memory")])
def test_bad_counts_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        mmf.refine(shapes.sphere(3), times)
