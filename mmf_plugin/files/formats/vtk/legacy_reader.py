"""Reading legacy VTK files of surfaces, text or binary, versions 2 to 5.1.

VTK's own reader trusts the header's counts and carries on after the data has run out. So grids and volumes are read
through here too, to see that they are whole, before they are left to it.
"""

import json
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Ints, Location
from mmf_plugin.errors import MeshError
from mmf_plugin.files.formats.vtk.arrays import POLYDATA_TYPES, Array, add_arrays
from mmf_plugin.files.formats.vtk.legacy_tokens import Tokens
from mmf_plugin.files.grids import Grid, NeedsVTK
from mmf_plugin.files.limits import TEXT_OVERHEAD, check_memory, cut_short
from mmf_plugin.files.notes import Note, is_signature
from mmf_plugin.files.text import check_last_number, decode, unpadded
from mmf_plugin.hosts.vtk_cells import EMPTY, WITH_VOLUME, CellList

NOTES = "mmf-notes"
"""The array of field data that holds a note for each attribute."""
HEADING = "mmf-heading"
"""The array of field data that holds the signature and the comments, when the title is one of those comments."""

POLYDATA_SECTIONS = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA_TYPES, strict=True))
ROLE_SECTIONS = {
    "VECTORS": ("Vectors", 3),
    "NORMALS": ("Normals", 3),
    "TENSORS": ("Tensors", 9),
    "TENSORS6": ("Tensors", 6),
    "GLOBAL_IDS": ("GlobalIds", 1),
    "PEDIGREE_IDS": ("PedigreeIds", 1),
    "EDGE_FLAGS": ("EdgeFlag", 1),
}
"""The role and the width of the array in each section that has only a name and a type."""

_GRIDS = ("STRUCTURED_GRID", "RECTILINEAR_GRID", "STRUCTURED_POINTS")
_WORDS_OF_GRIDS = {"DIMENSIONS": 3, "ORIGIN": 3, "SPACING": 3, "ASPECT_RATIO": 3, "EXTENT": 6, "DIRECTION": 9}
_DEFAULT_TITLE = "vtk output"


def read(data: bytes) -> Grid:
    """The data set in a legacy VTK file."""
    if data.lstrip()[:5].lower() != b"# vtk":
        raise MeshError("it does not start with '# vtk', so it is not a legacy VTK file; check its extension")
    return _Reader(Tokens(data.lstrip())).read()


