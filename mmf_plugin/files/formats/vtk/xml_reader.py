"""Reading the surfaces in VTP and VTU files.

VTK's own reader allocates whatever the header claims, and returns part of a mesh if it claims too little.
"""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from mmf_plugin.arrays import LOCATIONS, Location
from mmf_plugin.attributes.names import TIMES
from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.vtk.arrays import POLYDATA_TYPES, ROLE_WIDTHS, Array, add_arrays
from mmf_plugin.files.formats.vtk.xml_document import Document
from mmf_plugin.files.grids import Grid, NeedsVTK, joined
from mmf_plugin.files.notes import Note
from mmf_plugin.hosts.vtk_cells import GHOST_FLAGS, WITH_VOLUME, CellList

POLYDATA_SECTIONS = dict(zip(("Verts", "Lines", "Polys", "Strips"), POLYDATA_TYPES, strict=True))
DATA_SECTIONS = dict(zip(LOCATIONS, ("PointData", "CellData"), strict=True))


def read(data: bytes) -> Grid:
    """The data set, in any number of pieces. An array with time steps becomes `name_0` and so on."""
    document = Document(data)
    kind = document.root.get("type", "")
    data_set = document.root.find(kind) if kind in ("PolyData", "UnstructuredGrid") else None
    if data_set is None:
        raise NeedsVTK
    pieces = []
    for piece in data_set.iterfind("Piece"):
        grid = _geometry(document, piece)
        add_arrays(grid, [array for on in LOCATIONS if grid.count(on) for array in _arrays(document, piece, grid, on)])
        pieces.append(grid)
    grid = joined(pieces)
    grid.comments = document.comments
    add_arrays(grid, list(_field_data(document, data_set, grid.remainder.unread)))
    if times := data_set.get("TimeValues", "").split():
        grid.field_data[TIMES] = np.array(times, float)
    return grid


def _geometry(document: Document, piece: Element) -> Grid:
    def numbers(section: str, name: str | None, rows: int | None) -> np.ndarray:
        elements = [each for each in piece.iterfind(f"{section}/DataArray") if name in (None, each.get("Name"))]
        if not elements or elements[0].get("type") == "String":
            raise MeshError(f"it has no {name or 'coordinates'} for its {section}; export it again")
        first, *later = (document.array(element, rows) for element in elements)
        if any(values.tobytes() != first.tobytes() for values in later):  # the mesh changes from step to step
            raise NeedsVTK
        return first

    blocks = []
    for section in (*POLYDATA_SECTIONS, "Cells"):
        if count := int(piece.get(f"NumberOf{section}", "0")):
            types = POLYDATA_SECTIONS.get(section) or numbers(section, "types", count).ravel()
            if np.isin(types, WITH_VOLUME).any():
                raise NeedsVTK
            ends = numbers(section, "offsets", count).ravel()
            corners = numbers(section, "connectivity", None).ravel()[: int(ends[-1])]  # VTK may write spare ones
            blocks.append(CellList.of_ends(corners, ends, types))
    count = int(piece.get("NumberOfPoints", "0"))
    points = numbers("Points", None, count) if count else np.empty((0, 3))
    if points.shape[1] != 3:
        raise MeshError(f"its points have {points.shape[1]} coordinates, not three; export it again")
    return Grid(points, CellList.joined(blocks))


def _arrays(document: Document, piece: Element, grid: Grid, on: Location) -> Iterator[Array]:
    for section in piece.iterfind(DATA_SECTIONS[on]):
        roles = {section.get(role): role for role in reversed(ROLE_WIDTHS)}
        for k, element in enumerate(section.iterfind("*[@type]")):
            name = element.get("Name", f"array_{k}")
            columns = document.array(element, grid.count(on))
            if (steps := element.get("TimeStep", "").split()) and name != GHOST_FLAGS:
                yield from (Array(on, f"{name}_{int(step)}", columns) for step in steps)
                continue
            named_columns = [element.get(f"ComponentName{k}", "") for k in range(columns.shape[1])]
            note = Note.parse(element.attrib["mmf"]) if "mmf" in element.attrib else None
            yield Array(on, name, columns, roles.get(name), named_columns, note)


def _field_data(document: Document, data_set: Element, unread: list[str]) -> Iterator[Array]:
    """The mesh does not depend on these arrays, so one that cannot be read is only listed in `unread`."""
    for k, element in enumerate(data_set.iterfind("FieldData/*[@type]")):
        name = element.get("Name", f"array_{k}")
        try:
            rows = int(element.attrib["NumberOfTuples"]) if "NumberOfTuples" in element.attrib else None
            yield Array(None, name, document.array(element, rows))
        except ValueError:
            unread.append(f"the unreadable field data {name[:80]!r}")
