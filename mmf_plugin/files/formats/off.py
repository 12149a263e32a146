"""Text OFF files, as Geomview defines them and as MeshLab writes them."""

import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import COLOURS, UV, Contents
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import cut_short, declared, overlong
from mmf_plugin.files.text import (
    check_last_number,
    comment_lines,
    coordinates,
    numbers,
    unpadded,
    words_and_comments,
    write_rows,
)
from mmf_plugin.hosts.vtk_cells import POLYGON, CellList

_Rows = list[list[bytes]]

# The letters say what each vertex has: texture coordinates, a colour, a normal, a fourth coordinate, a given number.
_KEYWORD = re.compile(rb"((?:ST|C|N|4|n){0,5})OFF")
_GREY = [b"102", b"102", b"102"]


def read(data: bytes) -> Grid:
    """The mesh with its colours and texture coordinates. Normals are passed over."""
    data = unpadded(data)
    rows, comments = words_and_comments(data)
    letters, counts, rows = _header(rows)
    vertex_count, face_count, edge_count = counts
    width = 4 if b"4" in letters else 3
    is_by_line = _one_on_each_line(rows, vertex_count, face_count) and all(
        len(row) >= width for row in rows[:vertex_count]
    )
    if not is_by_line and not letters.strip(b"4n"):
        rows = _regrouped(rows, vertex_count, face_count, width) or rows
    if not _one_on_each_line(rows, vertex_count, face_count):
        raise cut_short(f"the {vertex_count:,} vertices and {face_count:,} faces that it declares")
    vertices = rows[:vertex_count]
    faces = rows[vertex_count : vertex_count + face_count]
    edges = rows[vertex_count + face_count :]
    if len(edges) > edge_count or any(len(row) != 2 for row in edges):
        raise overlong()

    sizes = [int(row[0]) for row in faces]
    words = [word for row, size in zip(faces, sizes, strict=True) for word in row[1 : 1 + size]]
    words += [word for row in edges for word in row]
    points = coordinates([row[:3] for row in vertices])
    if width == 4:
        points /= numbers([row[3] for row in vertices], "its vertices")[:, None]
    cells = CellList.of_sizes(numbers(words, "its faces", np.int64), sizes + [2] * len(edges), POLYGON)
    grid = Grid(points, cells, comments=comments, has_unread_normals=b"N" in letters)

    extra = [row[width:] for row in vertices] if letters else []
    if b"ST" in letters and all(len(row) >= 2 for row in extra):
        grid.attributes["vertices", UV] = numbers([word for row in extra for word in row[-2:]], "its vertices").reshape(
            -1, 2
        )
        extra = [row[:-2] for row in extra]
    if b"C" in letters:
        _add_colours(grid, "vertices", _without_normals(extra, letters))
    _add_colours(grid, "faces", [row[1 + size :] for row, size in zip(faces, sizes, strict=True)] + [[]] * len(edges))
    check_last_number(data, None if ("faces", COLOURS) in grid.attributes else vertex_count)
    return grid


def write(contents: Contents, file: BinaryIO) -> None:
    """With exact coordinates."""
    extras = contents.extras
    keyword = "OFF"
    line = "%r %r %r"
    columns: list[NDArray[Any]] = [contents.vertices]
    if "vertices" in extras.colours:
        keyword = f"C{keyword}"
        line += " %d %d %d %d"
        columns.append(extras.colours["vertices"])
    if extras.uv is not None:
        keyword = f"ST{keyword}"
        line += " %r %r"
        columns.append(extras.uv)
    file.write(f"{keyword}\n{len(contents.vertices)} {len(contents.faces)} 0\n".encode())
    write_rows(file, line, *columns)
    if "faces" in extras.colours:
        write_rows(file, "3 %d %d %d %d %d %d %d", contents.faces, extras.colours["faces"])
    else:
        write_rows(file, "3 %d %d %d", contents.faces)
    # Not every reader passes over comments among the data, but none reads beyond it.
    file.write("".join(f"# {line}\n" for line in comment_lines(extras.comments)).encode())


def _header(rows: _Rows) -> tuple[bytes, list[int], _Rows]:
    """The keyword's letters, the numbers of vertices, faces and edges, and the rows that follow."""
    keyword = _KEYWORD.match(rows[0][0]) if rows else None
    if not keyword and not (rows and len(rows[0]) == 3 and all(word.isdigit() for word in rows[0])):
        raise MeshError("it does not start as an OFF file does; check its extension")
    if b"BINARY" in rows[0]:
        raise MeshError("it is a binary OFF file, which is not supported; export it as text OFF or as PLY")
    letters = keyword[1] if keyword else b""
    words = b" ".join(rows[0])[keyword.end() if keyword else 0 :].split()
    skipped = int(b"n" in letters)
    used = 1
    while len(words) < skipped + 2 and used < len(rows):
        words += rows[used]
        used += 1
    if len(words) < skipped + 2:
        raise cut_short("its header")
    if skipped and words[0] != b"3":
        raise MeshError("its vertices are not in three dimensions; export it with x, y and z")
    counts = [*words[skipped:], b"0"][:3]
    rest = words[skipped + 3 :]
    names = ("vertices", "faces", "edges")
    return letters, [*map(declared, counts, names)], ([rest] if rest else []) + rows[used:]


def _one_on_each_line(rows: _Rows, vertex_count: int, face_count: int) -> bool:
    faces = rows[vertex_count : vertex_count + face_count]
    are_whole = all(row[0].isdigit() and len(row) > int(row[0]) for row in faces)
    return len(rows) >= vertex_count + face_count and are_whole


def _regrouped(rows: _Rows, vertex_count: int, face_count: int, width: int) -> _Rows | None:
    """A row for each vertex and face, however the lines were broken, or None if the numbers do not add up."""
    words = [word for row in rows for word in row]
    at = width * vertex_count
    if at + face_count > len(words):
        return None
    regrouped = [words[start : start + width] for start in range(0, at, width)]
    for _ in range(face_count):
        if at >= len(words) or not words[at].isdigit():
            return None
        regrouped.append(words[at : at + 1 + int(words[at])])
        at += 1 + int(words[at])
    return regrouped if at == len(words) else None


def _without_normals(rows: _Rows, letters: bytes) -> _Rows:
    """The specification puts the normal before the colour. MeshLab writes it after four bytes of colour."""
    if b"N" not in letters:
        return rows
    is_meshlab = b"NC" in letters and all(len(row) == 7 and b"".join(row[:4]).isdigit() for row in rows)
    return [row[:4] if is_meshlab else row[3:] for row in rows]


def _add_colours(grid: Grid, on: Any, rows: _Rows) -> None:
    """Colours are three or four bytes, or fractions if they have a decimal point. One number is a palette's index."""
    lengths = {len(row) for row in rows}
    if lengths <= {0}:
        return
    if not lengths <= {0, 3, 4}:
        grid.remainder.unread.append(f"the colour indices of its {on}")
        return
    words = [word for row in rows for word in [*(row or _GREY), b"255"][:4]]
    channels = numbers(words, "its colours").reshape(-1, 4)
    is_given = np.arange(4) < np.array([len(row) for row in rows])[:, None]
    if any(b"." in word for word in words) and (channels[is_given] <= 1).all():
        channels[is_given] *= 255
    grid.attributes[on, COLOURS] = np.rint(np.clip(np.nan_to_num(channels), 0, 255)).astype(np.uint8)
