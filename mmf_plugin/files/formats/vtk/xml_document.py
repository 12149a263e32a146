"""The tree of a VTK XML file, and its arrays: text, base64 or appended, compressed or not."""

import base64
import lzma
import re
import zlib
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.vtk.arrays import text_array
from mmf_plugin.files.grids import NeedsVTK
from mmf_plugin.files.limits import BINARY_OVERHEAD, TEXT_OVERHEAD, check_memory, cut_short
from mmf_plugin.files.notes import is_signature
from mmf_plugin.files.text import as_declared, decode, numbers

_TYPES = {f"{name}{8 * size}": f"{name[0].lower()}{size}" for name in ("Int", "UInt") for size in (1, 2, 4, 8)}
_TYPES |= {"Float32": "f4", "Float64": "f8"}
TYPE_NAMES = {code: name for name, code in _TYPES.items()}
_TYPES |= {"String": "u1", "Bit": "u1"}

_END = b"</VTKFile>"
_APPENDED = re.compile(rb"<AppendedData([^<>]{0,200})>\s{0,200}_")
_COMMENT = re.compile(r"<!--(.*?)-->", re.DOTALL)
_INFLATERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class Document:
    """The XML tree, and the means to decode the arrays that it describes."""

    def __init__(self, data: bytes) -> None:
        if b"<VTKFile" not in data or not data.lstrip().startswith(b"<"):
            raise MeshError("it does not start as a VTK XML file does; check its extension")
        appended = _APPENDED.search(data)  # raw bytes, which are not XML
        end = data.rfind(_END)
        if end < 0 and not appended:
            raise cut_short("its XML")
        text = decode(data[: appended.start() if appended else end] + _END).lstrip()
        try:
            self.root = fromstring(text)
        except ParseError as error:
            raise MeshError(f"it is not valid XML ({error}); copy or export it again") from None
        self.comments = [comment.strip() for comment in _COMMENT.findall(text)]
        self.ours = is_signature(self.root.get("mmf", ""))
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))
        self._compressor = self.root.get("compressor")
        self._appended = memoryview(data)[appended.end() :] if appended else memoryview(b"")
        self._is_raw = appended is not None and b"raw" in appended[1]
        offsets = sorted(
            {int(array.attrib["offset"]) for array in self.root.iter() if array.get("format") == "appended"}
        )
        self._ends = dict(pairwise([*offsets, len(self._appended)]))

    def array(self, element: Element, rows: int | None) -> NDArray[Any]:
        """Columns (rows, components), which must be all that the element holds. None is any number of rows."""
        what = f"array {element.get('Name', '')[:80]!r}"
        kind = element.get("type", "")
        if kind not in _TYPES:
            raise MeshError(f"{what} has the unknown type {kind[:40]!r}; export it again without that array")
        dtype = np.dtype(self._order + _TYPES[kind])
        width = int(element.get("NumberOfComponents") or 1)
        count = None if rows is None else rows * width
        text = "".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if element.get("format", "ascii") == "ascii":
            check_memory(TEXT_OVERHEAD * len(text))
            # The letters of a string are written as C's char, which is signed on some machines.
            values = numbers(text.split(), what, "i2" if kind == "String" else dtype)
        else:
            block = self._block(element) if element.get("format") == "appended" else _unbase64(text)
            payload = self._payload(block, what)
            values = as_declared(np.frombuffer(payload, dtype, len(payload) // dtype.itemsize), dtype, what)
            if kind == "Bit" and count is not None and len(values) == (count + 7) // 8:
                values = np.unpackbits(values, count=count)
        if kind == "String":
            values = text_array(values.astype(np.uint8).tobytes().split(b"\0", count or -1)[:-1])
        if width < 1 or len(values) != (len(values) // width * width if count is None else count):
            raise MeshError(f"{what} holds {len(values):,} values, not the {count or 0:,} declared; export it again")
        return values.reshape(len(values) // width, width)

    def _block(self, element: Element) -> bytes | memoryview:
        """An array's part of the appended data."""
        start = int(element.attrib["offset"])
        block = self._appended[start : self._ends[start]]
        return block if self._is_raw else _unbase64(bytes(block).partition(b"<")[0])

    def _payload(self, block: bytes | memoryview, what: str) -> bytes | memoryview:
        """An array's bytes, from a block that starts with their number or with a table of compressed parts."""
        word_size = self._word.itemsize

        def words(count: int) -> list[int]:
            if count * word_size > len(block):
                raise cut_short(what)
            return np.frombuffer(block, self._word, count).tolist()

        if len(block) == 0:
            return b""
        if not self._compressor:
            size = words(1)[0]
            if word_size + size > len(block):
                raise cut_short(what)
            return block[word_size : word_size + size]
        if self._compressor not in _INFLATERS:
            raise NeedsVTK
        count, usual, last, *lengths = words(3 + words(1)[0])
        sizes = [usual] * (count - 1) + [last or usual] if count else []
        check_memory(BINARY_OVERHEAD * sum(sizes))
        parts = []
        start = (3 + count) * word_size
        for length, size in zip(lengths, sizes, strict=True):
            parts.append(_INFLATERS[self._compressor]().decompress(block[start : start + length], size + 1))
            start += length
            if len(parts[-1]) != size:
                raise cut_short(what)
        return b"".join(parts)


def _unbase64(text: bytes) -> bytes:
    """Decode base64 that may be several padded runs end to end."""
    return b"".join(base64.b64decode(run + b"==") for run in text.split(b"=") if run)
