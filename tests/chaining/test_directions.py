"""Line and cross fields through remeshing, and values at known places."""

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.chaining.resampling import Method, Source
from mmf_plugin.chaining.snapshot import Snapshot
from mmf_plugin.hosts import Extras, adapter
from tests.chaining.test_chaining import CURVED, sphere, unit
from tests.hosts.test_hosts_corruption import TURN, fields


def places(mesh, on):
    return unit(mesh.vertices if on == "vertices" else mesh.triangles_center)


def swirl(points):
    """Tangent to the unit sphere, and zero only at the poles."""
    around = np.cross([0, 0, 1], points)
    return around + points[:, :1] * np.cross(points, around)


def scrambled(points, vectors, symmetry):
    turns = 2 * np.pi / symmetry * np.random.default_rng(0).integers(symmetry, size=(len(points), 1))
    return np.cos(turns) * vectors + np.sin(turns) * np.cross(points, vectors)


@pytest.mark.parametrize("symmetry", [2, 4])
@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_directions_are_resampled_at_high_order(on, symmetry):
    target, errors = trimesh.creation.icosphere(2).apply_transform(TURN), []
    points = places(target, on)
    away = np.abs(points[:, 2]) < 0.7
    for level in (3, 4):
        source = trimesh.creation.icosphere(level)
        adapter(source).write({(on, "d"): scrambled(places(source, on), swirl(places(source, on)), symmetry)})
        mmf.transfer_attributes(source, target)
        exact, got = swirl(points), adapter(target).read("d", on)
        arms = [exact, -exact, np.cross(points, exact), -np.cross(points, exact)][:symmetry]
        errors.append(np.linalg.norm(got - np.array(arms), axis=2).min(axis=0)[away].max())
    # The nearest element's value would be wrong by 0.04 on the finer mesh, and converge at first order.
    assert np.log2(errors[0] / errors[1]) > 3, errors
    assert errors[1] < 4e-4, errors


def test_unit_fibres_stay_unit_and_keep_a_sharp_change_of_direction():
    source, target = trimesh.creation.icosphere(3), trimesh.creation.icosphere(3).apply_transform(TURN)
    fibres = np.where(source.vertices[:, 2:] > 0.05, [1.0, 0, 0], [0, 1.0, 0])
    source.vertex_attributes["fibres"] = fibres * np.random.default_rng(0).choice([-1, 1], (642, 1))
    mmf.transfer_attributes(source, target)
    got = np.abs(target.vertex_attributes["fibres"])
    assert_allclose(np.sort(got, axis=1), np.tile([0, 0, 1], (642, 1)), atol=1e-9)


def test_directions_that_reverse_along_one_cut_are_not_averaged_across_it():
    source, target = trimesh.creation.icosphere(4), trimesh.creation.icosphere(3).apply_transform(TURN)
    source.vertex_attributes["d"] = np.where(source.vertices[:, 2:] > 0.05, 1, -1) * [0.6, 0.8, 0]
    mmf.transfer_attributes(source, target)
    assert_allclose(np.abs(target.vertex_attributes["d"] @ [0.6, 0.8, 0]), 1)


def test_stored_frames_stay_orthonormal():
    mesh = trimesh.creation.icosphere(2)
    mmf.compute_local_frames(mesh)
    with mmf.keeping_attributes(mesh):
        finer = mesh.subdivide()
    frames = np.stack([finer.face_attributes[f"frame_e{k}"] for k in (1, 2, 3)], axis=1)
    assert_allclose(frames @ frames.transpose(0, 2, 1), np.broadcast_to(np.eye(3), frames.shape), atol=1e-12)


def test_normals_stay_normal_under_a_stretch():
    mesh = trimesh.creation.icosphere(1)
    mesh.vertex_attributes["normals"] = np.array(mesh.vertices)
    with mmf.keeping_attributes(mesh):
        mesh.apply_scale([1, 2, 3])
    assert_allclose(mesh.vertex_attributes["normals"], unit(mesh.vertices / [1, 4, 9]), atol=1e-14)


def test_values_colours_and_texture_coordinates_at_known_places():
    mesh = sphere("trimesh")
    source = Source(Snapshot.of(adapter(mesh)), Method(4, None))
    faces, barycentric = np.array([5, 5, 90]), np.array([[0, 1, 0], [0.5, 0.5, 0], [0.2, 0.3, 0.5]])
    flat = np.einsum("nc,nck->nk", barycentric, mesh.triangles[faces])
    exact = fields(mmf.Surface(mesh).position.at(faces, barycentric), mesh.faces[:0])
    for on in ("vertices", "faces"):
        assert_allclose(
            source.attributes_at(on, faces, barycentric)[on, "heat"], exact["vertices", "heat"], rtol=CURVED
        )
    at_corner = source.attributes_at("vertices", faces, barycentric)["vertices", "wind"][0]
    assert_array_equal(at_corner, mesh.vertex_attributes["wind"][mesh.faces[5, 1]])

    grey = np.rint(127 + 100 * mesh.vertices[:, [0, 0, 0, 0]]).astype(np.uint8)
    extras = Extras({"vertices": grey}, mesh.vertices[:, :2], mesh.triangles[:, :, :2], comments=("scan",))
    got = source.extras_at(extras, (faces, barycentric), (faces[:1], barycentric[None]))
    assert_allclose(got.colours["vertices"][:, 0], 127 + 100 * flat[:, 0], atol=1)
    assert_allclose(got.uv, flat[:, :2], atol=1e-15)
    assert_allclose(got.corner_uv[0], barycentric @ mesh.triangles[5, :, :2])
    assert got.comments == ("scan",)
