"""Writing legacy VTK files: binary polygonal data in version 4.2, which old and new programs read."""

from collections.abc import Sequence
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.files.contents import Contents
from mmf_plugin.files.formats.vtk.arrays import Array, grid_of, packed, packed_field_data, polydata_sections
from mmf_plugin.files.formats.vtk.legacy_reader import HEADING, NOTES, POLYDATA_SECTIONS, ROLE_SECTIONS
from mmf_plugin.files.formats.vtk.legacy_tokens import TYPE_NAMES
from mmf_plugin.files.notes import SIGNATURE, as_word
from mmf_plugin.files.text import comment_lines

_CELL_KEYWORDS = {kind: keyword for keyword, kind in POLYDATA_SECTIONS.items()}
_ROLE_KEYWORDS = {role_and_width: keyword for keyword, role_and_width in ROLE_SECTIONS.items()}
_LONGEST_TITLE = 255


def write(contents: Contents, file: BinaryIO) -> None:
    """The first comment, such as the title of the file that was loaded, is the title."""
    grid = grid_of(contents)
    sections, attributes = polydata_sections(grid)
    arrays = list(packed(attributes, grid.remainder, all_text_as_strings=True))
    own = {NOTES: " ".join(str(array.note) for array in arrays)}
    title = SIGNATURE
    if lines := comment_lines(grid.comments):
        title = lines[0].encode()[:_LONGEST_TITLE].decode(errors="ignore").strip()
        own[HEADING] = as_word({"signature": SIGNATURE, "title": title, "comments": grid.comments})
    field_data = {name: values for name, values in grid.field_data.items() if name not in (NOTES, HEADING)}
    field_data |= {name: np.frombuffer(text.encode(), np.uint8) for name, text in own.items() if text}

    file.write(f"# vtk DataFile Version 4.2\n{title}\nBINARY\nDATASET POLYDATA\n".encode())
    _write_field(file, list(packed_field_data(field_data)))
    _write_section(file, f"POINTS {len(grid.points)} double", grid.points.astype(np.float64))
    for kind, cells in sections:
        stream = np.insert(cells.corners.astype(np.int32), cells.starts, cells.sizes)
        _write_section(file, f"{_CELL_KEYWORDS[kind]} {len(cells)} {len(stream)}", stream)
    for on, keyword in (("vertices", "POINT_DATA"), ("faces", "CELL_DATA")):
        here = [array for array in arrays if array.on == on]
        if here:
            file.write(f"{keyword} {len(here[0].columns)}\n".encode())
        for array in here:
            if line := _role_line(array):
                _write_section(file, line, array.columns, array.component_names)
        _write_field(file, [array for array in here if not _role_line(array)])


def _role_line(array: Array) -> str | None:
    """The start of the section that makes an array active, if it has a role for which there is one."""
    name = _escaped(array.name)
    kind = _type_name(array.columns)
    width = array.columns.shape[1]
    if array.role == "Scalars":
        return f"SCALARS {name} {kind} {width}\nLOOKUP_TABLE default"
    if array.role == "TCoords":
        return f"TEXTURE_COORDINATES {name} {width} {kind}"
    keyword = _ROLE_KEYWORDS.get((array.role or "", width))
    return keyword and f"{keyword} {name} {kind}"


def _write_field(file: BinaryIO, arrays: list[Array]) -> None:
    if arrays:
        file.write(f"FIELD FieldData {len(arrays)}\n".encode())
    for array in arrays:
        rows, width = array.columns.shape
        line = f"{_escaped(array.name)} {width} {rows} {_type_name(array.columns)}"
        _write_section(file, line, array.columns, array.component_names)


def _write_section(file: BinaryIO, line: str, values: NDArray[Any], component_names: Sequence[str] = ()) -> None:
    file.write(f"{line}\n".encode())
    if values.dtype.kind == "U":
        file.write(b"".join(_with_length(text.encode(errors="replace")) for text in values.ravel().tolist()))
    else:
        file.write(values.astype(values.dtype.newbyteorder(">")).tobytes())
    file.write(b"\n")
    if component_names:
        file.write("\n".join(["METADATA", "COMPONENT_NAMES", *map(quote, component_names), "\n"]).encode())


def _with_length(text: bytes) -> bytes:
    """A string after its length, whose top two bits say whether the length takes one byte or four."""
    return (bytes([3 << 6 | len(text)]) if len(text) < 64 else (1 << 30 | len(text)).to_bytes(4)) + text


def _type_name(values: NDArray[Any]) -> str:
    return "string" if values.dtype.kind == "U" else TYPE_NAMES[values.dtype.str[1:]]


def _escaped(name: str) -> str:
    """A name as one word that cannot be taken for a keyword."""
    if name.upper().startswith(("METADATA", "NULL_ARRAY")):
        return f"%{ord(name[0]):02X}{quote(name[1:])}"
    return quote(name)
