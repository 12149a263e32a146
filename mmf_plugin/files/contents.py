"""What a mesh file holds, once it is a surface of triangles."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.files.remainder import Remainder
from mmf_plugin.hosts import Extras
from mmf_plugin.hosts.vtk_cells import CellList

Attributes: TypeAlias = dict[tuple[Location, str], NDArray[Any]]

# Until a file's cells are triangles, colours (rows, 4), texture coordinates (rows, 2) and those of a triangle's
# corners (rows, 6) are arrays like any other, under names that users' arrays cannot have.
COLOURS = "mmf_colours"
UV = "mmf_uv"
CORNER_UV = "mmf_corner_uv"


class Polygons(NamedTuple):
    """The cells that the faces were cut from. All triangles of a cell have the same values."""

    cells: CellList
    first_faces: Ints


@dataclass
class Contents:
    """Vertices (n, 3), faces (m, 3), and arrays with one row for each vertex or face.

    In a curved file, a face has a column for each node of a Lagrange triangle.
    """

    vertices: Floats
    faces: Ints
    attributes: Attributes = field(default_factory=dict)
    extras: Extras = field(default_factory=Extras)
    remainder: Remainder = field(default_factory=Remainder)
    polygons: Polygons | None = None
    """What to write in place of the faces, in a format that holds polygons."""

    def arrays(self, on: Location) -> dict[str, NDArray[Any]]:
        """The attributes of the vertices or of the faces, by name."""
        return {name: values for (where, name), values in self.attributes.items() if where == on}


def as_colours(channels: NDArray[Any]) -> NDArray[np.uint8] | None:
    """Red, green, blue and perhaps alpha, (n, 3 or 4), as bytes (n, 4). Reals that stay within 1 are fractions."""
    if channels.dtype.kind not in "iuf" or not ((channels >= 0) & (channels <= 255)).all():
        return None
    if channels.dtype.kind == "f":
        channels = np.rint(channels * 255 if (channels <= 1).all() else channels)
    colours = np.full((len(channels), 4), 255, np.uint8)
    colours[:, : channels.shape[1]] = channels
    return colours


def blank_like(values: NDArray[Any], rows: int) -> NDArray[Any]:
    """Rows that say nothing, in the type of `values`: NaN, zero or empty text."""
    blank = np.zeros((rows, *values.shape[1:]), values.dtype)
    if values.dtype.kind in "fc":
        blank[...] = np.nan
    return blank


def is_small(values: NDArray[Any]) -> bool:
    """Whether an array of field data is small enough to stand in a text header."""
    return values.nbytes <= 2**20
