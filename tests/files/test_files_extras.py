"""Colours, texture coordinates and metadata survive wherever a format holds them, and one warning lists the rest."""

import meshio
import numpy as np
import PIL.Image
import pymeshlab
import pytest
import pyvista
import trimesh
from vtkmodules.vtkIOGeometry import vtkOFFReader

import mmf_plugin as mmf
from mmf_plugin.errors import collecting_warnings
from mmf_plugin.files.saving import paraview_sees_arrays
from mmf_plugin.hosts import Extras, adapter, create
from tests.files.builders import SQUARE_OBJ, SQUARE_VTK, as_polydata, ball, load_bytes, square_ply, swirl

RNG = np.random.default_rng(0)
PARTS = {
    "vertex colours": {"colours": {"vertices": np.c_[RNG.integers(0, 256, (42, 3)), np.full(42, 255)].astype("u1")}},
    "transparency": {"colours": {"vertices": RNG.integers(0, 256, (42, 4), "u1")}},
    "face colours": {"colours": {"faces": RNG.integers(0, 256, (80, 4), "u1")}},
    "its texture coordinates": {"uv": RNG.integers(0, 64, (42, 2)) / 64},
    "corners": {"corner_uv": RNG.integers(0, 64, (80, 3, 2)) / 64},
    "field data": {"field_data": {"TimeValue": np.array([1.5]), "case": np.array(["A 17", "b" * 99])}},
    "comments": {"comments": ("patient 17 <left> & é", "units: mm")},
}
HOLDS = {suffix: set(PARTS) for suffix in ("ply", "vtk", "vtp", "vtu")} | {
    "obj": {"vertex colours", "its texture coordinates", "corners", "comments"},
    "off": {"vertex colours", "transparency", "face colours", "its texture coordinates", "comments"},
    "glb": {"vertex colours", "transparency", "its texture coordinates", "field data"},
    "stl": set(),
}
HOSTS = {"trimesh": lambda: None, "meshlab": pymeshlab.MeshSet, "pyvista": pyvista.PolyData}


def carrying(*parts, host="trimesh"):
    members = {}
    for part in parts:
        for member, value in PARTS[part].items():
            members[member] = members[member] | value if member in members else value
    return create(np.array(ball().vertices), np.array(ball().faces), {}, Extras(**members), into=HOSTS[host]())


def assert_carries(mesh, part):
    for member, expected in PARTS[part].items():
        found = getattr(adapter(mesh).extras(), member)
        np.testing.assert_equal(
            {key: found[key] for key in expected} if isinstance(expected, dict) else found, expected
        )


@pytest.mark.parametrize("suffix", HOLDS)
@pytest.mark.parametrize("part", PARTS)
def test_each_part_survives_or_is_named(tmp_path, suffix, part):
    with collecting_warnings() as said:
        mmf.save(carrying(part), tmp_path / f"a.{suffix}")
    if part in HOLDS[suffix]:
        assert not said
        mesh = mmf.load(tmp_path / f"a.{suffix}")
        assert_carries(mesh, part)
        assert not mesh.vertex_attributes | mesh.face_attributes
    else:
        (message,) = said
        assert part in message or (part, suffix) == ("transparency", "stl")


@pytest.mark.parametrize("suffix", ["ply", "vtk", "vtp", "vtu"])
@pytest.mark.parametrize("host", HOSTS)
def test_everything_at_once_through_every_host(tmp_path, suffix, host):
    parts = [part for part in PARTS if part != "vertex colours"]
    mmf.save(carrying(*parts, host=host), tmp_path / f"a.{suffix}")
    mmf.save(mmf.load(tmp_path / f"a.{suffix}", into=HOSTS[host]()), tmp_path / f"b.{suffix}")
    for part in parts:
        assert_carries(mmf.load(tmp_path / f"b.{suffix}"), part)


