"""Reading text and binary PLY files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.attributes.spellings import vector_groups
from mmf_plugin.errors import MeshError, warn
from mmf_plugin.files.contents import COLOURS, UV
from mmf_plugin.files.formats.ply.body import Properties, read_tables
from mmf_plugin.files.formats.ply.header import COLOUR_NAMES, CORNER_UV_NAME, INDEX_NAMES, UV_NAMES, Header, read_header
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.notes import Names, Note
from mmf_plugin.files.remainder import rows_of
from mmf_plugin.files.text import as_declared, check_last_number, unpadded
from mmf_plugin.hosts.vtk_cells import POLYGON, STRIP, CellList

_DIFFUSE_NAMES = tuple(f"diffuse_{name}" for name in COLOUR_NAMES)


def read(data: bytes) -> Grid:
    """The mesh in a PLY file, with its other elements in the remainder."""
    header = read_header(data)
    tables = read_tables(data[header.size :], header.elements, header.order)
    on_vertices = tables.pop("vertex", {})
    if not all(isinstance(on_vertices.get(axis), np.ndarray) for axis in "xyz"):
        raise MeshError("it has no vertices with x, y and z properties; export it again")
    points: NDArray[Any] = np.column_stack([np.asarray(on_vertices.pop(axis)) for axis in "xyz"])
    cells, on_faces, unread = _cells(tables.pop("face", {}), tables.pop("tristrips", {}))

    grid = Grid(points, cells, field_data=header.field_data, comments=header.comments)
    grid.remainder.unread = unread
    grid.remainder.ply_elements = tables
    corner_uv = on_faces.get(CORNER_UV_NAME)
    if isinstance(corner_uv, dict) and np.array_equal(corner_uv["sizes"], 2 * cells.sizes):
        grid.corner_uv = corner_uv["values"].reshape(-1, 2)
    _add_properties(grid, "vertices", on_vertices, header)
    _add_properties(grid, "faces", on_faces, header)
    if header.order is None:
        ends_in_index = header.elements[-1].properties[-1].name in INDEX_NAMES
        check_last_number(unpadded(data), len(points) if ends_in_index else None)
    return grid


def column_names(stem: str, width: int) -> list[str]:
    """The properties that hold the columns of an attribute."""
    return [stem] if width == 1 else [f"{stem}_{k}" for k in ("xyz" if width == 3 else range(width))]


def channels(scalars: Mapping[str, Any], names: tuple[str, ...]) -> list[str]:
    """Those of red, green, blue and alpha that make a colour, or nothing."""
    present = [name for name in names if isinstance(scalars.get(name), np.ndarray) and scalars[name].ndim == 1]
    return present if tuple(present[:3]) == names[:3] else []


def _cells(faces: Properties, strips: Properties) -> tuple[CellList, Properties, list[str]]:
    """The polygons and strips, the properties that have a row for each, and what that leaves unread."""
    polygons = _indices(faces, POLYGON)
    rows = _indices(strips, STRIP)
    if len(rows) == 0:
        return polygons, faces if len(polygons) else {}, []
    # A row holds several strips, with -1 between them.
    ends = np.cumsum(rows.sizes)
    breaks = np.flatnonzero(rows.corners == -1)
    bounds = np.unique(np.concatenate([[0], ends, breaks, breaks + 1]))
    is_strip = rows.corners[bounds[:-1]] != -1
    single = CellList.of_sizes(rows.corners[rows.corners != -1], np.diff(bounds)[is_strip], STRIP)
    if len(polygons) == 0:
        own = np.searchsorted(ends, bounds[:-1][is_strip], side="right")
        return single, {name: rows_of(p, own) if isinstance(p, dict) else p[own] for name, p in strips.items()}, []
    if faces or strips:
        warn("it has both faces and strips, so their properties are left out")
    return CellList.joined([polygons, single]), {}, [f"the property {name!r}" for name in faces | strips]


def _indices(table: Properties, kind: int) -> CellList:
    lists = next((table.pop(name) for name in INDEX_NAMES if name in table), None)
    if isinstance(lists, dict):
        return CellList.of_sizes(as_declared(lists["values"], np.int64, "a vertex index"), lists["sizes"], kind)
    if table:
        raise MeshError("its faces have no list named vertex_indices; rename that property in its header")
    return CellList.joined([])


def _add_properties(grid: Grid, on: Location, table: Properties, header: Header) -> None:
    """Properties become attributes as our notes describe them, and otherwise by their spelling."""
    arrays: dict[str, NDArray[Any]] = {}
    for name, column in table.items():
        if not isinstance(column, dict):
            arrays[name] = column
        elif (column["sizes"] == column["sizes"][0]).all() and column["values"].size:
            arrays[name] = column["values"].reshape(len(column["sizes"]), -1)
        elif column["values"].size and not (on == "faces" and name == CORNER_UV_NAME and grid.corner_uv is not None):
            warn(f"property {name!r} is left out of the attributes, because its lists differ in length")
            grid.remainder.ply_lists.setdefault(on, {})[name] = column

    shown = _appearance(on, arrays, header.ours)
    appearance = {name: np.column_stack([arrays[part] for part in parts]) for name, parts in shown.items()}
    noted = _take_noted(arrays, [note for note in header.notes if note.on == on], grid)
    if header.ours:  # then these were written for the host's own colours and coordinates, and were never attributes
        for name in (*(part for parts in shown.values() for part in parts), CORNER_UV_NAME):
            arrays.pop(name, None)

    scalars = [name for name, values in arrays.items() if values.ndim == 1]
    groups = {parts[0]: (stem, parts) for stem, parts in vector_groups(scalars, {*arrays, *noted}).items()}
    grouped = {part for _, parts in groups.values() for part in parts}
    in_use = Names(noted)
    for name, values in arrays.items():
        if name in groups:
            stem, parts = groups[name]
            stem = in_use.claim(stem)
            noted[stem] = np.column_stack([arrays[part] for part in parts])
            grid.remainder.ply_spellings.setdefault(on, {})[stem] = parts
        elif name not in grouped:
            noted[in_use.claim(name)] = values[:, 0] if values.shape[1:] == (1,) else values
    grid.attributes |= {(on, name): values for name, values in (noted | appearance).items()}


def _appearance(on: Location, arrays: dict[str, NDArray[Any]], ours: bool) -> dict[str, list[str]]:
    """The properties that other programs show as colours and texture coordinates."""
    shown = {}
    if parts := channels(arrays, COLOUR_NAMES) or ([] if ours else channels(arrays, _DIFFUSE_NAMES)):
        shown[COLOURS] = parts
    for names in (UV_NAMES,) if ours else (("s", "t"), UV_NAMES):
        if on == "vertices" and (parts := channels(arrays, names)):
            shown[UV] = parts
    return shown


def _take_noted(arrays: dict[str, NDArray[Any]], notes: list[Note], grid: Grid) -> dict[str, NDArray[Any]]:
    """The attributes that the notes describe. Their properties are removed from `arrays`."""
    noted = {}
    for note in notes:
        names = list(note.columns) or (column_names(note.stored, note.width) if note.width <= len(arrays) else [])
        if not names or not all(name in arrays for name in names):
            continue
        values = note.restore(np.column_stack([arrays[name] for name in names]))
        if values is None:
            continue
        noted[note.name] = values
        for name in names:
            del arrays[name]
        if len(note.columns) == 3:
            grid.remainder.ply_spellings.setdefault(note.on, {})[note.name] = names
    return noted
