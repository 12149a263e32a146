"""OBJ files. They are read here because trimesh renumbers vertices at texture seams and reorders polygons."""

import re
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import COLOURS, UV, Contents
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import cut_short
from mmf_plugin.files.text import (
    check_last_number,
    comment_lines,
    coordinates,
    decode,
    numbers,
    unpadded,
    words_and_comments,
    write_rows,
)
from mmf_plugin.hosts.vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, CellList

_CELL_TYPES = {b"f": POLYGON, b"l": POLY_LINE, b"p": POLY_VERTEX}
_GROUPING = (b"mtllib", b"usemtl", b"g", b"o", b"s")
_FREE_FORM = (b"surf", b"curv")
_COUNT = re.compile(r"(Vertices|Faces): (\d{1,18})")  # as MeshLab and we write them, in comments


def read(data: bytes) -> Grid:
    """Vertices with their colours, and cells with their texture coordinates, which split no vertex."""
    data = unpadded(data)
    rows, comments = words_and_comments(re.sub(rb"\\\r?\n", b" ", data))
    keywords = np.array([row[0] for row in rows], "S8")

    def statements(*kinds: bytes) -> list[list[bytes]]:
        return [rows[k] for k in np.flatnonzero(np.isin(keywords, kinds))]

    is_cell = np.isin(keywords, [*_CELL_TYPES])
    cells = statements(*_CELL_TYPES)
    if statements(*_FREE_FORM) and not cells:
        raise MeshError("it holds free-form curves or surfaces, and no faces; export it as a polygon mesh")
    sizes = np.array([len(row) - 1 for row in cells], np.int64)
    types = np.array([_CELL_TYPES[row[0]] for row in cells], np.int64)
    # A negative index counts back from the entries that came before its line.
    before = {kind: np.repeat(np.cumsum(keywords == kind)[is_cell], sizes) for kind in (b"v", b"vt")}
    words = [word for row in cells for word in row[1:]]
    parts = [word.split(b"/") for word in words] if b"/" in data else []
    corners = _from_zero(numbers([part[0] for part in parts] or words, "its faces", np.int64), before[b"v"])

    vertices = statements(b"v")
    grid = Grid(coordinates([row[1:4] for row in vertices]), CellList.of_sizes(corners, sizes, types))
    grid.has_unread_normals = b"vn" in keywords
    grid.comments = [comment for comment in comments if not _COUNT.fullmatch(comment)]
    if any(len(row) >= 7 for row in vertices):
        channels = [word for row in vertices for word in (row[4:7] if len(row) >= 7 else [b"1"] * 3)]
        grid.attributes["vertices", COLOURS] = numbers(channels, "its colours").reshape(-1, 3)
    if parts and (texture := statements(b"vt")):
        _add_texture(grid, [[*row[1:], b"0", b"0"][:2] for row in texture], parts, before[b"vt"])
    if lines := [decode(b" ".join(row)) for row in statements(*_GROUPING)]:
        grid.remainder.obj_statements = {"faces": np.cumsum(is_cell)[np.isin(keywords, _GROUPING)], "lines": lines}
    if statements(*_FREE_FORM):
        grid.remainder.unread.append("its free-form curves and surfaces")

    triangles = np.maximum(sizes[types == POLYGON] - 2, 0).sum()
    counts = {match[1]: int(match[2]) for match in map(_COUNT.fullmatch, reversed(comments[:20])) if match}
    if counts.get("Faces", 0) > triangles and (triangles or len(sizes) == 0):
        raise cut_short(f"the {counts['Faces']:,} faces that its opening comment declares")
    if len(sizes) and not data[data.rfind(b"\n") + 1 :].startswith(b"#"):
        check_last_number(data, len(grid.points) + 1)
    return grid


def write(contents: Contents, file: BinaryIO) -> None:
    """With exact coordinates, and counts that show whether the file is whole."""
    extras = contents.extras
    counts = [f"Vertices: {len(contents.vertices)}", f"Faces: {len(contents.faces)}"]
    comments = [line.rstrip("\\") for line in comment_lines(extras.comments)]  # a backslash joins the next line
    file.write("".join(f"# {line}\n" for line in counts + comments).encode())
    if "vertices" in extras.colours:
        # Readers differ in whether they round or truncate, so each fraction is a little above its byte.
        fractions = np.minimum((extras.colours["vertices"][:, :3] + 0.001) / 255, 1)
        write_rows(file, "v %r %r %r %.6f %.6f %.6f", contents.vertices, fractions)
    else:
        write_rows(file, "v %r %r %r", contents.vertices)

    indices = contents.faces + 1
    line = "f %d %d %d"
    if (texture := _texture(contents)) is not None:
        uv, uv_indices = texture
        write_rows(file, "vt %r %r", uv)
        indices = np.stack([indices, uv_indices + 1], axis=2).reshape(-1, 6)
        line = "f %d/%d %d/%d %d/%d"
    if loose := contents.remainder.loose_cells:
        for corners, kind in zip(np.split(loose["corners"], np.cumsum(loose["sizes"])), loose["types"], strict=False):
            if kind in (POLY_VERTEX, POLY_LINE):
                file.write(f"{'p' if kind == POLY_VERTEX else 'l'} {' '.join(map(str, corners + 1))}\n".encode())
    statements = contents.remainder.obj_statements or {"faces": [], "lines": []}
    bounds = pairwise([0, *statements["faces"], len(indices)])
    for statement, (start, end) in zip([None, *statements["lines"]], bounds, strict=True):
        file.write(f"{statement}\n".encode() if statement else b"")
        write_rows(file, line, indices[start:end])


def _from_zero(indices: Ints, entries_before: Ints) -> Ints:
    return np.where(indices < 0, indices + entries_before, indices - 1)


def _add_texture(grid: Grid, texture: list[list[bytes]], parts: list[list[bytes]], entries_before: Ints) -> None:
    """Coordinates for each corner, and also for each vertex if there is no seam. A corner with none is at 0, 0."""
    try:
        uv = numbers([word for row in texture for word in row], "its texture coordinates").reshape(-1, 2)
        given = numbers([part[1] if part[1:2] > [b""] else b"0" for part in parts], "its faces", np.int64)
        indices = _from_zero(given, entries_before)
        are_valid = ((indices >= 0) & (indices < len(uv)))[given != 0].all()
    except MeshError:
        are_valid = False
    if not are_valid:  # the surface does not depend on them
        grid.remainder.unread.append("its damaged texture coordinates")
        return
    if not given.any():
        return
    grid.check()
    grid.corner_uv = np.vstack([uv, [0, 0]])[indices]
    of_vertices = uv.copy() if len(uv) == len(grid.points) else np.zeros((len(grid.points), 2))
    of_vertices[grid.cells.corners] = grid.corner_uv
    if np.array_equal(of_vertices[grid.cells.corners], grid.corner_uv):
        grid.attributes["vertices", UV] = of_vertices


def _texture(contents: Contents) -> tuple[Floats, Ints] | None:
    """A table of texture coordinates, and each corner's row in it."""
    uv = contents.extras.uv
    corner_uv = contents.extras.corner_uv
    if uv is not None and (corner_uv is None or np.array_equal(corner_uv, uv[contents.faces])):
        return uv, contents.faces
    if corner_uv is None:
        return None
    table, rows = np.unique(corner_uv.reshape(-1, 2), axis=0, return_inverse=True)
    return table, rows.reshape(-1, 3)
