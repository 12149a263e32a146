"""Solvers' files load with every zone, block, function and step, or are refused for the true cause."""

import ctypes
import sys
import time

import meshio
import numpy as np
import pytest
import pyvista
from vtkmodules import vtkIOExodus, vtkIOHDF, vtkIOParallel, vtkIOXdmf2

import mmf_plugin as mmf
from mmf_plugin.files.solvers.helper import Helper
from tests.files.builders import ball, load_bytes, swirl

BALL = ball()
POINTS = np.array(BALL.vertices)
FACES = np.array(BALL.faces)
SOLID = (np.vstack([POINTS, [0, 0, 0]]), [("tetra", np.c_[FACES, np.full(80, 42)])])


def write_with(writer, path):
    grid = pyvista.from_meshio(meshio.Mesh(*SOLID))
    grid.point_data["height"] = grid.points[:, 2]
    grid.cell_data["cell"] = np.arange(80.0)
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    writer.Write()


def assert_is_the_ball(mesh, height="height", cell="cell"):
    assert mesh.volume == pytest.approx(BALL.volume, rel=1e-5)
    np.testing.assert_allclose(mesh.vertex_attributes[height], mesh.vertices[:, 2], atol=1e-5)
    if cell:
        cells = mesh.face_attributes[cell].astype(int)
        np.testing.assert_allclose(mesh.triangles_center, BALL.triangles_center[cells], atol=1e-5)


@pytest.mark.parametrize(
    ("writer", "suffix"),
    [(vtkIOExodus.vtkExodusIIWriter, "e"), (vtkIOXdmf2.vtkXdmfWriter, "xmf"), (vtkIOHDF.vtkHDFWriter, "vtkhdf")],
)
def test_files_that_their_formats_own_libraries_write(tmp_path, writer, suffix):
    write_with(writer(), tmp_path / f"a.{suffix}")
    assert_is_the_ball(mmf.load(tmp_path / f"a.{suffix}"))


def test_an_ensight_case(tmp_path):
    writer = vtkIOParallel.vtkEnSightWriter()
    write_with(writer, tmp_path / "a.case")
    writer.WriteCaseFile(1)
    (case,) = tmp_path.glob("*.case")
    assert_is_the_ball(mmf.load(case), "height_n", "cell_c")


@pytest.mark.parametrize("suffix", ["xdmf", "med", "exo", "tec"])
def test_files_that_meshio_writes(tmp_path, capfd, suffix):
    on_cells = {} if suffix == "exo" else {"cell": [np.arange(80.0)]}
    meshio.Mesh(*SOLID, {"height": SOLID[0][:, 2].copy()}, on_cells).write(tmp_path / f"a.{suffix}")
    capfd.readouterr()
    assert_is_the_ball(mmf.load(tmp_path / f"a.{suffix}"), cell=on_cells and "cell")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["inp", "meshb", "nas"])
def test_meshes_that_meshio_writes(tmp_path, suffix):
    meshio.Mesh(SOLID[0].round(6), SOLID[1]).write(tmp_path / f"a.{suffix}")
    assert mmf.load(tmp_path / f"a.{suffix}").volume == pytest.approx(BALL.volume, rel=1e-5)


def test_every_step_of_an_exodus_file_is_read_on_the_mesh_at_rest(tmp_path):
    import netCDF4

    arrays = {f"DISPL{axis}": np.ones(42) for axis in "XYZ"} | {"heat": POINTS[:, 0].copy()}
    meshio.Mesh(POINTS, [("triangle", FACES)], arrays, point_sets={"rim": np.array([3, 7])}).write(tmp_path / "a.e")
    with netCDF4.Dataset(tmp_path / "a.e", "a") as file:
        file["time_whole"][1] = 0.5
        for k, values in enumerate(arrays.values(), 1):
            file[f"vals_nod_var{k}"][1] = 2 * values
    mesh = mmf.load(tmp_path / "a.e")
    np.testing.assert_allclose(mesh.vertices, POINTS, atol=1e-7)
    np.testing.assert_array_equal(mesh.vertex_attributes["heat_1"], 2 * POINTS[:, 0])
    assert mesh.vertex_attributes["DISPL_1"].tolist() == [[2, 2, 2]] * 42
    assert mesh.metadata["field_data"]["times"].tolist() == [0, 0.5]


