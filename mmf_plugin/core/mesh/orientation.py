"""A consistent winding, and a way through edges with more than two faces."""

from itertools import combinations

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.inward import outwardness
from mmf_plugin.errors import MeshError

MOST_SHEETS = 16
"""An edge with more faces than this is simply cut."""
UNDECIDED = 1 / 3
"""A piece with a larger share of its faces against the rest has no winding of its own. Sorting each face's vertex
numbers gives exactly half on a closed piece, and winding at random gives about half."""


def faces_to_turn(faces: Ints, twin: Ints, names: Ints) -> Bools:
    """The fewest faces whose reversal makes each piece consistent. A tie spares the lowest name."""
    count = len(faces)
    tail = faces.ravel()
    inner = np.flatnonzero(twin > np.arange(len(twin)))
    clash = tail[inner] == tail[twin[inner]]
    if not clash.any():
        return np.zeros(count, bool)
    # Every face appears twice, as it is and reversed; a piece that can be oriented falls into two groups.
    here, there = inner // 3, twin[inner] // 3
    group = halfedges.components(
        2 * count,
        np.concatenate([here, here + count]),
        np.concatenate([there + count * clash, there + count * ~clash]),
    )
    kept = group[:count]
    turned = group[count:]
    if (kept == turned).any():
        raise MeshError(
            f"the surface cannot be oriented, so curl has no sign: the piece with face "
            f"{names[kept == turned].min()} is one-sided, like a Moebius strip. Cut it open and pass weld=False"
        )
    votes = np.bincount(kept, minlength=2 * count)
    first = np.full(2 * count, np.iinfo(int).max)
    np.minimum.at(first, kept, names)
    return (votes[turned] > votes[kept]) | ((votes[turned] == votes[kept]) & (first[turned] < first[kept]))


def facing_outward(points: Floats, centre: Floats, faces: Ints, twin: Ints, turned: Bools) -> Bools:
    """The `turned` faces, or the others in each piece that has no winding of its own and would face inward.

    A piece with no inside faces up the axis that is nearest to its mean normal.
    """
    if not turned.any():
        return turned
    piece = halfedges.face_components(twin)
    wound = np.where(turned[:, None], faces[:, [0, 2, 1]], faces)
    is_rim = (twin < 0).reshape(-1, 3)
    area_vectors = halfedges.area_vectors(points, wound) / 2
    sides = outwardness(points, centre, wound, area_vectors, np.where(turned[:, None], is_rim[:, ::-1], is_rim), piece)
    normals = rowwise.sum_by(piece, area_vectors, len(sides))
    upward = normals[np.arange(len(sides)), np.abs(normals).argmax(axis=1)]
    is_undecided = np.bincount(piece, turned) > UNDECIDED * np.bincount(piece)
    return turned ^ (is_undecided & (np.where(sides != 0, sides, upward) < 0))[piece]


def pair_sheets(faces: Ints, normals: Floats, twin: Ints, crowded: list[Ints]) -> None:
    """Enter in `twin` the sheets that continue each other through each crowded edge.

    Sheets of one piece pair first, then the smoothest. A sheet that is left over ends in a cut.
    """
    tail = faces.ravel()
    piece = halfedges.face_components(twin)
    for sheets in crowded:
        choices = [
            (piece[g // 3] != piece[h // 3], -round(normals[g // 3] @ normals[h // 3], 6), g, h)
            for g, h in combinations(sorted(sheets) if len(sheets) <= MOST_SHEETS else [], 2)
            if tail[g] != tail[h]
        ]
        for *_, g, h in sorted(choices):
            if twin[g] < 0 and twin[h] < 0:
                twin[g] = h
                twin[h] = g


def inward_pieces(points: Floats, faces: Ints, area_vectors: Floats, twin: Ints, piece: Ints) -> Bools:
    """Which pieces are closed and enclose a negative volume."""
    volumes = np.bincount(piece, np.einsum("fi,fi->f", points.take(faces[:, 0], axis=0), area_vectors))
    return (np.bincount(piece[np.flatnonzero(twin < 0) // 3], minlength=len(volumes)) == 0) & (volumes < 0)