def test_one_warning_lists_everything(tmp_path):
    mesh = carrying(*PARTS)
    mesh.vertex_attributes["w"] = swirl(mesh.vertices)
    with pytest.warns(mmf.MeshWarning) as said:
        mmf.save(mesh, tmp_path / "a.stl")
    (warning,) = said
    assert all(part in str(warning.message) for part in ["'w'", "'case'", *(PARTS.keys() - {"transparency"})])


@pytest.mark.parametrize("suffix", HOLDS)
@pytest.mark.parametrize("dressed", [False, True])
def test_every_format_opens_in_the_programs_that_know_it(tmp_path, suffix, dressed):
    mesh = carrying("vertex colours", "its texture coordinates", "comments") if dressed else ball()
    mesh.vertex_attributes.update(w=swirl(mesh.vertices), small=np.arange(42, dtype="i2"), name=np.full(42, "a"))
    path = tmp_path / f"a.{suffix}"
    with collecting_warnings():
        mmf.save(mesh, path)
    areas = {}
    if suffix == "off" and not dressed:  # VTK and meshio know only plain OFF
        reader = vtkOFFReader()
        reader.SetFileName(str(path))
        reader.Update()
        areas["vtk"] = pyvista.wrap(reader.GetOutput()).area
    elif suffix != "off":
        opened = pyvista.read(path)
        areas["vtk"] = (opened.combine() if suffix == "glb" else opened).area
        assert ("w" in getattr(opened, "point_data", ())) == paraview_sees_arrays(path)
    if suffix not in ("vtk", "vtp", "vtu"):
        meshes = pymeshlab.MeshSet()
        meshes.load_new_mesh(str(path))
        areas["meshlab"] = meshes.get_geometric_measures()["surface_area"]
        areas["trimesh"] = trimesh.load_mesh(path, process=False).area
        if dressed and suffix != "stl":
            colours = np.rint(255 * meshes.current_mesh().vertex_color_matrix())
            np.testing.assert_array_equal(colours, PARTS["vertex colours"]["colours"]["vertices"])
    if suffix in ("ply", "vtu", "obj", "stl") or (suffix == "off" and not dressed):
        opened = meshio.read(path)
        areas["meshio"] = trimesh.Trimesh(opened.points[:, :3], opened.cells_dict["triangle"]).area
    assert areas == pytest.approx(dict.fromkeys(areas, mesh.area), rel=1e-6)


@pytest.mark.parametrize("suffix", ["ply", "obj"])
def test_meshlab_sees_the_seams_that_we_write(tmp_path, suffix):
    corner_uv = np.random.default_rng(1).random((80, 3, 2))
    mmf.save(create(ball().vertices, ball().faces, {}, Extras(corner_uv=corner_uv)), tmp_path / f"a.{suffix}")
    meshes = pymeshlab.MeshSet()
    meshes.load_new_mesh(str(tmp_path / f"a.{suffix}"))
    np.testing.assert_allclose(meshes.current_mesh().wedge_tex_coord_matrix(), corner_uv.reshape(-1, 2), atol=1e-6)


def test_the_corners_of_a_polygon_keep_their_texture_coordinates(tmp_path):
    text = "v 0 0 0\nv 4 0 0\nv 1 1 0\nv 0 4 0\nvt 0 0\nvt 4 0\nvt 1 1\nvt 0 4\nf 2/2 3/3 4/4 1/1\n"
    mesh = load_bytes(tmp_path, "a.obj", text)
    np.testing.assert_array_equal(adapter(mesh).extras().corner_uv, mesh.triangles[:, :, :2])


