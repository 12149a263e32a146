"""What other readers open is read as they read it, and a refusal names the true cause."""

import gzip
import shutil
import struct
import tarfile
import zipfile

import numpy as np
import pymeshlab
import pytest
import pyvista
import trimesh
from vtkmodules import vtkIOParallelXML, vtkIOXML
from vtkmodules.vtkFiltersParallel import vtkExtractPolyDataPiece

import mmf_plugin as mmf
from tests.files.builders import (
    CORNERS,
    LEGACY,
    SQUARE_OBJ,
    SQUARE_OFF,
    SQUARE_VTK,
    TRIANGLES,
    as_polydata,
    ball,
    load_bytes,
    square_ply,
    square_vtp,
    swirl,
)

WITH_ARRAYS = (
    f"{SQUARE_VTK}POINT_DATA 4\nSCALARS s float 1\nLOOKUP_TABLE default\n1 2 3 4\nFIELD f 1\nt 1 4 int\n5 6 7 8\n"
)
SQUARE_STL = (
    trimesh.Trimesh(np.loadtxt(CORNERS.splitlines()), [[0, 1, 2], [0, 2, 3]]).export(file_type="stl_ascii") + "\n"
)
TEXT_FILES = {
    "a.vtk": SQUARE_VTK,
    "a.vtp": '<?xml version="1.0" encoding="UTF-16"?>\n' + square_vtp(),
    "a.ply": square_ply(),
    "a.obj": SQUARE_OBJ,
    "a.off": SQUARE_OFF,
    "a.stl": SQUARE_STL,
}


@pytest.mark.parametrize("seed", range(12))
def test_a_legacy_file_may_break_its_lines_anywhere(tmp_path, seed):
    rng = np.random.default_rng(seed)
    start = WITH_ARRAYS.index("DATASET")
    words = WITH_ARRAYS[start:].replace("float 1", "float 1" if seed % 2 else "float").split()
    text = WITH_ARRAYS[:start] + "".join(word + rng.choice([" ", "\n", "\t", " \r\n\n"]) for word in words) + "\n"
    mesh = load_bytes(tmp_path, "a.vtk", text.replace("POINTS", "points"))
    assert mesh.area == 1
    assert {name: values.tolist() for name, values in mesh.vertex_attributes.items()} == {
        "s": [1, 2, 3, 4],
        "t": [5, 6, 7, 8],
    }


@pytest.mark.parametrize("name", TEXT_FILES)
@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-8-sig"])
def test_wide_text(tmp_path, name, encoding):
    assert load_bytes(tmp_path, name, TEXT_FILES[name].replace("\n", "\r\n").encode(encoding)).area == 1


