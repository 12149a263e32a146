"""Polygons, strips and curved cells, split into the flat triangles that the filters take.

A triangle is given as three slots, which are positions in `CellList.corners`. Whatever a file stores for each corner
of a cell, such as texture coordinates, can then follow the split.
"""

from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import MeshError
from mmf_plugin.hosts import vtk_cells as kinds
from mmf_plugin.hosts.vtk_cells import CellList, check_indices, runs, shown_cells

MAX_CONCAVE_CORNERS = 2_000

FLAT = (kinds.TRIANGLE, kinds.POLYGON, kinds.QUAD)
THREE_CORNERS = (kinds.QUADRATIC_TRIANGLE, kinds.TRIANGLE_7, kinds.LAGRANGE_TRIANGLE)
FOUR_CORNERS = (kinds.PIXEL, kinds.QUAD_6, kinds.QUADRATIC_QUAD, kinds.QUAD_9, kinds.LAGRANGE_QUAD)
WITH_AREA = (*FLAT, kinds.STRIP, *THREE_CORNERS, *FOUR_CORNERS)

# The flat triangles between the nodes of the cells that are no full lattice. The corners come first,
# then the nodes on the edges, then the centre. A pixel lists its corners row by row.
_QUAD_CORNERS = [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6)]
_FIXED_PATTERNS = {
    kinds.PIXEL: [(0, 1, 3), (0, 3, 2)],
    kinds.TRIANGLE_7: [(0, 3, 6), (3, 1, 6), (1, 4, 6), (4, 2, 6), (2, 5, 6), (5, 0, 6)],
    kinds.QUAD_6: [(0, 4, 5), (0, 5, 3), (4, 1, 2), (4, 2, 5)],
    kinds.QUADRATIC_QUAD: [*_QUAD_CORNERS, (4, 5, 6), (4, 6, 7)],
}


def surface_triangles(
    points: Floats, cells: CellList, cell_flags: NDArray[Any] | None = None, point_flags: NDArray[Any] | None = None
) -> tuple[Ints, Ints]:
    """The triangles (m, 3) of the cells that have an area and that the ghost flags show, and each one's cell (m,)."""
    check_types(cells, WITH_AREA)
    check_indices(cells.corners, len(points))
    slots, parents = triangulated(points, cells)
    shown = shown_cells(cells, cell_flags, point_flags)[parents]
    return cells.corners[slots[shown]], parents[shown]


def check_types(cells: CellList, known: tuple[int, ...]) -> None:
    """Refuse cells that are neither points, nor lines, nor of a `known` type."""
    unknown = cells.types[~np.isin(cells.types, (*kinds.WITHOUT_AREA, *known))]
    if unknown.size:
        raise MeshError(
            f"it has cells of VTK type {unknown[0]}, which are not supported; "
            "apply Extract Surface in ParaView, or extract_surface() in pyvista, and use that"
        )


def triangulated(points: Floats, cells: CellList, degrees: NDArray[Any] | None = None) -> tuple[Ints, Ints]:
    """The slots (m, 3) of all triangles in the file's order, and the cell (m,) that each comes from.

    Args:
        degrees: (cells, 3), if Lagrange quads have a degree for each direction.
    """
    starts = cells.starts
    if (cells.sizes[cells.types == kinds.TRIANGLE] != 3).any():
        raise MeshError("a triangle does not have three corners; export it again")
    flat = np.flatnonzero(np.isin(cells.types, FLAT) & (cells.sizes >= 3))
    strips = np.flatnonzero(cells.types == kinds.STRIP)
    blocks = [
        (flat, *_split_polygons(points, cells.corners, starts[flat], cells.sizes[flat])),
        (strips, *_split_strips(cells.corners, starts[strips], cells.sizes[strips])),
    ]
    first_degrees = np.zeros(len(cells), int) if degrees is None else np.nan_to_num(degrees[:, 0]).astype(int)
    waiting = np.flatnonzero(np.isin(cells.types, (*THREE_CORNERS, *FOUR_CORNERS)))
    while len(waiting):  # one pass for each shape of cell
        shapes = np.column_stack([cells.types[waiting], cells.sizes[waiting], first_degrees[waiting]]).astype(int)
        is_alike = (shapes == shapes[0]).all(axis=1)
        chosen, waiting = waiting[is_alike], waiting[~is_alike]
        pattern = _pattern(*shapes[0].tolist())
        slots = (starts[chosen, None, None] + pattern).reshape(-1, 3)
        blocks.append((chosen, slots, np.repeat(np.arange(len(chosen)), len(pattern))))
    slots = np.concatenate([slots for _, slots, _ in blocks])
    parents = np.concatenate([chosen[within] for chosen, _, within in blocks])
    if len(flat) == len(cells):
        return slots, parents
    order = np.argsort(parents, kind="stable")
    return slots[order], parents[order]


def lagrange_nodes(degree: int) -> Ints:
    """Barycentric coordinates times `degree`, in VTK's order: corners, edges, then the interior likewise."""
    unit = np.eye(3, dtype=int)
    rings = []
    for depth, side in enumerate(range(degree, -1, -3)):
        edges = [(side - k) * unit[i] + k * unit[(i + 1) % 3] for i in range(3) for k in range(1, side)]
        rings.append(depth + (np.vstack([side * unit, *edges]) if side else np.zeros((1, 3), dtype=int)))
    return np.vstack(rings)


