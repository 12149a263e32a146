"""Files as other programs write them."""

import struct

import numpy as np
import pymeshlab
import pytest
import pyvista
import trimesh
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.vtkCommonCore import vtkBitArray

import mmf_plugin as mmf

TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
ENCODINGS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}


def load_bytes(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return mmf.load(folder / name)


def ply(encoding, declarations, rows):
    """A PLY file. Each row is a struct format and its values."""
    header = "\n".join(["ply", f"format {encoding} 1.0", *declarations, "end_header\n"]).encode()
    if encoding == "ascii":
        return header + "".join(" ".join(map(str, values)) + "\n" for _, values in rows).encode()
    return header + b"".join(struct.pack(ENCODINGS[encoding] + codes, *values) for codes, values in rows)


def triangle_ply(encoding, names, values, kind="double"):
    declarations = ["element vertex 3", *(f"property {kind} {name}" for name in ["x", "y", "z", *names])]
    declarations += ["element face 1", "property list uchar int vertex_indices"]
    rows = [(kind[0] * (3 + len(names)), [*point, *row]) for point, row in zip(TRIANGLE, values, strict=True)]
    return ply(encoding, declarations, [*rows, ("B3i", [3, 0, 1, 2])])


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", ["float", "double"])
@pytest.mark.parametrize("name", ["confidence", "lat", "quality"])
def test_a_ply_property_keeps_its_name_and_values(tmp_path, encoding, kind, name):
    mesh = load_bytes(tmp_path, "a.ply", triangle_ply(encoding, [name], [[10], [20], [40]], kind))
    assert mesh.vertex_attributes[name].tolist() == [10, 20, 40]
    assert mesh.vertex_attributes[name].dtype == np.dtype(kind[0])


@pytest.mark.parametrize(
    ("columns", "name"),
    [
        ("wind_x wind_y wind_z", "wind"),
        ("vx vy vz", "v"),
        ("windX windY windZ", "wind"),
        ("wind.x wind.y wind.z", "wind"),
        ("wind_0 wind_1 wind_2", "wind"),
        ("wind[0] wind[1] wind[2]", "wind"),
        ("wind_u wind_v wind_w", "wind"),
        ("x_wind y_wind z_wind", "wind"),
        ("nx ny nz", "normals"),
    ],
)
def test_components_become_a_vector_in_any_order(tmp_path, columns, name):
    values = np.arange(9.0).reshape(3, 3)
    mesh = load_bytes(tmp_path, "a.ply", triangle_ply("ascii", columns.split()[::-1], values[:, ::-1]))
    assert list(mesh.vertex_attributes) == [name]
    np.testing.assert_array_equal(mesh.vertex_attributes[name], values)


@pytest.mark.parametrize("columns", ["t_0 t_1 t_2 t_3", "a a_x a_y a_z", "a_x a_y", "eval_1 eval_2 eval_3"])
def test_columns_that_are_not_a_vector_stay_apart(tmp_path, columns):
    names = columns.split()
    mesh = load_bytes(tmp_path, "a.ply", triangle_ply("ascii", names, np.ones((3, len(names)))))
    assert list(mesh.vertex_attributes) == names


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_mixed_polygons_share_their_values(tmp_path, encoding):
    declarations = ["comment by hand", "element vertex 5", *(f"property float32 {axis}" for axis in "xyz")]
    declarations += ["element edge 1", "property int a", "element face 2", "property short tag"]
    declarations += ["property list uint8 uint32 vertex_index", "property list uchar double flow"]
    rows = [("3f", point) for point in [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0]]] + [("i", [7])]
    rows += [("hB4IB3d", [8, 4, 0, 1, 2, 3, 3, 1, 2, 3]), ("hB3IB3d", [9, 3, 1, 4, 2, 3, 4, 5, 6])]
    mesh = load_bytes(tmp_path, "a.ply", ply(encoding, declarations, rows))
    assert mesh.faces.tolist() == [[0, 1, 2], [0, 2, 3], [1, 4, 2]]
    assert mesh.face_attributes["tag"].tolist() == [8, 8, 9]
    assert mesh.face_attributes["flow"].tolist() == [[1, 2, 3], [1, 2, 3], [4, 5, 6]]


def test_ply_strips(tmp_path):
    declarations = ["element vertex 4", *(f"property float {axis}" for axis in "xyz")]
    declarations += ["element tristrips 1", "property list int int vertex_indices"]
    rows = [("", point) for point in [*TRIANGLE, [1, 1, 0]]] + [("", [9, 0, 1, 2, 3, -1, 0, 3, 2, -1])]
    mesh = load_bytes(tmp_path, "a.ply", ply("ascii", declarations, rows))
    assert mesh.faces.tolist() == [[0, 1, 2], [2, 1, 3], [0, 3, 2]]


def test_windows_line_ends_and_a_byte_order_mark(tmp_path):
    text = b"\xef\xbb\xbf" + triangle_ply("ascii", ["débit"], [[1], [2], [3]]).replace(b"\n", b"\r\n")
    assert load_bytes(tmp_path, "a.ply", text).vertex_attributes["débit"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("binary", [False, True])
def test_vectors_as_both_hosts_write_them(tmp_path, binary):
    wind = np.arange(9.0).reshape(3, 3) / 4
    mesh = trimesh.Trimesh(TRIANGLE, [[0, 1, 2]], vertex_attributes={"wind": wind}, process=False)
    mesh.export(tmp_path / "trimesh.ply", encoding="binary" if binary else "ascii")
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(mesh.vertices, mesh.faces))
    meshes.current_mesh().add_vertex_custom_point_attribute(wind, "wind")
    meshes.save_current_mesh(str(tmp_path / "meshlab.ply"), binary=binary, __ca_vp__wind=True)
    for name in "trimesh.ply", "meshlab.ply":
        np.testing.assert_array_equal(mmf.load(tmp_path / name).vertex_attributes["wind"], wind)


