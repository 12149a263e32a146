"""Writing VTP and VTU files, as base64 inside valid XML."""

import base64
import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.files.contents import Contents
from mmf_plugin.files.formats.vtk.arrays import Array, grid_of, packed, packed_field_data, polydata_sections
from mmf_plugin.files.formats.vtk.markup import tag
from mmf_plugin.files.formats.vtk.xml_document import TYPE_NAMES
from mmf_plugin.files.formats.vtk.xml_reader import DATA_SECTIONS, POLYDATA_SECTIONS
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.notes import SIGNATURE
from mmf_plugin.files.text import comment_lines
from mmf_plugin.hosts.vtk_cells import LINE, POLY_LINE, POLY_VERTEX, VERTEX, CellList

_SECTION_NAMES = {kind: name for name, kind in POLYDATA_SECTIONS.items()}


def write(contents: Contents, file: BinaryIO, *, polydata: bool) -> None:
    """A surface. Faces with more than three nodes are Lagrange triangles."""
    write_grid(grid_of(contents), file, polydata=polydata)


def write_grid(grid: Grid, file: BinaryIO, *, polydata: bool) -> None:
    """Points, lines and faces with their arrays, as polygonal data (VTP) or as an unstructured grid (VTU)."""
    if polydata:
        kinds_and_cells, attributes = polydata_sections(grid)
        sections = {_SECTION_NAMES[kind]: cells for kind, cells in kinds_and_cells}
    else:
        attributes = grid.attributes
        sections = {"Cells": grid.cells}
    arrays = list(packed(attributes, grid.remainder, all_text_as_strings=polydata))
    kind = "PolyData" if polydata else "UnstructuredGrid"
    counts = {f"NumberOf{name}": len(cells) for name, cells in sections.items()}

    file.write(b'<?xml version="1.0"?>\n')
    with tag(file, "VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64", mmf=SIGNATURE):
        for line in comment_lines(grid.comments):
            file.write(f"<!-- {re.sub('-(?=-)', '- ', line)} -->\n".encode())  # XML allows no "--" in a comment
        with tag(file, kind):
            if grid.field_data:
                with tag(file, "FieldData"):
                    for array in packed_field_data(grid.field_data):
                        _write_array(file, array, NumberOfTuples=len(array.columns))
            with tag(file, "Piece", NumberOfPoints=len(grid.points), **counts):
                for on, section in DATA_SECTIONS.items():
                    here = [array for array in arrays if array.on == on]
                    with tag(file, section, **{array.role: array.name for array in here if array.role}):
                        for array in here:
                            _write_array(file, array, mmf=array.note)
                with tag(file, "Points"):
                    _write_values(file, "Points", grid.points.astype(np.float64), NumberOfComponents=3)
                for name, cells in sections.items():
                    _write_cells(file, name, cells)


def _write_cells(file: BinaryIO, section: str, cells: CellList) -> None:
    with tag(file, section):
        _write_values(file, "connectivity", cells.corners.astype(np.int64))
        _write_values(file, "offsets", np.cumsum(cells.sizes, dtype=np.int64))
        if section == "Cells":  # more programs know single points and segments than chains of them
            types = np.where((cells.types == POLY_VERTEX) & (cells.sizes == 1), VERTEX, cells.types)
            types = np.where((cells.types == POLY_LINE) & (cells.sizes == 2), LINE, types)
            _write_values(file, "types", types.astype(np.uint8))


def _write_array(file: BinaryIO, array: Array, **keys: object) -> None:
    keys |= {f"ComponentName{k}": name for k, name in enumerate(array.component_names) if name and name.isprintable()}
    _write_values(file, array.name, array.columns, NumberOfComponents=array.columns.shape[1], **keys)


def _write_values(file: BinaryIO, name: str, values: NDArray[Any], **keys: object) -> None:
    if values.dtype.kind == "U":
        element, kind = "Array", "String"
        raw = b"".join(text.replace("\0", " ").encode(errors="replace") + b"\0" for text in values.ravel().tolist())
    else:
        element, kind = "DataArray", TYPE_NAMES[values.dtype.str[1:]]
        raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    with tag(file, element, type=kind, Name=name, format="binary", **keys):
        file.write(base64.b64encode(len(raw).to_bytes(8, "little") + raw) + b"\n")
