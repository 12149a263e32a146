"""`transfer_attributes` within and across the hosts."""

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.hosts import adapter
from tests.chaining.test_chaining import (
    CURVED,
    ROTATION,
    assert_exact,
    assert_on_sphere,
    attributes,
    sphere,
    vertices_of,
)
from tests.hosts.test_hosts_corruption import seen

HOSTS = ["trimesh", "pymeshlab"]


def bare(host, vertices, faces):
    if host == "trimesh":
        return trimesh.Trimesh(vertices, faces, process=False)
    ms = ml.MeshSet()
    ms.add_mesh(ml.Mesh(vertices, faces))
    return ms


def finer(host="trimesh"):
    coarse = trimesh.creation.icosphere(2)
    return bare(host, *trimesh.remesh.subdivide_loop(coarse.vertices, coarse.faces, iterations=1))


@pytest.mark.parametrize("project", [False, True])
@pytest.mark.parametrize("target_host", HOSTS)
@pytest.mark.parametrize("source_host", HOSTS)
def test_in_either_host_and_across_them(source_host, target_host, project):
    target = finer(target_host)
    before = vertices_of(target)
    mmf.transfer_attributes(sphere(source_host), target, project)
    assert_on_sphere(target)
    if project:
        assert_allclose(np.linalg.norm(vertices_of(target), axis=1), 1, atol=CURVED)
    else:
        assert_array_equal(vertices_of(target), before)


def test_the_error_falls_at_high_order():
    target, errors = trimesh.creation.uv_sphere(count=[9, 9]), []
    for level in (2, 3, 4):
        source = trimesh.creation.icosphere(level)
        source.vertex_attributes["heat"] = np.exp(source.vertices[:, 0])
        mmf.transfer_attributes(source, target)
        errors.append(np.abs(target.vertex_attributes["heat"] - np.exp(target.vertices[:, 0])).max())
    assert np.log2(errors[0] / errors[2]) / 2 > 4.5, errors


@pytest.mark.parametrize(
    "derive",
    [
        lambda mesh: mesh.subdivide(),
        lambda mesh: mesh.subdivide_loop(1),
        lambda mesh: mesh.subdivide_to_size(0.3),
        lambda mesh: trimesh.util.concatenate([mesh, trimesh.Trimesh(mesh.vertices, mesh.faces[:9])]),
    ],
    ids=["subdivide", "loop", "to size", "concatenate"],
)
def test_trimesh_functions_that_drop_attributes(derive):
    source = sphere("trimesh")
    target = derive(source)
    mmf.transfer_attributes(source, target)
    assert_on_sphere(target)


def test_a_submesh_gets_exact_values():
    source = seen("trimesh")
    target = source.submesh([np.arange(200, 40, -1)], append=True)
    mmf.transfer_attributes(source, target)
    assert_exact(target)


def test_labels_text_and_tensors_keep_their_kind():
    source, target = sphere("trimesh"), finer()
    z = source.vertices[:, 2]
    source.vertex_attributes.update(
        side=np.where(z > 0, 1, 200).astype(np.uint8),
        word=np.where(z > 0, "north", "south"),
        grade=np.where(z > 0, 0.5, 1.5),
        whole=np.round(1e6 * z),
        outer=source.vertices[:, :, None] * source.vertices[:, None, :],
    )
    mmf.transfer_attributes(source, target, project=True, labels=["grade"])
    got, points = target.vertex_attributes, np.array(target.vertices)
    assert (got["side"].dtype, set(got["side"]), set(got["grade"])) == (np.uint8, {1, 200}, {0.5, 1.5})
    assert_array_equal(got["word"] == "north", got["side"] == 1)
    assert_allclose(got["whole"] / 1e6, points[:, 2], atol=CURVED)
    assert_allclose(got["outer"], points[:, :, None] * points[:, None, :], atol=3 * CURVED)
    with pytest.warns(mmf.MeshWarning, match="left out: 'word', 'outer'"):
        mmf.transfer_attributes(source, finer("pymeshlab"))


def test_directions_without_a_sign_are_not_averaged_away():
    source, target = sphere("trimesh"), finer()
    source.face_attributes["fibres"] = np.random.default_rng(0).choice([-1.0, 1.0], (320, 1)) * [0, 0.6, 0.8]
    mmf.transfer_attributes(source, target, names=["fibres"])
    assert (list(target.face_attributes), list(target.vertex_attributes)) == (["fibres"], [])
    assert_allclose(np.linalg.norm(target.face_attributes["fibres"], axis=1), 1)


def test_what_the_source_does_not_cover_gets_nan_and_stays_put():
    source, target = sphere("trimesh"), finer()
    source.update_faces(source.triangles_center[:, 2] < 0)
    before = vertices_of(target)
    mmf.transfer_attributes(source, target, project=True)
    heat = target.vertex_attributes["heat"]
    assert np.isnan(heat[before[:, 2] > 0.3]).all()
    assert np.isfinite(heat[before[:, 2] < -0.15]).all()
    assert_array_equal(target.vertices[np.isnan(heat)], before[np.isnan(heat)])


def test_a_hole_of_one_face_has_no_source():
    whole = trimesh.creation.icosphere(2)
    mmf.transfer_attributes(sphere("trimesh", "hole"), whole)
    assert_array_equal(np.flatnonzero(np.isnan(whole.face_attributes["heat"])), [0])


def test_a_moebius_strip_is_resampled_from_its_flat_faces():
    angle, width = np.repeat(np.arange(24) * np.pi / 12, 2), np.tile([-0.2, 0.2], 24)
    radius = 1 + width * np.cos(angle / 2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), width * np.sin(angle / 2)])
    ring = np.r_[np.arange(48), 1, 0]
    faces = [ring[k + np.array(corners)] for k in range(0, 48, 2) for corners in ([0, 1, 2], [1, 3, 2])]
    source = trimesh.Trimesh(points, faces, process=False)
    source.vertex_attributes["x"] = points[:, 0]
    target = bare("trimesh", *trimesh.remesh.subdivide(source.vertices, source.faces))
    with pytest.warns(mmf.MeshWarning, match="resampled linearly"):
        mmf.transfer_attributes(source, target)
    assert_allclose(target.vertex_attributes["x"], target.vertices[:, 0], atol=1e-9)


def test_layers_of_one_mesh_set_meet_in_world_coordinates():
    ms = sphere()
    ms.compute_matrix_from_rotation(angle=30, freeze=False)
    ms.add_mesh(ml.Mesh(finer().vertices, finer().faces))
    with pytest.raises(mmf.MeshError, match="source_id"):
        mmf.transfer_attributes(ms, ms)
    mmf.transfer_attributes(ms, ms, source_id=0)
    assert ms.current_mesh_id() == 1
    assert_on_sphere(ms, ROTATION)


def test_bad_input_is_refused_and_changes_nothing():
    source, target = sphere("trimesh"), finer()
    before = attributes(source)
    with pytest.raises(mmf.FieldError, match=r"no 'flow'.*heat, wind"):
        mmf.transfer_attributes(source, target, names=["flow"])
    with pytest.raises(ValueError, match="order"):
        mmf.transfer_attributes(source, target, order=0)
    with pytest.raises(mmf.MeshError, match="units and alignment"):
        mmf.transfer_attributes(source, target.apply_scale(1000))
    with pytest.raises(mmf.MeshError, match="no vertices"):
        mmf.transfer_attributes(source, trimesh.Trimesh())
    assert adapter(target).names("vertices") == []
    assert all(np.array_equal(values, before[key]) for key, values in attributes(source).items())