class _Reader:
    """The sections may come in any order, so they are collected first and put together at the end."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.data_set = ""
        self.points: NDArray[Any] = np.empty((0, 3))
        self.cells: dict[str, CellList] = {}
        self.types: NDArray[Any] | None = None
        self.arrays: list[Array] = []
        self.comments: list[str] = []
        self.unread: list[str] = []
        self.on: Location | None = None
        self.rows = 0

    def read(self) -> Grid:
        tokens = self.tokens
        tokens.line()
        title = decode(tokens.line()).strip()
        encoding = tokens.word().upper()
        if encoding not in ("ASCII", "BINARY"):
            raise MeshError(f"its third line should say ASCII or BINARY, not {encoding[:40]!r}; export it again")
        tokens.binary = encoding == "BINARY"
        if not tokens.binary:
            check_memory(TEXT_OVERHEAD * len(tokens.data))
            tokens.data = unpadded(tokens.data)
        while not tokens.at_end():
            self._section(tokens.word())

        grid = self._geometry()
        grid.comments = self._apply_notes(title) + self.comments
        grid.remainder.unread = self.unread
        add_arrays(grid, self.arrays)
        if not tokens.binary:
            check_last_number(tokens.data, len(self.points) if self.cells and not self.arrays else None)
        if self.data_set in _GRIDS or np.isin(grid.cells.types, WITH_VOLUME).any():
            raise NeedsVTK
        return grid

    def _section(self, word: str) -> None:
        tokens = self.tokens
        keyword = word.upper()
        if keyword.startswith("#"):
            self.comments.append(f"{word} {decode(tokens.line()).strip()}".strip("# "))
        elif keyword == "DATASET":
            self.data_set = tokens.word().upper()
            if self.data_set not in ("POLYDATA", "UNSTRUCTURED_GRID", *_GRIDS):
                raise MeshError(f"it holds a {self.data_set[:40]}, not a mesh; save a surface from ParaView")
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self.on = "vertices" if keyword == "POINT_DATA" else "faces"
            self.rows = tokens.count("rows of data")
        elif keyword == "FIELD":
            self._field()
        elif not self._geometry_section(keyword) and not (self.on and self._attribute_section(keyword)):
            raise MeshError(
                f"{word[:40]!r} is out of place, so the file is damaged or a count is wrong; export it again"
            )

    def _geometry_section(self, keyword: str) -> bool:
        tokens = self.tokens
        if keyword == "POINTS":
            count = tokens.count("points")
            self.points = self._numbers("the points", tokens.word(), count, 3)
        elif keyword == "CELLS" or keyword in POLYDATA_SECTIONS:
            self.cells[keyword] = self._cells(POLYDATA_SECTIONS.get(keyword, EMPTY))
        elif keyword == "CELL_TYPES":
            self.types = self._numbers("the cell types", "int", tokens.count("cells"))[:, 0]
        elif keyword in _WORDS_OF_GRIDS:
            for _ in range(_WORDS_OF_GRIDS[keyword]):
                tokens.word()
        elif keyword in ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES", "BLANKING"):
            count = tokens.count("coordinates")
            self._numbers("the grid", tokens.word(), count)
        else:
            return False
        return True

    def _attribute_section(self, keyword: str) -> bool:
        tokens = self.tokens
        colour_type = "unsigned_char" if tokens.binary else "float"
        if keyword == "SCALARS":
            name = tokens.word()
            kind = tokens.word()
            has_width = tokens.peek(1) == b"LOOKUP_TABLE" or tokens.number_ends_line()
            width = tokens.count("components") if has_width else 1
            if tokens.peek() == b"LOOKUP_TABLE":
                tokens.word()
                tokens.word()
            self._array(name, kind, self.rows, width, "Scalars")
        elif keyword == "COLOR_SCALARS":
            name = tokens.word()
            array = self._array(name, colour_type, self.rows, tokens.count("components"), "Scalars")
            if not tokens.binary and ((array.columns >= 0) & (array.columns <= 1)).all():
                array.columns = np.floor(255.0 * array.columns + 0.5).astype(np.uint8)  # text has them over 255
        elif keyword == "TEXTURE_COORDINATES":
            name = tokens.word()
            width = tokens.count("components")
            self._array(name, tokens.word(), self.rows, width, "TCoords")
        elif keyword in ROLE_SECTIONS:
            role, width = ROLE_SECTIONS[keyword]
            name = tokens.word()
            self._array(name, tokens.word(), self.rows, width, role)
        elif keyword == "LOOKUP_TABLE":
            self.unread.append(f"the lookup table {tokens.word()[:40]!r}")
            self._numbers("a lookup table", colour_type, tokens.count("colours"), 4)
        else:
            return False
        return True

    def _field(self) -> None:
        tokens = self.tokens
        tokens.word()
        for _ in range(tokens.count("arrays")):
            if (name := tokens.word()) != "NULL_ARRAY":
                width = tokens.count("components")
                rows = tokens.count("rows of data")
                self._array(name, tokens.word(), rows, width)

    def _array(self, name: str, kind: str, rows: int, width: int, role: str | None = None) -> Array:
        columns, component_names = self.tokens.array(f"array {name[:80]!r}", kind, rows, width)
        self.arrays.append(Array(self.on, unquote(name), columns, role, component_names))
        return self.arrays[-1]

    def _numbers(self, what: str, kind: str, rows: int, width: int = 1) -> NDArray[Any]:
        values, _ = self.tokens.array(what, kind, rows, width)
        if values.dtype.kind == "U":
            raise MeshError(f"{what} are text, not numbers; export it again")
        return values

    def _cells(self, kind: int) -> CellList:
        tokens = self.tokens
        count = tokens.count("cells")
        size = tokens.count("indices")
        if tokens.peek() == b"OFFSETS":
            tokens.word()
            offsets = self._numbers("the cells", tokens.word(), count)[:, 0]
            tokens.word()
            return CellList.of_ends(self._numbers("the cells", tokens.word(), size)[:, 0], offsets[1:], kind)
        stream = self._numbers("the cells", "int", size)[:, 0]
        heads = _heads(stream, count)
        if heads is None:
            raise MeshError("its cells do not match their header line; export it again")
        return CellList.of_sizes(np.delete(stream, heads), stream[heads], kind)

    def _geometry(self) -> Grid:
        if "CELLS" not in self.cells:
            return Grid(
                self.points, CellList.joined([self.cells[kind] for kind in POLYDATA_SECTIONS if kind in self.cells])
            )
        cells = self.cells["CELLS"]
        if self.types is None:
            raise cut_short("its cells, before their types")
        if len(self.types) != len(cells):
            raise MeshError(f"it has {len(self.types):,} cell types for {len(cells):,} cells; export it again")
        return Grid(self.points, CellList(cells.corners, cells.sizes, self.types))

    def _apply_notes(self, title: str) -> list[str]:
        """Give each array its note, and return the comments. A program that rewrites the file replaces the title."""
        own = {array.name: array.columns.tobytes() for array in self.arrays if _is_bookkeeping(array)}
        self.arrays = [array for array in self.arrays if not _is_bookkeeping(array)]
        heading = json.loads(own[HEADING]) if HEADING in own else {}
        if heading and heading["title"] == title and is_signature(str(heading["signature"])):
            comments = [str(comment) for comment in heading["comments"]]
        elif is_signature(title):
            comments = []
        else:
            return [title] if title and title != _DEFAULT_TITLE else []
        by_name = {(array.on, array.name): array for array in self.arrays}
        for note in map(Note.parse, own.get(NOTES, b"").split()):
            if (note.on, note.stored) not in by_name:
                raise cut_short("its arrays")
            by_name[note.on, note.stored].note = note
        return comments


def _is_bookkeeping(array: Array) -> bool:
    return array.on is None and array.name in (NOTES, HEADING)


def _heads(stream: Ints, count: int) -> Ints | None:
    """Where each of `count` cells starts in a stream of sizes and corners, or None if they do not fill it exactly."""
    step = int(stream[0]) + 1 if len(stream) else 1
    if step > 0 and count * step == len(stream) and (stream[::step] == step - 1).all():
        return np.arange(count) * step
    numbers = stream.tolist()
    heads = []
    at = 0
    while at < len(numbers) and numbers[at] >= 0:
        heads.append(at)
        at += numbers[at] + 1
    return np.array(heads, dtype=np.int64) if at == len(numbers) and len(heads) == count else None
