"""Distance, transport and direction fields, against exact answers."""

import json

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from tests.shapes import annulus, ellipsoid, hull_of, mesh_of, plane, rms, rotation, sphere, torus, tube, unit

POINTS = unit(np.array([[0.3, 0.5, 0.7], [0.301, 0.5, 0.7], [-0.5, 0.1, 0.2]]))
"""The first two share a face."""


@pytest.mark.parametrize("at_vertex", [True, False])
def test_distance_beats_the_exact_distance_over_flat_faces(at_vertex):
    """That errs by 4e-3 and 1e-3 on these meshes, at the rate 2."""
    errors = []
    for mesh in (sphere(3, 0.2), sphere(4, 0.2)):
        sources, places = ([7, 99], mesh.vertices[[7, 99]]) if at_vertex else (POINTS, POINTS)
        exact = np.arccos((mesh.vertices @ places.T).clip(-1, 1)).min(axis=1)
        errors.append(rms(mmf.geodesic_distance(mesh, sources).distance.vertices - exact))
    assert np.log2(errors[0] / errors[1]) > 2.3
    assert errors[1] < 1e-4


def test_a_path_goes_round_a_hole_and_over_a_crease():
    ring = annulus(64, 6)
    x, y, _ = ring.vertices.T
    behind = np.argmin(np.hypot(x + 2, y))
    found = mmf.geodesic_distance(ring, [2.0, 0, 0]).distance.vertices[behind]
    assert found == pytest.approx(2 * np.sqrt(3) + np.pi / 3, abs=1e-4)
    cube = trimesh.creation.box().subdivide()
    assert mmf.geodesic_distance(cube, 0).distance.vertices[7] == pytest.approx(np.sqrt(5))


def test_every_way_to_name_sources_agrees():
    mesh = sphere(2)
    mesh.vertex_attributes["seeds"] = np.isin(np.arange(162), [3, 5, 8])
    expected = mmf.geodesic_distance(mesh, [3, 5, 8]).distance.vertices
    assert_array_equal(expected[[3, 5, 8]], 0)
    for sources in ("3, 5, 8", "seeds", mesh.vertex_attributes["seeds"], mesh.vertices[[3, 5, 8]]):
        assert_allclose(mmf.geodesic_distance(mesh, sources).distance.vertices, expected, atol=1e-9)


def test_another_piece_is_out_of_reach():
    mesh = trimesh.util.concatenate([sphere(2), sphere(2).apply_translation([3, 0, 0])])
    with pytest.warns(mmf.MeshWarning, match="No path .* 1 piece"):
        distance, carried = (
            mmf.geodesic_distance(mesh, 0).distance,
            mmf.parallel_transport(mesh, 0, [0, 0, 1]).transported,
        )
    for values in (distance.vertices, carried.vertices[:, 0]):
        assert_array_equal(np.isnan(values), np.arange(324) >= 162)


def test_transport_on_a_sphere_is_the_least_rotation():
    errors = []
    for mesh in (sphere(3, 0.2), sphere(4, 0.2)):
        points = np.array(mesh.vertices)
        near = points @ points[7] > -0.8
        vector = np.cross(points[7], [1, 2, 3])
        exact = vector - (points[near] @ vector / (1 + points[near] @ points[7]))[:, None] * (points[near] + points[7])
        found = mmf.parallel_transport(mesh, 7, vector + points[7]).transported.vertices[near]
        errors.append(np.degrees(rms(np.linalg.norm(found - exact, axis=1)) / np.linalg.norm(vector)))
    assert errors[1] < min(0.03, errors[0] / 1.5)  # linear elements err by 0.15 degrees


def test_transport_never_turns_on_a_plane_of_thin_and_uneven_faces():
    from scipy.spatial import Delaunay

    points = np.random.default_rng(0).random((400, 2)) ** 2
    mesh = mesh_of(np.column_stack([points, np.zeros(400)]), Delaunay(points).simplices)
    assert_allclose(mmf.parallel_transport(mesh, 5, [3, 4, 0]).transported.vertices, [[3, 4, 0]] * 400, atol=1e-6)


