"""PLY files with every property kept.

trimesh's writer rounds positions to single precision, and its reader takes a text file that is cut
short for a smaller mesh, so both directions are done here.
"""

import re
import struct
from dataclasses import dataclass, field
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS, Ints, Location
from mmf_plugin.attributes.spellings import vector_groups
from mmf_plugin.errors import MeshError, warn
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
    overlong,
)
from mmf_plugin.files.notes import SIGNATURE, Note, as_columns, claim, is_signature, plain_name
from mmf_plugin.files.polygons import split_polygons, split_strips

_NAMES = {"i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort", "i4": "int", "u4": "uint"}
_NAMES |= {"f4": "float", "f8": "double"}
_TYPES = {name: code for code, name in _NAMES.items()}
_TYPES |= {np.dtype(code).name: code for code in (*_NAMES, "i8", "u8", "f2")}
_ENCODINGS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
_COUNTERS = {"i1": "b", "u1": "B", "i2": "h", "u2": "H", "i4": "i", "u4": "I", "i8": "q", "u8": "Q"}
_NOTE_LINE = 200  # MeshLab refuses a header with very long lines
_INDEX_NAMES = ("vertex_indices", "vertex_index")


class _Property(NamedTuple):
    name: str
    type: str
    count_type: str | None


class _Lists(NamedTuple):
    """A list property: all rows' values end to end, and how many each row has."""

    values: NDArray[Any]
    sizes: Ints


@dataclass
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)


def read(data: bytes) -> Contents:
    """The mesh in a text or binary PLY file."""
    end = re.search(rb"^end_header[ \t]*\r?\n", data, re.MULTILINE)
    if not data.lstrip().lower().startswith(b"ply"):
        raise MeshError("it does not start with 'ply', so it is not a PLY file; check its extension")
    if end is None:
        raise cut_short("its header")
    order, elements, notes = _parse_header(decode(data[: end.start()]))
    body = _Body(data[end.end() :], order)
    tables = {element.name: body.read(element) for element in elements}
    if body.data[body.position :].strip() if order else body.position < len(body.data):
        raise overlong()
    contents = _assemble(tables, notes)
    if order is None:
        ends_in_index = elements[-1].properties[-1].name in _INDEX_NAMES
        check_last_number(data, len(contents.vertices) if ends_in_index else None)
    return contents


def write(contents: Contents, file: BinaryIO) -> None:
    """Binary, in double precision, with one scalar property for each column of each attribute."""
    vertices = [(axis, contents.vertices[:, k].astype(np.float64)) for k, axis in enumerate("xyz")]
    columns: dict[Location, list[tuple[str, NDArray[Any]]]] = {"vertices": vertices, "faces": []}
    taken = {on: {"x", "y", "z", *_INDEX_NAMES} for on in LOCATIONS}
    header = ["ply", "format binary_little_endian 1.0", f"comment {SIGNATURE}"]
    for (on, name), values in contents.attributes.items():
        packed, raw = as_columns(values, has_int64=False)
        width, plain = packed.shape[1], plain_name(name).replace("end_header", "endheader")
        stem = claim(plain, taken[on], partial(_column_names, width=width))
        note = str(Note(on, name, values.dtype.str, [*values.shape[1:]], stem, width, raw))
        for start in range(0, len(note), _NOTE_LINE):
            header.append(f"comment mmf {'continued' if start else 'attribute'} {note[start : start + _NOTE_LINE]}")
        columns[on] += zip(_column_names(stem, width), packed.T, strict=True)
    for on, element in zip(LOCATIONS, ("vertex", "face"), strict=True):
        header.append(f"element {element} {contents.count(on)}")
        if on == "faces":
            header.append("property list uchar int vertex_indices")
        header += [f"property {_NAMES[values.dtype.str[1:]]} {name}" for name, values in columns[on]]
    file.write("\n".join([*header, "end_header", ""]).encode("ascii"))
    corners = [np.full(len(contents.faces), 3, np.uint8), *contents.faces.T.astype(np.int32)]
    for leading, on in (([], LOCATIONS[0]), (corners, LOCATIONS[1])):
        table = [*leading, *(values for _, values in columns[on])]
        rows = np.rec.fromarrays(table, dtype=[("", values.dtype.newbyteorder("<")) for values in table])
        file.write(rows.tobytes())