def test_an_xdmf_time_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(POINTS, [("triangle", FACES)])
        for step in range(3):
            writer.write_data(step / 2, point_data={"w": step * swirl(POINTS)})
    mesh = mmf.load("a.xdmf")
    np.testing.assert_equal(mesh.vertex_attributes, {f"w_{step}": step * swirl(POINTS) for step in range(3)})
    assert mesh.metadata["field_data"]["times"].tolist() == [0, 0.5, 1]
    (tmp_path / "a.h5").unlink()
    with pytest.raises(mmf.MeshError, match=r"a\.xdmf"):
        mmf.load("a.xdmf")


def tecplot(*zones):
    text = 'VARIABLES = "X" "Y" "Z" "P"\n'
    for title, left, value in zones:
        text += f'ZONE T="{title}", I=2, J=2, DATAPACKING=POINT\n'
        text += "".join(f"{left + x} {y} 0 {value}\n" for y in (0, 1) for x in (0, 1))
    return text


def test_tecplot_zones_are_masks_and_zones_on_one_mesh_are_steps(tmp_path):
    mesh = load_bytes(tmp_path, "a.dat", tecplot(("wing", 0, 5), ("flap", 3, 6)))
    assert mesh.face_attributes["flap"].tolist() == [False, False, True, True]
    assert mesh.vertex_attributes["P"].tolist() == [5] * 4 + [6] * 4
    mesh = load_bytes(tmp_path, "a.dat", tecplot(("wing", 0, 5), ("wing", 0, 6)))
    assert (mesh.area, {name: values[0] for name, values in mesh.vertex_attributes.items()}) == (
        1,
        {"P_0": 5, "P_1": 6},
    )


def test_a_flat_fluent_mesh_has_each_cell_once(tmp_path):
    text = "(2 2)\n(10 (0 1 4 0))\n(13 (0 1 5 0))\n(12 (0 1 2 0))\n(10 (1 1 4 1 2)(\n0 0\n2 0\n2 1\n0 1\n))\n"
    text += (
        "(13 (2 1 1 2 2)(\n1 3 2 1\n))\n(13 (3 2 5 3 2)(\n1 2 1 0\n2 3 1 0\n3 4 2 0\n4 1 2 0\n))\n(12 (4 1 2 1 1))\n"
    )
    text += "(45 (2 interior diagonal)())\n(45 (3 wall rim)())\n(45 (4 fluid air)())\n"
    assert load_bytes(tmp_path, "a.msh", text).area_faces.tolist() == [1, 1]


@pytest.mark.parametrize("folder", ["", "processor0"])
def test_an_openfoam_case_has_the_values_of_its_patches_at_each_time(tmp_path, folder):
    def write(name, kind, body):
        path = tmp_path / ("" if name.startswith("system") else folder) / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n{body}\n")

    (tmp_path / "constant").mkdir()
    corners = " ".join(f"({x} {y} {z})" for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1)))
    write("system/controlDict", "dictionary", "deltaT 1; writeControl timeStep; writeInterval 1;")
    write("constant/polyMesh/points", "vectorField", f"8({corners})")
    write("constant/polyMesh/faces", "faceList", "6(4(4 5 6 7) 4(0 3 2 1) 4(0 1 5 4) 4(1 2 6 5) 4(2 3 7 6) 4(3 0 4 7))")
    write("constant/polyMesh/owner", "labelList", "6(0 0 0 0 0 0)")
    write("constant/polyMesh/neighbour", "labelList", "0()")
    patches = "lid {type wall; nFaces 1; startFace 0;} sides {type wall; nFaces 5; startFace 1;}"
    write("constant/polyMesh/boundary", "polyBoundaryMesh", f"2({patches})")
    for step in 2, 10:
        values = f"lid {{type calculated; value uniform {step};}} sides {{type calculated; value uniform 1;}}"
        write(
            f"{step}/tau",
            "volScalarField",
            f"dimensions [0 2 -2 0 0 0 0]; internalField uniform 0; boundaryField {{{values}}}",
        )
    mesh = load_bytes(tmp_path, "case.foam", "")
    on_lid = mesh.triangles_center[:, 2] == 1
    assert (mesh.volume, mesh.vertex_attributes) == (pytest.approx(1), {})
    assert mesh.metadata["field_data"]["times"].tolist() == [2, 10]
    np.testing.assert_array_equal(mesh.face_attributes["lid"], on_lid)
    np.testing.assert_array_equal(mesh.face_attributes["tau_1"], np.where(on_lid, 10, 1))


