"""What a block does to a mesh's shape, and how vectors follow a change of shape."""

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin.chaining.projecting import safely_moved
from mmf_plugin.core.mesh.boxes import BoxTree
from mmf_plugin.hosts import adapter
from tests import shapes
from tests.chaining.test_random_chains import EDITS, TWIST, WALL, edited, faults, in_host, plain, shell, twisted
from tests.shapes import unit

RESHAPINGS = {
    "trimesh Loop": ("trimesh", EDITS["trimesh"]["reshape Loop"]),
    "trimesh Taubin": ("trimesh", EDITS["trimesh"]["reshape Taubin"]),
    "pymeshlab Loop": ("pymeshlab", EDITS["pymeshlab"]["reshape Loop"]),
    "pymeshlab butterfly": ("pymeshlab", lambda ms: ms.meshing_surface_subdivision_butterfly(iterations=1)),
    "pymeshlab Doo-Sabin": ("pymeshlab", lambda ms: ms.meshing_surface_subdivision_doo_sabin()),
    "pymeshlab Laplacian": ("pymeshlab", lambda ms: ms.apply_coord_laplacian_smoothing(stepsmoothnum=3)),
    "pyvista butterfly": ("pyvista", lambda mesh: mesh.subdivide(1, subfilter="butterfly")),
    "pyvista Laplacian": ("pyvista", lambda mesh: mesh.smooth(n_iter=10, relaxation_factor=0.3)),
}


def normals_of(mesh, on="vertices"):
    return unit(getattr(mmf.Surface(mesh, fairing=0).normal, on))


def along(vectors, normals):
    return (vectors * normals).sum(axis=1)


@pytest.mark.parametrize(("host", "edit"), RESHAPINGS.values(), ids=RESHAPINGS)
def test_a_smoother_shape_is_the_library_s_and_only_its_own_vectors_turn(host, edit):
    ball = shapes.sphere(3, 0.2)
    lumpy = shapes.mesh_of(ball.vertices * (1 + 0.08 * np.sin(7 * ball.vertices[:, :1])), ball.faces)
    normals = normals_of(lumpy)
    given = {"flow": np.cross(normals, [0.3, 0.5, 0.8]), "outward": normals, "gravity": 0 * normals + [0, 0, -9.8]}
    mesh = in_host(host, lumpy.vertices, lumpy.faces, {("vertices", name): rows for name, rows in given.items()})
    with mmf.keeping_attributes(mesh):
        mesh = edited(edit, mesh)
    assert_array_equal(plain(mesh).vertices, plain(edited(edit, in_host(host, lumpy.vertices, lumpy.faces))).vertices)
    flow, outward, gravity = (adapter(mesh).read(name, "vertices") for name in given)
    assert shapes.rms(along(flow, normals_of(mesh))) < 0.01
    assert shapes.rms(outward - normals_of(mesh)) < 0.02
    assert_allclose(gravity, 0 * gravity + [0, 0, -9.8], atol=1e-9)


@pytest.mark.parametrize("seen", [True, False], ids=["by a filter", "by assignment"])
def test_taking_the_noise_out_of_a_scan_puts_none_into_its_field(seen):
    ball = shapes.sphere(3)
    scan = shapes.mesh_of(ball.vertices * np.random.default_rng(0).normal(1, 0.02, (642, 1)), ball.faces)
    scan.vertex_attributes["wind"] = shapes.rotation(ball.vertices)
    with mmf.keeping_attributes(scan):
        if seen:
            trimesh.smoothing.filter_taubin(scan, iterations=20)
        else:
            scan.vertices = ball.vertices
    assert_array_equal(scan.vertex_attributes["wind"], shapes.rotation(ball.vertices))