def _column_names(stem: str, width: int) -> list[str]:
    return [stem] if width == 1 else [f"{stem}_{k}" for k in ("xyz" if width == 3 else range(width))]


def _parse_header(text: str) -> tuple[str | None, list[_Element], list[Note]]:
    """The byte order (None for text), the elements, and our notes."""
    encoding, notes = "", []
    elements: list[_Element] = []
    for line in text.strip().split("\n")[1:]:
        match line.split():
            case ["format", name, *_] if name in _ENCODINGS:
                encoding = name
            case ["comment", "mmf", "attribute", note]:
                notes.append(note)
            case ["comment", "mmf", "continued", note] if notes:
                notes[-1] += note
            case ["comment", *words]:
                is_signature(" ".join(words))
            case ["element", name, count] if all(name != element.name for element in elements):
                elements.append(_Element(name, declared(count, f"{name!r} elements")))
            case ["property", "list", size, kind, *name] if elements and name and {size, kind} <= {*_TYPES}:
                elements[-1].properties.append(_Property(" ".join(name), _TYPES[kind], _TYPES[size]))
            case ["property", kind, *name] if elements and name and kind in _TYPES:
                elements[-1].properties.append(_Property(" ".join(name), _TYPES[kind], None))
            case ["format" | "element" | "property", *_]:
                raise MeshError(f"its header line {line.strip()[:80]!r} is not valid PLY; export it again")
    if not encoding:
        raise MeshError("its header has no format line; export it again")
    elements = [element for element in elements if element.properties]
    return _ENCODINGS[encoding], elements, [Note.parse(note) for note in notes]