NODES = "*NODE\n10, 0, 0, 0\n20, 2, 0, 0\n** the far side\n30, 2, 1, 0\n40, 0, 1, 0\n"
SHELLS = "*ELEMENT, TYPE=S3\n1, 10, 20, 30\n*ELEMENT, TYPE=S3, ELSET=upper\n2, 10, 30, 40\n"
GRIDS = "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,0,0.,1.,0.\nCTRIA3,1,1,1,2,3\n"


def test_abaqus_sets_are_masks(tmp_path):
    mesh = load_bytes(tmp_path, "a.inp", f"{NODES}{SHELLS}*NSET, NSET=inlet\n10, 40\n")
    assert mesh.area == 2
    assert mesh.vertex_attributes["inlet"].tolist() == [True, False, False, True]
    assert mesh.face_attributes["upper"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", 2 * f"*Part\n{NODES}{SHELLS}*End Part\n", "several parts"),
        ("a.inp", f"{NODES}{SHELLS}*Instance, name=a\n 5., 0., 0.\n*End Instance\n", "moves or repeats"),
        ("a.inp", f"*System\n5., 0., 0.\n{NODES}{SHELLS}", "transforms its nodes"),
        ("a.inp", f"{NODES}{SHELLS}*Include, input=more.inp\n", "includes other files"),
        ("a.bdf", GRIDS + "GRID           4       7      1.     90.      0.\n", "local coordinate systems"),
        ("a.bdf", GRIDS + "grdset,,7\n", "local coordinate systems"),
        ("a.bdf", GRIDS + "INCLUDE 'more.bdf'\n", "includes other files"),
        ("a.bdf", GRIDS + "CTRIAR,2,1,3,2,1\n", "elements other than"),
    ],
    ids=range(8),
)
def test_what_a_library_would_misread_is_refused_for_that_reason(tmp_path, name, text, cause):
    with pytest.raises(mmf.MeshError, match=cause) as refusal:
        load_bytes(tmp_path, name, text)
    assert "again" not in str(refusal.value)


@pytest.mark.parametrize("name", ["a.vtk", "a.vti", "a.vtkhdf", "a.e", "a.tec", "a.msh"])
def test_a_file_cut_short_is_refused_though_its_reader_would_go_on(tmp_path, name):
    path = tmp_path / name
    if name in ("a.vtk", "a.vti"):
        image = pyvista.ImageData(dimensions=(9, 9, 9))
        image["p"] = np.arange(729.0)
        image.save(path, binary=False)
    elif name in ("a.vtkhdf", "a.e"):
        write_with(vtkIOExodus.vtkExodusIIWriter() if name == "a.e" else vtkIOHDF.vtkHDFWriter(), path)
    else:
        meshio.Mesh(*SOLID).write(path, "gmsh" if name == "a.msh" else None)
    content = path.read_bytes()
    with pytest.raises(mmf.MeshError, match=name):
        load_bytes(tmp_path, name, content[: len(content) * 4 // 5])


def test_a_reader_that_crashes_or_hangs_ends_only_its_own_process():
    with Helper() as helper:
        with pytest.raises(mmf.MeshError, match="Reader crashed"):
            helper.call("Reader", 60, ctypes.string_at, 0)
        with pytest.raises(mmf.MeshError, match="Reader had not finished"):
            helper.call("Reader", 0.1, time.sleep, 600)
        assert helper.call("Reader", 60, abs, -3) == 3


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.msh", "gmsh", "gmsh"),
        ("a.e", "pyvista", "vtk"),
        ("a.inp", "meshio", "meshio"),
        ("a.gii", "nibabel", "nibabel"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"{name} needs {module}: pip install 'mmf_plugin\[{extra}\]'"):
        load_bytes(tmp_path, name, "$MeshFormat")
