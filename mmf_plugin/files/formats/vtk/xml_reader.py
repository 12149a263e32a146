"""Reading VTP, VTU, VTS, VTR and VTI files, in any number of pieces and time steps.

VTK's own reader allocates whatever the header claims, and returns part of a mesh if it claims too little.
"""

from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Floats, Location
from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import TIMES
from mmf_plugin.files.formats.vtk import shapes
from mmf_plugin.files.formats.vtk.arrays import POLYDATA_TYPES, ROLE_WIDTHS, Array, add_arrays
from mmf_plugin.files.formats.vtk.xml_document import Document
from mmf_plugin.files.grids import Grid, Sides, joined
from mmf_plugin.files.limits import MAX_ELEMENTS, declared
from mmf_plugin.files.notes import Note
from mmf_plugin.files.text import numbers
from mmf_plugin.hosts.vtk_cells import GHOST_FLAGS, POLYGON, POLYHEDRON, CellList, check_indices

POLYDATA_SECTIONS = dict(zip(("Verts", "Lines", "Polys", "Strips"), POLYDATA_TYPES, strict=True))
DATA_SECTIONS = dict(zip(LOCATIONS, ("PointData", "CellData"), strict=True))

_LISTED = ("PolyData", "UnstructuredGrid")
_STRUCTURED = ("StructuredGrid", "RectilinearGrid", "ImageData")


def read(data: bytes) -> Grid:
    """The data set in a VTK XML file. An array with time steps becomes `name_0`, `name_1` and so on."""
    document = Document(data)
    kind = document.root.get("type", "")
    if kind not in (*_LISTED, *_STRUCTURED):
        raise MeshError(f"it holds a {kind[:40]}, not a mesh; check its extension, or save a surface from ParaView")
    data_set = document.root.find(kind)
    if data_set is None:
        raise MeshError(f"it has no {kind} element; export it again")
    pieces = []
    for piece in data_set.iterfind("Piece"):
        grid = _listed(document, piece) if kind in _LISTED else _structured(document, data_set, piece)
        add_arrays(grid, [array for on in LOCATIONS if grid.count(on) for array in _arrays(document, piece, grid, on)])
        pieces.append(grid)
    grid = joined(pieces)
    grid.comments = document.comments
    add_arrays(grid, list(_field_data(document, data_set, grid.remainder.unread)))
    if times := data_set.get("TimeValues", "").encode().split():
        grid.field_data[TIMES] = numbers(times, "its time values")
    return grid


def _named(document: Document, piece: Element, section: str, name: str | None, rows: int) -> NDArray[Any]:
    """One of the arrays that define points or cells. If there is one for each time step, all must be equal."""
    elements = [element for element in piece.iterfind(f"{section}/DataArray") if name in (None, element.get("Name"))]
    if not elements:
        raise MeshError(f"it has no {name or 'coordinates'} for its {section}; export it again")
    values = document.array(elements[0], declared(rows, f"values for its {section}", 30 * MAX_ELEMENTS))
    if values.dtype.kind == "U":
        raise MeshError(f"its {section} are text, not numbers; export it again")
    for later in elements[1:]:
        is_shared = "offset" in later.attrib and later.get("offset") == elements[0].get("offset")
        if "TimeStep" in later.attrib and not is_shared and document.array(later, rows).tobytes() != values.tobytes():
            raise MeshError("its mesh changes from one time step to the next; save each step as a file of its own")
    return values


def _points(document: Document, piece: Element, count: int) -> Floats:
    points = _named(document, piece, "Points", None, count) if count else np.empty((0, 3))
    if points.shape[1] != 3:
        raise MeshError(f"its points have {points.shape[1]} coordinates, not three; export it again")
    return points


def _lists(document: Document, piece: Element, section: str, names: tuple[str, str], count: int) -> CellList:
    """Lists of indices, from the arrays that hold the indices and where each list ends."""
    indices, offsets = names
    ends = _named(document, piece, section, offsets, count).ravel()
    total = int(ends[-1]) if len(ends) else 0
    return CellList.of_ends(_named(document, piece, section, indices, total).ravel(), ends, POLYGON)