@pytest.mark.parametrize("padding", [b"\0" * 300, b"\x1a", b"\r\n\n "])
def test_padding_after_the_data(tmp_path, padding):
    for name, text in TEXT_FILES.items():
        assert load_bytes(tmp_path, name, text.encode() + padding).area == 1
    for name in "b.ply", "b.vtk", "b.vtu", "b.stl":
        mmf.save(ball(), tmp_path / name)
        assert len(load_bytes(tmp_path, name, (tmp_path / name).read_bytes() + padding).faces) == 80


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "types_first.vtk",
            SQUARE_VTK.replace("POLYDATA", "UNSTRUCTURED_GRID").replace("POLYGONS", "CELL_TYPES 2 5 5 CELLS"),
        ),
        ("empty_sections.vtk", SQUARE_VTK + "LINES 0 0\nCELL_DATA 2\nFIELD f 2\nNULL_ARRAY\nnone 1 0 float\n"),
        ("metadata_last.vtk", SQUARE_VTK + "METADATA\nINFORMATION 1\nNAME A LOCATION B\nDATA 2 0 1 \n\n"),
        ("comment_at_the_end.vtp", square_vtp() + "<!-- solver 1.0 -->\n"),
        ("empty_piece.vtp", square_vtp().replace("<Piece", '<Piece NumberOfPoints="0"/><Piece')),
        ("odd_field_data.vtp", square_vtp(field_data='<FieldData><Array type="Variant" Name="v"/></FieldData>')),
        ("no_strips.ply", square_ply(more_header="element tristrips 0\nproperty list int int vertex_indices\n")),
        ("bare_element.ply", square_ply(more_header="element camera 1\n")),
        ("old_mac.ply", square_ply().replace("\n", "\r")),
        ("no_keyword.off", SQUARE_OFF.removeprefix("OFF\n")),
        ("edges.off", SQUARE_OFF.replace("4 2 0", "4 2 1") + "0 1\n"),
        ("glued.off", SQUARE_OFF.replace("OFF\n", "OFF")),
        ("broken_texture.obj", SQUARE_OBJ.replace("f 1 2 3", "vt 0 0\nf 1/9 2/9 3/9")),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_unusual_but_valid_files(tmp_path, name, text):
    assert load_bytes(tmp_path, name, text).area == 1


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ply", square_ply(faces=3, more_rows="2 0 1\n")),
        ("a.off", SQUARE_OFF.replace("4 2 0", "4 3 0") + "1 0\n"),
        ("a.obj", SQUARE_OBJ + "f 1 2\n"),
        ("a.vtk", SQUARE_VTK.replace("2 8", "3 11") + "2 0 1\n"),
    ],
    ids=range(4),
)
def test_a_face_with_too_few_corners_is_left_out(tmp_path, name, text):
    with pytest.warns(mmf.MeshWarning, match="1 cell with no area"):
        assert load_bytes(tmp_path, name, text).faces.tolist() == [[0, 1, 2], [0, 2, 3]]


@pytest.mark.parametrize("word", ["nan", "-inf", "1.#QNAN", "-1.#IND00", "-nan(ind)", "1.#INF", "1e300"])
def test_an_unused_vertex_may_be_anything(tmp_path, word):
    more = f"{CORNERS}{word} 0 0\n"
    for name, text in {
        "a.vtk": SQUARE_VTK.replace("POINTS 4", "POINTS 5").replace(CORNERS, more),
        "a.ply": square_ply().replace("vertex 4", "vertex 5").replace(CORNERS, more),
        "a.off": SQUARE_OFF.replace("4 2", "5 2").replace(CORNERS, more),
        "a.obj": f"{SQUARE_OBJ}v {word} 0 0\n",
    }.items():
        mesh = load_bytes(tmp_path, name, text)
        assert mesh.area == 1
        assert not abs(mesh.vertices[4, 0]) < 1e299


def test_an_unused_vertex_that_is_not_a_number_goes_into_every_host(tmp_path):
    text = f"{SQUARE_OBJ}v nan 0 0\n"
    assert load_bytes(tmp_path, "a.obj", text, into=pymeshlab.MeshSet()).current_mesh().vertex_number() == 5
    assert load_bytes(tmp_path, "a.obj", text, into=pyvista.PolyData()).n_points == 5


def test_a_binary_stl_with_no_count_or_a_misleading_title(tmp_path):
    mmf.save(ball(), tmp_path / "a.stl")
    facets = (tmp_path / "a.stl").read_bytes()[84:]
    assert len(load_bytes(tmp_path, "a.stl", bytes(84) + facets).faces) == 80
    assert len(load_bytes(tmp_path, "a.stl", b"solid".ljust(80) + struct.pack("<I", 80) + facets + b"\n").faces) == 80


