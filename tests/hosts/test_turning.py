"""Vectors that stayed behind when a copy, a scene or a file was turned."""

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import mmf_plugin as mmf
from mmf_plugin.errors import collecting_warnings
from mmf_plugin.hosts import adapter
from mmf_plugin.hosts.turning import warn_if_left_behind
from tests import shapes
from tests.hosts.test_hosts_corruption import TURN

BALL = trimesh.creation.icosphere(3)


def surfaces():
    """Meshes with their exact normals at the vertices."""
    axes = np.array([1, 1.5, 2.5])
    yield BALL, BALL.vertices
    yield BALL.copy().apply_scale(axes), BALL.vertices / axes
    torus = trimesh.creation.torus(2, 0.7)
    yield torus, torus.vertex_normals
    cap = BALL.submesh([BALL.triangles_center[:, 2] > 0.6], append=True)
    yield cap, cap.vertices


def tangent_field(points, normals, rng):
    field = np.cross(normals, np.sin(points @ rng.normal(size=(3, 3)) * 3 / np.ptp(points[:, 0])))
    return field + 0.02 * field.std() * rng.normal(size=field.shape)


def warnings_for(vertices, faces, vectors):
    with collecting_warnings() as said:
        warn_if_left_behind(np.asarray(vertices), np.asarray(faces), "vertices", np.asarray(vectors))
    return said


@pytest.mark.parametrize("seed", range(4))
def test_any_turn_is_noticed_and_other_normal_parts_are_not_taken_for_one(seed):
    rng = np.random.default_rng(seed)
    for mesh, normals in surfaces():
        field = tangent_field(mesh.vertices, normals, rng)
        turn = Rotation.random(rng=rng).as_matrix() * rng.choice([-1, 1])
        assert warnings_for(mesh.vertices @ turn, mesh.faces, field)
        rotation = np.cross(rng.normal(size=3), mesh.vertices)
        saddle = mesh.vertices * [1, -1, 0]
        for innocent in (field, field + 0.3 * normals, field + 0.3, normals, rotation, saddle, np.ones_like(field)):
            assert not warnings_for(mesh.vertices, mesh.faces, innocent)


def test_a_tube_that_swells_beside_a_still_mould_was_not_turned():
    """A quarter turn about its axis would lay the displacements into its wall."""
    tube = shapes.grid(lambda a, b: (np.cos(2 * np.pi * a), np.sin(2 * np.pi * a), 6 * b), 24, 24, (True, False))
    both = trimesh.util.concatenate(tube, BALL.copy().apply_translation([4, 0, 0]))
    swelling = np.zeros_like(both.vertices)
    swelling[: len(tube.vertices)] = tube.vertices * [1, 1, 0] * np.sin(tube.vertices[:, 2:]) ** 2
    assert not warnings_for(both.vertices, both.faces, swelling)


def test_a_filter_notices_one_turned_part_of_a_scene():
    part = trimesh.creation.icosphere(2)
    part.vertex_attributes["w"] = tangent_field(part.vertices, part.vertices, np.random.default_rng(0))
    scene = trimesh.Scene()
    scene.add_geometry(part.copy(), transform=trimesh.transformations.translation_matrix([5, 0, 0]))
    scene.add_geometry(part.copy(), transform=TURN)
    with pytest.warns(mmf.MeshWarning, match="a piece of the surface"):
        mmf.covariant_div_curl(scene.to_mesh(), "w")


@pytest.mark.parametrize("mesh", [shapes.plane(6), shapes.tube(24, 4)], ids=["plane", "cylinder"])
def test_vectors_that_were_seen_to_be_tangent_are_refused_on_any_turned_surface(mesh):
    host = adapter(mesh)
    host.write({("vertices", "w"): shapes.rotation(mesh.vertices), ("vertices", "wind"): 0 * mesh.vertices + 1})
    mesh.apply_translation([1, 2, 3])
    assert len(host.read_many()) == 2
    mesh.apply_transform(TURN)
    with pytest.raises(mmf.FieldError, match="turned and its vectors were not"):
        host.read("w", "vertices")


def test_a_plane_that_is_spun_in_itself_is_refused_though_its_vectors_stay_tangent():
    sheet = shapes.plane(6)
    adapter(sheet).write({("vertices", "w"): sheet.vertices[:, [1, 0, 2]]})
    sheet.apply_transform(trimesh.transformations.rotation_matrix(1, [0, 0, 1]))
    with pytest.raises(mmf.FieldError, match="turned and its vectors were not"):
        mmf.covariant_div_curl(sheet, "w")
