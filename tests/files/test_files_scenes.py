"""GLB files carry attributes to graphics tools and back, and a scene's transforms apply to vectors too."""

import json

import numpy as np
import pytest
import pyvista
import trimesh

import mmf_plugin as mmf
from tests.files.builders import ball, swirl
from tests.files.test_files import assert_same_bits, awkward_arrays


def tree_of(path):
    data = path.read_bytes()
    return json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")], parse_constant=pytest.fail)


def test_every_attribute_returns_bit_for_bit_in_a_file_that_is_valid_json(tmp_path):
    mesh = ball()
    mesh.vertex_attributes.update(awkward_arrays(42))
    mesh.face_attributes.update(awkward_arrays(80))
    mmf.save(mesh, tmp_path / "a.glb")
    again = mmf.load(tmp_path / "a.glb")
    assert_same_bits(again.vertex_attributes, mesh.vertex_attributes)
    assert_same_bits(again.face_attributes, mesh.face_attributes)
    assert "_SPECIAL" in tree_of(tmp_path / "a.glb")["meshes"][0]["primitives"][0]["attributes"]


def test_other_programs_see_the_results_on_the_vertices(tmp_path):
    mesh = ball(2, wind=swirl)
    curl = mmf.covariant_div_curl(mesh, "wind").curl.vertices
    mmf.save(mesh, tmp_path / "a.glb")
    (by_trimesh,) = trimesh.load_scene(tmp_path / "a.glb", process=False).geometry.values()
    by_vtk = pyvista.read(tmp_path / "a.glb").combine()
    for found in by_trimesh.vertex_attributes, by_vtk.point_data:
        np.testing.assert_allclose(found["_WIND_CURL"].ravel(), curl, atol=1e-6)
        np.testing.assert_allclose(found["_WIND"], swirl(mesh.vertices), atol=1e-6)


def test_the_exact_arrays_are_not_laid_on_a_mesh_that_was_renumbered(tmp_path):
    mesh = ball(wind=swirl)
    mesh.face_attributes["label"] = np.arange(80)
    mmf.save(mesh, tmp_path / "a.glb")
    faces = mesh.faces.astype("<u4")
    (tmp_path / "a.glb").write_bytes((tmp_path / "a.glb").read_bytes().replace(faces.tobytes(), faces[::-1].tobytes()))
    with pytest.warns(mmf.MeshWarning, match="renumbered"):
        again = mmf.load(tmp_path / "a.glb")
    assert (list(again.vertex_attributes), again.face_attributes) == (["_WIND"], {})


def test_vectors_stay_tangent_and_as_long_in_a_node_that_turns_stretches_and_mirrors(tmp_path):
    mesh = ball(2, _wind=swirl, _heat=lambda points: points[:, 0], _colour=np.abs)
    matrix = trimesh.transformations.rotation_matrix(1, [1, 2, 0], [9, 0, 0]) @ np.diag([-2.0, 1, 3, 1])
    scene = trimesh.Scene(mesh)
    scene.add_geometry(mesh.copy(), transform=matrix)
    scene.export(tmp_path / "a.glb")
    both = mmf.load(tmp_path / "a.glb")
    assert both.volume == pytest.approx(7 * mesh.volume)
    found = {name: values.reshape(2, 162, -1) for name, values in both.vertex_attributes.items()}
    for name in "_heat", "_colour":
        np.testing.assert_array_equal(*found[name])
    np.testing.assert_allclose(*np.linalg.norm(found["_wind"], axis=2), atol=1e-6)
    normals = mesh.vertices @ np.linalg.inv(matrix[:3, :3])
    moved = found["_wind"][1] if np.ptp(both.vertices[162:, 0]) > 2.1 else found["_wind"][0]
    np.testing.assert_allclose((moved * normals).sum(axis=1), 0, atol=1e-6)
