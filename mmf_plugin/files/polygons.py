"""Polygons, strips and Lagrange triangles, split into the flat triangles that the filters take."""

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.errors import MeshError

MAX_CONCAVE_CORNERS = 2_000


def check_indices(corners: Ints, count: int) -> None:
    """Refuse a reference to a vertex that does not exist."""
    wrong = (corners < 0) | (corners >= count)
    if wrong.any():
        raise MeshError(
            f"a face refers to vertex {corners[wrong][0]} (counting from 0) and there are {count:,} "
            "vertices; export the mesh again"
        )


def split_polygons(vertices: Floats, corners: Ints, starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """Triangles in file order, and the polygon that each comes from.

    Polygon k is `corners[starts[k]:starts[k] + sizes[k]]`. It becomes a fan around its first corner,
    unless it is concave in such a way that the fan would fold.
    """
    if (sizes < 3).any():
        raise MeshError(f"face {np.argmax(sizes < 3)} has fewer than three corners; export the mesh again")
    parents, step = _runs(sizes - 2)
    first = starts[parents]
    triangles = corners[np.stack([first, first + step + 1, first + step + 2], axis=1)].astype(np.int64)
    check_indices(triangles, len(vertices))
    if len(triangles) == len(sizes):
        return triangles, parents
    heads = np.flatnonzero(step == 0)
    with np.errstate(all="ignore"):
        a, b, c = vertices[triangles.T].astype(float)
        normals = np.cross(b - a, c - a)
        whole = np.add.reduceat(normals, heads)
        folded = (np.sum(normals * whole[parents], axis=1) <= 0) & whole[parents].any(axis=1)
        for k in np.unique(parents[folded]):
            ring = corners[starts[k] : starts[k] + sizes[k]]
            triangles[heads[k] : heads[k] + sizes[k] - 2] = ring[_clip_ears(vertices[ring], whole[k])]
    return triangles, parents


def split_strips(corners: Ints, starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """The triangles of triangle strips, and the strip that each comes from."""
    parents, step = _runs(np.maximum(sizes - 2, 0))
    first, odd = starts[parents] + step, step % 2
    triangles = corners[np.stack([first + odd, first + 1 - odd, first + 2], axis=1)]
    real = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)  # strips turn corners by repeating
    return triangles[real], parents[real]


def lagrange_nodes(degree: int) -> Ints:
    """Barycentric coordinates times `degree`, in VTK's order: corners, edges, then the interior likewise."""
    if degree <= 0:
        return np.zeros((1 if degree == 0 else 0, 3), dtype=int)
    unit = np.eye(3, dtype=int)
    edges = [(degree - k) * unit[i] + k * unit[(i + 1) % 3] for i in range(3) for k in range(1, degree)]
    return np.vstack([degree * unit, *edges, lagrange_nodes(degree - 3) + 1])


def split_lagrange(corners: Ints, starts: Ints, size: int) -> tuple[Ints, Ints]:
    """The flat triangles between the nodes of Lagrange triangles that each have `size` nodes."""
    degree = round((np.sqrt(8 * size + 1) - 3) / 2)
    if degree < 1 or (degree + 1) * (degree + 2) != 2 * size:
        raise MeshError(f"a Lagrange triangle cannot have {size} nodes; export the mesh as flat triangles")
    at = {(j, k): node for node, (_, j, k) in enumerate(lagrange_nodes(degree).tolist())}
    upright = [(at[j, k], at[j + 1, k], at[j, k + 1]) for j, k in at if j + k < degree]
    inverted = [(at[j + 1, k], at[j + 1, k + 1], at[j, k + 1]) for j, k in at if j + k < degree - 1]
    triangles = corners[starts[:, None, None] + np.array(upright + inverted)]
    return triangles.reshape(-1, 3), np.repeat(np.arange(len(starts)), degree**2)


def _runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs laid end to end, each item's run and its place in that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def _clip_ears(points: Floats, normal: Floats) -> Ints:
    """Triangulate a concave polygon by cutting off corners that contain no other corner."""
    if len(points) > MAX_CONCAVE_CORNERS:
        raise MeshError(
            f"a concave face has {len(points):,} corners, and the limit is {MAX_CONCAVE_CORNERS:,}; "
            "export the mesh as triangles"
        )
    axis = int(np.argmax(np.abs(normal)))
    flat = points[:, (axis + 1) % 3].astype(float) + 1j * np.sign(normal[axis]) * points[:, (axis + 2) % 3]
    ring, triangles, misses = list(range(len(points))), [], 0
    while len(ring) > 3:
        ear, others = flat[ring[:3]], flat[ring[3:]]
        edges = np.roll(ear, -1) - ear
        inside = ((edges.conj() * (others[:, None] - ear)).imag >= 0).all(axis=1) & ~np.isin(others, ear)
        convex = (edges[0].conj() * edges[1]).imag > 0
        if convex and not inside.any():
            triangles.append(ring[:3])
            del ring[1]
            misses = 0
        elif (misses := misses + 1) > len(ring):  # it crosses itself, so no split is right
            break
        ring.append(ring.pop(0))
    return np.array(triangles + [[ring[0], ring[k], ring[k + 1]] for k in range(1, len(ring) - 1)])
