"""What a format cannot hold, and what single precision does to a surface."""

import os
from enum import Flag, auto
from pathlib import Path

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import counted, listed, warn
from mmf_plugin.files.contents import Contents, is_small
from mmf_plugin.hosts.base import BOOKKEEPING
from mmf_plugin.hosts.vtk_cells import TRIANGLE

NOTICEABLE_ON_SAVING = 1e-3
NOTICEABLE_ON_LOADING = 1e-2
"""Shares of an edge. On loading only a bound on the rounding is known, so the alarm is higher."""

_FACES_LOOKED_AT = 20_000


class Part(Flag):
    """The things that a mesh may carry and that a format may hold."""

    DOUBLE_PRECISION = auto()
    ATTRIBUTES = auto()
    VERTEX_COLOURS = auto()
    TRANSPARENCY = auto()
    FACE_COLOURS = auto()
    UV = auto()
    CORNER_UV = auto()
    FIELD_DATA = auto()
    LARGE_FIELD_DATA = auto()
    COMMENTS = auto()
    POLYGONS = auto()
    POINTS_AND_LINES = auto()
    HIDDEN_CELLS = auto()
    PLY_ELEMENTS = auto()
    OBJ_GROUPS = auto()


def warn_of_losses(contents: Contents, holds: Part, path: Path) -> None:
    """Give one warning that lists all that the file will lack, and another if rounding will distort it."""
    name = path.name
    overwritten = contents.remainder.only_in_file.get(os.path.realpath(path), []) if path.exists() else []
    lost = {part: phrase for part, phrase in _inventory(contents).items() if part not in holds}
    if Part.VERTEX_COLOURS in lost:
        lost.pop(Part.TRANSPARENCY, None)
    if phrases := [*lost.values(), *dict.fromkeys([*contents.remainder.unread, *overwritten])]:
        everything = ", ".join(phrases[:-1]) + " and " * (len(phrases) > 1) + phrases[-1]
        remedy = "; PLY, VTK, VTP, VTU and GLB keep attributes" if Part.ATTRIBUTES in lost else ""
        warn(f"{name} is saved without {everything}{remedy}")
    if Part.DOUBLE_PRECISION not in holds:
        with np.errstate(all="ignore"):
            moves = np.linalg.norm(contents.vertices.astype(np.float32) - contents.vertices, axis=1)
        if (share := _share_of_edge(contents.vertices, contents.faces, moves)) > NOTICEABLE_ON_SAVING:
            warn(
                f"{name} holds single precision, which moves vertices by {_percent(share)} of an edge; "
                "save it as PLY or VTP, or move the mesh to the origin first"
            )


def warn_of_coarse_positions(vertices: Floats, faces: Ints) -> None:
    """Warn if positions that a file stored in single precision are too far from the origin for their edges."""
    moves = np.linalg.norm(np.spacing(vertices.astype(np.float32)).astype(float), axis=1) / 2
    if (share := _share_of_edge(vertices, faces, moves)) > NOTICEABLE_ON_LOADING:
        warn(
            f"the file holds single precision, which may have moved vertices by {_percent(share)} of an edge; "
            "export it in double precision, or nearer to the origin"
        )


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else "the whole length"


def _share_of_edge(vertices: Floats, faces: Ints, moves: Floats) -> float:
    """The largest move of a face's corners over its longest edge, for the face that a tenth of the faces exceed."""
    faces = faces[:: 1 + len(faces) // _FACES_LOOKED_AT]
    corners = vertices[faces]
    with np.errstate(all="ignore"):
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        shares = np.minimum(moves[faces].max(axis=1) / longest, 1)
    shares = shares[~np.isnan(shares)]
    return float(np.quantile(shares, 0.9)) if len(shares) else 0.0


def _inventory(contents: Contents) -> dict[Part, str]:
    """A phrase for each thing that the mesh carries."""
    extras = contents.extras
    remainder = contents.remainder
    found = {}
    if names := dict.fromkeys(repr(name) for _, name in contents.attributes):
        found[Part.ATTRIBUTES] = f"its attributes ({listed(names)})"
    if "vertices" in extras.colours:
        found[Part.VERTEX_COLOURS] = "its vertex colours"
        if (extras.colours["vertices"][:, 3] != 255).any():
            found[Part.TRANSPARENCY] = "the transparency of its colours"
    if "faces" in extras.colours:
        found[Part.FACE_COLOURS] = "its face colours"
    if extras.uv is not None:
        found[Part.UV] = "its texture coordinates"
    if extras.corner_uv is not None and (
        extras.uv is None or not np.array_equal(extras.corner_uv, extras.uv[contents.faces])
    ):
        found[Part.CORNER_UV] = "the texture coordinates of its faces' corners"
    field_data = {name: values for name, values in extras.field_data.items() if not name.startswith(BOOKKEEPING)}
    for part, small in ((Part.FIELD_DATA, True), (Part.LARGE_FIELD_DATA, False)):
        if here := [repr(name) for name, values in field_data.items() if is_small(values) == small]:
            found[part] = f"its field data ({listed(here)})"
    if extras.comments:
        found[Part.COMMENTS] = counted(len(extras.comments), "comment")
    if contents.polygons is not None:
        found[Part.POLYGONS] = "its polygons (they become triangles)"
    types = np.asarray(remainder.loose_cells.get("types", ()))
    if count := np.count_nonzero(types != TRIANGLE):
        found[Part.POINTS_AND_LINES] = f"{counted(int(count), 'cell')} with no area"
    if count := np.count_nonzero(types == TRIANGLE):
        found[Part.HIDDEN_CELLS] = counted(int(count), "ghost or hidden triangle")
    if tables := [*remainder.ply_elements, *(name for lists in remainder.ply_lists.values() for name in lists)]:
        found[Part.PLY_ELEMENTS] = f"its PLY elements and lists ({listed([*map(repr, tables)])})"
    if remainder.groups_faces():
        found[Part.OBJ_GROUPS] = "its OBJ groups and materials"
    return found