@pytest.mark.parametrize("colours", [False, True])
def test_meshlabs_own_off(tmp_path, colours):
    meshes = pymeshlab.MeshSet()
    meshes.create_sphere(subdiv=1)
    if colours:
        meshes.compute_color_by_function_per_vertex(x="255", y="128*(x>0)", z="1")
        meshes.compute_color_by_function_per_face(r="0", g="1", b="7")
        meshes.compute_texcoord_by_function_per_vertex(u="x", v="2")
    meshes.save_current_mesh(str(tmp_path / "a.off"))
    expected = meshes.current_mesh()
    found = mmf.load(tmp_path / "a.off", into=(other := pymeshlab.MeshSet())) and other.current_mesh()
    np.testing.assert_allclose(found.vertex_matrix(), expected.vertex_matrix(), atol=1e-5)
    np.testing.assert_array_equal(found.face_matrix(), expected.face_matrix())
    if colours:
        np.testing.assert_array_equal(found.vertex_color_matrix(), expected.vertex_color_matrix())
        np.testing.assert_array_equal(found.face_color_matrix(), expected.face_color_matrix())
        np.testing.assert_allclose(found.vertex_tex_coord_matrix(), expected.vertex_tex_coord_matrix(), atol=1e-5)


def test_off_as_specified_has_the_normal_before_the_colour(tmp_path):
    rows = "".join(f"{line} 0 0 1 1.0 0.2 0 1\n" for line in CORNERS.splitlines())
    mesh = load_bytes(tmp_path, "a.off", f"CNOFF\n4 2 0\n{rows}{TRIANGLES}")
    assert mesh.visual.vertex_colors.tolist() == [[255, 51, 0, 255]] * 4


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("width", [1, 3])
def test_active_bytes_stay_bytes(tmp_path, binary, width):
    data = as_polydata(ball(3))
    data["region"] = (np.arange(642 * width) % 256).astype("u1").reshape(642, width).squeeze()
    data.save(tmp_path / "a.vtk", binary=binary)
    np.testing.assert_array_equal(mmf.load(tmp_path / "a.vtk").vertex_attributes["region"], data["region"], strict=True)


def test_signed_letters_of_a_string(tmp_path):
    text = square_vtp('<Array type="String" Name="s" format="ascii">-61 -87 0 195 169 0 0 97 0</Array>')
    assert load_bytes(tmp_path, "a.vtp", text).vertex_attributes["s"].tolist() == ["é", "é", "", "a"]


def test_arrays_that_share_a_name_are_numbered_round_the_others(tmp_path):
    arrays = "".join(f"{name} 1 4 int\n{k} {k} {k} {k}\n" for k, name in enumerate(["s", "s", "s_2", "s"]))
    found = load_bytes(tmp_path, "a.vtk", f"{SQUARE_VTK}POINT_DATA 4\nFIELD f 4\n{arrays}").vertex_attributes
    assert {name: values[0] for name, values in found.items()} == {"s": 0, "s_3": 1, "s_2": 2, "s_4": 3}


def test_time_steps_in_one_file_as_vtk_writes_them(tmp_path):
    data = as_polydata(ball(w=swirl))
    writer = vtkIOXML.vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetFileName(str(tmp_path / "a.vtp"))
    writer.SetNumberOfTimeSteps(3)
    writer.Start()
    for step in range(3):
        data["w"][:] = step * swirl(data.points)
        writer.WriteNextTime(step / 4)
    writer.Stop()
    mesh = mmf.load(tmp_path / "a.vtp")
    assert list(mesh.vertex_attributes) == ["w_0", "w_1", "w_2"]
    np.testing.assert_array_equal(mesh.vertex_attributes["w_2"], 2 * swirl(mesh.vertices))
    assert mesh.metadata["field_data"]["times"].tolist() == [0, 0.25, 0.5]


@pytest.mark.parametrize("name", ["a.vtp", "a.pvtp"])
def test_ghost_cells_are_not_surface(tmp_path, name):
    pieces = vtkExtractPolyDataPiece()
    pieces.SetInputData(as_polydata(ball(2, w=swirl)))
    writer = vtkIOXML.vtkXMLPolyDataWriter() if name == "a.vtp" else vtkIOParallelXML.vtkXMLPPolyDataWriter()
    writer.SetInputConnection(pieces.GetOutputPort())
    writer.SetNumberOfPieces(3)
    if name == "a.pvtp":
        writer.SetEndPiece(2)
    writer.SetGhostLevel(1)
    writer.SetFileName(str(tmp_path / name))
    writer.Write()
    assert name == "a.pvtp" or pyvista.read(tmp_path / name).n_cells > 320
    mesh = mmf.load(tmp_path / name)
    assert len(mesh.faces) == 320
    assert mesh.volume == pytest.approx(ball(2).volume)
    np.testing.assert_allclose(mesh.vertex_attributes["w"], swirl(mesh.vertices), atol=1e-6)


