"""Work out what an edit did to a mesh, from the geometry before and after."""

import numpy as np
from scipy.spatial import KDTree

from mmf_plugin.arrays import Floats, Ints, Location
from mmf_plugin.chaining.snapshot import Snapshot

_ROUNDING = 1e-12  # of the largest coordinate
_AFFINE_MISFIT = 1e-5  # of the mesh's extent; enough for a trip through single precision


def affine_map(before: Snapshot, after: Snapshot) -> Floats | None:
    """The 4 x 4 matrix that takes each vertex to its new place, if there is one.

    With the centred vertices as the rows of X and Y, its linear part A solves X A^T = Y by least squares.
    """
    finite = np.isfinite(before.vertices + after.vertices).all(axis=1)
    if finite.sum() < 3:
        return None
    old_centre = before.vertices[finite].mean(axis=0)
    new_centre = after.vertices[finite].mean(axis=0)
    old = before.vertices[finite] - old_centre
    new = after.vertices[finite] - new_centre
    transposed, _, rank, _ = np.linalg.lstsq(old, new, rcond=_AFFINE_MISFIT)
    if rank < 2 or np.abs(old @ transposed - new).max() > _AFFINE_MISFIT * np.abs(new).max():
        return None
    linear = transposed.T
    if rank == 2:  # a flat mesh says nothing of its normal, which is taken to turn and scale with it
        along, across, _ = np.linalg.svd(old, full_matrices=False)[2]
        normal = np.cross(linear @ along, linear @ across)
        if not normal.any():
            return None
        linear += np.outer(normal / np.sqrt(np.linalg.norm(normal)), np.cross(along, across))
    affine = np.eye(4)
    affine[:3, :3] = linear
    affine[:3, 3] = new_centre - linear @ old_centre
    return affine


def survivors(before: Snapshot, after: Snapshot, *, merged: bool) -> dict[Location, Ints]:
    """For each vertex and face after an edit, the one before that it is, or -1.

    A vertex survives if it has not moved, and a face if its corners have not. With `merged`, an old
    vertex that has gone also counts as the nearest one that remains.
    """
    if before.has_connectivity_of(after) and np.array_equal(before.vertices, after.vertices, equal_nan=True):
        return {"vertices": np.arange(len(after.vertices)), "faces": np.arange(len(after.faces))}
    old_sites, new_sites = _sites(before.vertices, after.vertices)
    vertices = _equal_rows(old_sites[:, None], new_sites[:, None])

    # Faces are matched by their corners' sites, and with their winding first, for the sake of two-sided sheets.
    old_faces = old_sites[before.faces]
    new_faces = new_sites[after.faces]
    faces = _equal_rows(_lowest_first(old_faces), _lowest_first(new_faces))
    faces = np.where(faces >= 0, faces, _equal_rows(np.sort(old_faces), np.sort(new_faces)))

    # Vertices in one place, as on a seam, may hold different values, and their faces tell them apart.
    # The faces are taken backwards, so that the first face round a vertex has the last word.
    kept = np.flatnonzero(faces >= 0)[::-1]
    old_corners = np.take_along_axis(before.faces[faces[kept]], np.argsort(old_faces[faces[kept]]), axis=1)
    new_corners = np.take_along_axis(after.faces[kept], np.argsort(new_faces[kept]), axis=1)
    vertices[new_corners] = old_corners

    if merged and (faces < 0).any() and (vertices >= 0).all():
        _, nearest = KDTree(_finite(after.vertices)).query(_finite(before.vertices))
        merged_faces = new_sites[nearest][before.faces]
        faces = np.where(faces >= 0, faces, _equal_rows(np.sort(merged_faces), np.sort(new_faces)))
    return {"vertices": vertices, "faces": faces}


def _sites(old: Floats, new: Floats) -> tuple[Ints, Ints]:
    """Number the distinct old positions, and give each new vertex the number of its own or else a fresh one."""
    fresh = len(old) + np.arange(len(new))
    if not len(old) or not len(new):
        return np.arange(len(old)), fresh
    positions, old_sites = np.unique(_finite(old), axis=0, return_inverse=True)
    reach = _ROUNDING * np.abs(positions).max()
    distance, nearest = KDTree(positions).query(_finite(new), distance_upper_bound=2 * reach)
    return old_sites.ravel(), np.where(distance <= reach, nearest, fresh)


def _finite(points: Floats) -> Floats:
    """Cleanup is what removes non-finite vertices, so they must not stop it."""
    return np.nan_to_num(points, posinf=0, neginf=0)


def _lowest_first(faces: Ints) -> Ints:
    """Each face's corners in the same cyclic order, starting from the lowest."""
    return np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)


def _equal_rows(old: Ints, new: Ints) -> Ints:
    """For each new row the equal old one, or -1.

    All rows are sorted together into runs of equal ones, in which the old come first. The k-th new row of a run
    gets its k-th old row, or its last if there are fewer.
    """
    if not len(old) or not len(new):
        return np.full(len(new), -1)
    rows = np.concatenate([old, new])
    order = np.lexsort(rows.T)
    starts_run = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    run = np.cumsum(starts_run) - 1
    run_start = np.flatnonzero(starts_run)[run]
    old_in_run = np.bincount(run, order < len(old)).astype(int)[run]
    rank_among_new = np.arange(len(rows)) - run_start - old_in_run
    partner = order[run_start + np.clip(rank_among_new, 0, np.maximum(old_in_run - 1, 0))]
    partners = np.empty(len(rows), dtype=int)
    partners[order] = np.where(old_in_run > 0, partner, -1)
    return partners[len(old) :]