def _listed(document: Document, piece: Element) -> Grid:
    points = _points(document, piece, declared(piece.get("NumberOfPoints", "0"), "points"))
    blocks = []
    for section in (*POLYDATA_SECTIONS, "Cells"):
        if count := declared(piece.get(f"NumberOf{section}", "0"), "cells"):
            cells = _lists(document, piece, section, ("connectivity", "offsets"), count)
            types = POLYDATA_SECTIONS.get(section) or _named(document, piece, section, "types", count).ravel()
            blocks.append(CellList.of_sizes(cells.corners, cells.sizes, types))
    cells = CellList.joined(blocks)
    return Grid(points, cells, polyhedra=_polyhedra(document, piece, cells) if POLYHEDRON in cells.types else None)


def _polyhedra(document: Document, piece: Element, cells: CellList) -> Sides:
    if piece.find("Cells/DataArray[@Name='faces']") is not None:  # before version 2.3, a stream for each
        owners = np.flatnonzero(cells.types == POLYHEDRON)
        ends = _named(document, piece, "Cells", "faceoffsets", len(cells)).ravel()[owners]
        stream = _named(document, piece, "Cells", "faces", int(ends[-1])).ravel()
        return shapes.polyhedra_of_streams(CellList.of_ends(stream, ends, POLYHEDRON), owners)
    faces_of_cells = _lists(document, piece, "Cells", ("polyhedron_to_faces", "polyhedron_offsets"), len(cells))
    count = int(faces_of_cells.corners.max(initial=-1)) + 1
    faces = _lists(document, piece, "Cells", ("face_connectivity", "face_offsets"), count)
    check_indices(faces_of_cells.corners, count)
    return Sides(faces.take(faces_of_cells.corners), np.repeat(np.arange(len(cells)), faces_of_cells.sizes))


def _structured(document: Document, data_set: Element, piece: Element) -> Grid:
    def listed_numbers(element: Element, key: str, default: str) -> Floats:
        return numbers(element.get(key, default).encode().split(), f"its {key}")

    first, last = listed_numbers(piece, "Extent", "0 -1 0 -1 0 -1").reshape(3, 2).T
    dimensions = [max(int(side), 0) for side in last - first + 1]
    count = shapes.structured_size(dimensions)
    if data_set.tag == "StructuredGrid" or count == 0:
        points = _points(document, piece, count)
    elif data_set.tag == "RectilinearGrid":
        axes = zip(piece.findall("Coordinates/DataArray"), dimensions, strict=True)
        points = shapes.lattice([document.array(axis, side) for axis, side in axes])
    else:
        indices = first + shapes.lattice([np.arange(side) for side in dimensions])
        steps = indices * listed_numbers(data_set, "Spacing", "1 1 1")
        direction = listed_numbers(data_set, "Direction", "1 0 0 0 1 0 0 0 1").reshape(3, 3)
        points = steps @ direction.T + listed_numbers(data_set, "Origin", "0 0 0")
    return Grid(points, shapes.structured(dimensions, points))


def _arrays(document: Document, piece: Element, grid: Grid, on: Location) -> Iterator[Array]:
    for section in piece.iterfind(DATA_SECTIONS[on]):
        roles = {section.get(role): role for role in reversed(ROLE_WIDTHS)}
        for k, element in enumerate(section.iterfind("*[@type]")):
            name = element.get("Name", f"array_{k}")
            columns = document.array(element, grid.count(on))
            steps = element.get("TimeStep", "").split()
            if steps and name != GHOST_FLAGS:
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
            rows = declared(element.attrib["NumberOfTuples"], "rows") if "NumberOfTuples" in element.attrib else None
            yield Array(None, name, document.array(element, rows))
        except ValueError:
            unread.append(f"the unreadable field data {name[:80]!r}")