@pytest.mark.parametrize("suffix", ["vtk", "vtp", "vtu"])
def test_a_vtk_file_saved_in_place_looks_the_same_to_vtk(tmp_path, suffix):
    data = as_polydata(ball(w=swirl, n=np.array))
    data.lines = [2, 0, 1, 3, 4, 5, 6]
    data.verts = [1, 9]
    data.point_data["site"] = [f"site {k}" for k in range(42)]
    data.point_data["RGB"] = np.arange(126, dtype="u1").reshape(42, 3)
    data.active_texture_coordinates = np.array(data.points[:, :2])
    data.GetPointData().SetActiveNormals("n")
    data.GetPointData().SetActiveVectors("w")
    data.GetPointData().SetActiveScalars("RGB")
    data.GetPointData().GetArray("w").SetComponentName(1, "due north")
    data.cell_data["cell"] = np.arange(83.0)
    data.cell_data.set_array((np.arange(83) == 50).astype("u1") * 32, "vtkGhostType")
    data.field_data.update({"TimeValue": [1.5], "case": ["A17"], "frame": np.eye(3)})
    path = tmp_path / f"a.{suffix}"
    (data.cast_to_unstructured_grid() if suffix == "vtu" else data).save(path)

    with pytest.warns(mmf.MeshWarning, match="3 cells with no area"):
        mesh = mmf.load(path)
    mesh.face_attributes["new"] = np.ones(79)
    mmf.save(mesh, path)
    found = pyvista.read(path)
    order = np.argsort(found["cell"])
    assert [found.get_cell(k).point_ids for k in order] == [cell.point_ids for cell in data.cell]
    assert found.cell_data["vtkGhostType"][order].tolist() == data.cell_data["vtkGhostType"].tolist()
    assert np.isnan(found["new"]).sum() == 4
    assert set(found.point_data) == set(data.point_data)
    for name in data.point_data:
        np.testing.assert_array_equal(found.point_data[name], data.point_data[name])
    for name in data.field_data:
        np.testing.assert_array_equal(found.field_data[name], data.field_data[name])
    active = found.GetPointData()
    names = [
        array.GetName()
        for array in (active.GetScalars(), active.GetVectors(), active.GetNormals(), active.GetTCoords())
    ]
    assert names == ["RGB", "w", "n", "Texture Coordinates"]
    assert active.GetArray("w").GetComponentName(1) == "due north"


def test_a_legacy_title_stays_the_title_and_the_notes_still_apply(tmp_path):
    mesh = load_bytes(tmp_path, "a.vtk", SQUARE_VTK.replace("vtk output", "PatientData 17"))
    mesh.vertex_attributes["mask"] = np.ones(4, bool)
    mmf.save(mesh, tmp_path / "a.vtk")
    assert (tmp_path / "a.vtk").read_bytes().split(b"\n")[1] == b"PatientData 17"
    again = mmf.load(tmp_path / "a.vtk")
    assert (again.vertex_attributes["mask"].dtype, list(again.metadata["comments"])) == (bool, ["PatientData 17"])


RICH_PLY = """ply
format ascii 1.0
comment TextureFile skin.png
obj_info scanner 7
element vertex 3
property float x
property float y
property float z
property float nx
property float ny
property float nz
property uchar red
property uchar green
property uchar blue
property list uchar int views
element face 1
property list uchar int vertex_indices
property list uchar float texcoord
element edge 2
property int vertex1
property int vertex2
property list uchar short marks
end_header
0 0 0 0 0 1 255 0 0 1 5
1 0 0 0 0 1 0 255 0 2 6 7
0 1 0 0 0 1 0 0 255 0
3 0 1 2 6 0 0 1 0 0 1
0 1 1 4
1 2 2 5 6
"""


