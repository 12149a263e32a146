"""Writing binary PLY files, in double precision, with one scalar property for each column of each attribute."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Location
from mmf_plugin.files.contents import Contents, as_colours, is_small
from mmf_plugin.files.formats.ply.body import rows_as_bytes
from mmf_plugin.files.formats.ply.header import (
    COLOUR_NAMES,
    CORNER_UV_NAME,
    INDEX_NAMES,
    TYPE_NAMES,
    UV_NAMES,
    comment_header_lines,
    field_data_lines,
    note_lines,
)
from mmf_plugin.files.formats.ply.reader import channels, column_names
from mmf_plugin.files.notes import SIGNATURE, Names, Note, as_columns, plain_name
from mmf_plugin.files.remainder import Lists
from mmf_plugin.hosts.base import BOOKKEEPING


@dataclass
class _Table:
    """An element as it will be written."""

    name: str
    count: int
    names: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    columns: list[NDArray[Any] | Lists] = field(default_factory=list)

    def add_scalars(self, names: list[str], columns: NDArray[Any]) -> None:
        self.names += names
        self.lines += [f"property {_type_name(columns)} {name}" for name in names]
        self.columns.append(columns)

    def add(self, name: str, column: NDArray[Any] | Lists) -> None:
        """One property: a scalar (count,), lists (count, k) of one length, or lists of any."""
        if isinstance(column, dict):  # trimesh's own exporters turn the arrays in a mesh's metadata into lists
            column = Lists(values=np.asarray(column["values"]), sizes=np.asarray(column["sizes"]))
            values, sizes = column["values"], column["sizes"]
        elif (values := np.asarray(column)).ndim == 2:
            sizes = np.full(self.count, values.shape[1])
        else:
            return self.add_scalars([name], values)
        sizes = sizes.astype(np.uint8 if sizes.max() < 256 else np.int32)
        self.names.append(name)
        self.lines.append(f"property list {_type_name(sizes)} {_type_name(values)} {name}")
        self.columns += [sizes, column]


def write(contents: Contents, file: BinaryIO) -> None:
    """Other programs see plain properties, and notes in the comments record the rest."""
    vertices = _Table("vertex", len(contents.vertices))
    vertices.add_scalars(["x", "y", "z"], contents.vertices.astype(np.float64))
    faces = _Table("face", len(contents.faces))
    faces.add(INDEX_NAMES[0], contents.faces.astype(np.int32))
    notes = _fill(vertices, contents, "vertices") + _fill(faces, contents, "faces")
    tables = [vertices, faces]
    for name, properties in contents.remainder.ply_elements.items():
        first = next(iter(properties.values()))
        tables.append(_Table(name, len(first["sizes"] if isinstance(first, dict) else first)))
        for property_name, column in properties.items():
            tables[-1].add(property_name, column)

    lines = ["ply", "format binary_little_endian 1.0", f"comment {SIGNATURE}"]
    lines += comment_header_lines(contents.extras.comments)
    for name, values in contents.extras.field_data.items():
        lines += field_data_lines(name, values) if is_small(values) or name.startswith(BOOKKEEPING) else []
    for note in notes:
        lines += note_lines(note)
    for table in tables:
        lines += [f"element {table.name} {table.count}", *table.lines]
    file.write("\n".join([*lines, "end_header", ""]).encode())
    for table in tables:
        file.write(rows_as_bytes(table.count, table.columns).data)


def _fill(table: _Table, contents: Contents, on: Location) -> list[Note]:
    """Add the colours, texture coordinates and attributes of the vertices or of the faces."""
    arrays = contents.arrays(on)
    shown = _add_appearance(table, contents, on, arrays)
    notes = [note for name, note in shown.items() if name in arrays]
    reserved = ["x", "y", "z", *INDEX_NAMES, *table.names]
    in_use = Names(reserved + ([*COLOUR_NAMES] if on in contents.extras.colours else []))
    for name, values in arrays.items():
        if name in shown:
            continue
        columns, raw = as_columns(values, all_integers=False)
        width = columns.shape[1]
        spelling = contents.remainder.ply_spellings.get(on, {}).get(name, [])
        if len(spelling) == width and all(map(_is_one_word, spelling)) and in_use.claim_all(spelling):
            names = spelling
            notes.append(replace(Note.of(on, name, values, plain_name(name), width, raw), columns=tuple(names)))
        else:
            stem = in_use.claim(plain_name(name).replace("end_header", "endheader"), partial(column_names, width=width))
            names = column_names(stem, width)
            notes.append(Note.of(on, name, values, stem, width, raw))
        table.add_scalars(names, columns)
    for name, column in contents.remainder.ply_lists.get(on, {}).items():
        table.add(in_use.claim(name), column)
    return notes


def _add_appearance(table: _Table, contents: Contents, on: Location, arrays: dict[str, Any]) -> dict[str, Note]:
    """Add the properties that other programs show, and give a note for each attribute that one of them holds.

    A loaded file's red, green and blue are attributes as well as the mesh's colours. They are written once.
    Texture coordinates are in single precision, since MeshLab passes over any others.
    """
    extras = contents.extras
    properties: dict[str, NDArray[Any]] = {}
    if on in extras.colours:
        properties |= _colour_properties(extras.colours[on], arrays)
    if on == "vertices" and extras.uv is not None:
        properties |= dict(zip(UV_NAMES, extras.uv.astype(np.float32).T, strict=True))
    if on == "faces" and extras.corner_uv is not None:
        properties[CORNER_UV_NAME] = extras.corner_uv.astype(np.float32).reshape(-1, 6)
    notes = {}
    for name, values in properties.items():
        table.add(name, values)
        twin = arrays.get(name)
        if twin is not None and twin.dtype.kind in "iuf" and np.array_equal(twin, values):
            note = Note.of(on, name, twin, name, values.size // table.count, False)
            notes[name] = note if values.ndim == 1 else replace(note, columns=(name,))
    return notes


def _colour_properties(colours: NDArray[np.uint8], arrays: dict[str, Any]) -> dict[str, NDArray[Any]]:
    """Bytes, unless attributes already spell these colours: then those channels, as bytes or as fractions."""
    if names := channels(arrays, COLOUR_NAMES):
        held = np.column_stack([arrays[name] for name in names])
        if np.array_equal(np.asarray(as_colours(held)), colours):
            are_bytes = np.array_equal(held, colours[:, : len(names)])
            return dict(zip(names, (colours if are_bytes else _single_if_exact(held)).T, strict=False))
    return dict(zip(COLOUR_NAMES, colours.T, strict=True))


def _single_if_exact(values: Floats) -> Floats:
    """Single precision, which all programs expect here, unless that would change the values."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(single, values, equal_nan=True) else values.astype(np.float64)


def _is_one_word(name: str) -> bool:
    return re.fullmatch(r"[!-~]{1,80}", name) is not None and "end_header" not in name


def _type_name(values: NDArray[Any]) -> str:
    return TYPE_NAMES[values.dtype.str[1:]]
