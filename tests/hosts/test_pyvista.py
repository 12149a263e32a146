"""pyvista's surfaces, whose cells need not be triangles, as the third host."""

import pickle
from dataclasses import replace

import numpy as np
import pymeshlab as ml
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import mmf_plugin as mmf
from mmf_plugin import hosts
from mmf_plugin.hosts import adapter

pv = pytest.importorskip("pyvista")

BALL = trimesh.creation.icosphere(2)
TURN = trimesh.transformations.rotation_matrix(np.radians(40), [1, 0, 0])[:3, :3]


def unit(points):
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def wind(points):
    """A tangent field on the unit sphere, with div -2x and curl 2z."""
    points = unit(points)
    return np.cross([0, 0, 1], points) + np.array([1.0, 0, 0]) - points * points[:, :1]


def ball():
    mesh = pv.PolyData.from_regular_faces(np.array(BALL.vertices), np.array(BALL.faces))
    mesh.point_data["wind"] = wind(mesh.points)
    return mesh


def patch(count=13):
    """A one-layer grid of quads on the unit sphere, wound outward."""
    x, y = np.meshgrid(np.linspace(-0.5, 0.5, count), np.linspace(-0.4, 0.6, count + 2), indexing="ij")
    radius = np.sqrt(1 + x**2 + y**2)
    grid = pv.StructuredGrid(x / radius, y / radius, 1 / radius)
    grid.point_data["wind"] = wind(grid.points)
    return grid


def polydata(grid):
    quads = grid.cast_to_unstructured_grid().cells
    mesh = pv.PolyData(np.array(grid.points), quads)
    mesh.point_data["wind"] = grid.point_data["wind"]
    return mesh


def centres(mesh):
    return unit(mesh.cell_centers().points)


def test_the_three_filters_give_the_same_numbers_in_the_three_hosts():
    given = {("vertices", "wind"): wind(BALL.vertices)}
    stored = []
    for into in (None, ml.MeshSet(), pv.PolyData()):
        mesh = hosts.create(BALL.vertices, BALL.faces, given, into=into)
        mmf.clear_cache()
        mmf.compute_local_frames(mesh)
        mmf.covariant_div_curl(mesh, "wind")
        mmf.helmholtz_hodge_decomposition(mesh, "wind")
        stored.append(adapter(mesh).read_many())
    assert len(stored[0]) > 15
    for other in stored[1:]:
        assert set(other) == set(stored[0])
        for key, values in stored[0].items():
            assert_array_equal(other[key], values, err_msg=str(key))


@pytest.mark.parametrize("convert", [lambda grid: grid, polydata, pv.StructuredGrid.cast_to_unstructured_grid])
def test_quads_get_one_row_each_and_converge(convert):
    errors = []
    for count in (9, 17):
        mesh = convert(patch(count))
        mmf.covariant_div_curl(mesh, "wind")
        assert_allclose(mesh.point_data["wind_curl"], 2 * mesh.points[:, 2], atol=5e-3)
        errors.append(np.abs(mesh.cell_data["wind_div"] + 2 * centres(mesh)[:, 0]).max())
    assert errors[1] < min(errors[0] / 3, 2e-3), errors


def test_the_rest_of_the_mesh_is_untouched():
    mesh = polydata(patch())
    mesh.points = mesh.points.astype(np.float32)
    mesh.cell_data["region"] = np.arange(mesh.n_cells, dtype=np.int16)
    mesh.field_data["TimeValue"] = [1.5]
    mesh.set_active_scalars(None)
    before = mesh.copy()
    mmf.helmholtz_hodge_decomposition(mesh, "wind")
    assert (mesh.active_scalars_name, mesh.active_vectors_name) == (None, None)
    for table in (mesh.point_data, mesh.cell_data):
        for name in [name for name in table if name.startswith("wind_")]:
            table.remove(name)
    mesh.field_data.remove("mmf_results")
    assert mesh == before
    assert (mesh.points.dtype, mesh.cell_data["region"].dtype) == (np.float32, np.int16)


def test_frames_on_quads_are_orthonormal():
    mesh = patch()
    mmf.compute_local_frames(mesh, name="f")
    frames = np.stack([mesh.cell_data[f"f_e{k}"] for k in (1, 2, 3)], axis=1)
    assert_allclose(frames @ frames.transpose(0, 2, 1), np.broadcast_to(np.eye(3), frames.shape), atol=1e-12)


