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
    [
        *((int(kind), 2) for kind in LINEAR + QUADRATIC),
        (71, 1),
        (71, 3),
        (71, 4),
        (71, 6),
        (72, 1),
        (72, 3),
        (73, 1),
        (73, 2),
    ],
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
    np.testing.assert_allclose(mesh.vertex_attributes["w"], swirl(mesh.vertices), rtol=0, atol=1e-14)
    on_boundary = np.isclose(np.abs(np.abs(grid.points) - 1).max(axis=1), 1)
    assert {*map(tuple, mesh.vertices.round(5))} == {*map(tuple, grid.points[on_boundary].round(5))}
    if len(mesh.vertices) == on_boundary.sum():  # VTK's source repeats some nodes at orders 3 and 6, up to rounding
        np.testing.assert_allclose(mesh.vertices, grid.points[on_boundary], rtol=0, atol=1e-14)
    for triangle, cell in zip(mesh.triangles[::7], mesh.face_attributes["cell"][::7], strict=True):
        assert {*map(tuple, triangle.round(9))} <= {*map(tuple, grid.get_cell(cell).points.round(9))}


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


def bricks(counts, spacing=1.0, origin=(0, 0, 0)):
    grid = pyvista.ImageData(dimensions=np.add(counts, 1), spacing=np.broadcast_to(spacing, 3), origin=origin)
    return grid.cast_to_structured_grid().cast_to_unstructured_grid()


@pytest.mark.parametrize("error", [0, 1e-15, 1e-6, 1e-4])
@pytest.mark.parametrize("kind", [CellType.TETRA, CellType.HEXAHEDRON, CellType.QUADRATIC_HEXAHEDRON])
def test_cells_with_their_own_rounded_points_have_no_walls_between_them(tmp_path, kind, error):
    grid = block(kind).separate_cells()
    grid.points = grid.points + np.random.default_rng(0).uniform(-error, error, grid.points.shape)
    assert loaded(grid, tmp_path / "a.vtu").area == pytest.approx(24, rel=1e-3)


def test_values_that_jump_between_cells_stay_apart(tmp_path):
    grid = bricks((2, 1, 1)).separate_cells()
    grid.point_data["side"] = np.repeat([1.0, 2.0], 8)
    mesh = loaded(grid, tmp_path / "a.vtu")
    expected = np.where(mesh.triangles_center[:, :1] < 1, 1, 2)
    assert (mesh.area, (mesh.vertex_attributes["side"][mesh.faces] == expected).all()) == (10, True)


@pytest.mark.parametrize("twist", [0, 0.2])
@pytest.mark.parametrize("ratio", [2, 3])
def test_a_refined_cell_within_a_block_leaves_no_wall(tmp_path, ratio, twist):
    coarse = bricks((3, 3, 3)).remove_cells([13])
    grid = coarse.merge(bricks([ratio] * 3, 1 / ratio, (1, 1, 1)))
    grid.points[:, 2] += twist * grid.points[:, 0] * grid.points[:, 1]  # which warps the level sides
    mesh = loaded(grid, tmp_path / "a.vtu")
    assert (len(mesh.faces), mesh.is_watertight) == (6 * 9 * 2, True)


def test_blocks_that_meet_with_other_cells_are_one_body(tmp_path):
    halves = [bricks((1, 2, 2), (1, 1.5, 1.5)), bricks((1, 3, 3), origin=(1, 0, 0)).triangulate()]
    assert loaded(pyvista.MultiBlock(halves), tmp_path / "a.vtm").area == pytest.approx(2 * 9 + 4 * 6)


def test_a_body_that_rests_on_part_of_a_side_keeps_both_walls(tmp_path):
    bodies = pyvista.MultiBlock([bricks((1, 1, 1), 4), bricks((1, 1, 1), origin=(2.5, 0.2, 4))])
    with pytest.warns(mmf.MeshWarning, match="both walls are kept"):
        assert loaded(bodies, tmp_path / "a.vtm").area == pytest.approx(6 * 16 + 6)


