"""The order of elimination: nested dissection (George, 1973), by halving the set of faces again and again.

An unknown is eliminated at the lowest node of that tree which holds all of its faces. A node's *front* is the
dense matrix on the unknowns that its children pass up. It eliminates its own, and passes up the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.galerkin.bisection import leaves
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.threads import each

LEAF = 12
"""The most faces in a leaf."""
LANDMARKS = 6
"""From how many faces of each piece the distances on the mesh are taken."""
QUAD = 4
"""How many rows of the factor are stored side by side."""


class Fronts(NamedTuple):
    """The nodes of one height. A `start` has where each node's part of an array begins, and where the last ends."""

    start: Ints
    unknowns: Ints
    """Those of each front, with the eliminated ones first."""
    eliminated: Ints
    """How many each node eliminates."""
    factor_start: Ints
    """In the numbers of the factor, which has a row for each unknown and a column for each eliminated one."""
    passed_start: Ints
    """In the lower triangles that the nodes pass up."""


class Children(NamedTuple):
    """What the nodes of one height receive. The children of a leaf are faces."""

    first: Ints
    """For each node, its first child."""
    start: Ints
    places: Ints
    """For each child, where its unknowns are in its parent's front, or -1 for one that is held."""
    passed_start: Ints
    """In the lower triangles of the children's matrices."""


@dataclass(frozen=True)
class Dissection:
    """All that is known of a factorisation before its numbers are."""

    faces: Ints
    """In the order of the leaves."""
    heights: list[tuple[Fronts, Children]]
    """From the leaves to the root."""

    @property
    def entries(self) -> int:
        """The size of the factor."""
        return sum(int(fronts.factor_start[-1]) for fronts, _ in self.heights)

    @property
    def operations(self) -> float:
        """The additions and multiplications that it takes."""
        cubes = (
            np.diff(fronts.start) ** 3.0 - (np.diff(fronts.start) - fronts.eliminated) ** 3.0
            for fronts, _ in self.heights
        )
        return sum(float(cube.sum()) for cube in cubes) / 3


def dissect(mesh: Mesh, dofs: Ints, count: int) -> Dissection:
    """For a mesh whose faces have (faces, shared) unknowns below `count`, which are -1 where held.

    Cuts in space are the shorter on an even mesh. Where faces are thin or the surface folds, they cross far more
    edges than cuts by distance on the mesh do. So both are tried.
    """
    tried = each(lambda coordinates: _dissect(coordinates(mesh), dofs, count), [_centres, _distances])
    return min(tried, key=lambda dissection: dissection.operations)


def _dissect(coordinates: Floats, dofs: Ints, count: int) -> Dissection:
    slots, is_copy = leaves(coordinates, LEAF)
    faces = slots[~is_copy]
    parent = np.nonzero(~is_copy)[0]
    unknowns = dofs[faces].ravel()
    sizes = np.full(len(faces), dofs.shape[1])

    # Two leaves meet at the height of the highest bit in which their numbers differ.
    first_leaf = np.full(count + 1, len(slots))
    last_leaf = np.zeros(count + 1, int)
    np.minimum.at(first_leaf, unknowns, np.repeat(parent, sizes))
    np.maximum.at(last_leaf, unknowns, np.repeat(parent, sizes))
    height_of = np.frexp(first_leaf ^ last_leaf)[1]

    heights = []
    for height in range(len(slots).bit_length()):
        nodes = len(slots) >> height
        free = unknowns >= 0
        node = np.repeat(parent, sizes)[free]
        passes_up = height_of[unknowns[free]] > height
        keys, position = np.unique((2 * node + passes_up) * count + unknowns[free], return_inverse=True)
        half, members = np.divmod(keys, count)
        eliminated, passed = np.bincount(half, minlength=2 * nodes).reshape(nodes, 2).T.copy()
        start = _starts(eliminated + passed)
        places = np.full(len(unknowns), -1, np.int32)
        places[free] = position - start[node]
        fronts = Fronts(start, members.astype(np.int32), eliminated, _factors(eliminated, passed), _triangles(passed))
        heights.append(
            (fronts, Children(_starts(np.bincount(parent, minlength=nodes)), _starts(sizes), places, _triangles(sizes)))
        )

        parent = np.arange(nodes) // 2
        unknowns = members[half % 2 == 1]
        sizes = passed
    return Dissection(faces, heights)


def _centres(mesh: Mesh) -> Floats:
    return mesh.points[mesh.faces].mean(axis=1).T


def _distances(mesh: Mesh) -> Floats:
    """(axes, faces): how many faces lie between each face and some landmarks, spread over its piece.

    The last axis keeps the pieces apart.
    """
    count = len(mesh.faces)
    neighbours = np.where(mesh.twin < 0, np.arange(3 * count), mesh.twin).astype(np.int32) // 3
    starts = np.arange(0, 3 * count + 1, 3, dtype=np.int32)
    graph = sparse.csr_array((np.ones(3 * count), neighbours, starts), (count, count))
    axes = []
    nearest = np.zeros(count, int)
    for _ in range(LANDMARKS):
        farthest = np.zeros(mesh.piece_count, int)
        np.maximum.at(farthest, mesh.piece, nearest * count + np.arange(count))
        axes.append(dijkstra(graph, indices=farthest % count, min_only=True).astype(int))
        nearest = np.min(axes, axis=0)
    return np.array([*axes, mesh.piece * count], float)


def _starts(sizes: Ints) -> Ints:
    return np.append(0, np.cumsum(sizes))


def _factors(eliminated: Ints, passed: Ints) -> Ints:
    """A panel of `QUAD` rows has the columns up to the diagonal of its last row, or up to the last eliminated one."""
    panels = -(-(eliminated + passed) // QUAD)
    short = eliminated // QUAD
    return _starts(QUAD * (QUAD * short * (short + 1) // 2 + (panels - short) * eliminated))


def _triangles(sizes: Ints) -> Ints:
    return _starts(sizes * (sizes + 1) // 2)
