"""The wall of a volume, wound outward, with the file's own patches in their places.

VTK gives the sides that no other cell of a block shares by the numbers of their points. Some of those are still
inside: between blocks, at seams, where each cell has its own points, and at hanging nodes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Bools, Ints, Location
from mmf_plugin.errors import counted, warn
from mmf_plugin.files.grids import Grid
from mmf_plugin.hosts.polygons import FOUR_CORNERS, THREE_CORNERS, WITH_AREA, check_types
from mmf_plugin.hosts.vtk_cells import DEGREES, POLYHEDRON, TRIANGLE, WITH_VOLUME, CellList, runs

_OUTWARD: tuple[Location, str] = ("faces", "mmf_outward")
"""From the centre of a side's cell to its own. It is NaN on the surface cells that the file lists."""


def with_sides(grid: Grid, data: Any) -> Grid | None:
    """A block with the sides of its volume cells in place of those cells, or None if it has none."""
    import pyvista
    from vtkmodules.vtkFiltersGeometry import vtkUnstructuredGridGeometryFilter

    shown = grid.shown()
    is_solid = np.isin(grid.cells.types, WITH_VOLUME)
    if not is_solid.any():
        return None
    # A cell may be listed once for each group that it is in, and its sides would then cancel.
    solids = np.flatnonzero(shown & is_solid)
    cells = grid.cells.take(solids)
    tokens = np.random.default_rng(0).integers(2**63, size=len(grid.points))
    solids = solids[np.sort(np.unique(np.add.reduceat(tokens[cells.corners], cells.starts), return_index=True)[1])]

    bare: Any = pyvista.UnstructuredGrid()
    bare.CopyStructure(data)
    bare.GetCellData().SetHigherOrderDegrees(data.GetCellData().GetHigherOrderDegrees())
    bare.point_data["number"] = np.arange(data.n_points)
    bare = bare.extract_cells(solids)
    extraction = vtkUnstructuredGridGeometryFilter()
    extraction.SetInputData(bare)
    extraction.MergingOff()
    extraction.PassThroughCellIdsOn()
    extraction.SetOriginalCellIdsName("owner")
    extraction.Update()
    sides = pyvista.wrap(extraction.GetOutput())

    listed = np.flatnonzero(shown & np.isin(grid.cells.types, WITH_AREA))
    cells = CellList.of_vtk(sides.GetCells(), sides.celltypes)
    cells.corners = np.asarray(sides.point_data.get("number", cells.corners))[cells.corners]
    owners = np.asarray(sides.cell_data.get("owner", solids[:0]))
    outward = _centres(cells, grid.points, sides) - _centres(grid.cells.take(solids), grid.points, bare)[owners]
    rows = np.concatenate([solids[owners], listed])
    attributes = {key: values if key[0] == "vertices" else values[rows] for key, values in grid.attributes.items()}
    if DEGREES in sides.cell_data:
        attributes["faces", DEGREES][: len(owners)] = sides.cell_data[DEGREES]
    attributes[_OUTWARD] = np.concatenate([outward, np.full((len(listed), 3), np.nan)])
    return replace(grid, cells=CellList.joined([cells, grid.cells.take(listed)]), attributes=attributes)


def _centres(cells: CellList, points: Any, data: Any) -> Any:
    """The parametric centres, which lie within even a thin curved cell. For flat sides that is the corners' mean."""
    means = np.add.reduceat(points[cells.corners].astype(float), cells.starts) / cells.sizes[:, None]
    is_curved = (cells.types > 20) & (cells.types != POLYHEDRON)  # VTK numbers its linear cells first
    return np.where(is_curved[:, None], data.cell_centers().points, means) if is_curved.any() else means