def _pattern(kind: int, size: int, first_degree: int) -> Ints:
    """The flat triangles (t, 3) between the nodes of one cell. A `first_degree` of 0 means equal degrees."""
    if kind in _FIXED_PATTERNS:
        pattern = np.array(_FIXED_PATTERNS[kind])
    elif kind in THREE_CORNERS:
        pattern = _split_triangle(max((isqrt(8 * size + 1) - 3) // 2, 1))
    else:
        across = max(first_degree or isqrt(size) - 1, 1)
        pattern = _split_quad(across, max(size // (across + 1) - 1, 1) if first_degree else across)
    if pattern.max() + 1 != size:
        raise MeshError(f"a cell of VTK type {kind} with {size} nodes is not known; export the mesh as flat triangles")
    return pattern


def _split_triangle(degree: int) -> Ints:
    at = {(j, k): node for node, (_, j, k) in enumerate(lagrange_nodes(degree).tolist())}
    upright = [(at[j, k], at[j + 1, k], at[j, k + 1]) for j, k in at if j + k < degree]
    inverted = [(at[j + 1, k], at[j + 1, k + 1], at[j, k + 1]) for j, k in at if j + k < degree - 1]
    return np.array(upright + inverted)


def _split_quad(across: int, up: int) -> Ints:
    """VTK lists the corners, the four edges each in the direction of its axis, then the interior row by row."""
    columns, rows = range(1, across), range(1, up)
    nodes = [(0, 0), (across, 0), (across, up), (0, up)]
    nodes += [(i, 0) for i in columns] + [(across, j) for j in rows]
    nodes += [(i, up) for i in columns] + [(0, j) for j in rows]
    nodes += [(i, j) for j in rows for i in columns]
    at = {place: node for node, place in enumerate(nodes)}
    squares = [(at[i, j], at[i + 1, j], at[i + 1, j + 1], at[i, j + 1]) for j in range(up) for i in range(across)]
    return np.array(squares)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _split_polygons(points: Floats, corners: Ints, starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Each polygon as a fan around its first corner, unless it is concave in such a way that the fan would fold."""
    parents, step = runs(sizes - 2)
    first = starts[parents]
    slots = np.stack([first, first + step + 1, first + step + 2], axis=1)
    if len(slots) == len(sizes):
        return slots, parents
    heads = np.flatnonzero(step == 0)
    with np.errstate(all="ignore"):  # a vertex may be infinite
        a, b, c = points[corners[slots].T].astype(float)
        normals = np.cross(b - a, c - a)
        polygon_normals = np.add.reduceat(normals, heads)
        against = np.sum(normals * polygon_normals[parents], axis=1) <= 0
        for k in np.unique(parents[against & polygon_normals[parents].any(axis=1)]):
            ring = points[corners[starts[k] : starts[k] + sizes[k]]].astype(float)
            slots[heads[k] : heads[k] + sizes[k] - 2] = starts[k] + _clip_ears(ring, polygon_normals[k])
    return slots, parents


def _split_strips(corners: Ints, starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Every other triangle of a strip is reversed, so that all wind alike."""
    parents, step = runs(np.maximum(sizes - 2, 0))
    first = starts[parents] + step
    odd = step % 2
    slots = np.stack([first + odd, first + 1 - odd, first + 2], axis=1)
    triangles = corners[slots]
    real = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)  # strips turn corners by repeating a vertex
    return slots[real], parents[real]


def _clip_ears(points: Floats, normal: Floats) -> Ints:
    """Triangulate a concave polygon by cutting off convex corners whose triangle holds no other corner."""
    if len(points) > MAX_CONCAVE_CORNERS:
        raise MeshError(
            f"a concave face has {len(points):,} corners, and the limit is {MAX_CONCAVE_CORNERS:,}; "
            "export the mesh as triangles"
        )
    # Points of the polygon's plane are complex numbers, and the cross product of a and b is Im(conj(a) b).
    axis = int(np.argmax(np.abs(normal)))
    plane = points[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * points[:, (axis + 2) % 3]

    def is_ear(ring: list[int]) -> bool:
        ear = plane[ring[:3]]
        edges = np.roll(ear, -1) - ear
        if not (edges[0].conj() * edges[1]).imag > 0:
            return False
        offsets = plane[ring[3:], None] - ear
        return not (((edges.conj() * offsets).imag >= 0) & (offsets != 0)).all(axis=1).any()

    ring = list(range(len(points)))
    triangles = []
    rejected: set[int] = set()  # a corner can become an ear only when a neighbour is cut off
    while len(ring) > 3 and len(rejected) < len(ring):  # a polygon with no ear crosses itself, so no split is right
        if ring[1] not in rejected and is_ear(ring):
            triangles.append(ring[:3])
            rejected -= {ring[0], ring[2]}
            del ring[1]
        else:
            rejected.add(ring[1])
        ring.append(ring.pop(0))
    return np.array(triangles + [[ring[0], ring[k], ring[k + 1]] for k in range(1, len(ring) - 1)])
