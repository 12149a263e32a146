"""Files that Gmsh writes, in its own formats and through the MED and CGNS libraries, load as it holds them."""

import gmsh
import numpy as np
import pytest

import mmf_plugin as mmf


@pytest.fixture(autouse=True)
def session():
    """The caller's own session stays open while `load` runs."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()


def mesh_a_box(shape="tetrahedra", order=1):
    """The box from the origin to (1, 2, 3), with its floor and one edge named."""
    floor = gmsh.model.occ.addRectangle(0, 0, 0, 1, 2)
    layers = {} if shape == "tetrahedra" else {"numElements": [2], "recombine": True}
    gmsh.model.occ.extrude([(2, floor)], 0, 0, 3, **layers)
    gmsh.model.occ.synchronize()
    if shape == "hexahedra":
        gmsh.model.mesh.setTransfiniteAutomatic([(2, floor)])
    for dimension, name in ((1, "edge"), (2, "floor"), (3, "fluid")):
        gmsh.model.addPhysicalGroup(dimension, [1], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)


def written(path):
    gmsh.write(str(path))
    return mmf.load(path)


def assert_is_the_box(mesh):
    assert (mesh.is_watertight, mesh.area, mesh.volume) == (True, pytest.approx(22), pytest.approx(6))


@pytest.mark.filterwarnings("ignore:VTK reports .Skipping BC_t")  # Gmsh writes the volume's name as a condition
@pytest.mark.parametrize("suffix", ["msh", "med", "cgns", "bdf", "mesh", "inp"])
def test_every_format_that_gmsh_writes(tmp_path, suffix):
    mesh_a_box()
    gmsh.model.removePhysicalGroups([] if suffix == "inp" else [(1, 1)])
    assert_is_the_box(written(tmp_path / f"a.{suffix}"))


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("shape", ["tetrahedra", "wedges", "hexahedra"])
def test_second_order_cells_keep_every_node_of_the_wall(tmp_path, shape, incomplete):
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    mesh_a_box(shape, 2)
    mesh = written(tmp_path / "a.msh")
    assert_is_the_box(mesh)
    nodes = gmsh.model.mesh.getNodes()[1].reshape(-1, 3)
    assert len(mesh.vertices) == (np.isclose(nodes, 0) | np.isclose(nodes, [1, 2, 3])).any(axis=1).sum()


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_groups_are_masks_and_views_find_their_places_at_every_step(tmp_path, version, binary):
    mesh_a_box()
    path = tmp_path / "a.msh"
    for name, value in (("Mesh.MshFileVersion", version), ("Mesh.Binary", binary), ("Mesh.PreserveNumberingMsh2", 1)):
        gmsh.option.setNumber(name, value)
    gmsh.write(str(path))
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    heat, size = gmsh.view.add("heat"), gmsh.view.add("centre")
    for step in range(2):
        values = step + coordinates[::3]
        gmsh.view.addHomogeneousModelData(heat, step, "", "NodeData", tags[::-1], values[::-1], time=step / 4)
    triangles = gmsh.model.mesh.getElementsByType(2, 1)[0]
    centres = gmsh.model.mesh.getBarycenters(2, 1, False, False)
    gmsh.view.addHomogeneousModelData(size, 0, "", "ElementData", triangles, centres, numComponents=3)
    for view in heat, size:
        gmsh.view.write(view, str(path), append=True)

    mesh = mmf.load(path)
    x, y, z = mesh.vertices.T
    on_floor = mesh.triangles_center[:, 2] == 0
    assert mesh.metadata["field_data"]["times"].tolist() == [0, 0.25]
    np.testing.assert_allclose(mesh.vertex_attributes["heat_1"], 1 + x)
    np.testing.assert_allclose(
        mesh.face_attributes["centre"], np.where(on_floor[:, None], mesh.triangles_center, np.nan)
    )
    np.testing.assert_array_equal(mesh.face_attributes["floor"], on_floor)
    np.testing.assert_array_equal(mesh.vertex_attributes["edge"], (y == 0) & (z == 0))


def test_no_script_is_run_from_a_mesh_or_from_beside_it(tmp_path):
    script = f'Printf("ran") > "{tmp_path}/ran";\n'
    (tmp_path / "a.msh.opt").write_text(script)
    (tmp_path / "b.msh").write_text(script + "$EndElements\n")
    mesh_a_box()
    assert_is_the_box(written(tmp_path / "a.msh"))
    with pytest.raises(mmf.MeshError, match="does not start as a Gmsh"):
        mmf.load(tmp_path / "b.msh")
    assert not (tmp_path / "ran").exists()
