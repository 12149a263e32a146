"""The caller's own cells, such as quads, and the triangles that stand for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.hosts.vtk_cells import CellList


@dataclass(frozen=True, eq=False)
class OwnCells:
    """How rows of values go from cells to triangles and back.

    A cell's triangles are adjacent in the array of faces. A line or a ghost cell has none.
    """

    count: int
    parents: Ints | None = None
    """The cell of each triangle, in ascending order, or None if the cells are the triangles."""
    areas: Floats | None = None
    """The area of each triangle, unless the cells are the triangles."""
    listed: CellList | None = None
    """The corners and the type of each cell, unless the cells are the triangles."""

    def on_surface(self) -> Bools:
        """Which cells have a triangle."""
        return np.bincount(self.spread(np.arange(self.count)), minlength=self.count) > 0

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each triangle the value of its cell."""
        return values if self.parents is None else values[self.parents]

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each cell the value of its largest triangle, for values that must not be blended."""
        if self.parents is None or self.areas is None:
            return values
        by_size = np.lexsort((-self.areas, self.parents))
        return self._on_every_cell(values[by_size[self._starts()]])

    def gather(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each cell the mean of its triangles' values, weighted by area. Only floats are blended.

        The mean is taken of the differences from the first triangle, so `gather` undoes `spread` exactly.
        """
        if self.parents is None or self.areas is None or values.dtype.kind not in "fc" or not len(values):
            return self.pick(values)
        starts = self._starts()
        sizes = np.diff(starts, append=len(values))
        weights = np.fmax(self.areas, np.finfo(float).tiny)
        weights = weights / np.repeat(np.add.reduceat(weights, starts), sizes)
        first = np.repeat(values[starts], sizes, axis=0)
        differences = np.subtract(values, first, out=np.zeros_like(values), where=values != first)
        shift = np.add.reduceat((differences.T * weights).T, starts)
        return self._on_every_cell((values[starts] + shift).astype(values.dtype))

    def _starts(self) -> Ints:
        """The first triangle of each cell that has any."""
        assert self.parents is not None
        return np.flatnonzero(np.diff(self.parents, prepend=-1))

    def _on_every_cell(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Add rows of NaN for the cells that have no triangle."""
        assert self.parents is not None
        if len(rows) == self.count:
            return rows
        every = blank_rows(rows, self.count)
        every[self.parents[self._starts()]] = rows
        return every


def blank_rows(like: NDArray[Any], count: int) -> NDArray[Any]:
    """Rows with no data: NaN for numbers, for which integers become floats, and otherwise empty."""
    shape = (count, *like.shape[1:])
    if like.dtype.kind in "biufc":
        return np.full(shape, np.nan, dtype=like.dtype if like.dtype.kind in "fc" else np.float64)
    return np.full(shape, None) if like.dtype.kind == "O" else np.zeros(shape, dtype=like.dtype)
