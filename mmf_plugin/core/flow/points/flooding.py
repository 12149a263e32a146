"""The persistence of the minima of a scalar on a graph, by flooding each until it spills into a lower place.

A sweep through the sorted values would serve for an ordinary scalar, but a phase has no order. Flooding needs
only the differences along edges.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.runtime.compiling import kernel


class Basins(NamedTuple):
    """A row for each local minimum."""

    bottoms: Ints
    passes: Ints
    """The highest vertex on the lowest way out. If there is no way out, the highest vertex of the piece."""
    depths: Floats
    """The height of the pass above the bottom."""
    sizes: Ints
    """The number of vertices that were flooded."""
    spills: Bools
    """Whether there is a way out. The lowest minimum of each piece has none."""


def basins(neighbours: sparse.csr_array, values: Floats, period: float) -> Basins:
    """The basin of each local minimum. Of two equal values, the vertex with the lower number counts as lower."""
    tails, heads = neighbours.nonzero()
    rises = values[heads] - values[tails]
    if period:
        rises -= period * np.rint(rises / period)
    is_bottom = np.diff(neighbours.indptr) > 0
    is_bottom[tails[(rises < 0) | ((rises == 0) & (heads < tails))]] = False

    bottoms = np.flatnonzero(is_bottom)
    count = len(bottoms)
    found = Basins(bottoms, bottoms.copy(), np.zeros(count), np.zeros(count, int), np.zeros(count, bool))
    reached_from = np.full(len(values), -1)
    _flood(neighbours.indptr.astype(int), neighbours.indices.astype(int), values, float(period), reached_from, *found)
    return found


@kernel
def _flood(
    starts: Ints,
    neighbours: Ints,
    values: Floats,
    period: float,
    reached_from: Ints,
    bottoms: Ints,
    passes: Ints,
    depths: Floats,
    sizes: Ints,
    spills: Bools,
) -> None:
    """From each bottom, always take the lowest vertex on the shore, until that is lower than the bottom."""
    for basin in range(len(bottoms)):
        bottom = bottoms[basin]
        reached_from[bottom] = basin
        shore = [(0.0, bottom)]
        while shore:
            height, vertex = heapq.heappop(shore)
            if height < 0 or (height == 0 and vertex < bottom):
                spills[basin] = True
                break
            sizes[basin] += 1
            if height >= depths[basin]:
                depths[basin] = height
                passes[basin] = vertex
            for link in range(starts[vertex], starts[vertex + 1]):
                other = neighbours[link]
                if reached_from[other] != basin:
                    reached_from[other] = basin
                    other_height = values[other] - values[bottom]
                    if period > 0:
                        other_height += period * np.rint((height - other_height) / period)
                    heapq.heappush(shore, (other_height, other))
