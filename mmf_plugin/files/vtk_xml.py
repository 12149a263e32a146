"""VTP and VTU files: text, base64 or appended, compressed or not, in any number of pieces.

VTK's own reader allocates whatever the header claims, and returns part of a mesh if it claims too little.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, BinaryIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import LOCATIONS
from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import (
    BINARY_OVERHEAD,
    TEXT_OVERHEAD,
    Attributes,
    Contents,
    as_declared,
    check_memory,
    cut_short,
    declared,
    decode,
)
from mmf_plugin.files.notes import SIGNATURE, Note, is_signature
from mmf_plugin.files.polygons import check_indices
from mmf_plugin.files.vtk_cells import LAGRANGE_TRIANGLE, POLYDATA_TYPES, TRIANGLE, Cells, assemble, packed

_TYPES = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
_NAMES = {code: name for name, code in _TYPES.items()}
_TYPES |= {"String": "u1", "Bit": "u1"}
_POLYDATA = dict(zip(("Verts", "Lines", "Polys", "Strips"), POLYDATA_TYPES, strict=True))
_DATA = dict(zip(LOCATIONS, ("PointData", "CellData"), strict=True))


def read(data: bytes) -> Contents:
    """The surface in a VTP or VTU file."""
    document = _Document(data)
    pieces = [_read_piece(document, piece) for piece in document.root.iterfind("*/Piece")]
    pieces = [piece for piece in pieces if len(piece[0])]
    if not pieces:
        raise MeshError("it holds no points; export it again")
    first = 0
    for points, cells, arrays in pieces:
        check_indices(cells.corners, len(points))
        cells.corners += first
        first += len(points)
        if arrays.keys() != pieces[0][2].keys():
            raise MeshError("its pieces hold different arrays; merge them in ParaView and save that")
    all_points, all_cells, all_arrays = zip(*pieces, strict=True)
    joined = {key: np.concatenate([arrays[key] for arrays in all_arrays]) for key in all_arrays[0]}
    notes = [Note.parse(array.attrib["mmf"]) for array in document.root.iterfind(".//DataArray[@mmf]")]
    return assemble(np.concatenate(all_points), Cells.joined(list(all_cells)), joined, notes)


def write(contents: Contents, file: BinaryIO, *, polydata: bool) -> None:
    """Base64 inside valid XML. Faces with more than three nodes are Lagrange triangles."""

    @contextmanager
    def tag(name: str, **keys: object) -> Iterator[None]:
        pairs = "".join(f" {key}={quoteattr(str(value))}" for key, value in keys.items())
        file.write(f"<{name}{pairs}>\n".encode())
        yield
        file.write(f"</{name}>\n".encode())

    def array(name: str, values: NDArray[Any], **keys: object) -> None:
        raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
        with tag("DataArray", type=_NAMES[values.dtype.str[1:]], Name=name, format="binary", **keys):
            file.write(base64.b64encode(len(raw).to_bytes(8, "little") + raw) + b"\n")

    kind, cells = ("PolyData", "Polys") if polydata else ("UnstructuredGrid", "Cells")
    count, nodes = contents.faces.shape
    arrays = list(packed(contents))
    file.write(b'<?xml version="1.0"?>\n')
    with (
        tag(
            "VTKFile",
            type=kind,
            version="1.0",
            byte_order="LittleEndian",
            header_type="UInt64",
            mmf=SIGNATURE,
        ),
        tag(kind),
        tag("Piece", NumberOfPoints=len(contents.vertices), **{f"NumberOf{cells}": count}),
    ):
        for on, section in _DATA.items():
            with tag(section):
                for note, values in arrays:
                    if note.on == on:
                        array(note.stored, values, NumberOfComponents=note.width, mmf=note)
        with tag("Points"):
            array("Points", contents.vertices.astype(np.float64), NumberOfComponents=3)
        with tag(cells):
            array("connectivity", contents.faces.astype(np.int64))
            array("offsets", nodes * np.arange(1, count + 1, dtype=np.int64))
            if not polydata:
                array("types", np.full(count, TRIANGLE if nodes == 3 else LAGRANGE_TRIANGLE, np.uint8))


def _read_piece(document: "_Document", piece: Element) -> tuple[NDArray[Any], Cells, Attributes]:
    def named(path: str, rows: int) -> NDArray[Any]:
        element = piece.find(path)
        if element is None:
            raise MeshError(f"it has no {path}; export it again")
        return document.array(element, rows)

    count = declared(piece.get("NumberOfPoints", "0"), "points")
    points = named("Points/DataArray", count).reshape(count, 3) if count else np.empty((0, 3))
    blocks = []
    for section in (*_POLYDATA, "Cells"):
        if number := declared(piece.get(f"NumberOf{section}", "0"), "cells"):
            ends = named(f"{section}/DataArray[@Name='offsets']", number).ravel()
            corners = named(f"{section}/DataArray[@Name='connectivity']", int(ends[-1])).ravel()
            types = _POLYDATA.get(section) or named("Cells/DataArray[@Name='types']", number).ravel()
            blocks.append(Cells.from_ends(corners, ends, types))
    cells = Cells.joined(blocks)
    arrays: Attributes = {}
    for on, rows in zip(LOCATIONS, (count, len(cells.sizes)), strict=True):
        for k, element in enumerate(piece.iterfind(f"{_DATA[on]}/*[@type]") if rows else ()):
            arrays[on, element.get("Name", f"array_{k}")] = document.array(element, rows)
    return points, cells, arrays


class _Document:
    """The XML tree, and the means to decode the arrays that it describes."""

    def __init__(self, data: bytes) -> None:
        if b"<VTKFile" not in data[:4096] or b"<!DOCTYPE" in data[: data.find(b"<VTKFile")]:
            raise MeshError("it does not start as a VTK XML file does; check its extension")
        if not data.rstrip().endswith(b"</VTKFile>"):
            raise cut_short("its XML")
        appended = re.search(rb"<AppendedData([^>]*)>\s*_", data)  # raw bytes, which are not XML
        text = data[: appended.start()] + b"</VTKFile>" if appended else data
        if b"<!ENTITY" in text:
            raise MeshError("it defines XML entities, which VTK files never do; export it again")
        self.root = ElementTree.fromstring(text.lstrip())
        is_signature(self.root.get("mmf", ""))
        if (kind := self.root.get("type")) not in ("PolyData", "UnstructuredGrid"):
            raise MeshError(f"it holds a {kind}; apply Extract Surface in ParaView and save that")
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.word = np.dtype(self.order + _TYPES[self.root.get("header_type", "UInt32")])
        self.compressor = self.root.get("compressor")
        self.appended: dict[int, bytes] = {}
        if appended:
            tail = data[appended.end() : data.rfind(b"</AppendedData>")]
            offsets = sorted({int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]")})
            for start, end in pairwise([*offsets, len(tail)]):
                self.appended[start] = tail[start:end] if b"raw" in appended[1] else _unbase64(tail[start:end])

    def array(self, element: Element, rows: int) -> NDArray[Any]:
        """An array of shape (rows, components), which must be all that the element holds."""
        what, kind = f"array {element.get('Name')!r}", element.get("type", "")
        if kind not in _TYPES:
            raise MeshError(f"{what} has the unknown type {kind!r}; export it again without that array")
        dtype, width = np.dtype(self.order + _TYPES[kind]), int(element.get("NumberOfComponents") or 1)
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if element.get("format") == "ascii":
            check_memory(TEXT_OVERHEAD * len(text))
            values = np.array(text.split(), dtype=dtype if dtype.itemsize == 8 else float)
        else:
            inline = element.get("format") != "appended"
            block = _unbase64(text.encode()) if inline else self.appended[int(element.attrib["offset"])]
            values = np.frombuffer(self._payload(block, what), dtype)
            if kind == "Bit" and len(values) == (rows * width + 7) // 8:
                values = np.unpackbits(values, count=rows * width)
        values = as_declared(values, dtype, what)
        if kind == "String":
            strings = [decode(string) for string in values.tobytes().split(b"\0")[:-1]]
            check_memory(4 * len(strings) * max(map(len, strings), default=0))
            values = np.array(strings, dtype=str)
        if len(values) != rows * width or width < 1:
            raise MeshError(f"{what} holds {len(values):,} values, not the {rows * width:,} declared; export it again")
        return values.reshape(rows, width)

    def _payload(self, block: bytes, what: str) -> bytes:
        """An array's bytes, from a block that starts with their number or a table of compressed parts."""

        def words(count: int) -> list[int]:
            if count * self.word.itemsize > len(block):
                raise cut_short(what)
            return np.frombuffer(block, self.word, count).tolist()

        if not self.compressor:
            end = self.word.itemsize + words(1)[0]
            if end > len(block):
                raise cut_short(what)
            return block[self.word.itemsize : end]
        count, usual, last, *lengths = words(3 + words(1)[0])
        sizes = [usual] * (count - 1) + [last or usual] if count else []
        check_memory(BINARY_OVERHEAD * sum(sizes))
        parts, start = [], (3 + count) * self.word.itemsize
        for length, size in zip(lengths, sizes, strict=True):
            parts.append(_inflate(self.compressor, block[start : start + length], size))
            start += length
            if len(parts[-1]) != size:
                raise cut_short(what)
        return b"".join(parts)


def _unbase64(text: bytes) -> bytes:
    """Decode base64 that may be several padded runs end to end."""
    return b"".join(base64.b64decode(run + b"==") for run in text.split(b"="))


def _inflate(compressor: str, part: bytes, size: int) -> bytes:
    """Decompress one part, stopping as soon as it is longer than it should be."""
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(part, size + 1)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(part, size + 1)
    if compressor != "vtkLZ4DataCompressor":
        raise MeshError(f"it is compressed by {compressor}, which is not known; save it with zlib")
    try:
        from vtkmodules.vtkIOCore import vtkLZ4DataCompressor
    except ImportError as error:
        raise ImportError("LZ4 compression needs the vtk extra: pip install 'mmf_plugin[vtk]'") from error
    inflated = bytearray(size)
    return bytes(inflated[: vtkLZ4DataCompressor().Uncompress(part, len(part), inflated, size)])
