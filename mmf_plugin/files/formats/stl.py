"""STL files, which store separate triangles in single precision."""

from typing import BinaryIO

import numpy as np

from mmf_plugin.errors import MeshError
from mmf_plugin.files.contents import Contents
from mmf_plugin.files.grids import Grid
from mmf_plugin.files.limits import cut_short, overlong
from mmf_plugin.files.text import PADDING, coordinates, narrowed, unpadded, words_and_comments
from mmf_plugin.hosts.vtk_cells import TRIANGLE, CellList

_TITLE = 80
_HEADER = _TITLE + 4
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def read(data: bytes) -> Grid:
    """A text or binary file. A binary one may start with "solid" too, so its size decides."""
    count = int.from_bytes(data[_TITLE:_HEADER], "little")
    end = _HEADER + count * _FACET.itemsize
    if len(data) != end:
        text = unpadded(narrowed(data))
        if text.lstrip()[:5].lower() == b"solid" and b"\0" not in text[:1024]:
            return _read_text(text)
    if len(data) < end:
        raise cut_short(f"the {count:,} triangles that it declares")
    if count == 0 and (len(data) - _HEADER) % _FACET.itemsize == 0:  # a program that streams cannot know the count
        count = (len(data) - _HEADER) // _FACET.itemsize
    elif len(data) - end >= _FACET.itemsize and data[end:].strip(PADDING):
        raise overlong()
    facets = np.frombuffer(data, _FACET, count, _HEADER)
    grid = _separate_triangles(facets["corners"].reshape(-1, 3))
    if (facets["spare"] != facets["spare"][:1]).any():
        grid.remainder.unread.append("the colours or labels in the spare bytes of its STL facets")
    return grid


def write(contents: Contents, file: BinaryIO) -> None:
    """A binary file."""
    facets = np.zeros(len(contents.faces), _FACET)
    corners = contents.vertices[contents.faces]
    with np.errstate(all="ignore"):
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facets["normal"] = np.nan_to_num(normals / np.linalg.norm(normals, axis=1, keepdims=True))
        facets["corners"] = corners
    file.write(bytes(_TITLE) + len(facets).to_bytes(4, "little") + facets.tobytes())


def _read_text(text: bytes) -> Grid:
    rows, _ = words_and_comments(text.lower())
    if not b"".join(rows[-1][:2]).startswith(b"endsolid"):
        raise cut_short("a solid")
    points = coordinates([row[1:] for row in rows if row[0] == b"vertex"])
    if len(points) != 3 * sum(row[0] == b"facet" for row in rows):
        raise MeshError("a facet does not have three vertices; export it again")
    return _separate_triangles(points)


def _separate_triangles(points: np.ndarray) -> Grid:
    return Grid(points, CellList.of_rows(np.arange(len(points)).reshape(-1, 3), TRIANGLE))
