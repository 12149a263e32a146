"""The formats that meshio and nibabel read."""

import sys

import meshio
import netCDF4
import nibabel
import numpy as np
import pytest
import pyvista
from nibabel import freesurfer
from nibabel.gifti import GiftiDataArray, GiftiImage

import mmf_plugin as mmf
from mmf_plugin.files.tables import read_table
from tests.files.builders import ball, swirl

BALL = ball()
POINTS = np.array(BALL.vertices)
FACES = np.array(BALL.faces)
HEIGHT = POINTS[:, 2].astype("f4")
COUNTS = {"vertices": 42, "faces": 80}


def solid_ball():
    return np.vstack([POINTS, [0, 0, 0]]), [("tetra", np.c_[FACES, np.full(80, 42)])]


@pytest.mark.parametrize("name", ["gmsh22 msh", "gmsh msh", "xdmf xdmf", "med med", "exodus exo", "tecplot tec"])
@pytest.mark.parametrize("solid", [False, True])
def test_arrays_come_through_meshio(tmp_path, capsys, name, solid):
    file_format, suffix = name.split()
    points, cells = solid_ball() if solid else (POINTS, [("triangle", FACES)])
    on_cells = {} if suffix == "exo" else {"cell": [np.arange(80.0)]}
    meshio.Mesh(points, cells, {"height": points[:, 2].copy()}, on_cells).write(tmp_path / f"a.{suffix}", file_format)
    capsys.readouterr()
    mesh = mmf.load(tmp_path / f"a.{suffix}")
    assert capsys.readouterr() == ("", "")
    assert mesh.volume == pytest.approx(BALL.volume)
    np.testing.assert_allclose(mesh.vertex_attributes["height"], mesh.vertices[:, 2], atol=1e-7)
    if on_cells:
        np.testing.assert_allclose(
            mesh.triangles_center, BALL.triangles_center[mesh.face_attributes["cell"].astype(int)], atol=1e-7
        )


@pytest.mark.parametrize(
    "name",
    [
        "a.inp",
        "a.avs",
        "a.xml",
        "a.mesh",
        "a.meshb",
        "a.nas",
        "a.vol",
        "a.vol.gz",
        "a.post",
        "a.node",
        "a.mdpa",
        "a.msh",
    ],
)
def test_the_other_formats_of_meshers(tmp_path, name):
    points, cells = solid_ball()
    meshio.Mesh(points.round(6), cells).write(tmp_path / name, "ansys" if name == "a.msh" else None)
    assert mmf.load(tmp_path / name).volume == pytest.approx(BALL.volume, rel=1e-5)


def test_a_flat_mesh_with_named_sets(tmp_path):
    square = [[0.0, 0], [1, 0], [1, 1], [0, 1]]
    sets = {"point_sets": {"inlet": np.array([0, 3])}, "cell_sets": {"upper": [np.array([1])]}}
    meshio.Mesh(square, [("triangle", [[0, 1, 2], [0, 2, 3]])], **sets).write(tmp_path / "a.inp")
    mesh = mmf.load(tmp_path / "a.inp")
    assert mesh.area == 1
    assert mesh.vertex_attributes["inlet"].tolist() == [True, False, False, True]
    assert mesh.face_attributes["upper"].tolist() == [False, True]


def test_an_xdmf_time_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(POINTS, [("triangle", FACES)])
        for step in range(3):
            writer.write_data(step / 2, point_data={"w": step * swirl(POINTS)})
    mesh = mmf.load(tmp_path / "a.xdmf")
    np.testing.assert_array_equal(mesh.vertex_attributes["w_2"], 2 * swirl(POINTS))
    mmf.save(mesh, "a.pvd")
    assert pyvista.get_reader("a.pvd").time_values == [0, 0.5, 1]


@pytest.mark.parametrize(
    "nodes_and_elements",
    [
        "2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n7 0 1 0\n2 0 0 0\n5 1 0 0\n$EndNodes\n$Elements\n1\n1 2 2 0 1 2 5 7",
        "4.1 0 8\n$EndMeshFormat\n$Nodes\n1 3 2 7\n2 1 0 3\n7\n2\n5\n0 1 0\n0 0 0\n1 0 0\n$EndNodes\n"
        "$Elements\n1 1 1 1\n2 1 2 1\n1 2 5 7",
    ],
    ids=["2.2", "4.1"],
)
def test_gmsh_values_find_their_nodes_by_tag(tmp_path, nodes_and_elements):
    view = '$NodeData\n1\n"x + 2y"\n1\n0.0\n3\n0\n1\n3\n5 1\n7 2\n2 0\n$EndNodeData\n'
    (tmp_path / "a.msh").write_text(f"$MeshFormat\n{nodes_and_elements}\n$EndElements\n{view}")
    mesh = mmf.load(tmp_path / "a.msh")
    np.testing.assert_array_equal(mesh.vertex_attributes["x + 2y"], mesh.vertices @ [1, 2, 0])


def test_exodus_steps_that_meshio_passes_over_are_reported(tmp_path):
    meshio.Mesh(POINTS, [("triangle", FACES)], {"h": POINTS[:, 2].copy()}).write(tmp_path / "a.exo")
    with netCDF4.Dataset(tmp_path / "a.exo", "a") as data:
        data["time_whole"][1] = 1
    with pytest.warns(mmf.MeshWarning, match="first of its 2 time steps"):
        mmf.load(tmp_path / "a.exo")