def test_cell_values_come_back_exactly_and_reach_the_triangles_as_a_file_s_do(tmp_path):
    mesh = polydata(patch())
    mesh.cell_data["flow"] = flow = wind(centres(mesh))
    mesh.save(tmp_path / "quads.vtp")
    host, loaded = adapter(mesh), mmf.load(tmp_path / "quads.vtp")
    assert_array_equal(host.geometry()[1], loaded.faces)
    assert_array_equal(host.read("flow", "faces"), loaded.face_attributes["flow"])
    host.write({("faces", "again"): host.read("flow", "faces")})
    assert_array_equal(mesh.cell_data["again"], flow)


def test_labels_lines_and_phases_are_not_averaged_within_a_cell():
    mesh = patch(21)
    host = adapter(mesh)
    vertices, faces = host.geometry()
    x = vertices[faces].mean(axis=1)[:, 0]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(faces), 1))
    phase = (9 * x + 0.2) % (2 * np.pi)
    host.write(
        {("faces", "label"): 5 + signs[:, 0], ("faces", "line"): signs * [0.6, 0.8, 0], ("faces", "phase"): phase}
    )
    assert set(mesh.cell_data["label"]) == {4, 6}
    assert_allclose(np.abs(mesh.cell_data["line"] @ [0.6, 0.8, 0]), 1)
    assert np.abs(np.angle(np.exp(1j * (mesh.cell_data["phase"] - 9 * centres(mesh)[:, 0] - 0.2)))).max() < 0.2


def test_lines_polygons_and_strips_keep_their_order_in_cell_data():
    points = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [2, 1, 0], [1, 1, 0], [0, 1, 0], [3, 0, 0], [3, 1, 0.0]])
    mesh = pv.PolyData(points, faces=[6, 0, 1, 2, 3, 4, 5], lines=[2, 0, 1], strips=[4, 3, 2, 7, 6], verts=[1, 0])
    mesh.cell_data["id"] = np.arange(4)
    host = adapter(mesh)
    assert_array_equal(host.read("id", "faces"), [2, 2, 2, 2, 3, 3])
    vertices, faces = host.geometry()
    host.write({("faces", "x"): vertices[faces].mean(axis=1)[:, 0], ("faces", "id"): host.read("id", "faces") + 10})
    assert_allclose(mesh.cell_data["x"], [np.nan, np.nan, 1, 2.5])
    assert_array_equal(mesh.cell_data["id"], [0, 1, 12, 13])


def test_ghost_cells_are_not_surface():
    mesh = pv.PolyData.from_regular_faces(np.array(BALL.vertices), np.vstack([BALL.faces[:50], BALL.faces]))
    mesh.cell_data["vtkGhostType"] = (np.arange(370) < 50).astype(np.uint8)
    mesh.point_data["wind"] = wind(mesh.points)
    plain = ball()
    for each in (mesh, plain):
        mmf.covariant_div_curl(each, "wind")
    assert np.isnan(mesh.cell_data["wind_div"][:50]).all()
    assert_array_equal(mesh.cell_data["wind_div"][50:], plain.cell_data["wind_div"])
    assert "vtkGhostType" not in adapter(mesh).names("faces")


@pytest.mark.parametrize("cast", ["copy", "cast_to_structured_grid", "cast_to_unstructured_grid"])
def test_a_volume_is_refused_with_a_remedy_that_works(cast):
    volume = getattr(pv.ImageData(dimensions=(3, 3, 3)), cast)()
    with pytest.raises(mmf.MeshError, match=r"is a volume.*extract_surface"):
        mmf.compute_local_frames(volume)
    assert len(adapter(volume.extract_surface(algorithm=None)).geometry()[1]) == 48


def test_blocks_are_refused_with_a_remedy():
    with pytest.raises(TypeError, match="combine"):
        adapter(pv.MultiBlock([ball()]))


def test_a_turn_that_leaves_vectors_behind_is_refused_and_one_that_takes_them_along_is_not():
    for along in (True, False):
        mesh = ball()
        adapter(mesh).read("wind", "vertices")
        mesh.rotate_x(40, transform_all_input_vectors=along, inplace=True)
        if along:
            assert_allclose(adapter(mesh).read("wind", "vertices"), wind(BALL.vertices) @ TURN.T, atol=1e-6)
    with pytest.raises(mmf.FieldError, match="turned"):
        adapter(mesh).read("wind", "vertices")
    mesh.point_data["wind"] = np.array(mesh.point_data["wind"])
    assert_array_equal(adapter(mesh).read("wind", "vertices"), wind(BALL.vertices))


def test_pyvista_s_own_interpolation_is_accepted():
    mesh = ball()
    mesh.cell_data["heat"] = centres(mesh)[:, 0]
    adapter(mesh).read_many()
    mesh.subdivide(1, inplace=True)
    assert len(adapter(mesh).read("heat", "faces")) == 1280


