"""A volume mesh loads as its boundary, wound outward, as VTK extracts it."""

import numpy as np
import pytest
import pyvista
from pyvista import CellType
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

import mmf_plugin as mmf
from tests.files.builders import swirl

LINEAR = [CellType.TETRA, CellType.HEXAHEDRON, CellType.WEDGE, CellType.PYRAMID, CellType.POLYHEDRON]
QUADRATIC = [24, 25, 26, 27, 29, 37]
MIRROR = [-1, 1, 1]


def block(kind, order=2):
    """A box of 2 x 2 x 2 filled with cells of one type."""
    source = vtkCellTypeSource()
    source.SetCellType(kind)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(2, 2, 2)
    source.SetOutputPrecision(1)
    source.Update()
    grid = pyvista.wrap(source.GetOutput())
    grid.clear_data()
    return grid


def loaded(grid, path):
    grid.save(path)
    return mmf.load(path)


def assert_is_the_box(mesh):
    assert (mesh.is_watertight, mesh.is_winding_consistent) == (True, True)
    assert (mesh.volume, mesh.area) == pytest.approx((8, 24))
    assert mesh.referenced_vertices.all()


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    ("kind", "order"),
    [*((int(kind), 2) for kind in LINEAR + QUADRATIC), (71, 1), (71, 3), (71, 4), (71, 6), (72, 1), (73, 1)],
)
def test_every_kind_of_cell_gives_the_outward_boundary(tmp_path, kind, order, mirrored):
    grid = block(kind, order)
    grid.points = grid.points * (MIRROR if mirrored else 1)
    grid.point_data["w"] = swirl(grid.points)
    grid.cell_data["cell"] = np.arange(grid.n_cells)
    mesh = loaded(grid, tmp_path / ("a.vtk" if mirrored else "a.vtu"))
    mesh_without_seams = mesh.copy()
    mesh_without_seams.merge_vertices(digits_vertex=6)
    assert_is_the_box(mesh_without_seams)
    np.testing.assert_array_equal(mesh.vertex_attributes["w"], swirl(mesh.vertices))
    on_boundary = np.isclose(np.abs(np.abs(grid.points) - 1).max(axis=1), 1)
    assert {*map(tuple, mesh.vertices.round(5))} == {*map(tuple, grid.points[on_boundary].round(5))}
    if len(mesh.vertices) == on_boundary.sum():  # VTK's source repeats some nodes at orders 3 and 6
        np.testing.assert_array_equal(mesh.vertices, grid.points[on_boundary])
    for triangle, cell in zip(mesh.triangles[::7], mesh.face_attributes["cell"][::7], strict=True):
        assert {*map(tuple, triangle)} <= {*map(tuple, grid.get_cell(cell).points)}


@pytest.mark.parametrize("kind", [CellType.PENTAGONAL_PRISM, CellType.HEXAGONAL_PRISM])
def test_prisms_enclose_the_volume_that_vtk_measures(tmp_path, kind):
    grid = block(kind)
    assert loaded(grid, tmp_path / "a.vtu").volume == pytest.approx(abs(grid.volume))


@pytest.mark.parametrize(("kind", "order"), [(23, 2), (28, 2), (70, 1), (70, 3), (34, 2), (69, 5)])
def test_curved_surface_cells_are_split_between_all_their_nodes(tmp_path, kind, order):
    if kind == 34:
        corners = np.array([[0.0, 0, 0], [4, 0, 0], [0, 2, 0]])
        nodes = np.vstack([corners, (corners + np.roll(corners, -1, axis=0)) / 2, corners.mean(axis=0)])
        grid = pyvista.UnstructuredGrid([7, *range(7)], [kind], nodes)
    else:
        grid = block(kind, order)
    mesh = loaded(grid, tmp_path / "a.vtu")
    assert mesh.referenced_vertices.all()
    assert mesh.area == pytest.approx(4)
    assert mesh.face_normals.round(9).tolist() == [[0, 0, 1]] * len(mesh.faces)


def test_cells_that_are_each_numbered_their_own_way(tmp_path):
    grid = block(CellType.TETRA)
    tetrahedra = np.random.default_rng(0).permuted(grid.cells_dict[CellType.TETRA], axis=1)
    twice = np.vstack([tetrahedra, tetrahedra[:40]])  # as Gmsh lists a cell that is in two groups
    assert_is_the_box(loaded(pyvista.UnstructuredGrid({CellType.TETRA: twice}, grid.points), tmp_path / "a.vtu"))


