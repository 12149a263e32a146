"""The boundary of a volume mesh, wound outward.

A side is on the boundary if no other cell has it. Sides are compared by a key: every position gets a random
64-bit token, and a side's key is the sum of its corners' tokens. That holds for sides of any size, whichever
corner they start from, and also across pieces that each have their own copy of the points between them.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.errors import MeshError, counted, warn
from mmf_plugin.files.grids import Grid, Sides
from mmf_plugin.files.limits import check_memory
from mmf_plugin.hosts import vtk_cells as kinds
from mmf_plugin.hosts.polygons import FLAT, FOUR_CORNERS, THREE_CORNERS
from mmf_plugin.hosts.vtk_cells import CellList, runs, spans

_Table = list[list[int]]
_Keys = NDArray[np.uint64]

# Each shape's sides by their corners, all wound one way round the cell, and its edges in the order of their nodes.
_TETRAHEDRON = [[0, 1, 3], [2, 3, 1], [0, 3, 2], [0, 2, 1]]
_HEXAHEDRON = [[0, 4, 7, 3], [1, 2, 6, 5], [0, 1, 5, 4], [3, 7, 6, 2], [0, 3, 2, 1], [4, 5, 6, 7]]
_VOXEL = [[0, 4, 6, 2], [1, 3, 7, 5], [0, 1, 5, 4], [2, 6, 7, 3], [0, 2, 3, 1], [4, 5, 7, 6]]
_PYRAMID = [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
_TETRAHEDRON_EDGES = "01 12 20 03 13 23"
_HEXAHEDRON_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
_WEDGE_EDGES = "01 12 20 34 45 53 03 14 25"
_PYRAMID_EDGES = "01 12 23 30 04 14 24 34"


def _prism(n: int) -> _Table:
    walls = [[k, (k + 1) % n, n + (k + 1) % n, n + k] for k in range(n)]
    return [[0, *range(n - 1, 0, -1)], [*range(n, 2 * n)], *walls]


def _with_edge_nodes(sides: _Table, edges: str, per_edge: int = 1) -> _Table:
    """Sides with the nodes on their edges after their corners. A cell lists those nodes after its own corners."""
    first = 1 + max(map(max, sides))
    along = {}
    for k, (start, end) in enumerate(map(int, edge) for edge in edges.split()):
        along[start, end] = [*range(first + k * per_edge, first + (k + 1) * per_edge)]
        along[end, start] = along[start, end][::-1]
    return [
        side + [node for edge in zip(side, side[1:] + side[:1], strict=True) for node in along[edge]] for side in sides
    ]


def _with_centres(sides: _Table, centres: dict[int, int]) -> _Table:
    return [side + ([centres[k]] if k in centres else []) for k, side in enumerate(sides)]


_HEXAHEDRON_20 = _with_edge_nodes(_HEXAHEDRON, _HEXAHEDRON_EDGES)
_WEDGE_15 = _with_edge_nodes(_prism(3), _WEDGE_EDGES)
_PYRAMID_13 = _with_edge_nodes(_PYRAMID, _PYRAMID_EDGES)
_SIDES: dict[int, _Table] = {
    kinds.TETRAHEDRON: _TETRAHEDRON,
    kinds.VOXEL: _VOXEL,
    kinds.HEXAHEDRON: _HEXAHEDRON,
    kinds.WEDGE: _prism(3),
    kinds.PYRAMID: _PYRAMID,
    kinds.PENTAGONAL_PRISM: _prism(5),
    kinds.HEXAGONAL_PRISM: _prism(6),
    kinds.QUADRATIC_TETRAHEDRON: _with_edge_nodes(_TETRAHEDRON, _TETRAHEDRON_EDGES),
    kinds.QUADRATIC_HEXAHEDRON: _HEXAHEDRON_20,
    kinds.QUADRATIC_WEDGE: _WEDGE_15,
    kinds.QUADRATIC_PYRAMID: _PYRAMID_13,
    kinds.HEXAHEDRON_24: _with_centres(_HEXAHEDRON_20, {k: 20 + k for k in range(4)}),
    kinds.HEXAHEDRON_27: _with_centres(_HEXAHEDRON_20, {k: 20 + k for k in range(6)}),
    kinds.WEDGE_18: _with_centres(_WEDGE_15, {k: 13 + k for k in range(2, 5)}),
    kinds.PYRAMID_19: _with_centres(_PYRAMID_13, {k: 13 + k for k in range(5)}),
}
# CellList that are read by their corners alone. VTK has changed the order of a Lagrange hexahedron's other nodes.
_BY_CORNERS = {kinds.LAGRANGE_HEXAHEDRON: _HEXAHEDRON, kinds.LAGRANGE_WEDGE: _prism(3), kinds.WEDGE_12: _prism(3)}

WITH_VOLUME = (*_SIDES, *_BY_CORNERS, kinds.LAGRANGE_TETRAHEDRON, kinds.POLYHEDRON)

_BYTES_PER_CORNER = 120


def boundary(grid: Grid, shown: Bools) -> Grid:
    """The outer sides of the volume cells that are `shown`, on their own points, which keep their order.

    A side takes its cell's values, unless the file also lists it as a cell, as meshers do to label the boundary.
    """
    check_memory(_BYTES_PER_CORNER * len(grid.cells.corners))
    tokens = _tokens(grid.points)
    solids = np.flatnonzero(shown & np.isin(grid.cells.types, WITH_VOLUME))
    _check_nodes(grid.cells.take(solids))
    # A cell may be listed twice, once for each group or piece that it belongs to.
    _, first_listed = np.unique(_keys(grid.cells.take(solids), tokens), return_index=True)
    solids = solids[np.sort(first_listed)]

    blocks = [(_keys(_rims(sides.faces), tokens), sides.owners) for sides in _sides(grid, solids)]
    keys = np.concatenate([keys for keys, _ in blocks])
    owners = np.concatenate([owners for _, owners in blocks])
    distinct, where, counts = np.unique(keys, return_index=True, return_counts=True)
    single = (counts == 1) & (distinct != 0)

    # Only the cells at the boundary are looked at again. All their sides are needed to tell inside from outside.
    sides = Sides.joined(list(_sides(grid, np.unique(owners[where[single]]))))
    sides = sides.take(np.argsort(sides.owners, kind="stable"))
    inward = _faces_inward(grid, sides, tokens)
    keys = _keys(_rims(sides.faces), tokens)
    outer = np.isin(keys, distinct[single])
    sides = sides.take(outer)
    sources = _labelling_cells(grid, shown, keys[outer], sides.owners, tokens)

    used, corners = np.unique(sides.faces.corners, return_inverse=True)
    faces = _reversed(CellList(corners, sides.faces.sizes, sides.faces.types), inward[outer])
    attributes = {
        (on, name): values[used] if on == "vertices" else _first_known(values[sources], values[sides.owners])
        for (on, name), values in grid.attributes.items()
    }
    return replace(grid, points=grid.points[used], cells=faces, attributes=attributes, polyhedra=None)


def _check_nodes(solids: CellList) -> None:
    if (solids.sizes < 4).any():
        raise MeshError("a volume cell has fewer than four corners; export it again")
    skipped = sum(
        np.count_nonzero((solids.types == kind) & (solids.sizes > 1 + max(map(max, table))))
        for kind, table in _BY_CORNERS.items()
    )
    if skipped:
        warn(
            f"only the corners of {counted(int(skipped), 'curved cell')} are read; extract the surface to use all nodes"
        )


def _sides(grid: Grid, chosen: Ints) -> Iterator[Sides]:
    """The sides of the chosen cells, in blocks."""
    types = grid.cells.types[chosen]
    sizes = grid.cells.sizes[chosen]
    starts = grid.cells.starts[chosen]
    for kind in np.unique(types).tolist():
        if kind == kinds.POLYHEDRON:
            if grid.polyhedra is None or not np.isin(chosen[types == kind], grid.polyhedra.owners).all():
                raise MeshError("it does not list the faces of its polyhedra; export it again")
            yield grid.polyhedra.take(np.isin(grid.polyhedra.owners, chosen) & (grid.polyhedra.faces.sizes >= 3))
            continue
        for size in np.unique(sizes[types == kind]).tolist():
            block = (types == kind) & (sizes == size)
            for side in _table(kind, size):
                nodes = grid.cells.corners[starts[block, None] + side]
                yield Sides(CellList.of_rows(nodes, _side_type(kind, len(side))), chosen[block])


def _table(kind: int, size: int) -> _Table:
    """The sides of a cell with `size` nodes."""
    if kind == kinds.LAGRANGE_TETRAHEDRON:
        degree = next(degree for degree in range(1, size) if comb(degree + 3, 3) >= size)
        first_inner = 4 + 6 * (degree - 1)
        inner = comb(degree - 1, 2)
        rims = _with_edge_nodes(_TETRAHEDRON, _TETRAHEDRON_EDGES, degree - 1)
        if comb(degree + 3, 3) == size:
            return [
                [*rim, *range(first_inner + k * inner, first_inner + (k + 1) * inner)] for k, rim in enumerate(rims)
            ]
    elif size > max(map(max, table := (_SIDES | _BY_CORNERS)[kind])):
        return table
    raise MeshError(f"a cell of VTK type {kind} with {size} nodes is not known; extract the surface and save that")


def _side_type(kind: int, nodes: int) -> int:
    if kind in (kinds.PENTAGONAL_PRISM, kinds.HEXAGONAL_PRISM) or nodes <= 4:
        return kinds.POLYGON
    return kinds.QUADRATIC_QUAD if nodes in (8, 9) else kinds.LAGRANGE_TRIANGLE


def _rims(faces: CellList) -> CellList:
    """Faces by their corners alone."""
    sizes = np.where(np.isin(faces.types, THREE_CORNERS), 3, faces.sizes)
    sizes = np.minimum(np.where(np.isin(faces.types, FOUR_CORNERS), 4, sizes), faces.sizes)
    return CellList(faces.corners[spans(faces.starts, sizes)], sizes, faces.types)


def _following(rims: CellList) -> Ints:
    """For each corner, the next vertex round its face."""
    following = np.roll(rims.corners, -1)
    following[rims.starts + rims.sizes - 1] = rims.corners[rims.starts]
    return following


def _tokens(points: Floats) -> _Keys:
    """A random number for each point, which points at the same position share."""
    order = np.lexsort(points.T)
    is_new = np.ones(len(points), bool)
    is_new[1:] = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    position = np.empty(len(points), np.int64)
    position[order] = np.cumsum(is_new) - 1
    return np.random.default_rng(0).integers(2**64, size=len(points), dtype=np.uint64)[position]


def _keys(rims: CellList, tokens: _Keys) -> _Keys:
    """The sum of each face's tokens, or 0 if it has collapsed to a line. A corner repeated in a row counts once."""
    own = tokens[rims.corners]
    counts = own != tokens[_following(rims)]
    keys = np.add.reduceat(own * counts, rims.starts)
    return keys * (np.add.reduceat(counts, rims.starts, dtype=np.int64) >= 3)