def test_a_thin_plate_and_a_narrow_gap_keep_both_their_sides(tmp_path):
    assert loaded(bricks((2, 2, 1), (1, 1, 1e-3)), tmp_path / "a.vtu").area == pytest.approx(8.008)
    apart = bricks((1, 1, 1)).merge(bricks((1, 1, 1), origin=(1.005, 0, 0)))
    assert loaded(apart, tmp_path / "b.vtu").area == pytest.approx(12)


def test_a_grid_that_closes_on_itself_is_a_ring(tmp_path):
    angle, radius, height = np.meshgrid(np.linspace(0, 2 * np.pi, 13), [2.0, 3], [0.0, 1], indexing="ij")
    mesh = loaded(pyvista.StructuredGrid(radius * np.cos(angle), radius * np.sin(angle), height), tmp_path / "a.vts")
    assert (mesh.is_watertight, mesh.euler_number, mesh.volume) == (True, 0, pytest.approx(15))


@pytest.mark.parametrize("triangles", [False, True])
def test_a_patch_has_its_own_values_and_the_volumes_where_it_has_none(tmp_path, triangles):
    fluid = bricks((2, 2, 2))
    fluid.point_data.update({"shear": np.zeros(27), "height": fluid.points[:, 2]})
    fluid.cell_data.update({"flux": np.zeros(8), "region": np.full(8, 3)})
    floor = bricks((2, 2, 0))  # it winds into the volume
    floor = floor.triangulate() if triangles else floor
    floor.point_data["shear"] = 1 + floor.points[:, 0]
    floor.cell_data["flux"] = np.ones(floor.n_cells)
    mesh = loaded(pyvista.MultiBlock({"fluid": fluid, "floor": floor}), tmp_path / "a.vtm")
    assert_is_the_box(mesh)
    x, _, z = mesh.vertices.T
    on_floor = mesh.triangles_center[:, 2] == 0
    np.testing.assert_equal(mesh.vertex_attributes, {"shear": np.where(z == 0, 1 + x, 0), "height": z})
    np.testing.assert_equal([mesh.face_attributes[name] for name in ("floor", "flux")], [on_floor, on_floor])
    assert (mesh.face_attributes["region"] == 3).all()


def test_a_shell_that_stands_on_a_volume_is_kept(tmp_path):
    fin = bricks((2, 0, 1), origin=(0, 1, 2))
    assert loaded(bricks((2, 2, 2)).merge(fin), tmp_path / "a.vtu").area == pytest.approx(24 + 2)


def test_a_lagrange_quad_may_have_another_degree_in_each_direction(tmp_path):
    corners_and_edges = [(0, 0), (3, 0), (3, 1), (0, 1), (1, 0), (2, 0), (1, 1), (2, 1)]
    grid = pyvista.UnstructuredGrid([8, *range(8)], [70], np.c_[corners_and_edges, np.zeros(8)])
    grid.cell_data["HigherOrderDegrees"] = [[3, 1, 1]]
    mesh = loaded(grid, tmp_path / "a.vtu")
    assert (mesh.area_faces.tolist(), mesh.face_normals[:, 2].tolist()) == ([0.5] * 6, [1] * 6)


def test_a_boundary_is_never_saved_over_its_volume(tmp_path):
    mesh = loaded(block(CellType.TETRA), tmp_path / "a.vtu")
    before = (tmp_path / "a.vtu").read_bytes()
    with pytest.raises(ValueError, match="would replace the volume"):
        mmf.save(mesh, tmp_path / "a.vtu")
    assert (tmp_path / "a.vtu").read_bytes() == before
    mmf.save(mesh, tmp_path / "b.vtu")
    assert set(pyvista.read(tmp_path / "b.vtu").celltypes) == {CellType.TRIANGLE}