def test_a_cavity_faces_into_itself(tmp_path):
    grid = pyvista.ImageData(dimensions=(4, 4, 4)).cast_to_unstructured_grid().remove_cells([13])
    mesh = loaded(grid, tmp_path / "a.vtu")
    assert (mesh.volume, mesh.area) == pytest.approx((26, 60))


@pytest.mark.parametrize("suffix", ["vti", "vtk"])
def test_a_structured_volume(tmp_path, suffix):
    assert_is_the_box(loaded(pyvista.ImageData(dimensions=(3, 3, 3)), tmp_path / f"a.{suffix}"))


def test_the_cuts_between_pieces_are_not_boundary(tmp_path):
    grid = block(CellType.HEXAHEDRON)
    pyvista.MultiBlock([grid.extract_cells(range(3)), grid.extract_cells(range(3, 8))]).save(tmp_path / "a.vtm")
    mesh = mmf.load(tmp_path / "a.vtm")
    assert (mesh.volume, mesh.area) == pytest.approx((8, 24))


def test_a_hexahedron_that_is_collapsed_to_a_wedge_meets_its_neighbour(tmp_path):
    points = [[x, y, z] for z in range(3) for x, y in [(0.0, 0), (1, 0), (0, 1)]]
    cells = [8, 0, 1, 2, 2, 3, 4, 5, 5, 6, 3, 4, 5, 6, 7, 8]
    mesh = loaded(pyvista.UnstructuredGrid(cells, [CellType.HEXAHEDRON, CellType.WEDGE], points), tmp_path / "a.vtu")
    assert (mesh.volume, mesh.area) == pytest.approx((1, 1 + 2 * (2 + np.sqrt(2))))


def test_polyhedra_in_the_older_layout_whose_faces_wind_either_way(tmp_path):
    def array(name, values):
        return f'<DataArray type="Int32" Name="{name}" format="ascii">{values}</DataArray>'

    cells = array("connectivity", "0 1 2 3") + array("offsets", 4) + array("types", 42)
    cells += array("faces", "4 3 0 1 2 3 0 1 3 3 1 2 3 3 0 2 3") + array("faceoffsets", 17)
    (tmp_path / "a.vtu").write_text(
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="4" NumberOfCells="1"><Points>'
        '<DataArray type="Float64" NumberOfComponents="3" format="ascii">1 1 1 7 1 1 1 2 1 1 1 2</DataArray></Points>'
        f"<Cells>{cells}</Cells></Piece></UnstructuredGrid></VTKFile>"
    )
    mesh = mmf.load(tmp_path / "a.vtu")
    assert mesh.is_winding_consistent
    assert mesh.volume == pytest.approx(1)


def test_listed_faces_label_the_boundary_and_are_not_doubled(tmp_path):
    points = np.vstack([np.zeros(3), np.eye(3), np.ones(3)])
    cells = [3, 0, 1, 2, 3, 1, 2, 3, 4, 0, 1, 2, 3, 4, 1, 2, 3, 4]
    grid = pyvista.UnstructuredGrid(cells, [CellType.TRIANGLE] * 2 + [CellType.TETRA] * 2, points)
    grid.cell_data["label"] = [7, 8, 1, 2]
    with pytest.warns(mmf.MeshWarning, match="1 surface cell inside"):
        mesh = loaded(grid, tmp_path / "a.vtu")
    assert mesh.volume == pytest.approx(0.5)
    assert sorted(mesh.face_attributes["label"]) == [1, 1, 2, 2, 2, 7]
    assert mesh.face_normals[mesh.face_attributes["label"] == 7].tolist() == [[0, 0, -1]]


def test_curved_hexahedra_are_read_by_their_corners_and_say_so(tmp_path):
    with pytest.warns(mmf.MeshWarning, match="only the corners of 8 curved cells"):
        assert_is_the_box(loaded(block(72, 3), tmp_path / "a.vtu"))


def test_a_boundary_is_never_saved_over_its_volume(tmp_path):
    mesh = loaded(block(CellType.TETRA), tmp_path / "a.vtu")
    before = (tmp_path / "a.vtu").read_bytes()
    with pytest.raises(ValueError, match="would replace the volume"):
        mmf.save(mesh, tmp_path / "a.vtu")
    assert (tmp_path / "a.vtu").read_bytes() == before
    mmf.save(mesh, tmp_path / "b.vtu")
    assert set(pyvista.read(tmp_path / "b.vtu").celltypes) == {CellType.TRIANGLE}
