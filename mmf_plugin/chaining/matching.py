"""Work out what an edit did to a mesh, from the geometry before and after."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.chaining.snapshot import Snapshot

_ROUNDING = 1e-12  # of the largest coordinate
_AFFINE_MISFIT = 1e-5  # of the mesh's extent; enough for a trip through single precision


def affine_map(before: Snapshot, after: Snapshot) -> Floats | None:
    """The 4 x 4 matrix that takes each vertex to its new place, if there is one."""
    finite = np.isfinite(before.vertices + after.vertices).all(axis=1)
    old, new = before.vertices[finite], after.vertices[finite]
    if len(old) < 3:
        return None
    x, y = old - old.mean(axis=0), new - new.mean(axis=0)
    transposed, _, rank, _ = np.linalg.lstsq(x, y, rcond=_AFFINE_MISFIT)
    if rank < 2 or np.abs(x @ transposed - y).max() > _AFFINE_MISFIT * np.abs(y).max():
        return None
    linear = transposed.T
    if rank == 2:  # a flat mesh says nothing of its normal, which is taken to turn with it
        a, b, _ = np.linalg.svd(x, full_matrices=False)[2]
        normal = np.cross(linear @ a, linear @ b)
        if not normal.any():
            return None
        linear += np.outer(normal / np.sqrt(np.linalg.norm(normal)), np.cross(a, b))
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = linear, new.mean(axis=0) - linear @ old.mean(axis=0)
    return affine


def survivors(before: Snapshot, after: Snapshot, *, merged: bool) -> dict[Location, Ints]:
    """For each vertex and face after an edit, the one before that it is, or -1.

    A vertex survives if it has not moved, and a face if its corners have not. With `merged`, an old
    vertex that has gone also counts as the nearest one that remains.
    """
    if before.has_connectivity_of(after) and np.array_equal(before.vertices, after.vertices, equal_nan=True):
        return {"vertices": np.arange(len(after.vertices)), "faces": np.arange(len(after.faces))}
    old_sites, new_sites = _sites(before.vertices, after.vertices)
    vertices = _pair(old_sites[:, None], new_sites[:, None])

    old, new = old_sites[before.faces], new_sites[after.faces]
    faces = _pair(_lowest_first(old), _lowest_first(new))  # by winding first, for two-sided sheets
    faces = np.where(faces >= 0, faces, _pair(np.sort(old), np.sort(new)))

    # Vertices in one place, as on a seam, may hold different values: their faces tell them apart.
    kept = np.flatnonzero(faces >= 0)[::-1]
    old_corners = np.take_along_axis(before.faces[faces[kept]], np.argsort(old[faces[kept]]), axis=1)
    vertices[np.take_along_axis(after.faces[kept], np.argsort(new[kept]), axis=1)] = old_corners

    if merged and (faces < 0).any() and (vertices >= 0).all():
        nearest = KDTree(_finite(after.vertices)).query(_finite(before.vertices))[1]
        faces = np.where(faces >= 0, faces, _pair(np.sort(new_sites[nearest][before.faces]), np.sort(new)))
    return {"vertices": vertices, "faces": faces}


def _sites(old: Floats, new: Floats) -> tuple[Ints, Ints]:
    """Number the old positions, and give each new vertex the number of its own or a fresh one."""
    old, new = _finite(old), _finite(new)
    fresh = len(old) + np.arange(len(new))
    if not len(old) or not len(new):
        return np.arange(len(old)), fresh
    positions, old_sites = np.unique(old, axis=0, return_inverse=True)
    reach = _ROUNDING * np.abs(old).max()
    distance, nearest = KDTree(positions).query(new, distance_upper_bound=2 * reach)
    return old_sites.ravel(), np.where(distance <= reach, nearest, fresh)


def _finite(points: Floats) -> Floats:
    """Cleanup is what removes non-finite vertices, so they must not stop it."""
    return np.nan_to_num(points, posinf=0, neginf=0)


def _lowest_first(faces: Ints) -> Ints:
    return np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)


def _pair(old: Ints, new: Ints) -> Ints:
    """For each new row the equal old one, or -1. Repeated rows pair up in order."""
    if not len(old) or not len(new):
        return np.full(len(new), -1)
    rows = np.concatenate([old, new])
    order = np.lexsort(rows.T)  # stable: within a run of equal rows, the old ones come first
    starts_run = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    run = np.cumsum(starts_run) - 1
    start, olds = np.flatnonzero(starts_run)[run], np.bincount(run, order < len(old)).astype(int)[run]
    repeat = np.clip(np.arange(len(rows)) - start - olds, 0, np.maximum(olds - 1, 0))
    partners = np.empty(len(rows), dtype=int)
    partners[order] = np.where(olds > 0, order[start + repeat], -1)
    return partners[len(old) :]