@pytest.mark.parametrize("inplace", [False, True])
@pytest.mark.parametrize(("method", "arguments"), [("subdivide", (1,)), ("decimate", (0.4,)), ("decimate_pro", (0.4,))])
def test_remeshing_in_a_block_resamples_and_projects(method, arguments, inplace):
    mesh = ball()
    mesh.cell_data["heat"] = centres(mesh)[:, 0]
    with mmf.keeping_attributes(mesh):
        made = getattr(mesh, method)(*arguments, inplace=inplace)
    assert (made is mesh, made.n_cells != 320) == (inplace, True)
    assert_allclose(np.linalg.norm(made.points, axis=1), 1, atol=2e-3)
    assert_allclose(made.point_data["wind"], wind(made.points), atol=5e-3)
    assert_allclose(made.cell_data["heat"], centres(made)[:, 0], atol=5e-3)


def test_a_chain_of_returned_meshes_is_followed_and_nothing_stays_patched():
    mesh, before = patch(), dict(vars(pv.PolyData))
    with mmf.keeping_attributes(mesh):
        surface = mesh.rotate_x(40).extract_surface(algorithm=None)
        made = surface.triangulate().subdivide(1)
        assert pickle.loads(pickle.dumps(made)).n_cells == 8 * mesh.n_cells
    assert dict(vars(pv.PolyData)) == before
    assert_allclose(made.point_data["wind"], wind(made.points @ TURN) @ TURN.T, atol=2e-4)
    assert_array_equal(mesh.point_data["wind"], wind(mesh.points))


def test_transfer_to_quads_and_back():
    source, target = ball(), patch()
    source.cell_data["heat"] = centres(source)[:, 0]
    target.clear_data()
    target.points = 1.01 * target.points
    shallow = target.copy(deep=False)
    mmf.transfer_attributes(source, target, project=True)
    assert_allclose(np.linalg.norm(target.points, axis=1), 1, atol=2e-3)
    assert_allclose(np.linalg.norm(shallow.points, axis=1), 1.01)
    assert_allclose(target.point_data["wind"], wind(target.points), atol=5e-3)
    assert_allclose(target.cell_data["heat"], centres(target)[:, 0], atol=5e-3)
    fine = trimesh.Trimesh(*adapter(patch(20)).geometry(), process=False)
    mmf.transfer_attributes(target, fine)
    assert_allclose(fine.vertex_attributes["wind"], wind(fine.vertices), atol=5e-3)


def test_east_and_north_by_cell_and_refinement():
    lon, lat = np.radians(np.meshgrid(np.arange(0, 91, 5.0), np.arange(10, 61, 5.0), indexing="ij"))
    grid = pv.StructuredGrid(np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat))
    grid.cell_data.update({"u": np.hypot(*centres(grid)[:, :2].T), "v": np.zeros(grid.n_cells)})
    for components in (("u", "v"), (grid["u"], grid["v"])):
        assert_allclose(mmf.from_east_north(grid, *components), np.cross([0, 0, 1], centres(grid)), atol=1e-3)
    grid.point_data["wind"] = wind(grid.points)
    finer = mmf.refine(grid)
    assert (type(finer), finer.n_cells) == (pv.PolyData, 8 * grid.n_cells)
    assert_allclose(finer.point_data["wind"], wind(finer.points), atol=1e-4)


def test_a_copy_through_the_protocol_has_the_same_arrays_in_the_same_roles():
    mesh = pv.Plane().triangulate()
    mesh.point_data["RGB"] = rgb = np.random.default_rng(0).integers(256, size=(mesh.n_points, 3), dtype="u1")
    host = adapter(mesh)
    extras = replace(host.extras(), colours={"vertices": np.insert(rgb, 3, 255, axis=1)})
    copy = host.derive(*host.geometry(), host.read_many(), extras)
    assert sorted(copy.array_names) == sorted(mesh.array_names)
    assert (copy.active_scalars_name, copy.point_data.active_normals_name) == ("RGB", "Normals")
    assert_array_equal(copy.active_texture_coordinates, mesh.active_texture_coordinates)


def test_saving_keeps_every_array(tmp_path):
    mesh = polydata(patch())
    mesh.cell_data["region"] = np.arange(mesh.n_cells)
    mesh.point_data["inside"] = mesh.points[:, 0] > 0
    mmf.save(mesh, tmp_path / "saved.vtp")
    loaded = mmf.load(tmp_path / "saved.vtp")
    assert_array_equal(loaded.face_attributes["region"], np.repeat(np.arange(mesh.n_cells), 2))
    assert_array_equal(loaded.vertex_attributes["inside"], mesh.point_data["inside"])