def wall(grid: Grid, volumes: Sequence[Any]) -> Grid:
    """The outer sides as triangles, and the shells apart from the `volumes`, on the points that they use."""
    from mmf_plugin.core.mesh import contact

    check_types(grid.cells, WITH_AREA)
    outward = grid.attributes.pop(_OUTWARD)
    is_side = ~np.isnan(outward[:, 0])
    slots, parents = grid.triangulated()
    triangles = grid.cells.corners[slots]
    faces = contact.Faces.of(grid.points.astype(float), triangles, parents, _rims(grid.cells))
    kept = grid.shown() & faces.have_area

    # Of the cells with the same corners one remains, unless they are sides that face each other.
    inward = is_side & (np.sum(faces.normals * outward, axis=1) < 0)
    normals = np.where(inward[:, None], -faces.normals, faces.normals)
    for kind in (is_side, ~is_side):
        first, repeat = faces.repeats(kept & kind)
        _fill(grid, "faces", first, repeat)
        kept[repeat] = False
        kept[first[is_side[first] & (np.sum(normals[first] * normals[repeat], axis=1) < 0)]] = False
    depths = np.abs(np.sum(normals * outward, axis=1))
    is_inner = faces.touching(kept & is_side, normals, depths)
    kept[parents[is_inner]] = np.isin(parents[is_inner], parents[~is_inner])

    # A patch takes the place of the sides that it covers, and their values where it has none.
    patch, side = faces.covering(kept & ~is_side, kept & is_side)
    _fill(grid, "faces", patch, side)
    inward[patch] = np.sum(faces.normals[patch] * normals[side], axis=1) < 0
    kept[side] = False
    _share_point_values(grid, faces.same, grid.cells.take(patch).corners, grid.cells.take(is_side).corners)

    others = np.setdiff1d(np.flatnonzero(kept & ~is_side), patch)
    if len(inside := others[_lie_in(volumes, faces.centres[others])]):
        warn(f"left out {counted(len(inside), 'surface cell')} inside the volume")
        kept[inside] = False
    chosen = kept[parents] & ~is_inner & ~faces.collapsed
    triangles = np.where(inward[parents, None], triangles[:, ::-1], triangles)
    return _on_own_points(grid, faces.same, triangles[chosen], parents[chosen])


def _rims(cells: CellList) -> tuple[Ints, Ints]:
    """The cell and the point of each true corner. A curved cell lists those before its other nodes."""
    cell, place = runs(cells.sizes)
    count = np.select([np.isin(cells.types, THREE_CORNERS), np.isin(cells.types, FOUR_CORNERS)], [3, 4], cells.sizes)
    return cell[place < count[cell]], cells.corners[place < count[cell]]


def _fill(grid: Grid, on: Location, targets: Ints, sources: Ints) -> None:
    """Give some rows the values of others where they have none, and add them to the others' masks."""
    for key, values in grid.attributes.items():
        if key[0] == on and values.dtype.kind == "f":
            values[targets] = np.where(np.isnan(values[targets]), values[sources], values[targets])
        elif key[0] == on and values.dtype.kind == "b":
            np.logical_or.at(values, targets, values[sources])


def _share_point_values(grid: Grid, same: Ints, of_patches: Ints, of_sides: Ints) -> None:
    """Where a patch has its own copy of a volume's point, both take the patch's values, or else the volume's."""
    in_volume = np.full(len(same), -1)
    in_volume[same[of_sides]] = of_sides
    copies = of_patches[(in_volume[same[of_patches]] >= 0) & ~np.isin(of_patches, of_sides)]
    _fill(grid, "vertices", copies, in_volume[same[copies]])
    for (on, _), values in grid.attributes.items():
        if on == "vertices":
            values[in_volume[same[copies]]] = values[copies]


def _lie_in(volumes: Sequence[Any], points: Any) -> Bools:
    inside = np.zeros(len(points), bool)
    for volume in volumes if len(points) else ():
        solid = volume.extract_cells(np.isin(volume.celltypes, WITH_VOLUME))
        inside |= np.asarray(solid.find_containing_cell(points)) >= 0
    return inside


def _on_own_points(grid: Grid, same: Ints, triangles: Ints, parents: Ints) -> Grid:
    """The points keep their order. Copies of one become one, unless that would lose values."""
    used = np.unique(triangles)
    on_vertices = [values for (on, _), values in grid.attributes.items() if on == "vertices"]
    if all(values[used].tobytes() == values[same[used]].tobytes() for values in on_vertices):
        triangles = same[triangles]
    used, corners = np.unique(triangles, return_inverse=True)
    rows = dict(zip(LOCATIONS, (used, parents), strict=True))
    attributes = {(on, name): values[rows[on]] for (on, name), values in grid.attributes.items()}
    cells = CellList.of_rows(corners.reshape(-1, 3), TRIANGLE)
    return replace(grid, points=grid.points[same[used]], cells=cells, attributes=attributes, is_wall=True)
