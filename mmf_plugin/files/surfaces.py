"""From the cells that a file lists to the surface of triangles that they make."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Ints
from mmf_plugin.errors import MeshError, counted, listed, warn
from mmf_plugin.files.contents import COLOURS, CORNER_UV, UV, Contents, as_colours
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.remainder import numbering_of, rows_of
from mmf_plugin.hosts import Extras
from mmf_plugin.hosts import vtk_cells as kinds
from mmf_plugin.hosts.polygons import WITH_AREA, check_types
from mmf_plugin.hosts.vtk_cells import CellList, runs


def surface_of(grid: Grid, sources: list[str]) -> Contents:
    """The triangles of a grid's surface cells.

    Args:
        sources: the files that the grid was read from.
    """
    grid.points = grid.points.astype(np.float64, copy=False)
    grid.check()
    check_types(grid.cells, WITH_AREA)
    grid.remainder.volumes = sources if grid.is_wall else []
    slots, parents = grid.triangulated()
    visible = grid.shown()[parents]
    if not visible.any():
        raise MeshError(_why_no_faces(grid, len(parents)))
    _set_aside(grid, slots[~visible], parents[~visible])
    slots = slots[visible]
    parents = parents[visible]

    _note_what_only_the_files_hold(grid, parents, sources)

    faces = grid.cells.corners[slots]
    attributes = {key: values if key[0] == "vertices" else values[parents] for key, values in grid.attributes.items()}
    lacking = (key for key in sorted(grid.incomplete) if not grid.is_wall or _has_gaps(attributes[key]))
    if names := [repr(name) for _, name in lacking]:
        warn(f"some pieces lack {listed(names)}; the values there are taken as missing")
    colours = {on: as_colours(attributes.pop((on, COLOURS))) for on in LOCATIONS if (on, COLOURS) in attributes}
    corner_uv = attributes.pop(("faces", CORNER_UV), None) if grid.corner_uv is None else grid.corner_uv[slots]
    extras = Extras(
        colours={on: values for on, values in colours.items() if values is not None},
        uv=attributes.pop(("vertices", UV), None),
        corner_uv=None if corner_uv is None else corner_uv.reshape(len(faces), 3, 2),
        field_data=grid.field_data,
        comments=tuple(grid.comments),
    )
    _follow_split(grid, parents)
    if grid.remainder.refers_to_numbers():
        grid.remainder.numbering = numbering_of(len(grid.points), faces)
    return Contents(grid.points, faces, attributes, extras, grid.remainder)


def _has_gaps(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f" and bool(np.isnan(values).any())


def _note_what_only_the_files_hold(grid: Grid, parents: Ints, sources: list[str]) -> None:
    phrases = ["its normals"] if grid.has_unread_normals else []
    if (grid.cells.sizes[parents] > 3).any():
        phrases.append("its quads or other cells (they become triangles)")
    if phrases:
        grid.remainder.only_in_file = dict.fromkeys(sources, phrases)


def _why_no_faces(grid: Grid, hidden: int) -> str:
    if hidden or grid.is_wall:
        return "it has no faces but ghost or hidden ones, or its volume cells have no boundary; export the whole mesh"
    if lines := np.count_nonzero((grid.cells.sizes > 1) & ~np.isin(grid.cells.types, kinds.POINTS)):
        return f"it has no faces, only {counted(int(lines), 'line')}; the filters need a surface"
    if "edge" in grid.remainder.ply_elements:
        return "it has no faces, only lines (edge elements); the filters need a surface"
    if len(grid.points):
        points = counted(len(grid.points), "point")
        return f"it has no faces, only {points}; reconstruct a surface from the point cloud, for example in MeshLab"
    return "it has no faces and no points; check its extension, or export it again"


def _set_aside(grid: Grid, hidden_slots: Ints, hidden_parents: Ints) -> None:
    """Keep the points, the lines and the hidden triangles in the remainder, with their values."""
    cells = grid.cells
    without_area = np.isin(cells.types, kinds.WITHOUT_AREA) | (cells.sizes < 3)
    without_area &= cells.types != kinds.EMPTY  # as VTK lists a grid's blanked cells
    if without_area.any():
        warn(f"left out {counted(int(without_area.sum()), 'cell')} with no area (points or lines)")
    chosen = np.flatnonzero(without_area & (cells.sizes > 0))
    if len(chosen) + len(hidden_parents) == 0:
        return
    hidden = CellList.of_rows(cells.corners[hidden_slots], kinds.TRIANGLE)
    loose = CellList.joined([_as_points_and_lines(cells.take(chosen)), hidden])
    rows = np.concatenate([chosen, hidden_parents])
    arrays = {name: values[rows] for (on, name), values in grid.attributes.items() if on == "faces"}
    grid.remainder.loose_cells = {**vars(loose), "arrays": arrays}


def _as_points_and_lines(cells: CellList) -> CellList:
    """Cells with no area as the two kinds that every VTK format has. A curve lists both ends before its middle."""
    cell, place = runs(cells.sizes)
    along = np.where(place == 0, 0, np.where(place == cells.sizes[cell] - 1, 1, place + 1))
    slots = cells.starts[cell] + np.where(np.isin(cells.types, kinds.CURVES)[cell], along, place)
    is_point = np.isin(cells.types, kinds.POINTS) | (cells.sizes == 1)
    return CellList(cells.corners[slots], cells.sizes, np.where(is_point, kinds.POLY_VERTEX, kinds.POLY_LINE))


def _follow_split(grid: Grid, parents: Ints) -> None:
    """Make the parts of the remainder that refer to cells refer to triangles."""
    remainder = grid.remainder
    if remainder.obj_statements:
        remainder.obj_statements["faces"] = np.searchsorted(parents, remainder.obj_statements["faces"])
    for name, lists in remainder.ply_lists.get("faces", {}).items():
        remainder.ply_lists["faces"][name] = rows_of(lists, parents)
