"""The curved surface: its accuracy, continuity, creases and guard."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import Delaunay

import mmf_plugin as mmf
from mmf_plugin.core.algebra import reference
from mmf_plugin.model.building import refitted
from mmf_plugin.model.surface import curved_mesh_of
from tests.shapes import annulus, grid, mesh_of, plane, rotation, sphere, unit


@pytest.mark.parametrize("degree", [1, 4, 12])
def test_reference_triangle_differentiates_and_integrates_its_degree(degree):
    element, (points, weights) = reference.triangle(degree), reference.quadrature(2 * degree)
    values = (element.nodes[:, 1] + 2 * element.nodes[:, 2]) ** degree
    slope = element.differentiated(element.basis(points), 0, 1) @ values
    assert slope == pytest.approx(2 * degree * (points[:, 1] + 2 * points[:, 2]) ** (degree - 1), abs=1e-7)
    assert weights @ points[:, 1] ** (2 * degree) == pytest.approx(1 / (2 * degree + 1) / (2 * degree + 2))


@pytest.mark.parametrize(("order", "ceiling"), [(2, 3e-6), (4, 3e-8), (6, 3e-9)])
def test_the_surface_converges(order, ceiling):
    gaps = [
        np.abs(np.linalg.norm(mmf.Surface(sphere(s, 0.2), order).position.faces, axis=1) - 1).mean() for s in (2, 3, 4)
    ]
    assert np.log2(gaps[0] / gaps[2]) / 2 > min(order + 1, 5.8), gaps
    assert gaps[2] < ceiling, gaps


def rough_ball():
    mesh = sphere(2, 0.2)
    return mesh_of(mesh.vertices * np.random.default_rng(3).uniform(0.8, 1.2, (len(mesh.vertices), 1)), mesh.faces)


def both_sides(mesh, field, t=0.37):
    """A field on each inner edge, as seen from its two faces."""
    corners, ends = mesh.faces[mesh.face_adjacency], mesh.face_adjacency_edges[:, None, None]
    weights = t * (corners == ends[..., 0]) + (1 - t) * (corners == ends[..., 1])
    return np.moveaxis(field.at(mesh.face_adjacency, weights), 1, 0)


@pytest.mark.parametrize("make", [rough_ball, lambda: trimesh.creation.cylinder(1, 2, sections=20)])
def test_the_surface_is_watertight_and_passes_through_the_vertices(make):
    mesh = make()
    position = mmf.Surface(mesh, 5).position
    np.testing.assert_allclose(*both_sides(mesh, position), atol=1e-13)
    np.testing.assert_allclose(position.vertices, mesh.vertices, atol=1e-13)


@pytest.mark.parametrize("on", ["vertices", "faces"])
def test_a_field_is_continuous_across_smooth_edges(on):
    mesh = rough_ball()
    values = np.sin(2 * (mesh.vertices if on == "vertices" else mesh.triangles_center))
    np.testing.assert_allclose(*both_sides(mesh, mmf.Surface(mesh, crease_angle=180).field(values)), atol=1e-12)


def test_the_guard_keeps_a_rough_surface_near_its_mesh_and_says_where():
    mesh = rough_ball()
    surface = mmf.Surface(mesh, 6, crease_angle=180)
    assert (
        np.linalg.norm(surface.position.faces - mesh.triangles_center, axis=1).max()
        < 0.3 * mesh.edges_unique_length.max()
    )
    assert (surface.normal.faces * mesh.face_normals).sum(axis=1).min() > 0.3
    assert f"lowered at {(surface.order < 6).sum()} vertices" in repr(surface)


@pytest.mark.parametrize("order", [3, 4, 6, 8])
@pytest.mark.parametrize("grading", [1e-9, 6])
def test_a_linear_function_is_exact_along_the_edge_of_a_grid(grading, order):
    mesh = plane(25)
    mesh.vertices[:, 1] = np.expm1(grading * mesh.vertices[:, 1]) / np.expm1(grading)
    gradient = mmf.covariant_gradient(mesh, mesh.vertices @ [2.0, -1.0, 0.0], order=order).gradient
    assert np.abs(gradient.vertices - [2, -1, 0]).max() < 1e-6


def test_a_projection_replaces_the_fit():
    surface = mmf.Surface(sphere(1), 10, projection=unit)
    assert surface.area == pytest.approx(4 * np.pi, rel=1e-10)
    assert (surface.order == 10).all()


@pytest.mark.parametrize("projection", [lambda x: x[:, :2], lambda x: x * np.nan, lambda x: x * [1, 1, -1]])
@pytest.mark.filterwarnings("ignore:projection moves")
def test_a_bad_projection_is_refused(projection):
    with pytest.raises(mmf.MeshError, match="projection"):
        mmf.Surface(sphere(1), projection=projection)


@pytest.mark.parametrize(
    ("mesh", "area", "tolerance"),
    [
        (trimesh.creation.box(), 6, 1e-10),
        (trimesh.creation.box().subdivide().subdivide(), 6, 1e-10),
        (plane(6, 0.2), 1, 1e-10),
        (trimesh.creation.cylinder(1, 2, sections=48), 6 * np.pi, 3e-5),
        (trimesh.creation.cylinder(1, 0.2, sections=48), 2.4 * np.pi, 3e-5),
        (trimesh.creation.cylinder(1, 10, sections=48), 22 * np.pi, 3e-5),
        (trimesh.creation.annulus(1, 2, 1, sections=48), 12 * np.pi, 3e-5),
        (annulus(48, 1), 3 * np.pi, 3e-5),
        (annulus(48, 5), 3 * np.pi, 3e-5),
    ],
)
@pytest.mark.parametrize("order", [4, 6])
def test_creases_corners_and_boundary_curves_give_the_true_area(mesh, area, tolerance, order):
    turned = mesh.copy().apply_transform(trimesh.transformations.rotation_matrix(1, [1, 2, 3]))
    for copy in (mesh, turned):
        assert mmf.Surface(copy, order).area == pytest.approx(area, rel=tolerance)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("height", [0.3, 1, 2])
def test_the_tip_of_a_cone_is_not_rounded(height, order):
    area = mmf.Surface(trimesh.creation.cone(1, height, 48), order).area
    assert area == pytest.approx(np.pi * (1 + np.hypot(1, height)), rel=5e-4)


def test_a_cylinder_saved_in_single_precision_is_still_round():
    mesh = trimesh.creation.cylinder(1, 2, sections=48, transform=trimesh.transformations.rotation_matrix(1, [1, 2, 3]))
    assert mmf.Surface(mesh_of(mesh.vertices.astype(np.float32), mesh.faces)).area == pytest.approx(6 * np.pi, rel=3e-5)


def test_a_shallow_corner_between_straight_edges_stays_a_corner():
    mesh = grid(lambda a, b: (a, b * (1 + 0.2 * np.abs(a - 0.5)), 0 * a), 10, 10)
    assert mmf.Surface(mesh).area == pytest.approx(1.05, rel=1e-12)


@pytest.mark.parametrize("sides", [10, 11, 12, 16])
def test_a_coarse_rim_bends_outward(sides):
    mesh = annulus(sides, 1)
    assert abs(mmf.Surface(mesh).area - 3 * np.pi) < 0.4 * abs(mesh.area - 3 * np.pi)


def test_a_jagged_rim_stays_straight():
    mesh = plane(12)
    mesh.vertices[:, 1] *= 1 + 0.01 * (-1) ** np.rint(12 * mesh.vertices[:, 0])
    np.testing.assert_allclose(mmf.covariant_div_curl(mesh, mesh.triangles_center).div.faces, 2)


def test_face_values_taken_at_the_flat_centres_do_little_harm_on_a_curved_rim():
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 3)) * [1, 1, 0]
    points = points[np.linalg.norm(points, axis=1) < 1]
    mesh = mesh_of(points, Delaunay(points[:, :2]).simplices)
    assert mmf.Surface(mesh).area > mesh.area
    assert np.abs(mmf.covariant_div_curl(mesh, mesh.triangles_center).div.faces - 2).max() < 0.05


def test_a_projection_onto_another_surface_is_noticed():
    with pytest.warns(mmf.MeshWarning, match="projection moves"):
        mmf.Surface(sphere(2), projection=lambda points: 2 * unit(points))


@pytest.mark.filterwarnings("ignore:.* normal to the surface, and div and curl leave it out")
def test_a_vertex_vector_on_a_crease_is_projected_onto_each_side():
    cube = trimesh.creation.box().subdivide()
    result = mmf.covariant_div_curl(cube, rotation(cube.vertices))
    np.testing.assert_allclose(result.curl.faces, 2 * cube.face_normals[:, 2], atol=1e-11)


def test_face_values_are_fitted_from_their_own_side():
    cube = trimesh.creation.box().subdivide().subdivide()
    rate = cube.face_normals @ [1.0, 2.0, 4.0]
    field = rate[:, None] * np.cross(cube.face_normals, cube.triangles_center)
    np.testing.assert_allclose(mmf.covariant_div_curl(cube, field).curl.faces, 2 * rate, atol=1e-9)


def test_a_field_keeps_its_order_where_the_geometry_is_lowered():
    mesh = annulus(10, 24)  # the inner rim's arcs would fold its thin faces, so they stay straight
    surface = mmf.Surface(mesh)
    x, y, _ = mesh.vertices.T
    assert surface.order.min() == 1
    gradient = mmf.covariant_gradient(surface, x * y).gradient.vertices
    assert np.median(np.abs(gradient[:, 0] - y)[surface.order == 1]) < 1e-8


def test_locate_finds_the_nearest_point_of_the_curved_surface():
    surface = mmf.Surface(sphere(3, 0.2))
    targets = unit(np.random.default_rng(0).normal(size=(500, 3)))
    np.testing.assert_allclose(surface.position.at(*surface.locate(1.02 * targets)), targets, atol=2e-5)


def test_a_surface_is_fitted_again_to_moved_vertices_with_its_faces_and_creases():
    can = trimesh.creation.cylinder(1, 2, 32).subdivide().subdivide()
    domain = curved_mesh_of(mmf.Surface(can)).domain
    stretched = refitted(domain, 4, domain.mesh.points * [1, 1, 3])
    np.testing.assert_array_equal(stretched.geometry.charts.of_corner, domain.geometry.charts.of_corner)
    fresh = mmf.Surface(can.copy().apply_scale([1, 1, 3]))
    assert stretched.areas.sum() == pytest.approx(fresh.area, rel=1e-3)
