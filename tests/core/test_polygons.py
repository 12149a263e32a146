"""Values that were copied from quads and other polygons to their triangles."""

import numpy as np
import pytest
import pyvista
from scipy.spatial import SphericalVoronoi, Voronoi

import mmf_plugin as mmf
from tests.shapes import U, mesh_of, plane, relative_error, rms, rotation, sphere, unit


def fanned(points, cells, seed=0):
    """A mesh with each cell cut into a fan from a random corner, in random order, and the cell of each triangle."""
    rng = np.random.default_rng(seed)
    turned = [np.roll(cell, rng.integers(len(cell))) for cell in cells]
    rows = [(cell[0], cell[k], cell[k + 1], i) for i, cell in enumerate(turned) for k in range(1, len(cell) - 1)]
    rows = rng.permutation(np.array(rows))
    return mesh_of(points, rows[:, :3]), rows[:, 3]


def quads(count, jitter=0.0):
    corner = np.arange((count + 1) ** 2).reshape(count + 1, -1)[:-1, :-1].ravel()
    return np.array(plane(count, jitter).vertices), list(corner[:, None] + [0, count + 1, count + 2, 1])


def corner_means(points, cells):
    return np.array([points[cell].mean(axis=0) for cell in cells])


def centroids(mesh, cell):
    moments = [np.bincount(cell, mesh.area_faces * x) for x in mesh.triangles_center.T]
    return np.transpose(moments / np.bincount(cell, mesh.area_faces))


def gradient_error(mesh, values, exact=None):
    exact = U.gradient(np.array(mesh.vertices)) * [1, 1, 0] if exact is None else exact
    return relative_error(mmf.covariant_gradient(mesh, values, on="faces").gradient.vertices, exact)


@pytest.mark.parametrize("custom", ["mean of the corners", "centroid"])
def test_values_on_uneven_quads_converge_at_the_order(custom):
    found = []
    for count in (10, 40):
        points, cells = quads(count, 0.2)
        mesh, cell = fanned(points, cells)
        centres = centroids(mesh, cell) if custom == "centroid" else corner_means(points, cells)
        found.append(gradient_error(mesh, U(centres)[cell]))
    assert np.log2(found[0] / found[1]) / 2 > 3.5, found
    assert found[1] < 1e-5, found


def test_a_rotation_on_pyvistas_quads():
    plate = pyvista.Plane(i_resolution=12, j_resolution=12)
    plate.cell_data["w"] = rotation(np.array(plate.cell_centers().points, float))
    plate = plate.triangulate()
    result = mmf.covariant_div_curl(mesh_of(plate.points, plate.regular_faces), np.array(plate["w"]))
    np.testing.assert_allclose(result.div.vertices, 0, atol=1e-4)
    np.testing.assert_allclose(result.curl.vertices, 2, atol=1e-4)


@pytest.mark.parametrize("count", [6, 20])
def test_a_field_that_is_constant_along_rows_of_quads(count):
    points, cells = quads(count)
    mesh, cell = fanned(points, cells)
    height = corner_means(points, cells)[:, 1]
    assert gradient_error(mesh, (height**3)[cell], 3 * points**2 * [0, 1, 0]) < 1e-6


@pytest.mark.parametrize("share", [0.1, 0.8])
def test_quads_among_triangles(share):
    points, whole = quads(24, 0.1)
    is_quad = np.random.default_rng(0).random(len(whole)) < share
    cells = [
        c for quad, kept in zip(whole, is_quad, strict=True) for c in ([quad] if kept else [quad[:3], quad[[0, 2, 3]]])
    ]
    mesh, cell = fanned(points, cells)
    assert gradient_error(mesh, U(corner_means(points, cells))[cell]) < 1e-4


def test_voronoi_cells():
    diagram = Voronoi(plane(26, 0.3).vertices[:, :2])
    points = np.pad(diagram.vertices, ((0, 0), (0, 1)))
    inside = [r for r in diagram.regions if r and min(r) >= 0 and np.abs(points[r, :2] - 0.5).max() < 0.48]
    cells = [r if np.cross(*(points[r[1:3]] - points[r[0]]))[2] > 0 else r[::-1] for r in inside]
    used, numbers = np.unique(np.concatenate(cells), return_inverse=True)
    cells = np.split(numbers, np.cumsum([len(cell) for cell in cells])[:-1])
    mesh, cell = fanned(points[used], cells)
    at = np.array(mesh.vertices)
    error = mmf.covariant_gradient(mesh, U(centroids(mesh, cell))[cell]).gradient.vertices - U.gradient(at) * [1, 1, 0]
    inside = np.abs(at[:, :2] - 0.5).max(axis=1) < 0.35  # the ragged rim has too few cells for the full degree
    assert rms(error[inside]) < 1e-4
    assert np.abs(error).max() < 0.1


def test_a_boundary_layer_of_quads():
    points, cells = quads(40)
    points[:, 1] = (1e4 ** points[:, 1] - 1) / 1e4
    mesh, cell = fanned(points, cells)
    assert gradient_error(mesh, U(corner_means(points, cells))[cell]) < 1e-2