def test_obj_keeps_its_numbering_across_texture_seams(tmp_path):
    text = "v 9 9 9\nv 0 0 0 1 0 0\nv 1 0 0\nv 1 1 0 # corner\nv 0 1 0\nvt 0 0\nvt 1 1\nusemtl b\n"
    text += "f 2/1 3/1 \\\n 4/1 5/1\nv 2 0 0\nusemtl a\nf -4/2/1 -1//1 -3/2/1\n"
    mesh = load_bytes(tmp_path, "a.obj", text)
    assert mesh.vertices[:, 0].tolist() == [9, 0, 1, 1, 0, 2]
    assert mesh.faces.tolist() == [[1, 2, 3], [1, 3, 4], [2, 5, 3]]


@pytest.mark.parametrize("start", range(8))
def test_a_concave_polygon_does_not_fold(tmp_path, start):
    outline = np.roll([[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [0, 2]], start, axis=0)
    text = "COFF 8 1 0\n" + "".join(f"{x} 0 {z} 255 0 0\n" for x, z in outline) + "8 0 1 2 3 4 5 6 7 0 0 9\n"
    mesh = load_bytes(tmp_path, "a.off", text)
    assert mesh.area == pytest.approx(5)
    assert mesh.face_normals.tolist() == [[0, -1, 0]] * 6


def vtk_writers():
    for mode in "Ascii", "Binary":
        for version in 42, 51:
            yield "vtk", {"FileType": 1 + (mode == "Binary"), "FileVersion": version}
    for suffix in "vtp", "vtu":
        yield suffix, {"DataMode": 0}
        for compressor in range(4):
            yield suffix, {"DataMode": 1, "CompressorType": compressor, "BlockSize": 256}
            yield suffix, {"DataMode": 2, "CompressorType": compressor, "HeaderType": 64}
            yield suffix, {"EncodeAppendedData": False, "CompressorType": compressor, "ByteOrder": 0}


@pytest.mark.parametrize(("suffix", "settings"), list(vtk_writers()), ids=str)
def test_every_way_that_vtk_writes(tmp_path, suffix, settings):
    source = pyvista.Sphere(theta_resolution=6, phi_resolution=6)
    source.points = np.round(source.points * 1024) / 1024  # exact in text too
    source.point_data["wall shear"] = np.arange(3.0 * source.n_points).reshape(-1, 3)
    source.point_data["site"] = [f"site {k}" * k for k in range(source.n_points)]
    source.cell_data["label"] = np.arange(source.n_cells) - 2**60
    source.cell_data["tensor"] = np.arange(9 * source.n_cells, dtype="f4").reshape(-1, 9)
    source.GetCellData().SetActiveTensors("tensor")
    source.GetPointData().GetArray("wall shear").SetComponentName(1, "north")
    source.GetPointData().GetArray("wall shear").GetRange(-1)  # adds metadata, as ParaView does
    source.field_data["time"] = [0.5]
    bits = vtkBitArray()
    bits.SetName("odd")
    for k in range(source.n_points):
        bits.InsertNextValue(k % 2)
    source.GetPointData().AddArray(bits)
    writers = {"vtk": vtkIOLegacy.vtkPolyDataWriter, "vtp": vtkIOXML.vtkXMLPolyDataWriter}
    writer = writers.get(suffix, vtkIOXML.vtkXMLUnstructuredGridWriter)()
    writer.SetInputData(source.cast_to_unstructured_grid() if suffix == "vtu" else source)
    writer.SetFileName(str(tmp_path / f"a.{suffix}"))
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.Write()

    mesh = mmf.load(tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(mesh.vertices, source.points, atol=1e-6)
    np.testing.assert_array_equal(mesh.faces, source.regular_faces)
    np.testing.assert_array_equal(mesh.vertex_attributes["odd"], np.arange(source.n_points) % 2)
    for name in "wall shear", "site":
        np.testing.assert_array_equal(mesh.vertex_attributes[name], source.point_data[name])
    assert mesh.face_attributes.keys() == {"label", "tensor"}
    for name, values in mesh.face_attributes.items():
        np.testing.assert_array_equal(values, source.cell_data[name], strict=True)


@pytest.mark.parametrize("suffix", ["vtk", "vtp", "vtu"])
def test_cell_values_follow_their_cells_past_lines_quads_and_strips(tmp_path, suffix):
    points = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0], [2, 1, 0]]
    source = pyvista.PolyData(points, faces=[4, 0, 1, 2, 3], lines=[2, 0, 1], strips=[4, 2, 1, 5, 4])
    source.cell_data["tag"] = [10, 20, 30]
    (source.cast_to_unstructured_grid() if suffix == "vtu" else source).save(tmp_path / f"a.{suffix}")
    with pytest.warns(mmf.MeshWarning, match="1 cell with no area"):
        mesh = mmf.load(tmp_path / f"a.{suffix}")
    assert mesh.face_attributes["tag"].tolist() == [20, 20, 30, 30]
    assert mesh.face_normals.tolist() == [[0, 0, 1]] * 4


def test_pieces_are_joined(tmp_path):
    path = tmp_path / "a.vtp"
    mmf.save(trimesh.Trimesh(TRIANGLE, [[0, 1, 2]], face_attributes={"tag": np.array([7])}), path)
    text = path.read_text()
    piece = text[text.index("<Piece") : text.index("</PolyData>")]
    mesh = load_bytes(tmp_path, "a.vtp", text.replace(piece, 2 * piece))
    assert mesh.faces.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert mesh.face_attributes["tag"].tolist() == [7, 7]
