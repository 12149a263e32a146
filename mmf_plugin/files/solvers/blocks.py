"""From the data sets that a reader gives for one step to a single grid of surface cells."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.files.contents import Attributes
from mmf_plugin.files.formats.vtk.arrays import ROLE_WIDTHS, Array, add_arrays
from mmf_plugin.files.grids import Grid, joined
from mmf_plugin.files.limits import check_memory
from mmf_plugin.files.notes import Names
from mmf_plugin.files.solvers import walls
from mmf_plugin.hosts.vtk_cells import WITHOUT_AREA, CellList

_BYTES_PER_CELL = 600  # a structured grid stores no cells, and each takes this much once it is listed
_MADE_UP_NAME = re.compile(r"(block|zone|part|piece)?[-_ ]?\d*", re.IGNORECASE)


class Block(NamedTuple):
    """A pyvista data set, and what the file calls it."""

    name: str
    data: Any


def grid_of_blocks(blocks: Sequence[Block], field_data: Any = None) -> Grid:
    """The surface cells of all blocks, with the wall in place of any volume. Named blocks become masks."""
    volumes = []
    on_same_points: dict[bytes, list[tuple[str, Grid]]] = {}
    for name, data in blocks:
        if data.n_points:
            check_memory(_BYTES_PER_CELL * data.n_cells)
            data = data.cast_to_unstructured_grid()
            grid = _grid_of(data)
            grid.check()
            if (sides := walls.with_sides(grid, data)) is not None:
                volumes.append(data)
            on_same_points.setdefault(grid.points.tobytes(), []).append((name, sides or grid))
    meshes = [_distinct_meshes(group) for group in on_same_points.values()]
    are_several = sum(map(len, meshes)) > 1
    grid = joined([_sharing_points(group, masks=are_several) for group in meshes])
    if field_data is not None:
        add_arrays(grid, _arrays(field_data, None))
    return walls.wall(grid, volumes) if volumes else grid


def _grid_of(data: Any) -> Grid:
    grid = Grid(np.array(data.points), CellList.of_vtk(data.GetCells(), data.celltypes))
    tables = zip((*LOCATIONS, None), (data.GetPointData(), data.GetCellData(), data.GetFieldData()), strict=True)
    add_arrays(grid, [array for on, table in tables for array in _arrays(table, on)])
    return grid


def _arrays(table: Any, on: Location | None) -> list[Array]:
    import pyvista

    arrays = []
    for k in range(table.GetNumberOfArrays()):
        array = table.GetAbstractArray(k)
        if array.GetNumberOfValues() and (array.IsNumeric() or array.IsA("vtkStringArray")):
            width = array.GetNumberOfComponents()
            columns = np.array(pyvista.convert_array(array)).reshape(-1, width)
            role = next((role for role in ROLE_WIDTHS if on and getattr(table, f"Get{role}")() is array), None)
            names = [array.GetComponentName(column) or "" for column in range(width)]
            arrays.append(Array(on, array.GetName() or f"array_{k}", columns, role, names))
    return arrays


def _distinct_meshes(group: list[tuple[str, Grid]]) -> list[tuple[str, Grid]]:
    """Blocks on the same points, with those that also have the same cells as one. XDMF has one for each function."""
    on_same_cells: dict[bytes, list[tuple[str, Grid]]] = {}
    for name, grid in group:
        on_same_cells.setdefault(grid.cells.corners.tobytes(), []).append((name, grid))
    return [
        (name, replace(grid, attributes=_pooled([grid.attributes, *(other.attributes for _, other in others)])))
        for (name, grid), *others in on_same_cells.values()
    ]


def _pooled(tables: list[Attributes]) -> Attributes:
    """The arrays of blocks on one mesh. One that differs among them is a series, as in Tecplot's zones in time."""
    pooled: Attributes = {}
    for on, name in dict.fromkeys(key for table in tables for key in table):
        first, *later = (table[on, name] for table in tables if (on, name) in table)
        if all(values.tobytes() == first.tobytes() for values in later):
            pooled[on, name] = first
        else:
            pooled |= {(on, f"{name}_{step}"): values for step, values in enumerate([first, *later])}
    return pooled


def _sharing_points(group: list[tuple[str, Grid]], *, masks: bool) -> Grid:
    """Blocks on the same points as one grid. A named set of points or lines among them becomes a mask of vertices."""
    on_vertices = _pooled(
        [{key: rows for key, rows in grid.attributes.items() if key[0] == "vertices"} for _, grid in group]
    )
    pieces: list[Grid] = []
    for name, grid in group:
        on_faces = {key: rows for key, rows in grid.attributes.items() if key[0] == "faces"}
        mask = Names(taken for _, taken in grid.attributes).claim(name)
        if pieces and np.isin(grid.cells.types, WITHOUT_AREA).all():
            on_vertices["vertices", mask] = np.bincount(grid.cells.corners, minlength=len(grid.points)) > 0
            continue
        if masks and not _MADE_UP_NAME.fullmatch(name):
            on_faces["faces", mask] = np.ones(len(grid.cells), bool)
        pieces.append(replace(grid, attributes=on_faces))
    grid = joined(pieces, share_points=True)
    return replace(grid, attributes=on_vertices | grid.attributes)