def test_vectors_follow_a_twist_at_high_order():
    errors = []
    for level in (3, 4):
        ball = shapes.sphere(level, 0.2)
        points = np.array(ball.vertices)
        flow = np.cross([1, 2, 3], points)
        ball.vertex_attributes.update(flow=flow, stress=points[:, :, None] * points[:, None])
        with mmf.keeping_attributes(ball):
            ball.vertices = twisted(points)
        # The twist's derivative turns a vector as it does the point, and adds the turn between two heights.
        turned = twisted(np.column_stack([flow[:, :2], points[:, 2]]))
        turned[:, 2] = flow[:, 2]
        exact = unit(turned + TWIST * flow[:, 2:] * shapes.rotation(ball.vertices))
        errors.append(shapes.rms(ball.vertex_attributes["flow"] - exact * np.linalg.norm(flow, axis=1)[:, None]))
        assert_allclose(ball.vertex_attributes["stress"], ball.vertices[:, :, None] * ball.vertices[:, None], atol=1e-3)
    assert np.log2(errors[0] / errors[1]) > 3.5, errors


def test_a_sheet_s_vectors_follow_when_it_is_rolled_up():
    sheet = shapes.plane(12, 0.2)
    axes = {name: np.tile(axis, (169, 1)) for name, axis in zip("xyz", np.eye(3), strict=True)}
    mesh = in_host("pyvista", sheet.vertices, sheet.faces, {("vertices", name): rows for name, rows in axes.items()})
    angle, y, zero = (np.array(sheet.vertices) * [2, 1, 0]).T
    mesh["shift"] = np.column_stack([np.sin(angle) / 2, y, (1 - np.cos(angle)) / 2]) - sheet.vertices
    with mmf.keeping_attributes(mesh):
        rolled = mesh.warp_by_vector("shift")
    assert_allclose(rolled["x"], np.column_stack([np.cos(angle), zero, np.sin(angle)]), atol=2e-3)
    assert_allclose(rolled["y"], axes["y"], atol=2e-3)
    assert_allclose(rolled["z"], np.column_stack([-np.sin(angle), zero, np.cos(angle)]), atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*out of date")
@pytest.mark.parametrize(
    "edit", ["remesh finer", "remesh coarser", "reshape Loop", "reshape Taubin", "twist", "stretch"]
)
def test_frames_stay_orthonormal_and_tangent(edit):
    mesh = shapes.ellipsoid(3)
    mmf.compute_local_frames(mesh)
    with mmf.keeping_attributes(mesh):
        mesh = edited(EDITS["trimesh"].get(edit, lambda mesh: mesh.apply_scale([1.3, 1, 0.8])), mesh)
    frames = np.stack([mesh.face_attributes[f"frame_e{k}"] for k in (1, 2, 3)], axis=1)
    assert_allclose(frames @ frames.swapaxes(1, 2) - np.eye(3), 0, atol=1e-12)
    assert shapes.rms(frames[:, 2] - normals_of(mesh, "faces")) < 0.01


def test_a_twist_that_keeps_the_area_outdates_a_curl():
    ball = shapes.sphere(2)
    mmf.covariant_div_curl(ball, shapes.rotation, name="spin")
    with pytest.warns(mmf.MeshWarning, match="size or shape.*spin_curl"), mmf.keeping_attributes(ball):
        ball.vertices = twisted(ball.vertices)


@pytest.mark.parametrize("radius", [1, 1 - WALL])
def test_each_side_of_a_thin_wall_gives_its_own_values_and_shape(radius):
    source = shell()[0]
    source.vertex_attributes["radius"] = np.linalg.norm(source.vertices, axis=1)
    target = shapes.fibonacci_sphere(500).apply_scale(1 - WALL / 2)
    if radius < 1:
        target.invert()
    mmf.transfer_attributes(source, target, project=True)
    assert_allclose(target.vertex_attributes["radius"], radius)
    assert_allclose(np.linalg.norm(target.vertices, axis=1), radius, atol=WALL / 10)


def test_a_target_that_is_wound_the_other_way_takes_the_nearest_side():
    def lens(mesh):
        return mesh.apply_scale([1, 1, 0.3])

    source, target = lens(shapes.sphere(3)), lens(shapes.fibonacci_sphere(3000))
    source.vertex_attributes["height"] = source.vertices[:, 2].copy()
    target.invert()
    mmf.transfer_attributes(source, target)
    assert_allclose(target.vertex_attributes["height"], target.vertices[:, 2], atol=0.01)


def test_projection_stops_short_of_another_part():
    """A plate passes between a coarse ball's flat faces and the sphere through its vertices."""
    ball = shapes.sphere(1)
    top = ball.triangles_center[0]
    plate = shapes.mesh_of(1.01 * top + 0.6 * (ball.triangles[0] - top), [[0, 1, 2]])
    both = ball + plate
    with mmf.keeping_attributes(both):
        finer = both.subdivide(iterations=2)
    assert not faults(finer).any()
    assert np.mean(np.abs(np.linalg.norm(finer.vertices, axis=1) - 1) < 0.01) > 0.9


def test_a_move_that_would_fold_a_sheet_is_taken_back_alone():
    sheet = shapes.plane(6)
    points = np.array(sheet.vertices)
    wanted = points + np.array([0, 0, 0.01])
    wanted[24, 0] += 0.25
    moved = safely_moved(points, np.array(sheet.faces), wanted)
    assert (shapes.mesh_of(moved, sheet.faces).face_normals[:, 2] > 0.9).all()
    assert_array_equal(moved[points[:, 1] < 0.3], wanted[points[:, 1] < 0.3])


def test_projection_opens_no_crack_at_a_hanging_vertex():
    ball = shapes.sphere(2)
    with mmf.keeping_attributes(ball):
        finer = ball.subdivide(np.flatnonzero(ball.triangles_center[:, 2] > 0.3))
    with pytest.warns(mmf.MeshWarning, match="Stitched"):
        assert mmf.harmonic_basis(finer) == []
    assert np.linalg.norm(finer.vertices[finer.vertices[:, 2] > 0.7], axis=1).min() > 0.998


def test_the_copies_of_a_vertex_move_together_or_not_at_all():
    sheet = shapes.plane(4)
    soup = sheet.triangles.reshape(-1, 3) + 1e-12 * np.random.default_rng(0).normal(size=(96, 3))
    wanted = soup + np.array([0, 0, 0.01])
    wanted[40] = soup[40]
    moved = trimesh.Trimesh(safely_moved(soup, np.arange(96).reshape(-1, 3), wanted), np.arange(96).reshape(-1, 3))
    assert sorted(moved.vertices[:, 2].round(9)) == [0] + [0.01] * 24


def test_crease_angle_says_which_edges_stay_sharp():
    prism = trimesh.creation.revolve(np.array([(0, 0), *((1, z) for z in range(5)), (0, 4)]), sections=12)
    for options, radius in (({}, 1), ({"crease_angle": 20}, np.cos(np.pi / 12))):
        with mmf.keeping_attributes(prism, **options):
            finer = prism.subdivide()
        other = prism.subdivide()
        mmf.transfer_attributes(prism, other, project=True, **options)
        for mesh in (finer, other):
            wall = mesh.vertices[np.abs(mesh.vertices[:, 2] - 2) < 1.9]
            assert np.hypot(*wall[:, :2].T).min() == pytest.approx(radius, abs=0.005)
    with pytest.raises(ValueError, match="crease_angle"), mmf.keeping_attributes(ml.MeshSet(), crease_angle=-1):
        pass


@pytest.mark.parametrize("count", [0, 1, 5, 300])
def test_the_tree_finds_the_boxes_that_touch(count):
    rng = np.random.default_rng(count)
    low, other_low = rng.random((count, 3)), rng.random((40, 3))
    high, other_high = low + rng.random((count, 3)) ** 3, other_low + rng.random((40, 3))
    touching = ((low <= other_high[:, None]) & (other_low[:, None] <= high)).all(axis=2)
    found = np.column_stack(BoxTree(low, high).overlapping(other_low, other_high))
    assert sorted(found.tolist()) == np.argwhere(touching).tolist()
