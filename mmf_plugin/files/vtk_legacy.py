"""Legacy VTK files: polygonal data and unstructured grids, text or binary, versions 2 to 5.1.

VTK's own reader trusts the header's counts and carries on after the data has run out.
"""

import re
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Location
from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import (
    TEXT_OVERHEAD,
    Attributes,
    Contents,
    as_declared,
    check_last_number,
    check_memory,
    cut_short,
    declared,
    decode,
)
from mmf_plugin.files.notes import SIGNATURE, Note, is_signature
from mmf_plugin.files.vtk_cells import POLYDATA_TYPES, Cells, assemble, packed

_NAMES = {"i1": "signed_char", "u1": "unsigned_char", "i2": "short", "u2": "unsigned_short", "i4": "int"}
_NAMES |= {"u4": "unsigned_int", "i8": "vtktypeint64", "u8": "vtktypeuint64", "f4": "float", "f8": "double"}
_TYPES = {name: code for code, name in _NAMES.items()}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in _NAMES}
_TYPES |= {"char": "i1", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4", "bit": "u1"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_WIDTHS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_POLYDATA = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA_TYPES, strict=True))
_NOTES = "mmf-notes"
_WORD = re.compile(rb"\s*(\S*)")


def read(data: bytes) -> Contents:
    """The surface in a legacy VTK file."""
    if not data.lstrip().lower().startswith(b"# vtk"):
        raise MeshError("it does not start with '# vtk', so it is not a legacy VTK file; check its extension")
    return _Reader(data.lstrip()).read()


def write(contents: Contents, file: BinaryIO) -> None:
    """Binary polygonal data in version 4.2, which old and new programs read."""

    def section(line: str, values: NDArray[Any]) -> None:
        file.write(f"{line}\n".encode() + values.astype(values.dtype.newbyteorder(">")).tobytes() + b"\n")

    arrays = list(packed(contents))
    file.write(f"# vtk DataFile Version 4.2\n{SIGNATURE}\nBINARY\nDATASET POLYDATA\n".encode())
    if notes := " ".join(str(note) for note, _ in arrays).encode():
        section(f"FIELD FieldData 1\n{_NOTES} 1 {len(notes)} unsigned_char", np.frombuffer(notes, np.uint8))
    section(f"POINTS {len(contents.vertices)} double", contents.vertices.astype(np.float64))
    cells = np.insert(contents.faces.astype(np.int32), 0, 3, axis=1)
    section(f"POLYGONS {len(cells)} {cells.size}", cells)
    for on, keyword in (("vertices", "POINT_DATA"), ("faces", "CELL_DATA")):
        if here := [(note, values) for note, values in arrays if note.on == on]:
            file.write(f"{keyword} {len(here[0][1])}\nFIELD FieldData {len(here)}\n".encode())
        for note, values in here:
            section(f"{_escaped(note.stored)} {note.width} {len(values)} {_NAMES[values.dtype.str[1:]]}", values)


def _escaped(name: str) -> str:
    """A name as one word that cannot be taken for a keyword."""
    if name.upper().startswith(("METADATA", "NULL_ARRAY")):
        return f"%{ord(name[0]):02X}{quote(name[1:])}"
    return quote(name)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.position = data, 0
        self._line()
        self.ours = is_signature(decode(self._line()))
        self.binary = self._words()[0].upper() == "BINARY"
        if not self.binary:
            check_memory(TEXT_OVERHEAD * len(data))
        self.points = np.empty((0, 3))
        self.cells: dict[str, Cells] = {}
        self.arrays: Attributes = {}
        self.notes: list[Note] = []
        self.on: Location | None = None
        self.rows = 0

    def read(self) -> Contents:
        while self._peek():
            keyword, *words = self._words()
            self._section(keyword.upper(), words)
        if "CELLS" in self.cells:
            raise cut_short("its cells, before their types")
        if any((note.on, note.stored) not in self.arrays for note in self.notes):
            raise cut_short("its arrays")
        cells = Cells.joined([self.cells[kind] for kind in (*_POLYDATA, "TYPED") if kind in self.cells])
        contents = assemble(self.points, cells, self.arrays, self.notes)
        if not self.binary:
            check_last_number(self.data, None if self.arrays else len(self.points))
        return contents

    def _section(self, keyword: str, words: list[str]) -> None:
        match keyword, words:
            case "DATASET", [kind]:
                if kind.upper() not in ("POLYDATA", "UNSTRUCTURED_GRID"):
                    raise MeshError(f"it holds a {kind}; apply Extract Surface in ParaView and save that")
            case "POINTS", [count, kind]:
                self.points = self._array("the points", kind, declared(count, "points"), 3)
            case _, [count, size] if keyword == "CELLS" or keyword in _POLYDATA:
                self.cells[keyword] = self._cells(declared(count, "cells"), int(size), _POLYDATA.get(keyword, 0))
            case "CELL_TYPES", [count] if "CELLS" in self.cells and int(count) == len(self.cells["CELLS"].sizes):
                self.cells["TYPED"] = self.cells.pop("CELLS")
                self.cells["TYPED"].types = self._array("the cell types", "int", int(count))[:, 0]
            case "POINT_DATA" | "CELL_DATA", [count]:
                self.on = "vertices" if keyword == "POINT_DATA" else "faces"
                self.rows = declared(count, "rows of data")
            case "SCALARS", [name, kind, *width]:
                if self._peek() == b"LOOKUP_TABLE":
                    self._words()
                self._attribute(name, kind, self.rows, int(width[0]) if width else 1)
            case "COLOR_SCALARS", [name, width]:
                self._attribute(name, "unsigned_char" if self.binary else "float", self.rows, int(width))
            case "TEXTURE_COORDINATES", [name, width, kind]:
                self._attribute(name, kind, self.rows, int(width))
            case _, [name, kind] if keyword in _WIDTHS:
                self._attribute(name, kind, self.rows, _WIDTHS[keyword])
            case "LOOKUP_TABLE", [_, count]:
                self._array("a lookup table", "unsigned_char" if self.binary else "float", int(count), 4)
            case "FIELD", [_, count]:
                for _ in range(int(count)):
                    if (line := self._words()) != ["NULL_ARRAY"]:
                        name, columns, rows, kind = line
                        self._attribute(name, kind, declared(rows, "rows of data"), int(columns))
            case _:
                line_text = " ".join([keyword, *words])[:60]
                raise MeshError(f"the line {line_text!r} is out of place, so the file is damaged; export it again")

    def _attribute(self, name: str, kind: str, rows: int, width: int) -> None:
        values = self._array(f"array {name!r}", kind, rows, width)
        if self.on:
            self.arrays[self.on, unquote(name)] = values
        elif name == _NOTES and self.ours:  # another program would have replaced the title
            self.notes = [Note.parse(word) for word in values.tobytes().split()]

    def _cells(self, count: int, size: int, kind: int) -> Cells:
        if self._peek() == b"OFFSETS":
            offsets = self._array("the cells", self._words()[1], count)[:, 0]
            return Cells.from_ends(self._array("the cells", self._words()[1], size)[:, 0], offsets[1:], kind)
        stream = self._array("the cells", "int", size)[:, 0]  # each cell's size, then its vertices
        step = int(stream[0]) + 1 if size else 1
        if step > 0 and count * step == size and (stream[::step] == step - 1).all():
            heads = np.arange(count) * step
        else:
            numbers, found, at = stream.tolist(), [], 0
            while at < size and numbers[at] >= 0:
                found.append(at)
                at += numbers[at] + 1
            if at != size or len(found) != count:
                raise MeshError("its cells do not match their header line; export it again")
            heads = np.array(found, dtype=int)
        return Cells.from_ends(np.delete(stream, heads), np.cumsum(stream[heads]), kind)

    def _array(self, what: str, kind: str, rows: int, width: int = 1) -> NDArray[Any]:
        kind, count = kind.lower(), rows * width
        if rows < 0 or width < 1 or count > 8 * (len(self.data) - self.position):
            raise cut_short(what)
        if kind in ("string", "utf8_string"):
            strings = [self._string(what) for _ in range(count)]
            check_memory(4 * count * max(map(len, strings), default=0))
            values = np.array(strings, dtype=str)
        elif kind not in _TYPES:
            raise MeshError(f"{what} has the unknown type {kind!r}; export it again without that array")
        elif not self.binary:
            values = self._numbers(what, _TYPES[kind], count)
        elif kind == "bit":
            values = np.unpackbits(np.frombuffer(self._take((count + 7) // 8, what), np.uint8), count=count)
        else:
            dtype = np.dtype(">" + _TYPES[kind])
            values = as_declared(np.frombuffer(self._take(count * dtype.itemsize, what), dtype), dtype, what)
        if self._peek() == b"METADATA":
            self._words()
            while line := self._line().strip():
                for _ in range(width if line == b"COMPONENT_NAMES" else 0):
                    self._line()
        return values.reshape(rows, width)

    def _numbers(self, what: str, code: str, count: int) -> NDArray[Any]:
        words = self.data[self.position :].split(None, count)
        if len(words) < count:
            raise cut_short(what)
        self.position = len(self.data) - (len(words.pop()) if len(words) > count else 0)
        return as_declared(np.array(words, dtype=code if code[1] == "8" else float), code, what)

    def _string(self, what: str) -> str:
        if not self.binary:
            return unquote(decode(self._line().rstrip(b"\r")))
        first = self._take(1, what)[0]  # its top two bits say how many more bytes the length has
        rest = self._take((7, 3, 1, 0)[first >> 6], what)
        return decode(self._take(int.from_bytes(bytes([first & 63]) + rest), what))

    def _take(self, size: int, what: str) -> bytes:
        self.position += size
        if self.position > len(self.data):
            raise cut_short(what)
        return self.data[self.position - size : self.position]

    def _line(self) -> bytes:
        end = self.data.find(b"\n", self.position)
        if end < 0:
            raise cut_short("a header line")
        return self._take(end + 1 - self.position, "a header line")[:-1]

    def _words(self) -> list[str]:
        while not (words := self._line().split()):
            pass
        return [decode(word) for word in words]

    def _peek(self) -> bytes:
        match = _WORD.match(self.data, self.position)
        return match[1].upper() if match else b""