@pytest.mark.parametrize(("mesh", "symmetry", "count"), [(sphere(3, 0.2), 4, 8), (sphere(3), 4, 8), (sphere(3), 1, 2)])
def test_the_smoothest_field_has_the_fewest_defects(mesh, symmetry, count):
    direction = mmf.direction_field(mesh, symmetry).direction
    assert_allclose(np.linalg.norm(direction.vertices, axis=1), 1)
    assert_allclose((direction.vertices * mesh.vertices).sum(axis=1), 0, atol=1e-3)
    points = mmf.critical_points(mesh, direction, symmetry=symmetry)
    assert [point.index for point in points] == [1 / symmetry] * count


def test_the_numbering_only_turns_the_whole_field():
    mesh = ellipsoid(3)
    one, other = (
        mmf.direction_field(mesh_of(mesh.vertices, faces)).direction for faces in (mesh.faces, mesh.faces[::-1])
    )
    assert np.ptp((one.vertices * other.vertices).sum(axis=1)) < 1e-5


def test_a_field_follows_the_boundary_the_curvature_or_a_guide():
    ring = annulus(48, 5)
    around = unit(rotation(ring.vertices))
    assert_allclose(
        np.abs((mmf.direction_field(ring, 2, "boundary").direction.vertices * around).sum(axis=1)), 1, atol=1e-4
    )
    doughnut = torus(48, 24, 0.2)
    lines = mmf.direction_field(doughnut, 2, "curvature").direction.vertices
    assert np.abs((lines * unit(rotation(doughnut.vertices))).sum(axis=1)).max() < 0.02
    pipe = tube(24, 8)
    stroke = np.where((np.arange(len(pipe.vertices)) == 30)[:, None], [0, 0, -2.0], np.nan)
    assert_allclose(mmf.direction_field(pipe, align=stroke).direction.vertices[:, 2], -1, atol=1e-4)


def test_a_shape_with_no_principal_directions_gets_the_smoothest_field():
    for mesh in (plane(6, 0.2), hull_of(sphere(3, 0.2).vertices)):
        aligned, free = (mmf.direction_field(mesh, 4, align).direction.vertices for align in ("curvature", None))
        assert_allclose(aligned, free, atol=1e-9)


def test_a_glb_file_has_the_frames_as_tangents(tmp_path):
    mesh = torus(24, 12)
    direction = mmf.direction_field(mesh).direction.vertices
    mmf.save(mesh, tmp_path / "frames.glb")
    data = (tmp_path / "frames.glb").read_bytes()
    end = 20 + int.from_bytes(data[12:16], "little")
    tree = json.loads(data[20:end])

    def attribute(name, columns):
        accessor = tree["accessors"][tree["meshes"][0]["primitives"][0]["attributes"][name]]
        start = end + 8 + tree["bufferViews"][accessor["bufferView"]]["byteOffset"]
        return np.frombuffer(data, "<f4", columns * accessor["count"], start).reshape(-1, columns)

    tangents = attribute("TANGENT", 4)
    assert_allclose(tangents, np.column_stack([direction, np.ones(len(direction))]), atol=0.03)
    assert_allclose((tangents[:, :3] * attribute("NORMAL", 3)).sum(axis=1), 0, atol=1e-6)
    assert list(mmf.load(tmp_path / "frames.glb").vertex_attributes) == ["smoothest_direction"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda mesh: mmf.geodesic_distance(mesh), "none was given"),
        (lambda mesh: mmf.geodesic_distance(mesh, []), "none was given"),
        (lambda mesh: mmf.geodesic_distance(mesh, [1, 42]), "vertex 42, but the vertices go from 0 to 41"),
        (lambda mesh: mmf.geodesic_distance(mesh, [3.0, 5.0, 8.0]), "vertex numbers must be integers"),
        (lambda mesh: mmf.parallel_transport(mesh, [0, 1], [1, 0, 0]), "one vertex or one point"),
        (lambda mesh: mmf.parallel_transport(mesh, 0, mesh.vertices[0]), "normal to the surface"),
        (lambda mesh: mmf.parallel_transport(mesh, 0), "vector must be"),
        (lambda mesh: mmf.direction_field(mesh, align="boundary"), "this surface is closed"),
        (lambda mesh: mmf.direction_field(mesh, align="curvature"), "needs symmetry=2 or 4"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call(sphere(1))
