"""CAD parts keep their shape, and smooth shapes get no creases."""

import numpy as np
import pymeshlab
import pytest
import trimesh

import mmf_plugin as mmf
from mmf_plugin.core.mesh.creases import find_creases
from mmf_plugin.core.mesh.repair import checked, repair
from tests import shapes
from tests.shapes import mesh_of, rotation


def arc(radius, height, size, steps):
    """A fillet from a wall of this radius over to a flat top."""
    angles = np.linspace(0, np.pi / 2, steps + 1)
    return np.column_stack([radius - size + size * np.cos(angles), height + size * np.sin(angles)]).tolist()


PROFILES = {  # each has a wall of radius 1 from z = 0 to 2, and is no wider anywhere
    "chamfer of 5 degrees": [[0, 0], [1, 0], [1, 2], [0.99, 2.11], [0, 2.11]],
    "chamfer of 35 degrees": [[0, 0], [1, 0], [1, 2], [0.93, 2.1], [0, 2.1]],
    "two chamfers": [[0, -0.1], [0.95, -0.1], [1, 0], [1, 2], [0.95, 2.1], [0, 2.1]],
    "coarse fillet": [[0, 0], [1, 0], *arc(1, 2, 0.2, 3), [0, 2.2]],
    "fine fillet": [[0, 0], [1, 0], *arc(1, 2, 0.1, 24), [0, 2.1]],
    "two fillets": [[0, -0.1], *([r, 2 - z] for r, z in arc(1, 2, 0.1, 4)[::-1]), *arc(1, 2, 0.1, 4), [0, 2.1]],
    "dome": [[0, 0], [1, 0], *arc(1, 2, 1, 12)],
    "reducer": [[0, 0], [1, 0], [1, 2], [0.6, 4], [0.6, 6], [0, 6]],
    "two cones": [[0, 0], [1, 0], [1, 2], [0.8, 3], [0.3, 4], [0, 4]],
    "pencil": [[0, 0], [1, 0], [1, 2], [0, 5]],
    "open pipe": [[1, 0], [1, 2], [0.9, 2.3]],
}


@pytest.mark.parametrize("sections", [24, 96])
@pytest.mark.parametrize("name", PROFILES)
def test_the_wall_of_a_turned_part_stays_a_cylinder(name, sections):
    part = trimesh.creation.revolve(np.array(PROFILES[name], float), sections=sections)
    wall = (np.abs(part.face_normals[:, 2]) < 1e-6) & (part.triangles_center[:, 2] < 2)
    assert np.hypot(*mmf.refine(part, 1).vertices[:, :2].T).max() < 1.002
    shape = mmf.curvature(part)
    np.testing.assert_allclose(shape.k1.faces[wall], 1, atol=0.02)
    np.testing.assert_allclose(shape.k2.faces[wall], 0, atol=0.02)
    np.testing.assert_allclose(mmf.covariant_div_curl(part, rotation(part.vertices)).curl.faces[wall], 0, atol=0.01)


def test_a_part_saved_as_stl_in_any_pose_keeps_its_shape(tmp_path):
    part = trimesh.creation.revolve(np.array(PROFILES["two fillets"]), sections=48)
    pose = trimesh.transformations.rotation_matrix(1, [1, 2, 3], [5, 0, 9])
    part.apply_transform(pose).export(tmp_path / "part.stl")
    finer = mmf.refine(trimesh.load(tmp_path / "part.stl", process=False), 1)
    assert np.hypot(*finer.apply_transform(np.linalg.inv(pose)).vertices[:, :2].T).max() < 1.002


def test_the_flat_sides_of_a_box_with_rounded_edges_stay_flat():
    ball = trimesh.creation.uv_sphere(0.2, count=[9, 8]).vertices
    octants = [
        ball[(ball * signs > -1e-9).all(axis=1)] + signs for signs in 2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1
    ]
    box = trimesh.convex.convex_hull(np.vstack(octants))
    assert np.abs(mmf.refine(box, 2).vertices).max() < np.abs(box.vertices).max() + 1e-3


@pytest.mark.filterwarnings("ignore::mmf_plugin.MeshWarning")
@pytest.mark.parametrize("name", ["featuretype.stl", "chassis.off", "fandisk.off"])
def test_a_spinning_part_has_its_curl_inside_long_faces_too(data, name):
    part = shapes.largest_piece(data / name)
    missed = (
        mmf.covariant_div_curl(part, rotation(part.vertices - part.centroid)).curl.faces - 2 * part.face_normals[:, 2]
    )
    assert np.average(missed**2, weights=part.area_faces) ** 0.5 < 0.1  # the curl's range is 4


SMOOTH = {
    "ellipsoid": lambda: shapes.ellipsoid(3),
    "random points": lambda: shapes.hull_of(shapes.unit(np.random.default_rng(1).normal(size=(5000, 3)))),
    "globe": lambda: trimesh.creation.uv_sphere(count=[20, 100]),
    "stretched torus": lambda: shapes.torus(14, 120),
    "thin tube": lambda: shapes.tube(12, 200),
    "long tube": lambda: shapes.tube(200, 2),
    "corrugated sheet": lambda: shapes.grid(lambda a, b: (a, 0.02 * b, 0.05 * np.sin(15 * a)), 40, 10),
    "midpoints": lambda: shapes.torus(30, 14, 0.2).subdivide(),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_shape_has_no_seams(name):
    mesh = SMOOTH[name]()
    assert not find_creases(repair(*checked(mesh.vertices, mesh.faces), weld=True), 60).any()


def test_a_few_sharp_edges_in_a_tight_fold_are_no_crease_but_a_fading_ridge_is():
    def sharp_and_kept(height):
        mesh = shapes.grid(lambda a, b: (a, b, height(40 * a - 20, b)), 40, 40)
        found = find_creases(repair(*checked(mesh.vertices, mesh.faces), weld=True), 40)
        return np.count_nonzero(mesh.face_adjacency_angles > np.radians(40)), found.sum() // 2

    sharp, kept = sharp_and_kept(lambda x, y: 0.05 * np.exp(-((x / 2) ** 2) - (5 * y - 2.5) ** 2))
    assert sharp > kept == 0
    _, kept = sharp_and_kept(lambda x, y: -np.abs(x) / 50 * np.sin(np.pi * y) ** 0.25)
    assert kept > 30


@pytest.mark.parametrize(
    ("mesh", "euler"), [(shapes.sphere(5), 2), (shapes.torus(160, 64), 0)], ids=["sphere", "torus"]
)
def test_the_gauss_curvature_of_a_decimated_shape_integrates_to_its_topology(mesh, euler):
    bumps = 0.1 * np.sin(6 * mesh.vertices + 1).prod(axis=1, keepdims=True)
    ms = pymeshlab.MeshSet()
    ms.add_mesh(pymeshlab.Mesh(mesh.vertices + bumps * mesh.vertex_normals, mesh.faces))
    ms.meshing_decimation_quadric_edge_collapse(targetfacenum=1200, preservetopology=True, preservenormal=True)
    shape = mmf.curvature(mesh_of(ms.current_mesh().vertex_matrix(), ms.current_mesh().face_matrix()), crease_angle=180)
    assert shape.gauss.integral() / (2 * np.pi) == pytest.approx(euler, abs=0.05)
    np.testing.assert_allclose(shape.gauss.faces, shape.k1.faces * shape.k2.faces, atol=1e-9)