def test_a_ply_file_saved_in_place_keeps_every_element_and_property(tmp_path):
    def declared(text):
        lines = (
            text[: text.index(b"end_header")].decode().replace("double", "float").replace("short", "int").splitlines()
        )
        return sorted(line for line in lines if not line.startswith(("format", "comment mmf")))

    with pytest.warns(mmf.MeshWarning, match="'views'"):
        mesh = load_bytes(tmp_path, "a.ply", RICH_PLY)
    mmf.save(mesh, tmp_path / "a.ply")
    assert declared((tmp_path / "a.ply").read_bytes()) == declared(RICH_PLY.encode())
    with pytest.warns(mmf.MeshWarning, match="'views'"):
        again = mmf.load(tmp_path / "a.ply")
    np.testing.assert_equal(adapter(again).extras().other, adapter(mesh).extras().other)
    np.testing.assert_equal(adapter(again).read_many(), adapter(mesh).read_many())
    with pytest.warns(mmf.MeshWarning, match="'edge', 'views'"):
        mmf.save(mesh, tmp_path / "a.vtp")


def test_new_colours_are_shown_and_the_loaded_channels_are_kept(tmp_path):
    mesh = carrying("vertex colours")
    mesh.export(tmp_path / "a.ply")
    meshes = mmf.load(tmp_path / "a.ply", into=pymeshlab.MeshSet())
    mmf.save(meshes, tmp_path / "same.ply")
    assert (tmp_path / "same.ply").read_bytes().count(b" red") == 1
    assert_carries(trimesh.load_mesh(tmp_path / "same.ply", process=False), "vertex colours")
    meshes.compute_color_by_function_per_vertex(x="9", y="9", z="9")
    mmf.save(meshes, tmp_path / "grey.ply")
    again = mmf.load(tmp_path / "grey.ply")
    assert again.visual.vertex_colors.tolist() == [[9, 9, 9, 255]] * 42
    np.testing.assert_array_equal(again.vertex_attributes["red"], mesh.visual.vertex_colors[:, 0])


def test_obj_groups_materials_and_lines_stay_in_their_places(tmp_path):
    text = SQUARE_OBJ.replace("f 1 2 3", "l 1 3\nmtllib a.mtl\nusemtl red\nf 1 2 3 4\ng lid\nusemtl blue")
    with pytest.warns(mmf.MeshWarning, match="1 cell with no area"):
        mesh = load_bytes(tmp_path, "a.obj", text)
    mmf.save(mesh, tmp_path / "b.obj")
    expected = ["l 1 3", "mtllib a.mtl", "usemtl red", "f 1 2 3", "f 1 3 4", "g lid", "usemtl blue", "f 1 3 4"]
    assert (tmp_path / "b.obj").read_text().splitlines()[6:] == expected
    with pytest.warns(mmf.MeshWarning, match="groups and materials"):
        mmf.save(mesh, tmp_path / "a.vtp")


def test_elements_that_refer_to_old_numbers_are_not_written(tmp_path):
    mesh = load_bytes(tmp_path, "a.ply", square_ply(2, "element edge 1\nproperty int vertex1\n", "3\n"))
    mesh.update_faces([0])
    with pytest.warns(mmf.MeshWarning, match="renumbered"):
        mmf.save(mesh, tmp_path / "a.ply")
    assert b"edge" not in (tmp_path / "a.ply").read_bytes()


def test_a_texture_image_is_named_as_left_out(tmp_path):
    mesh = ball()
    mesh.visual = trimesh.visual.TextureVisuals(uv=mesh.vertices[:, :2], image=PIL.Image.effect_noise((8, 8), 50))
    mesh.export(tmp_path / "a.glb")
    for textured in mesh, mmf.load(tmp_path / "a.glb"):
        with pytest.warns(mmf.MeshWarning, match="texture image"):
            mmf.save(textured, tmp_path / "a.ply")


def test_field_data_that_a_format_cannot_hold_is_named(tmp_path):
    mesh = ball()
    mesh.metadata["field_data"] = {"long": np.zeros(200_000), "settings": {"a": 1}, "step": 3}
    with pytest.warns(mmf.MeshWarning, match="'long'.*'settings'"):
        mmf.save(mesh, tmp_path / "a.ply")
    assert mmf.load(tmp_path / "a.ply").metadata["field_data"] == {"step": [3]}