def _faces_inward(grid: Grid, sides: Sides, tokens: _Keys) -> Bools:
    """Whether each side winds inward. Programs disagree on the order of corners, so the geometry decides.

    A side with area vector A and centre c makes, with a point o of its cell, a cone of volume A . (c - o) / 3.
    The cones add up to the cell's volume if its sides wind outward, and to minus that if they wind inward.
    """
    rims = _rims(sides.faces)
    following = _following(rims)
    side_of_corner, _ = runs(rims.sizes)
    solids, cell = np.unique(sides.owners, return_inverse=True)
    centres = np.add.reduceat(grid.points[rims.corners], rims.starts) / rims.sizes[:, None]
    cell_centres = np.stack([np.bincount(cell, axis) for axis in centres.T], axis=1) / np.bincount(cell)[:, None]
    spokes = grid.points[rims.corners] - centres[side_of_corner]
    next_spokes = grid.points[following] - centres[side_of_corner]
    areas = np.add.reduceat(np.cross(spokes, next_spokes), rims.starts) / 2
    cones = np.sum(areas * (centres - cell_centres[cell]), axis=1) / 3
    volumes = np.bincount(cell, cones)

    # A cell with no volume to speak of follows the others of its type.
    is_flat = ~(np.abs(volumes) > 1e-7 * np.bincount(cell, np.linalg.norm(areas, axis=1)) ** 1.5)
    types = grid.cells.types[solids].astype(np.int64)
    votes = np.bincount(types, np.where(is_flat, 0, np.sign(volumes)))
    inverted = np.where(is_flat, votes[types], volumes) < 0

    # A polyhedron's sides may each wind their own way. They agree if every edge is run once in each direction,
    # which makes an antisymmetric function of its ends add up to zero. Otherwise each cone decides for itself.
    start = tokens[rims.corners]
    end = tokens[following]
    imbalance = np.zeros(len(solids), np.uint64)
    np.add.at(imbalance, cell[side_of_corner], start * (end >> 17) - end * (start >> 17))
    return np.where(imbalance[cell] == 0, inverted[cell], cones < 0)


