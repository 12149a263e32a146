"""The rows of a PLY file's elements, to and from columns."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Ints
from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.ply.header import Element
from mmf_plugin.files.limits import TEXT_OVERHEAD, check_memory, cut_short, overlong
from mmf_plugin.files.notes import distinct
from mmf_plugin.files.remainder import Lists
from mmf_plugin.files.text import PADDING, as_declared, numbers, unpadded
from mmf_plugin.hosts.vtk_cells import spans

Properties = dict[str, NDArray[Any] | Lists]
_Column = tuple[NDArray[Any], Ints]


def read_tables(data: bytes, elements: Sequence[Element], order: str | None) -> dict[str, Properties]:
    """Each element's properties, from the data after the header."""
    body = _Body(data, order)
    tables = {element.name: body.read(element) for element in elements}
    if body.data[body.position :].strip(PADDING if order else b""):
        raise overlong()
    return tables


def rows_as_bytes(count: int, columns: Sequence[NDArray[Any] | Lists]) -> NDArray[np.uint8]:
    """Little-endian rows from blocks of scalar properties (count, k), and from lists without their sizes."""

    def as_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
        return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)

    if not any(isinstance(column, dict) for column in columns):
        return np.hstack([as_bytes(np.asarray(column)).reshape(count, -1) for column in columns])
    lists = [
        column if isinstance(column, dict) else Lists(values=column, sizes=np.full(count, column.size // count))
        for column in columns
    ]
    lengths = np.stack([column["sizes"] * column["values"].itemsize for column in lists], axis=1)
    starts = np.cumsum(lengths).reshape(lengths.shape) - lengths
    rows = np.empty(lengths.sum(), np.uint8)
    for k, column in enumerate(lists):
        rows[spans(starts[:, k], lengths[:, k])] = as_bytes(column["values"])
    return rows


class _Body:
    """Text is parsed once, and then read as if it were binary with every type double."""

    def __init__(self, data: bytes, order: str | None) -> None:
        if order is None:
            check_memory(TEXT_OVERHEAD * len(data))
            data = numbers(unpadded(data).split(), "its data").astype("<f8", copy=False).tobytes()
        self.data = data
        self.order = order
        self.position = 0

    def read(self, element: Element) -> Properties:
        """The next element's properties. Those that share a name are numbered."""
        smallest_row = sum(self._dtype(p.count_type or p.type).itemsize for p in element.properties)
        if element.count * smallest_row > len(self.data) - self.position:
            raise self._cut_short(element)
        columns = self._read_even_rows(element) or self._read_uneven_rows(element)
        names = distinct([p.name for p in element.properties])
        table: Properties = {}
        for name, (_, kind, count_type), (values, sizes) in zip(names, element.properties, columns, strict=True):
            values = as_declared(values, kind, f"property {name[:80]!r}").ravel()
            table[name] = Lists(values=values, sizes=np.array(sizes)) if count_type else values
        return table

    def _read_even_rows(self, element: Element) -> list[_Column] | None:
        """All rows at once, as views, if every row's lists are as long as the first's."""
        first_sizes, end = self._walk(element, 1)
        row = end - self.position
        if self.position + element.count * row > len(self.data):
            return None

        def column(offset: int, dtype: np.dtype[Any], width: int) -> NDArray[Any]:
            return np.ndarray((element.count, width), dtype, self.data, offset, (row, dtype.itemsize))

        columns = []
        offset = self.position
        sizes = iter(first_sizes[0].tolist())
        for p in element.properties:
            size = next(sizes) if p.count_type else 1
            if p.count_type:
                if (column(offset, self._dtype(p.count_type), 1) != size).any():
                    return None
                offset += self._dtype(p.count_type).itemsize
            columns.append((column(offset, self._dtype(p.type), size), np.broadcast_to(size, element.count)))
            offset += size * self._dtype(p.type).itemsize
        self.position += element.count * row
        return columns

    def _read_uneven_rows(self, element: Element) -> list[_Column]:
        """Rows that differ in length, as a mixture of triangles and quads does."""
        list_sizes, end = self._walk(element, element.count)
        of_lists = iter(list_sizes.T)
        ones = np.ones(element.count, np.int64)
        sizes = [next(of_lists) if p.count_type else ones for p in element.properties]
        counters = [self._dtype(p.count_type).itemsize if p.count_type else 0 for p in element.properties]
        dtypes = [self._dtype(p.type) for p in element.properties]
        row_lengths = sum(counters) + sum(size * dtype.itemsize for size, dtype in zip(sizes, dtypes, strict=True))
        at = self.position + np.cumsum(row_lengths) - row_lengths
        all_bytes = np.frombuffer(self.data, np.uint8)
        columns = []
        for size, counter, dtype in zip(sizes, counters, dtypes, strict=True):
            columns.append((all_bytes[spans(at + counter, size * dtype.itemsize)].view(dtype), size))
            at = at + counter + size * dtype.itemsize
        self.position = end
        return columns

    def _walk(self, element: Element, rows: int) -> tuple[Ints, int]:
        """The sizes (rows, lists) of the lists in the next rows, and where those rows end."""
        steps = []  # for each list: the bytes of scalars before it, the reader and the bytes of its size, an item's
        scalars = 0
        for p in element.properties:
            if p.count_type is None:
                scalars += self._dtype(p.type).itemsize
                continue
            counter = self._dtype(p.count_type)
            code = {"i8": "q", "u8": "Q", "i4": "i", "u4": "I"}.get(counter.str[1:], counter.char)
            unpack = struct.Struct((self.order or "<") + code).unpack_from
            steps.append((scalars, unpack, counter.itemsize, self._dtype(p.type).itemsize))
            scalars = 0
        sizes = []
        at = self.position
        try:
            for _ in range(rows):
                for before, unpack, counter_bytes, item_bytes in steps:
                    (size,) = unpack(self.data, at + before)
                    if not (size >= 0 and size % 1 == 0):
                        raise MeshError(f"a list in its {element.name!r} elements has length {size}; export it again")
                    sizes.append(size)
                    at += before + counter_bytes + int(size) * item_bytes
                at += scalars
        except (struct.error, OverflowError):
            raise self._cut_short(element) from None
        if at > len(self.data):
            raise self._cut_short(element)
        return np.array(sizes, np.int64).reshape(rows, len(steps)), at

    def _dtype(self, code: str) -> np.dtype[Any]:
        return np.dtype(self.order + code if self.order else "<f8")

    def _cut_short(self, element: Element) -> MeshError:
        return cut_short(f"the {element.count:,} {element.name[:40]!r} elements that it declares")
