"""Text OFF files, with a vertex or a face on each line. trimesh reads none of their colours."""

import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import COLOURS, UV, Contents
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import cut_short, overlong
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

# The letters say what each vertex has: texture coordinates, a colour, a normal.
_KEYWORD = re.compile(rb"((?:ST|C|N){0,3})OFF")
_GREY = [b"102", b"102", b"102"]


def read(data: bytes) -> Grid:
    """The mesh with its colours and texture coordinates. Normals are passed over."""
    data = unpadded(data)
    rows, comments = words_and_comments(data)
    keyword = _KEYWORD.match(rows[0][0]) if rows else None
    letters = keyword[1] if keyword else b""
    counts = b" ".join(rows.pop(0))[keyword.end() if keyword else 0 :].split() if rows else []
    counts = counts or (rows.pop(0) if rows else [])
    if len(counts) not in (2, 3) or not all(word.isdigit() for word in counts) or (rows[1:] and len(rows[0]) < 3):
        raise MeshError("only text OFF with a vertex in three dimensions on each line is read; convert it to PLY")
    vertex_count, face_count = map(int, counts[:2])
    vertices = rows[:vertex_count]
    faces = rows[vertex_count : vertex_count + face_count]
    if len(faces) < face_count or not all(row[0].isdigit() and len(row) > int(row[0]) for row in faces):
        raise cut_short(f"the {vertex_count:,} vertices and {face_count:,} faces that it declares, one on each line")
    if any(len(row) != 2 for row in rows[vertex_count + face_count :]):  # a list of edges may follow
        raise overlong()

    sizes = [int(row[0]) for row in faces]
    words = [word for row, size in zip(faces, sizes, strict=True) for word in row[1 : 1 + size]]
    cells = CellList.of_sizes(numbers(words, "its faces", np.int64), sizes, POLYGON)
    grid = Grid(
        coordinates([row[:3] for row in vertices]), cells, comments=comments, has_unread_normals=b"N" in letters
    )
    if len(rows) > vertex_count + face_count:
        grid.remainder.unread.append("its list of edges")

    extra = [row[3:] for row in vertices] if letters else []
    if b"ST" in letters and all(len(row) >= 2 for row in extra):
        uv = numbers([word for row in extra for word in row[-2:]], "its vertices")
        grid.attributes["vertices", UV] = uv.reshape(-1, 2)
        extra = [row[:-2] for row in extra]
    if b"C" in letters:
        _add_colours(grid, "vertices", _without_normals(extra, letters))
    _add_colours(grid, "faces", [row[1 + size :] for row, size in zip(faces, sizes, strict=True)])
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
