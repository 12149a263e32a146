"""The header of a PLY file, with the notes that this package writes in its comments."""

import base64
import json
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.limits import cut_short
from mmf_plugin.files.notes import Names, Note, as_word, is_signature
from mmf_plugin.files.text import comment_lines, decode

TYPE_NAMES = {"i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort", "i4": "int", "u4": "uint"}
TYPE_NAMES |= {"f4": "float", "f8": "double", "i8": "int64", "u8": "uint64", "f2": "float16"}
_TYPES = {name: code for code, name in TYPE_NAMES.items()} | {np.dtype(code).name: code for code in TYPE_NAMES}
_BYTE_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}

INDEX_NAMES = ("vertex_indices", "vertex_index")
COLOUR_NAMES = ("red", "green", "blue", "alpha")
UV_NAMES = ("texture_u", "texture_v")
CORNER_UV_NAME = "texcoord"

_END = re.compile(rb"[\r\n][ \t]{0,80}end_header[ \t]{0,80}(?=[\r\n])")
_NOTE_LINE = 200  # MeshLab refuses a header with very long lines
_COMMENT_LINE = 480


class Property(NamedTuple):
    """A scalar property, or a list property if it has a `count_type`. Types are NumPy's codes."""

    name: str
    type: str
    count_type: str | None


@dataclass
class Element:
    """A table of `count` rows."""

    name: str
    count: int
    properties: list[Property] = field(default_factory=list)


@dataclass
class Header:
    """What the header says. The byte order is None for text."""

    size: int
    order: str | None = None
    elements: list[Element] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    ours: bool = False
    notes: list[Note] = field(default_factory=list)
    field_data: dict[str, NDArray[Any]] = field(default_factory=dict)


def read_header(data: bytes) -> Header:
    """The header at the start of a file's bytes."""
    if data[:80].lstrip()[:3].lower() != b"ply":
        raise MeshError("it does not start with 'ply', so it is not a PLY file; check its extension")
    end = _END.search(data)
    if end is None:
        raise cut_short("its header")
    ends_lines_with_return = end[0].startswith(b"\r")  # then a line feed after the header is already data
    size = end.end() + (2 if data.startswith(b"\r\n", end.end()) and not ends_lines_with_return else 1)
    return _parse(re.split(r"[\r\n]+", decode(data[: end.start()]).strip())[1:], Header(size))


def comment_header_lines(comments: tuple[str, ...]) -> list[str]:
    """Comments as header lines that no reader takes for the end of the header."""
    lines = []
    for comment in comment_lines(comments):
        comment = comment.replace("end_header", "end header")
        if comment.startswith("obj_info ") and len(comment.encode()) < _COMMENT_LINE:
            lines.append(comment)
        else:
            length = _COMMENT_LINE if comment.isascii() else _COMMENT_LINE // 4
            lines += [f"comment {comment[start : start + length]}" for start in range(0, len(comment), length)]
    return lines


def note_lines(note: Note) -> list[str]:
    """An attribute's note as comments."""
    return _wrapped(str(note), "attribute", "continued")


def field_data_lines(name: str, values: NDArray[Any]) -> list[str]:
    """An array of the whole mesh as comments, since PLY has no other place for one that all readers pass over."""
    data = base64.b64encode(values.tobytes()).decode()
    return _wrapped(
        as_word({"name": name, "dtype": values.dtype.str, "shape": values.shape, "data": data}), "field", "more"
    )


def _wrapped(word: str, first: str, later: str) -> list[str]:
    starts = range(0, len(word), _NOTE_LINE)
    return [f"comment mmf {later if start else first} {word[start : start + _NOTE_LINE]}" for start in starts]


def _parse(lines: list[str], header: Header) -> Header:
    encoding = ""
    notes: list[list[str]] = []
    fields: list[list[str]] = []
    elements: list[Element] = []
    element_names = Names()
    for line in lines:
        match line.split():
            case ["format", name, *_] if name in _BYTE_ORDERS:
                encoding = name
            case ["comment", "mmf", "attribute" | "field" as kind, word]:
                (notes if kind == "attribute" else fields).append([word])
            case ["comment", "mmf", "continued", word] if notes:
                notes[-1].append(word)
            case ["comment", "mmf", "more", word] if fields:
                fields[-1].append(word)
            case ["comment", *words] if is_signature(" ".join(words)):
                header.ours = True
            case ["comment", _, *_]:
                header.comments.append(line.split(None, 1)[1].rstrip())
            case ["obj_info", _, *_]:
                header.comments.append(line.strip())
            case ["element", name, count] if re.fullmatch(r"\d+", count):
                elements.append(Element(element_names.claim(name), int(count)))
            case ["property", "list", size, kind, *name] if elements and name and {size, kind} <= _TYPES.keys():
                elements[-1].properties.append(Property(" ".join(name), _TYPES[kind], _TYPES[size]))
            case ["property", kind, *name] if elements and name and kind in _TYPES:
                elements[-1].properties.append(Property(" ".join(name), _TYPES[kind], None))
            case ["format" | "element" | "property", *_]:
                raise MeshError(f"its header line {line.strip()[:80]!r} is not valid PLY; export it again")
    if not encoding:
        raise MeshError("its header has no format line; export it again")
    header.order = _BYTE_ORDERS[encoding]
    header.elements = [element for element in elements if element.properties and element.count]
    header.notes = [Note.parse("".join(words)) for words in notes]
    for keys in (json.loads("".join(words)) for words in fields):
        values = np.frombuffer(base64.b64decode(keys["data"]), np.dtype(keys["dtype"]))
        header.field_data[str(keys["name"])] = values.reshape(keys["shape"]).copy()
    return header
