"""The points and cells that VTK does not list one by one: structured grids, and the faces of polyhedra."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import MeshError
from mmf_plugin.files.grids import Sides
from mmf_plugin.files.limits import check_memory, declared
from mmf_plugin.hosts.vtk_cells import POLYGON, CellList, structured_cells

_BYTES_PER_POINT = 400
_BYTES_PER_POINT_OF_A_VOLUME = 1500


def structured_size(dimensions: Sequence[int]) -> int:
    """The number of points in a structured grid, if there is room for its cells. No data needs to back the claim."""
    if len(dimensions) != 3:
        raise MeshError("its grid does not have three dimensions; export it again")
    count = declared(math.prod(declared(side, "points along an axis") for side in dimensions), "points")
    check_memory(count * (_BYTES_PER_POINT if 1 in dimensions else _BYTES_PER_POINT_OF_A_VOLUME))
    return count


def structured(dimensions: Sequence[int], points: Floats) -> CellList:
    """The cells of a structured grid on these points."""
    if structured_size(dimensions) != len(points):
        shape = " x ".join(map(str, dimensions))
        raise MeshError(f"it has {len(points):,} points for a grid of {shape}; export it again")
    return structured_cells(dimensions) if len(points) else CellList.joined([])


def lattice(axes: Sequence[NDArray[Any]]) -> Floats:
    """Every combination (n, 3) of the coordinates along three axes. The first axis runs fastest."""
    structured_size([axis.size for axis in axes])
    z, y, x = np.meshgrid(*(axis.ravel() for axis in reversed(axes)), indexing="ij")
    return np.stack([x.ravel(), y.ravel(), z.ravel()], axis=1).astype(float)


def counted_lists(stream: Ints, count: int) -> Ints | None:
    """Where each of `count` lists starts in a stream of sizes and items, or None if they do not fill it exactly."""
    step = int(stream[0]) + 1 if len(stream) else 1
    if step > 0 and count * step == len(stream) and (stream[::step] == step - 1).all():
        return np.arange(count) * step
    numbers = stream.tolist()
    heads = []
    at = 0
    while at < len(numbers) and numbers[at] >= 0:
        heads.append(at)
        at += numbers[at] + 1
    return np.array(heads, dtype=np.int64) if at == len(numbers) and len(heads) == count else None


def polyhedra_of_streams(streams: CellList, owners: Ints) -> Sides:
    """Faces from a stream for each polyhedron: its number of faces, then each face's size and vertices."""
    mismatch = MeshError("the faces of its polyhedra do not match their counts; export it again")
    if (streams.sizes < 1).any():
        raise mismatch
    counts = streams.corners[streams.starts]
    stream = np.delete(streams.corners, streams.starts)
    heads = counted_lists(stream, int(counts.sum())) if ((counts > 0) & (counts < streams.sizes)).all() else None
    if heads is None or (heads[np.cumsum(counts) - counts] != streams.starts - np.arange(len(streams))).any():
        raise mismatch
    return Sides(CellList.of_sizes(np.delete(stream, heads), stream[heads], POLYGON), np.repeat(owners, counts))
