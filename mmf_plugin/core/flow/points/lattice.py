"""The cells in which a field's index is counted.

Each face holds the same lattice of samples. The tangent plane jumps between faces, and a gradient does too, so
there are three kinds of cell:

    small triangles   inside a face, where directions are angles in one frame
    strips            of no width along an edge, between two samples on one side and two on the other
    vertices          bounded by the first strip of each edge that meets there

A link joins two samples, along a side of a small triangle or across an edge, and so lies between two cells.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.mesh.manifold import Mesh

OUTSIDE = -1
"""The number of the cell beyond the boundary."""


@dataclass(frozen=True)
class Lattice:
    """The samples of one face."""

    divisions: int
    """The number of steps along an edge."""
    points: Floats
    """(samples, 3): barycentric coordinates."""
    triangles: Ints
    """(divisions^2, 3): the samples of each small triangle, counter-clockwise."""
    rim: Ints
    """(3, divisions + 1): the samples along each halfedge, in its direction."""
    links: Ints
    """(links, 2): the samples at which each link starts and ends. Those of the rim come first, in its order."""
    left: Ints
    right: Ints
    """The small triangle on either side of each link. A link of the rim has -1 on its right."""


@cache
def lattice(divisions: int) -> Lattice:
    """The lattice with this many steps along an edge."""
    steps = np.arange(divisions + 1)
    i, j = np.nonzero(steps[:, None] + steps <= divisions)
    number = np.full((divisions + 2, divisions + 2), -1)
    number[i, j] = np.arange(len(i))
    upright = np.stack([number[i, j], number[i + 1, j], number[i, j + 1]], axis=1)
    inverted = np.stack([number[i + 1, j], number[i + 1, j + 1], number[i, j + 1]], axis=1)
    triangles = np.concatenate([upright, inverted])
    triangles = triangles[(triangles >= 0).all(axis=1)]
    rim = np.stack([number[steps, 0], number[steps[::-1], steps], number[0, steps[::-1]]])

    left_of = np.full((len(i), len(i)), -1)
    left_of[triangles, np.roll(triangles, -1, axis=1)] = np.arange(len(triangles))[:, None]
    inner = np.argwhere(np.triu((left_of >= 0) & (left_of.T >= 0)))
    links = np.concatenate([np.column_stack([rim[:, :-1].ravel(), rim[:, 1:].ravel()]), inner])
    tails, heads = links.T
    points = np.stack([divisions - i - j, i, j], axis=1) / divisions
    return Lattice(divisions, points, triangles, rim, links, left_of[tails, heads], left_of[heads, tails])


@dataclass(frozen=True)
class CellNumbers:
    """A number for each cell of a mesh: the small triangles, then the strips, then the vertices."""

    mesh: Mesh
    lattice: Lattice

    def of_triangles(self, faces: Ints, triangles: Ints) -> Ints:
        """The given small triangle of each face."""
        return faces * len(self.lattice.triangles) + triangles

    def of_strips(self, halfedges: Ints, steps: Ints) -> Ints:
        """The strip that lies the given number of steps along each halfedge. Its twin has the same strips."""
        divisions = self.lattice.divisions
        twins = self.mesh.twin[halfedges]
        own = halfedges * divisions + steps
        twins_own = twins * divisions + (divisions - 1 - steps)
        first = len(self.mesh.faces) * len(self.lattice.triangles)
        return np.where(twins < 0, OUTSIDE, first + np.minimum(own, twins_own))

    def of_vertices(self, vertices: Ints) -> Ints:
        """The cells of the given vertices."""
        return len(self.mesh.faces) * (len(self.lattice.triangles) + 3 * self.lattice.divisions) + vertices