@pytest.mark.parametrize("suffix", ["vtk", "vtu"])
def test_the_flags_that_remove_a_cell_are_vtks(tmp_path, suffix):
    data = as_polydata(ball()).cast_to_unstructured_grid()
    data.cell_data.set_array(np.arange(80, dtype="u1") % 64, "vtkGhostType")
    data.cell_data["number"] = np.arange(80)
    data.save(tmp_path / f"a.{suffix}")
    data.RemoveGhostCells()
    assert mmf.load(tmp_path / f"a.{suffix}").face_attributes["number"].tolist() == data["number"].tolist()


def grids(dimensions):
    image = pyvista.ImageData(dimensions=dimensions, spacing=(1, 2, 0.5), origin=(3, 0, -1))
    bent = image.cast_to_structured_grid()
    bent.points = bent.points + 0.125 * bent.points[:, [1, 2, 0]] ** 2
    return {"vti": image, "vtr": image.cast_to_rectilinear_grid(), "vts": bent}


@pytest.mark.parametrize("dimensions", [(4, 3, 1), (3, 1, 4), (1, 3, 4)])
@pytest.mark.parametrize("kind", ["vti", "vtr", "vts"])
@pytest.mark.parametrize("legacy", [False, True])
def test_a_structured_grid_of_one_layer_is_a_surface(tmp_path, dimensions, kind, legacy):
    grid = grids(dimensions)[kind]
    grid.point_data["p"] = np.arange(12.0)
    grid.cell_data["c"] = np.arange(6)
    path = tmp_path / ("a.vtk" if legacy else f"a.{kind}")
    grid.save(path)
    mesh = mmf.load(path)
    np.testing.assert_array_equal(mesh.vertices, grid.points)
    assert mesh.vertex_attributes["p"].tolist() == [*range(12)]
    assert mesh.face_attributes["c"].tolist() == np.repeat(range(6), 2).tolist()
    quads = grids(dimensions)["vts"].cast_to_unstructured_grid().cell_connectivity.reshape(-1, 4)
    np.testing.assert_array_equal(mesh.faces, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def test_blanked_points_and_cells_of_a_sheet_are_holes(tmp_path):
    grid = grids((4, 3, 1))["vts"]
    grid.cell_data["c"] = np.arange(6)
    grid.BlankPoint(0)
    grid.BlankCell(4)
    grid.save(tmp_path / "a.vts")
    visible = [k for k in range(6) if grid.IsCellVisible(k)]
    assert np.unique(mmf.load(tmp_path / "a.vts").face_attributes["c"]).tolist() == visible == [1, 2, 3, 5]


def test_a_turned_image_is_placed_as_vtk_places_it(tmp_path):
    image = grids((4, 3, 1))["vti"]
    image.direction_matrix = trimesh.transformations.euler_matrix(0.3, 0.2, 1)[:3, :3]
    image.offset = (2, 1, 0)
    image.save(tmp_path / "a.vti")
    np.testing.assert_allclose(mmf.load(tmp_path / "a.vti").vertices, image.points, atol=1e-9)


def test_the_blocks_of_a_multiblock_file_are_joined(tmp_path):
    blocks = pyvista.MultiBlock([as_polydata(ball(w=swirl)), pyvista.MultiBlock([as_polydata(ball(0))])])
    blocks.save(tmp_path / "a.vtm")
    with pytest.warns(mmf.MeshWarning, match="some pieces lack 'w'"):
        mesh = mmf.load(tmp_path / "a.vtm")
    assert len(mesh.faces) == 100
    assert np.isnan(mesh.vertex_attributes["w"]).any(axis=1).tolist() == [False] * 42 + [True] * 12


def test_a_compressed_mesh_keeps_its_arrays(tmp_path):
    mmf.save(ball(w=swirl), tmp_path / "a.ply")
    (tmp_path / "a.ply.gz").write_bytes(gzip.compress((tmp_path / "a.ply").read_bytes()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.ply", "scan/a.ply")
        archive.writestr("README.txt", "A ball.")
    with tarfile.open(tmp_path / "a.tar.bz2", "w:bz2") as archive:
        archive.add(tmp_path / "a.ply", "a.ply")
    for name in "a.ply.gz", "a.zip", "a.tar.bz2":
        np.testing.assert_array_equal(mmf.load(tmp_path / name).vertex_attributes["w"], swirl(ball().vertices))


def test_an_archive_gives_the_file_that_lists_the_others_and_refuses_a_choice(tmp_path):
    (tmp_path / "case").mkdir()
    mmf.save(ball(w_0=swirl, w_1=np.array), tmp_path / "case" / "run.pvd")
    whole = shutil.make_archive(tmp_path / "whole", "gztar", tmp_path / "case")
    assert list(mmf.load(whole).vertex_attributes) == ["w_0", "w_1"]
    with pytest.raises(mmf.MeshError, match=r"several meshes \(run_0.vtp, run_1.vtp\)"):
        mmf.load(shutil.make_archive(tmp_path / "steps", "zip", tmp_path / "case" / "run"))


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.vtk", f"{LEGACY}POLYDATA\nPOINTS 4 float\n{CORNERS}LINES 2 6\n2 0 1\n2 1 2\n", "only 2 lines"),
        ("a.vtk", f"{LEGACY}POLYDATA\nPOINTS 4 float\n{CORNERS}VERTICES 1 5\n4 0 1 2 3\n", "point cloud"),
        ("a.vtk", f"{LEGACY}STRUCTURED_POINTS\nDIMENSIONS 5 1 1\n", "only 4 lines"),
        ("a.vtk", f"{LEGACY}TABLE\n", "holds a TABLE"),
        ("a.vtk", f"{SQUARE_VTK}CELL_DATA 2\nFIELD f 1\nvtkGhostType 1 2 unsigned_char\n1 32\n", "ghost or hidden"),
        ("a.vtk", SQUARE_VTK.replace("1 1 0", "1,0 1,0 0,0"), "decimal points"),
        ("a.vtp", square_vtp().replace("Polys", "Lines"), "only 2 lines"),
        ("a.obj", SQUARE_OBJ.replace("f ", "l "), "only 2 lines"),
        ("a.obj", SQUARE_OBJ.replace("f ", "surf 0 1 0 1 "), "free-form"),
        ("a.ply", square_ply().replace("face", "edge"), "only lines"),
        ("a.ply", square_ply(faces=0).removesuffix(TRIANGLES), "point cloud"),
        ("a.off", "OFF BINARY\n", "only text OFF"),
        ("a.off", " ".join(SQUARE_OFF.split()), "on each line"),
        ("a.off", "OFF\n4 2 0\n" + "\n".join((CORNERS + TRIANGLES).split()), "on each line"),
        ("a.off", SQUARE_OFF.replace("OFF\n", "nOFF\n3\n"), "in three dimensions"),
        ("a.mdpa", "Begin Nodes\n", "not a known format"),
        ("a.pvd", '<VTKFile><Collection><DataSet file="gone.vtp"/></Collection></VTKFile>', "gone.vtp.*does not exist"),
    ],
    ids=range(17),
)
def test_a_refusal_names_the_true_cause(tmp_path, name, text, cause):
    with pytest.raises(mmf.MeshError, match=cause) as refusal:
        load_bytes(tmp_path, name, text)
    assert "damaged" not in str(refusal.value)
    assert "cut short" not in str(refusal.value)
    assert "again" not in str(refusal.value)