def test_quads_on_a_curved_surface_with_a_gap():
    flat, cells = quads(30, 0.1)
    points = unit(flat + np.array([-0.5, -0.5, 1]))
    mesh, cell = fanned(points, cells)
    spin = rotation(unit(corner_means(points, cells)))
    spin[[100, 101, 400]] = np.nan
    with pytest.warns(mmf.MeshWarning, match="missing"):
        curl = mmf.covariant_div_curl(mesh, spin[cell]).curl
    np.testing.assert_array_equal(np.isnan(curl.faces), np.isnan(spin[cell, 0]))
    assert relative_error(curl.vertices, 2 * points[:, 2]) < 1e-3


def test_true_triangles_with_equal_values_across_a_plane_of_symmetry_keep_their_accuracy():
    mesh = sphere(3)
    points = np.array(mesh.vertices)
    centres = mmf.Surface(mesh).position.faces
    values = (centres[:, 0] ** 2 + centres[:, 1]).round(12)
    assert np.equal(*values[mesh.face_adjacency].T).sum() > 10
    slope = points * [2, 0, 0] + [0, 1, 0]
    exact = slope - points * (slope * points).sum(axis=1, keepdims=True)
    unequal = values + 1e-12 * np.random.default_rng(0).normal(size=len(values))
    assert gradient_error(mesh, values, exact) < 1.1 * gradient_error(mesh, unequal, exact)


def rate_and_last(found):
    return np.log2(found[0] / found[1]), found[1]


def gradient_error_of_cells(grid, centres):
    grid.cell_data["u"] = U(centres)
    ours = mmf.covariant_gradient(grid, "u").gradient.vertices
    return relative_error(ours, U.gradient(np.array(grid.points)) * [1, 1, 0])


def quadratic_triangles(count):
    flat = plane(count, 0.2)
    points = np.vstack([flat.vertices, flat.vertices[flat.edges_unique].mean(axis=1)])
    cells = np.hstack([flat.faces, len(flat.vertices) + flat.faces_unique_edges])
    return pyvista.UnstructuredGrid({pyvista.CellType.QUADRATIC_TRIANGLE: cells}, points), flat.triangles_center


def quadratic_quads(count):
    points = np.array(plane(2 * count).vertices)
    row = 2 * count + 1
    first = np.arange(row**2).reshape(row, row)[:-1:2, :-1:2].reshape(-1, 1)
    cells = first + np.array([0, 2 * row, 2 * row + 2, 2, row, 2 * row + 1, row + 2, 1, row + 1])
    return pyvista.UnstructuredGrid({pyvista.CellType.BIQUADRATIC_QUAD: cells}, points), points[cells[:, -1]]


def hanging_nodes(count):
    """Three nodes hang on each cell of the coarse half's last row."""
    (coarse, large), (fine, small) = quads(count), quads(4 * count)
    cells = np.vstack([large, np.array(small) + len(coarse)])
    points = np.vstack([coarse, fine + np.array([1, 0, 0])])
    return pyvista.PolyData.from_regular_faces(points, cells).clean(), points[cells].mean(axis=1)


@pytest.mark.filterwarnings("ignore:Stitched")
@pytest.mark.parametrize("make", [quadratic_triangles, quadratic_quads, hanging_nodes])
def test_values_on_cells_with_nodes_on_their_edges_keep_the_order(make):
    rate, last = rate_and_last([gradient_error_of_cells(*make(count)) for count in (16, 32)])
    assert rate > 3.5
    assert last < 1e-5


@pytest.mark.parametrize("custom", ["generator", "mean of the corners"])
def test_values_on_the_hexagons_of_a_globe_keep_the_order(custom):
    found = []
    for subdivisions in (3, 4):
        diagram = SphericalVoronoi(np.array(sphere(subdivisions).vertices))
        diagram.sort_vertices_of_regions()
        points = diagram.vertices
        cells = [cell if np.linalg.det(points[cell[:3]]) > 0 else cell[::-1] for cell in diagram.regions]
        mesh, cell = fanned(points, cells)
        centres = diagram.points if custom == "generator" else unit(corner_means(points, cells))
        exact = U.gradient(points) - points * (U.gradient(points) * points).sum(axis=1, keepdims=True)
        found.append(gradient_error(mesh, U(centres)[cell], exact))
    rate, last = rate_and_last(found)
    assert rate > 2.5
    assert last < 1e-4


@pytest.mark.filterwarnings("ignore:Welded")
def test_values_written_at_each_cells_own_points_are_the_cells():
    points, cells = quads(12, 0.2)
    values = U(corner_means(points, cells))
    own_points = points[np.array(cells)].reshape(-1, 3)
    soup, cell = fanned(own_points, list(np.arange(len(own_points)).reshape(-1, 4)))
    at_points = mmf.covariant_gradient(soup, np.repeat(values, 4)).gradient.vertices
    np.testing.assert_allclose(at_points, mmf.covariant_gradient(soup, values[cell]).gradient.vertices)
    assert relative_error(at_points, U.gradient(own_points) * [1, 1, 0]) < 1e-3