def _reversed(faces: CellList, chosen: Bools) -> CellList:
    """With the chosen faces wound the other way."""
    from_start = faces.starts
    corners = faces.corners.copy()
    for kind in np.unique(faces.types[chosen]).tolist():
        for size in np.unique(faces.sizes[chosen & (faces.types == kind)]).tolist():
            starts = from_start[chosen & (faces.types == kind) & (faces.sizes == size), None]
            corners[starts + np.arange(size)] = faces.corners[starts + _mirror_order(kind, size)]
    return CellList(corners, faces.sizes, faces.types)


def _mirror_order(kind: int, size: int) -> list[int]:
    """The nodes of a face in the order that winds it the other way. Corners and edges each reverse, ring by ring."""
    if kind == kinds.POLYGON:
        return [0, *range(size - 1, 0, -1)]
    if kind == kinds.QUADRATIC_QUAD:
        return [0, 3, 2, 1, 7, 6, 5, 4, 8][:size]
    degree = next(degree for degree in range(size) if comb(degree + 3, 2) > size)
    order: list[int] = []
    for side in range(degree, 0, -3):
        first = len(order)
        order += [first, first + 2, first + 1, *range(first + 3 * side - 1, first + 2, -1)]
    return [*order, *range(len(order), size)]


def _labelling_cells(grid: Grid, shown: Bools, keys: _Keys, owners: Ints, tokens: _Keys) -> Ints:
    """For each outer side, the surface cell that coincides with it, or else its volume cell."""
    is_face = np.isin(grid.cells.types, (*FLAT, *THREE_CORNERS, *FOUR_CORNERS)) & (grid.cells.sizes >= 3)
    listed = np.flatnonzero(shown & is_face)
    listed_keys = _keys(_rims(grid.cells.take(listed)), tokens)
    _, sides, matches = np.intersect1d(keys, listed_keys, return_indices=True)
    if elsewhere := np.count_nonzero(~np.isin(listed_keys, keys)) + np.count_nonzero(grid.cells.types == kinds.STRIP):
        warn(f"left out {counted(int(elsewhere), 'surface cell')} inside the volume or apart from it")
    sources = owners.copy()
    sources[sides] = listed[matches]
    return sources


def _first_known(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.isnan(first), second, first) if first.dtype.kind == "f" else first