def test_gmsh_steps_that_meshio_passes_over_are_reported(tmp_path):
    meshio.Mesh(POINTS, [("triangle", FACES)], {"h": POINTS[:, 2].copy()}).write(tmp_path / "a.msh", "gmsh22")
    data = (tmp_path / "a.msh").read_bytes()
    (tmp_path / "a.msh").write_bytes(data + data[data.index(b"$NodeData") :])
    with pytest.warns(mmf.MeshWarning, match="left out 1 array"):
        mmf.load(tmp_path / "a.msh")


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.msh", "meshio", "meshio"), ("a.med", "h5py", "meshio"), ("a.gii", "nibabel", "nibabel")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / name).write_text("$MeshFormat")
    with pytest.raises(ImportError, match=rf"{name} needs {module}.*pip install 'mmf_plugin\[{extra}\]'"):
        mmf.load(tmp_path / name)


def gifti(path, *arrays):
    image = GiftiImage(darrays=[GiftiDataArray(values, intent, meta=meta) for values, intent, meta in arrays])
    nibabel.save(image, path)
    return path


def surface_arrays():
    meta = {"AnatomicalStructurePrimary": "CortexLeft"}
    return (POINTS.astype("f4"), "NIFTI_INTENT_POINTSET", meta), (FACES.astype("i4"), "NIFTI_INTENT_TRIANGLE", {})


def test_a_gifti_surface_with_its_own_arrays(tmp_path):
    mesh = mmf.load(gifti(tmp_path / "a.surf.gii", *surface_arrays(), (HEIGHT, "NIFTI_INTENT_SHAPE", {"Name": "sulc"})))
    np.testing.assert_array_equal(mesh.faces, FACES)
    np.testing.assert_array_equal(mesh.vertex_attributes["sulc"], mesh.vertices[:, 2])
    assert mesh.metadata["field_data"]["AnatomicalStructurePrimary"] == ["CortexLeft"]


@pytest.fixture
def overlays(tmp_path):
    freesurfer.write_geometry(tmp_path / "lh.pial", POINTS, FACES)
    freesurfer.write_morph_data(tmp_path / "lh.thickness", HEIGHT)
    freesurfer.write_annot(
        tmp_path / "lh.aparc.annot", np.arange(42) % 2, np.array([[9, 0, 0, 0], [0, 9, 0, 0]]), ["a", "b"]
    )
    (tmp_path / "lh.V1.label").write_text("#!ascii label\n2\n5 0 0 0 0.5\n7 0 0 0 1.5\n")
    steps = np.outer(HEIGHT, range(4)).astype("f4")
    nibabel.save(nibabel.MGHImage(steps.reshape(42, 1, 1, 4), np.eye(4)), tmp_path / "lh.bold.mgz")
    nibabel.save(nibabel.Nifti1Image(HEIGHT.reshape(7, 1, 6, order="F"), np.eye(4)), tmp_path / "lh.sig.nii.gz")
    gifti(tmp_path / "wave.func.gii", *((step, "NIFTI_INTENT_TIME_SERIES", {}) for step in steps.T))
    gifti(tmp_path / "flow.func.gii", (swirl(POINTS).astype("f4"), "NIFTI_INTENT_VECTOR", {}))
    gifti(
        tmp_path / "maps.shape.gii",
        *((k * HEIGHT, "NIFTI_INTENT_SHAPE", {"Name": name}) for k, name in enumerate("ab")),
    )
    return tmp_path


def test_overlays_load_with_their_surface(overlays):
    names = [
        "lh.thickness",
        "lh.pial",
        "lh.aparc.annot",
        "lh.V1.label",
        "lh.bold.mgz",
        "flow.func.gii",
        "maps.shape.gii",
    ]
    mesh = mmf.load([overlays / name for name in names])
    found = mesh.vertex_attributes
    assert list(found) == ["thickness", "aparc", "V1", "bold_0", "bold_1", "bold_2", "bold_3", "flow", "a", "b"]
    assert mesh.volume == pytest.approx(BALL.volume)
    np.testing.assert_array_equal(found["thickness"], mesh.vertices[:, 2])
    np.testing.assert_array_equal(found["bold_2"], 2 * HEIGHT)
    assert found["aparc"].tolist() == [0, 1] * 21
    assert np.flatnonzero(np.isfinite(found["V1"])).tolist() == [5, 7]


def test_an_overlay_is_read_as_a_table_is(overlays):
    for name in "lh.thickness", "lh.sig.nii.gz":
        np.testing.assert_array_equal(read_table(overlays / name, 1, COUNTS), HEIGHT)
    for name in "lh.bold.mgz", "wave.func.gii":
        np.testing.assert_allclose(read_table(overlays / name, 1, COUNTS), np.outer(range(4), HEIGHT), rtol=1e-6)
    np.testing.assert_allclose(read_table(overlays / "flow.func.gii", 3, COUNTS), swirl(POINTS), rtol=1e-6)
    np.testing.assert_array_equal(read_table(overlays / "maps.shape.gii", 1, COUNTS, ["b"]), HEIGHT)
    with pytest.raises(mmf.FieldError, match=r"\(a, b\); choose with --columns"):
        read_table(overlays / "maps.shape.gii", 1, COUNTS)


@pytest.mark.parametrize("name", ["lh.thickness", "lh.bold.mgz", "wave.func.gii", "lh.aparc.annot"])
def test_an_overlay_alone_or_of_another_surface_is_refused(overlays, name):
    with pytest.raises(mmf.MeshError, match="it is an overlay"):
        mmf.load(overlays / name)
    with pytest.raises(mmf.FieldError, match="42 values and the surface has 43 vertices"):
        read_table(overlays / name, 1, {"vertices": 43})
