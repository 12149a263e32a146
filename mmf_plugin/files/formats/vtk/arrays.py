"""Arrays as both the legacy and the XML form of VTK hold them: columns with a name, and perhaps a role."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.files.contents import COLOURS, CORNER_UV, UV, Attributes, Contents, as_colours, blank_like
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import check_memory
from mmf_plugin.files.notes import Names, Note, as_columns, distinct, plain_name
from mmf_plugin.files.remainder import Remainder
from mmf_plugin.hosts import vtk_cells as kinds
from mmf_plugin.hosts.vtk_cells import DUPLICATE_CELL, GHOST_FLAGS, CellList

POLYDATA_TYPES = (kinds.POLY_VERTEX, kinds.POLY_LINE, kinds.POLYGON, kinds.STRIP)
"""The four kinds of cell in polygonal data, in the order that cell data follows."""

ROLE_WIDTHS = {
    "Scalars": (1, 2, 3, 4),
    "Vectors": (3,),
    "Normals": (3,),
    "Tangents": (3,),
    "TCoords": (1, 2, 3),
    "Tensors": (6, 9),
    "GlobalIds": (1,),
    "PedigreeIds": (1,),
}
"""The roles that make an array one of VTK's active attributes, and the numbers of components that each allows."""

_COLOUR_NAMES = ("RGBA", "RGB", "Colors", "colors")
_STORED_AS = {COLOURS: "RGBA", UV: "TCoords", CORNER_UV: "texcoord"}


@dataclass
class Array:
    """Columns (rows, components) of the points, of the cells, or of the whole data set if `on` is None."""

    on: Location | None
    name: str
    columns: NDArray[Any]
    role: str | None = None
    component_names: Sequence[str] = ()
    note: Note | None = None


def text_array(strings: Sequence[bytes]) -> NDArray[Any]:
    """VTK's strings, which are UTF-8, as an array. That gives each the room of the longest."""
    check_memory(8 * len(strings) * max(map(len, strings), default=0))
    return np.array([string.decode(errors="replace") for string in strings], dtype=str)


def add_arrays(grid: Grid, arrays: Sequence[Array]) -> None:
    """Put a file's arrays on its grid, under their true names. Arrays that share a name are numbered."""
    remainder = grid.remainder
    for on in (None, *LOCATIONS):
        here = [array for array in arrays if array.on == on and (on is None or len(array.columns))]
        restored = [_restored(array) for array in here]
        names = distinct([name for name, _ in restored])
        for array, name, (_, values) in zip(here, names, restored, strict=True):
            if on is None:
                grid.field_data[name] = values
                continue
            grid.attributes[on, name] = values
            if array.role and name not in _STORED_AS:
                remainder.roles.setdefault(on, {}).setdefault(array.role, name)
            if any(array.component_names):
                remainder.component_names.setdefault(on, {})[name] = list(array.component_names)
            if array.columns.dtype.kind == "U":
                remainder.vtk_strings.append(name)
    for on in LOCATIONS:
        levels = grid.attributes.get((on, "vtkGhostLevels"))  # as ghosts were marked before VTK 6.3
        if levels is not None and levels.dtype == np.uint8 and (on, GHOST_FLAGS) not in grid.attributes:
            grid.attributes[on, GHOST_FLAGS] = np.minimum(levels, DUPLICATE_CELL)
    for key, values in appearance(grid.attributes, remainder.roles).items():
        grid.attributes.setdefault(key, values)


def grid_of(contents: Contents) -> Grid:
    """A surface with its colours, texture coordinates and loose cells, as VTK will hold it."""
    kind = kinds.TRIANGLE if contents.faces.shape[1] == 3 else kinds.LAGRANGE_TRIANGLE
    extras = contents.extras
    remainder = replace(contents.remainder, roles={on: dict(contents.remainder.roles.get(on, {})) for on in LOCATIONS})
    attributes = dict(contents.attributes)

    wanted: Attributes = {(on, COLOURS): colours for on, colours in extras.colours.items()}
    if extras.uv is not None:
        wanted["vertices", UV] = extras.uv
    if extras.corner_uv is not None:
        wanted["faces", CORNER_UV] = extras.corner_uv.reshape(-1, 6)
    shown = appearance(attributes, remainder.roles)
    for (on, name), values in wanted.items():
        if (on, name) in shown and _same(name, shown[on, name], values):
            continue
        if name == UV:
            name = _name_for_uv(contents.arrays(on), values, remainder.roles[on].get("TCoords", UV))
            remainder.roles[on]["TCoords"] = name
        elif name == COLOURS:
            remainder.roles[on].setdefault("Scalars", name)
        attributes.setdefault((on, name), values)

    if contents.polygons is None:
        cells = CellList.of_rows(contents.faces, kind)
    else:
        cells, rows = contents.polygons
        attributes = {key: values if key[0] == "vertices" else values[rows] for key, values in attributes.items()}
    grid = Grid(contents.vertices, cells, attributes, dict(extras.field_data), list(extras.comments), remainder)
    if remainder.loose_cells:
        _add_loose_cells(grid, remainder.loose_cells)
    return grid


def polydata_sections(grid: Grid) -> tuple[list[tuple[int, CellList]], Attributes]:
    """The cells of each kind that polygonal data has, and the attributes with their rows in that order."""
    section = np.full(len(grid.cells), kinds.POLYGON)
    section[np.isin(grid.cells.types, kinds.POINTS)] = kinds.POLY_VERTEX
    section[np.isin(grid.cells.types, (kinds.LINE, kinds.POLY_LINE))] = kinds.POLY_LINE
    present = [kind for kind in POLYDATA_TYPES if (section == kind).any()]
    if len(present) == 1:
        return [(present[0], grid.cells)], grid.attributes
    order = np.argsort(section, kind="stable")
    attributes = {key: values if key[0] == "vertices" else values[order] for key, values in grid.attributes.items()}
    return [(kind, grid.cells.take(section == kind)) for kind in present], attributes


