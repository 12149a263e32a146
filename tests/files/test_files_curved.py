"""Lagrange triangles, as VTK itself evaluates them."""

import numpy as np
import pytest
import pyvista
import trimesh
from vtkmodules.vtkCommonCore import reference

import mmf_plugin as mmf

INSIDE = [0.53, 0.31, 0.16]


def rotating_sphere():
    mesh = trimesh.creation.icosphere(2)
    mesh.vertex_attributes["wind"] = np.cross([0, 0, 1], mesh.vertices)
    return mesh


def interpolated(grid, values):
    """VTK's value at the point `INSIDE` each cell."""
    found = []
    for k in range(grid.n_cells):
        cell = grid.GetCell(k)
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), [*INSIDE[1:], 0], [0.0] * 3, weights)
        found.append(weights @ np.asarray(values)[[cell.GetPointId(i) for i in range(len(weights))]])
    return np.array(found)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
def test_vtk_sees_the_same_surface_and_potential(tmp_path, order):
    parts = mmf.helmholtz_hodge_decomposition(rotating_sphere(), "wind", order=order)
    mmf.save(parts, tmp_path / "parts.vtu")
    grid = pyvista.read(tmp_path / "parts.vtu")
    assert set(grid.point_data) == set(parts.attributes)
    for values, field in (
        (grid.points, parts.surface.position),
        (grid["wind_stream_function"], parts.stream_function),
    ):
        np.testing.assert_allclose(interpolated(grid, values), field.at(grid["face"], INSIDE), atol=1e-11)


def test_a_curved_file_loads_as_the_flat_triangles_between_its_nodes(tmp_path):
    mmf.save(mmf.Surface(rotating_sphere()), tmp_path / "surface.vtu")
    fine = mmf.load(tmp_path / "surface.vtu")
    np.testing.assert_array_equal(fine.face_attributes["face"], np.repeat(np.arange(320), 16))
    assert (np.sum(fine.face_normals * fine.triangles_center, axis=1) > 0.99).all()
    assert fine.area == pytest.approx(4 * np.pi, rel=2e-3)


def test_a_mesh_is_fitted_and_its_labels_are_not(tmp_path):
    mesh = rotating_sphere()
    mesh.vertex_attributes["north"] = 7 * (mesh.vertices[:, 2] > 0)
    mesh.face_attributes["patch"] = np.arange(320) % 3
    mmf.save(mesh, tmp_path / "mesh.vtu", curved=True)
    grid = pyvista.read(tmp_path / "mesh.vtu")
    np.testing.assert_allclose(np.linalg.norm(grid.points, axis=1), 1, atol=1e-3)
    np.testing.assert_allclose(grid["wind"], np.cross([0, 0, 1], grid.points), atol=1e-3)
    assert set(grid["north"]) == {0, 7}
    assert grid["north"][grid.points[:, 2] > 0.3].all()
    np.testing.assert_array_equal(grid["patch"], mesh.face_attributes["patch"])


def test_series_tensors_and_frames_are_written(tmp_path):
    mesh = rotating_sphere()
    wind = mesh.vertex_attributes["wind"]
    mmf.save(mmf.covariant_derivative(mesh, np.stack([wind, 2 * wind]), name="w"), tmp_path / "a.vtu")
    found = mmf.load(tmp_path / "a.vtu").vertex_attributes
    assert found["w_0_derivative"].shape == (320 * 15, 3, 3)
    np.testing.assert_allclose(found["w_1_derivative"], 2 * found["w_0_derivative"], atol=1e-12)
    frames = mmf.compute_local_frames(mesh)
    mmf.save(frames, tmp_path / "a.vtu")
    np.testing.assert_array_equal(pyvista.read(tmp_path / "a.vtu")["frame_choice"], frames.choice)


def test_a_face_with_no_area_is_left_out(tmp_path):
    sphere = rotating_sphere()
    with pytest.warns(mmf.MeshWarning):
        surface = mmf.Surface((sphere.vertices, np.vstack([[0, 0, 1], sphere.faces])))
    mmf.save(surface, tmp_path / "a.vtu")
    grid = pyvista.read(tmp_path / "a.vtu")
    assert np.isfinite(grid.points).all()
    assert grid["face"].tolist() == list(range(1, 321))


def test_fibres_gaps_and_noise_are_written_as_they_are_and_without_a_warning(tmp_path):
    mesh = trimesh.creation.icosphere(3)
    random = np.random.default_rng(0)
    mesh.vertex_attributes["fibres"] = random.choice([-1.0, 1.0], (642, 1)) * [0, 0, 1]
    mesh.vertex_attributes["noisy"] = mesh.vertices[:, 2] + random.normal(0, 0.1, 642)
    mesh.vertex_attributes["gap"] = np.where(mesh.vertices[:, 2] > 0.9, np.nan, mesh.vertices[:, 0])
    mmf.save(mesh, tmp_path / "a.vtu", curved=True)
    grid = pyvista.read(tmp_path / "a.vtu")
    assert (np.abs(grid["fibres"]) == [0, 0, 1]).all()
    assert np.isnan(grid["gap"][grid.points[:, 2] > 0.95]).all()


def test_only_vtu_holds_curved_triangles(tmp_path):
    with pytest.raises(ValueError, match=r"ends in \.vtu"):
        mmf.save(mmf.Surface(rotating_sphere()), tmp_path / "a.ply")