class _Body:
    """The data after the header. Text is parsed once, and then read as if every type were double."""

    def __init__(self, data: bytes, order: str | None) -> None:
        if order is None:
            check_memory(TEXT_OVERHEAD * len(data))
            data = np.array(data.split(), dtype="<f8").tobytes()
        self.data, self.order, self.position = data, order, 0

    def read(self, element: _Element) -> dict[str, NDArray[Any] | _Lists]:
        """The next element's properties."""
        smallest = sum(self._dtype(p.count_type or p.type).itemsize for p in element.properties)
        if element.count * smallest > len(self.data) - self.position:
            raise self._cut_short(element)
        table: dict[str, NDArray[Any] | _Lists] = {}
        taken: set[str] = set()
        columns = self._read_even_rows(element) or self._read_rows(element, element.count)
        for (name, kind, count_type), (values, sizes) in zip(element.properties, columns, strict=True):
            values = as_declared(values, kind, f"property {name!r}")
            table[claim(name, taken)] = _Lists(values, sizes) if count_type else values
        return table

    def _dtype(self, code: str) -> np.dtype[Any]:
        return np.dtype(self.order + code if self.order else "<f8")

    def _cut_short(self, element: _Element) -> MeshError:
        return cut_short(f"the {element.count:,} {element.name!r} elements that it declares")

    def _read_even_rows(self, element: _Element) -> list[_Lists] | None:
        """All rows at once, if every row's lists are as long as the first's."""
        if element.count == 0:
            return None
        start = self.position
        sizes = [int(column.sizes[0]) for column in self._read_rows(element, 1)]
        end = start + element.count * (self.position - start)
        self.position = start
        if end > len(self.data):
            return None
        layout: list[Any] = []
        for k, (p, size) in enumerate(zip(element.properties, sizes, strict=True)):
            layout += [(f"size{k}", self._dtype(p.count_type))] if p.count_type else []
            layout += [(f"values{k}", self._dtype(p.type), (size,))]
        rows = np.frombuffer(self.data, layout, element.count, start)
        if any(p.count_type and (rows[f"size{k}"] != sizes[k]).any() for k, p in enumerate(element.properties)):
            return None
        self.position = end
        return [_Lists(rows[f"values{k}"].ravel(), np.broadcast_to(size, len(rows))) for k, size in enumerate(sizes)]

    def _read_rows(self, element: _Element, count: int) -> list[_Lists]:
        """Rows one by one, as a mixture of triangles and quads needs."""
        dtypes = [self._dtype(p.type) for p in element.properties]
        counters = [
            p.count_type and struct.Struct(self.order + _COUNTERS[p.count_type] if self.order else "<d")
            for p in element.properties
        ]
        pieces: list[list[bytes]] = [[] for _ in dtypes]
        for _ in range(count):
            for dtype, counter, column in zip(dtypes, counters, pieces, strict=True):
                size = counter.unpack(self._take(counter.size, element))[0] if counter else 1
                if not (size >= 0 and size % 1 == 0):
                    raise MeshError(f"a list in its {element.name!r} elements has length {size}; export it again")
                column.append(self._take(int(size) * dtype.itemsize, element))
        return [
            _Lists(np.frombuffer(b"".join(column), dtype), np.fromiter(map(len, column), int) // dtype.itemsize)
            for dtype, column in zip(dtypes, pieces, strict=True)
        ]

    def _take(self, size: int, element: _Element) -> bytes:
        self.position += size
        if self.position > len(self.data):
            raise self._cut_short(element)
        return self.data[self.position - size : self.position]


def _assemble(tables: dict[str, dict[str, Any]], notes: list[Note]) -> Contents:
    on_vertices = tables.get("vertex", {})
    if not all(isinstance(on_vertices.get(axis), np.ndarray) for axis in "xyz"):
        raise MeshError("its vertices have no x, y and z properties; export it again")
    with np.errstate(invalid="ignore"):
        vertices = np.column_stack([on_vertices.pop(axis) for axis in "xyz"])
    on_faces = tables.get("tristrips") or tables.get("face", {})
    lists = next((on_faces.pop(name) for name in _INDEX_NAMES if name in on_faces), None)
    if not isinstance(lists, _Lists):
        return Contents(vertices, np.empty((0, 3), dtype=int))
    corners, ends = as_declared(lists.values, np.int64, "a vertex index"), np.cumsum(lists.sizes)
    parents: Ints
    if "tristrips" in tables:  # a row holds several strips, with -1 between them
        breaks = np.flatnonzero(corners == -1)
        bounds = np.unique(np.concatenate([[0], ends, breaks, breaks + 1]))
        faces, strips = split_strips(corners, bounds[:-1], np.diff(bounds))
        parents = np.searchsorted(ends, bounds[strips], side="right")
    else:
        faces, parents = split_polygons(vertices, corners, ends - lists.sizes, lists.sizes)
    attributes = _attributes("vertices", on_vertices, notes)
    attributes |= {key: values[parents] for key, values in _attributes("faces", on_faces, notes).items()}
    return Contents(vertices, faces, attributes)


def _attributes(on: Location, table: dict[str, Any], notes: list[Note]) -> Attributes:
    """Properties as attributes: as our notes describe them, and otherwise by their spelling."""
    noted = {}
    for note in notes:
        names = _column_names(note.stored, note.width) if note.on == on and note.width <= len(table) else []
        if names and all(isinstance(table.get(name), np.ndarray) for name in names):
            values = note.restore(np.column_stack([table[name] for name in names]))
            if values is not None:
                noted[note.name] = values
                for name in names:
                    del table[name]
    scalars = [name for name, values in table.items() if not isinstance(values, _Lists)]
    groups = {names[0]: (stem, names) for stem, names in vector_groups(scalars, [*table, *noted]).items()}
    grouped = {name for _, names in groups.values() for name in names}
    others = {}
    for name, values in table.items():
        if name in groups:
            stem, names = groups[name]
            others[stem] = np.column_stack([table[part] for part in names])
        elif not isinstance(values, _Lists):
            if name not in grouped:
                others[name] = values
        elif len(sizes := np.unique(values.sizes)) == 1 and sizes[0] > 0:
            others[name] = values.values.reshape(-1, sizes[0]) if sizes[0] > 1 else values.values
        elif values.values.size:
            warn(f"property {name!r} is left out, because its lists differ in length")
    taken = set(noted)
    noted |= {claim(name, taken): values for name, values in others.items()}
    return {(on, name): values for name, values in noted.items()}