def packed(attributes: Attributes, remainder: Remainder, *, all_text_as_strings: bool) -> Iterator[Array]:
    """Each attribute as VTK can hold it. It keeps its name unless that would upset VTK's readers.

    meshio refuses a file with VTK strings, so in a format that it reads, text is bytes unless it came as strings.
    """
    in_use = {on: Names() for on in LOCATIONS}
    roles = {(on, name): role for on, active in remainder.roles.items() for role, name in active.items()}
    were_strings = set(remainder.vtk_strings)
    for (on, name), values in attributes.items():
        if values.dtype.kind == "U" and (all_text_as_strings or name in were_strings) and _is_plain_text(values):
            columns, raw = values.reshape(len(values), -1), False
        else:
            columns, raw = as_columns(values, all_integers=True)
        if name == GHOST_FLAGS and not raw and columns.dtype.kind != "U" and np.isin(columns, range(256)).all():
            columns = columns.astype(np.uint8)  # VTK heeds no other type, and PyMeshLab holds only reals
        width = columns.shape[1]
        stored = in_use[on].claim(_STORED_AS.get(name) or storable_name(name))
        role = roles.get((on, name))
        if role is not None and (width not in ROLE_WIDTHS.get(role, ()) or columns.dtype.kind == "U"):
            role = None
        component_names = remainder.component_names.get(on, {}).get(name, [])
        note = Note.of(on, name, values, stored, width, raw)
        yield Array(on, stored, columns, role, component_names if len(component_names) == width else (), note)


def packed_field_data(field_data: dict[str, NDArray[Any]]) -> Iterator[Array]:
    """The arrays of the whole data set, as numbers or strings."""
    in_use = Names()
    for name, values in field_data.items():
        columns = values if values.dtype.kind == "U" else as_columns(values, all_integers=True)[0]
        width = int(np.prod(columns.shape[1:])) or 1
        yield Array(None, in_use.claim(storable_name(name)), columns.reshape(-1, width))


def storable_name(name: str) -> str:
    """The name, or a plain one if VTK's readers would lose or misread it."""
    fits = name.isprintable() and name == name.strip() and 0 < len(quote(name)) < 200
    return name if fits else plain_name(name)


def _restored(array: Array) -> tuple[str, NDArray[Any]]:
    if array.note and (values := array.note.restore(array.columns)) is not None:
        return array.note.name, values
    return array.name, array.columns[:, 0] if array.columns.shape[1] == 1 else array.columns


def appearance(attributes: Attributes, roles: dict[str, dict[str, str]]) -> Attributes:
    """The arrays that VTK takes for colours and texture coordinates."""
    found: Attributes = {}
    for on in LOCATIONS:
        for name in (roles.get(on, {}).get("Scalars"), *_COLOUR_NAMES):
            values = attributes.get((on, name)) if name else None
            if values is not None and values.dtype == np.uint8 and values.shape[1:] in ((3,), (4,)):
                found.setdefault((on, COLOURS), values)
    name = roles.get("vertices", {}).get("TCoords")
    values = attributes.get(("vertices", name)) if name else None
    if values is not None and values.dtype.kind == "f" and values.shape[1:] == (2,):
        found["vertices", UV] = values
    return found


def _name_for_uv(arrays: dict[str, NDArray[Any]], uv: NDArray[Any], recorded: str) -> str:
    """The attribute that already holds these texture coordinates, or else their recorded name if that is free."""
    twin = next((name for name, values in arrays.items() if _same(UV, values, uv)), None)
    return twin or (UV if recorded in arrays else recorded)


def _same(name: str, held: NDArray[Any], wanted: NDArray[Any]) -> bool:
    """Whether an array shows these colours or texture coordinates."""
    if name == COLOURS:
        is_colour = held.dtype == np.uint8 and held.shape[1:] in ((3,), (4,))
        return is_colour and np.array_equal(np.asarray(as_colours(held)), wanted)
    return held.dtype.kind == "f" and np.array_equal(held, wanted)


def _is_plain_text(values: NDArray[Any]) -> bool:
    """Whether the strings can be UTF-8 that ends at a zero."""
    text = "".join(values.ravel().tolist())
    return "\0" not in text and text.encode(errors="replace").decode() == text


def _add_loose_cells(grid: Grid, loose: dict[str, Any]) -> None:
    """Put back the cells that `load` set aside. They are blank in arrays that are new."""
    cells = CellList.of_sizes(loose["corners"], loose["sizes"], np.asarray(loose["types"]))
    if ("faces", GHOST_FLAGS) in grid.attributes or ("vertices", GHOST_FLAGS) in grid.attributes:
        kept = np.ones(len(cells), bool)
    else:
        kept = cells.types != kinds.TRIANGLE  # without their flags, hidden triangles would become surface
    for (on, name), values in grid.attributes.items():
        if on == "faces":
            rows = blank_like(values, len(cells))
            old = np.asarray(loose["arrays"].get(name, rows))
            if old.shape == rows.shape and np.can_cast(old.dtype, rows.dtype, "same_kind"):
                rows = old if values.dtype.kind == old.dtype.kind == "U" else old.astype(values.dtype)
            grid.attributes[on, name] = np.concatenate([values, rows[kept]])
    grid.cells = CellList.joined([grid.cells, cells.take(kept)])
