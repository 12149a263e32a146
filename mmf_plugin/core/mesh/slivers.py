"""Removing faces whose three distinct corners lie on a line.

Dropping such a cap would open a slit, and a slit would act as a boundary. Its long edge is flipped
instead, which splits the face behind it at the middle vertex and leaves the surface as it was.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges

FLAT = 2e-4
"""A face is a cap if its `flatness` is below this."""
NO_AREA = 3e-7
"""A cap that cannot be flipped is dropped if its `thinness` is below this, at which rounding would swamp it."""
_TINY = np.finfo(float).tiny


def thinness(lengths: Floats, double_areas: Floats) -> Floats:
    """Each face's height over its longest edge."""
    return double_areas / np.maximum(rowwise.largest(lengths) ** 2, _TINY)


def flatness(lengths: Floats, double_areas: Floats) -> Floats:
    """The sine of each face's largest angle, or less if the face is close to having no area."""
    sine = double_areas * rowwise.largest(lengths) / np.maximum(lengths.prod(axis=-1), _TINY)
    return np.minimum(sine, thinness(lengths, double_areas) * (FLAT / NO_AREA))


def flip_caps(points: Floats, faces: Ints, corners: Ints, names: Ints, caps: Ints) -> tuple[Bools, Bools]:
    """Flip or drop the `caps`, editing `faces`, their `names` and the labels in `corners` in place.

    Returns which faces changed and which must be dropped.
    """
    changed = np.zeros(len(faces), bool)
    dropped = np.zeros(len(faces), bool)
    near = np.isin(faces, faces[caps]).any(axis=1)
    near = np.isin(faces, faces[near]).any(axis=1)
    around: dict[int, set[int]] = {}
    for face in np.flatnonzero(near).tolist():
        for vertex in faces[face].tolist():
            around.setdefault(vertex, set()).add(face)

    def measure(rows: Ints) -> tuple[Floats, Floats]:
        lengths = halfedges.edge_lengths(points, rows)
        return lengths, flatness(lengths, rowwise.lengths(halfedges.area_vectors(points, rows)))

    def improve(cap: int) -> bool:
        (lengths,), (flat,) = measure(faces[[cap]])
        if dropped[cap] or flat >= FLAT:
            return False
        k = int(lengths.argmax())
        a, b, middle = np.roll(faces[cap], -k).tolist()
        behind = (around[a] & around[b]) - {cap}
        if not behind:
            dropped[cap] = True
            for vertex in (a, b, middle):
                around[vertex].discard(cap)
            return True
        other = behind.pop()
        (apex,) = set(faces[other].tolist()) - {a, b}
        if behind or around[apex] & around[middle]:
            return False
        halves = np.stack([np.where(faces[other] == end, middle, faces[other]) for end in (a, b)])
        new_lengths, new_flat = measure(halves)
        # A run of caps along one line unzips from its longest edge.
        if new_flat.min() <= max(flat, 1e-10) and new_lengths.max() >= lengths.max():
            return False
        label = corners[cap, (k + 2) % 3]
        corners[[cap, other]] = np.where(halves == middle, label, corners[other])
        faces[[cap, other]] = halves
        names[cap] = names[other]
        around[a].discard(cap)
        around[b].discard(other)
        around[middle].add(other)
        around[apex].add(cap)
        changed[[cap, other]] = True
        return True

    for _ in range(64):
        pending = np.union1d(caps, np.flatnonzero(changed))
        pending = pending[measure(faces[pending])[1] < FLAT]
        if not sum(improve(cap) for cap in pending.tolist()):
            break
    touched = np.union1d(caps, np.flatnonzero(changed))
    double_areas = rowwise.lengths(halfedges.area_vectors(points, faces[touched]))
    dropped[touched[thinness(halfedges.edge_lengths(points, faces[touched]), double_areas) < NO_AREA]] = True
    return changed, dropped
