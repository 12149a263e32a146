"""Cells of any kind, described by VTK's type numbers and its order of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Ints
from mmf_plugin.errors import MeshError

EMPTY = 0
VERTEX = 1
POLY_VERTEX = 2
LINE = 3
POLY_LINE = 4
TRIANGLE = 5
STRIP = 6
POLYGON = 7
PIXEL = 8
QUAD = 9
TETRAHEDRON = 10
VOXEL = 11
HEXAHEDRON = 12
WEDGE = 13
PYRAMID = 14
PENTAGONAL_PRISM = 15
HEXAGONAL_PRISM = 16
QUADRATIC_LINE = 21
QUADRATIC_TRIANGLE = 22
QUADRATIC_QUAD = 23
QUADRATIC_TETRAHEDRON = 24
QUADRATIC_HEXAHEDRON = 25
QUADRATIC_WEDGE = 26
QUADRATIC_PYRAMID = 27
QUAD_9 = 28
HEXAHEDRON_27 = 29
QUAD_6 = 30
WEDGE_12 = 31
WEDGE_18 = 32
HEXAHEDRON_24 = 33
TRIANGLE_7 = 34
CUBIC_LINE = 35
PYRAMID_19 = 37
POLYHEDRON = 42
LAGRANGE_LINE = 68
LAGRANGE_TRIANGLE = 69
LAGRANGE_QUAD = 70
LAGRANGE_TETRAHEDRON = 71
LAGRANGE_HEXAHEDRON = 72
LAGRANGE_WEDGE = 73

POINTS = (VERTEX, POLY_VERTEX)
CURVES = (QUADRATIC_LINE, CUBIC_LINE, LAGRANGE_LINE)
WITHOUT_AREA = (EMPTY, *POINTS, LINE, POLY_LINE, *CURVES)
WITH_VOLUME = (
    *(TETRAHEDRON, VOXEL, HEXAHEDRON, WEDGE, PYRAMID, PENTAGONAL_PRISM, HEXAGONAL_PRISM, POLYHEDRON),
    *(QUADRATIC_TETRAHEDRON, QUADRATIC_HEXAHEDRON, QUADRATIC_WEDGE, QUADRATIC_PYRAMID),
    *(HEXAHEDRON_24, HEXAHEDRON_27, WEDGE_12, WEDGE_18, PYRAMID_19),
    *(LAGRANGE_TETRAHEDRON, LAGRANGE_HEXAHEDRON, LAGRANGE_WEDGE),
)

DEGREES = "HigherOrderDegrees"
"""The array that gives a Lagrange cell a degree for each of its directions."""

GHOST_FLAGS = "vtkGhostType"
"""The array whose bits, which vtkDataSetAttributes defines, take points and cells out of a data set."""
DUPLICATE_CELL = 1
REFINED_CELL = 8
HIDDEN_CELL = 32
HIDDEN_POINT = 2


@dataclass
class CellList:
    """Cells with any numbers of corners, in three flat arrays.

    The triangle (0, 1, 2) and the quad (2, 1, 3, 4) are corners [0, 1, 2, 2, 1, 3, 4], sizes [3, 4] and types
    [TRIANGLE, QUAD].
    """

    corners: Ints
    """The points of every cell, one cell after another."""
    sizes: Ints
    """How many of them each cell has."""
    types: Ints
    """VTK's number for each cell's type."""

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of_sizes(cls, corners: Any, sizes: Any, types: Any) -> "CellList":
        """Cells from their corners and sizes. `types` is one type for all, or one for each."""
        sizes = np.asarray(sizes, np.int64)
        corners = np.asarray(corners, np.int64).ravel()
        if (sizes < 0).any() or (sizes > len(corners)).any() or sizes.sum() != len(corners):
            raise MeshError("its cells' offsets do not match their connectivity; export it again")
        return cls(corners, sizes, np.broadcast_to(types, len(sizes)))

    @classmethod
    def of_ends(cls, corners: NDArray[Any], ends: NDArray[Any], types: Any) -> "CellList":
        """Cells from their corners, and the place among those at which each cell ends."""
        return cls.of_sizes(corners, np.diff(ends.astype(np.int64), prepend=0), types)

    @classmethod
    def of_vtk(cls, array: Any, types: Any) -> "CellList":
        """Cells from a vtkCellArray, which is None in an empty data set."""
        if array is None:
            return cls.joined([])
        return cls.of_ends(
            np.array(array.GetConnectivityArray()), np.array(array.GetOffsetsArray())[1:], np.array(types)
        )

    @classmethod
    def of_rows(cls, rows: NDArray[Any], kind: int) -> "CellList":
        """Cells of one type and size, from an array (cells, nodes)."""
        return cls.of_sizes(rows, np.full(len(rows), rows.shape[1]), kind)

    @classmethod
    def joined(cls, blocks: Sequence["CellList"]) -> "CellList":
        """One block after another."""
        none = np.empty(0, np.int64)
        return cls(
            np.concatenate([none, *(block.corners for block in blocks)]),
            np.concatenate([none, *(block.sizes for block in blocks)]),
            np.concatenate([none, *(block.types for block in blocks)], dtype=np.int64, casting="unsafe"),
        )

    @property
    def starts(self) -> Ints:
        """Where each cell begins in `corners`."""
        return np.cumsum(self.sizes) - self.sizes

    def take(self, chosen: Ints | Bools) -> "CellList":
        """Some of the cells."""
        sizes = self.sizes[chosen]
        return CellList(self.corners[spans(self.starts[chosen], sizes)], sizes, self.types[chosen])


def structured_cells(dimensions: Sequence[int]) -> CellList:
    """The lines, quads or hexahedra of a grid with so many points along each axis. The first axis runs fastest."""
    numbers = np.arange(np.prod(dimensions)).reshape(dimensions[::-1]).squeeze()
    strides = [stride // numbers.itemsize for stride in numbers.strides[::-1]]
    first_corners = numbers[(slice(-1),) * numbers.ndim].reshape(-1, 1)
    box = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
    offsets = box[: 2**numbers.ndim, : numbers.ndim] @ np.array(strides, dtype=np.int64)
    return CellList.of_rows(first_corners + offsets, (VERTEX, LINE, QUAD, HEXAHEDRON)[numbers.ndim])


def shown_cells(cells: CellList, cell_flags: NDArray[Any] | None, point_flags: NDArray[Any] | None) -> Bools:
    """The cells that the ghost flags leave in the data set. The others belong to another piece, or are blanked."""

    def has(flags: NDArray[Any] | None, bits: int) -> Bools | None:
        usable = flags is not None and flags.ndim == 1 and flags.dtype.kind in "iuf"
        return np.asarray(flags).astype(np.uint8) & bits != 0 if usable else None

    shown = np.ones(len(cells), bool)
    if (flagged := has(cell_flags, DUPLICATE_CELL | REFINED_CELL | HIDDEN_CELL)) is not None:
        shown[flagged] = False
    if (hidden := has(point_flags, HIDDEN_POINT)) is not None and hidden.any():
        cell_of_corner, _ = runs(cells.sizes)
        shown[cell_of_corner[hidden[cells.corners]]] = False
    return shown


def check_indices(corners: Ints, count: int) -> None:
    """Refuse a reference to a vertex that does not exist."""
    wrong = (corners < 0) | (corners >= count)
    if wrong.any():
        raise MeshError(
            f"a face refers to vertex {corners[wrong][0]} (counting from 0) and there are {count:,} "
            "vertices; export the mesh again"
        )


def runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs laid end to end, each item's run and its place in that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