def test_a_pyvista_mesh_of_quads_is_saved_with_each_cells_values(tmp_path):
    plane = pyvista.Plane(i_resolution=2, j_resolution=1)
    plane.cell_data["tag"] = [4, 5]
    mmf.save(plane, tmp_path / "a.vtp")
    assert mmf.load(tmp_path / "a.vtp").face_attributes["tag"].tolist() == [4, 4, 5, 5]
    assert np.array_equal(pyvista.read(tmp_path / "a.vtp").active_texture_coordinates, plane.active_texture_coordinates)


def house():
    """A quad, a triangle and a concave pentagon."""
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 2], [2, 0], [1.5, 0.5], [2, 1]])
    mesh = pyvista.PolyData(np.c_[points, np.zeros(8)], [4, 0, 1, 2, 3, 3, 3, 2, 4, 5, 1, 5, 6, 7, 2])
    mesh.cell_data["w_0"] = [0.1, 0.2, 0.3]
    mesh.cell_data["w_1"] = [0.4, 0.5, 0.6]
    return mesh


@pytest.mark.parametrize("suffix", ["vtk", "vtp", "vtu", "pvd"])
def test_polygons_of_a_pyvista_mesh_stay_polygons(tmp_path, suffix):
    mesh = house()
    path = tmp_path / f"a.{suffix}"
    with collecting_warnings() as said:
        mmf.save(mesh, path)
    assert not said
    opened = pyvista.read(path)[0] if suffix == "pvd" else pyvista.read(path)
    assert [cell.point_ids for cell in opened.cell] == [cell.point_ids for cell in mesh.cell]
    assert opened.cell_data["w" if suffix == "pvd" else "w_0"].tolist() == [0.1, 0.2, 0.3]
    loaded = mmf.load(path)
    assert np.array_equal(loaded.faces, adapter(mesh).geometry()[1])
    assert loaded.face_attributes["w_1"].tolist() == [0.4, 0.4, 0.5, 0.6, 0.6, 0.6]


def test_cells_of_a_pyvista_mesh_that_are_not_written_are_named(tmp_path):
    with pytest.warns(mmf.MeshWarning, match="without its polygons"):
        mmf.save(house(), tmp_path / "a.ply")
    strip = pyvista.PolyData(house().points, strips=[4, 0, 1, 3, 2], lines=[2, 0, 4])
    with pytest.warns(mmf.MeshWarning, match="1 cell outside its surface.*its own cells"):
        mmf.save(strip, tmp_path / "a.vtp")


@pytest.mark.parametrize("host", HOSTS)
def test_polygons_and_normals_are_lost_only_by_saving_over_their_file(tmp_path, host):
    path = tmp_path / "a.obj"
    path.write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvn 0 0 1\nf 1//1 2//1 3//1 4//1\n")
    mesh = mmf.load(path, into=HOSTS[host]())
    with collecting_warnings() as said:
        mmf.save(mesh, tmp_path / "b.obj")
    assert not said
    with pytest.warns(mmf.MeshWarning, match="a.obj is saved without its normals and its quads"):
        mmf.save(mesh, path)


@pytest.mark.parametrize("suffix", ["stl", "glb"])
def test_single_precision_far_from_the_origin_is_reported(tmp_path, suffix):
    mmf.save(ball().apply_scale(1e6), tmp_path / f"a.{suffix}")
    far = ball().apply_translation([4e5, 5e6, 0])
    with pytest.warns(mmf.MeshWarning, match="single precision, which moves vertices by .*% of an edge"):
        mmf.save(far, tmp_path / f"a.{suffix}")
    mmf.save(far, tmp_path / "a.ply")
    mmf.load(tmp_path / "a.ply")
    far.export(tmp_path / "single.ply")
    with pytest.warns(mmf.MeshWarning, match="single precision, which may have moved"):
        mmf.load(tmp_path / "single.ply")
