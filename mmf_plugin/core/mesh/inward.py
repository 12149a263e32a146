"""Which way a piece of surface faces: outward, inward, or neither.

An open surface has no inside in general: a valley with its normals up is as it should be. Two kinds do have one.
A piece that wraps round, as a vessel or an atrium does, encloses a volume once its openings are capped. And a part
of a globe has the globe's centre.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

WRAPPED = 0.45
"""A piece wraps round if its mean normal is shorter than this. A hemisphere's is 0.5."""
PLUMP = 0.005
"""The least volume / area^1.5 that counts as enclosed. A sphere has 0.094, and a tube 100 radii long 0.02."""
ROUND = 0.1
"""On a globe, the radii differ by less than this share of what they would on a flat piece of the same size."""


def open_pieces_winding_inward(mesh: Mesh) -> Bools:
    """For each piece, whether it is open and clearly wound inward."""
    is_rim = (mesh.twin < 0).reshape(-1, 3)
    is_open = np.bincount(mesh.piece[np.flatnonzero(is_rim) // 3], minlength=mesh.piece_count) > 0
    if not is_open.any():
        return is_open
    area_vectors = mesh.normals * mesh.areas[:, None]
    return is_open & (outwardness(mesh.points, mesh.centre, mesh.faces, area_vectors, is_rim, mesh.piece) < 0)


def outwardness(
    points: Floats, centre: Floats, faces: Ints, area_vectors: Floats, is_rim: Bools, piece: Ints
) -> Floats:
    """For each piece, 1 if it is wound outward, -1 if inward, and 0 if it has no inside.

    The positions are `points + centre`, and `is_rim` is (faces, 3): the halfedges that have no twin.
    """
    of_volume = _sign_of_volume(points, faces, area_vectors, is_rim, piece)
    if of_volume.all():
        return of_volume
    return np.where(of_volume != 0, of_volume, _sign_on_globe(points[faces[:, 0]] + centre, area_vectors, piece))


def _sign_of_volume(points: Floats, faces: Ints, area_vectors: Floats, is_rim: Bools, piece: Ints) -> Floats:
    """The volume is the sum of x . (area vector) / 3 over the faces, and over a cone on each boundary loop."""
    areas = np.bincount(piece, rowwise.lengths(area_vectors))
    mean_normals = rowwise.sum_by(piece, area_vectors, len(areas)) / areas[:, None]
    volumes = np.bincount(piece, np.einsum("fi,fi->f", points.take(faces[:, 0], axis=0), area_vectors)) / 3

    rim = np.flatnonzero(is_rim)
    tails = faces.ravel()[rim]
    heads = faces.ravel()[halfedges.following(rim)]
    loops, loop = np.unique(halfedges.components(len(points), tails, heads)[tails], return_inverse=True)
    apexes = (rowwise.sum_by(loop, points[tails], len(loops)) / np.bincount(loop)[:, None])[loop]
    caps = np.cross(points[heads] - apexes, points[tails] - apexes) / 2
    volumes += np.bincount(piece[rim // 3], np.einsum("ei,ei->e", apexes, caps), len(areas)) / 3
    is_closed = np.bincount(piece[rim // 3], minlength=len(areas)) == 0
    wraps = (rowwise.lengths(mean_normals) < WRAPPED) & (np.abs(volumes) > PLUMP * areas**1.5)
    return np.sign(volumes) * (is_closed | wraps)


def _sign_on_globe(positions: Floats, area_vectors: Floats, piece: Ints) -> Floats:
    """Whether a piece on a sphere about the origin faces away from that or towards it, from a corner of each face."""
    radii = rowwise.lengths(positions)
    counts = np.bincount(piece)

    def mean(values: Floats) -> Floats:
        return np.bincount(piece, values) / counts

    radius = mean(radii)
    scatter = np.sqrt(mean((radii - radius[piece]) ** 2))
    middles = rowwise.sum_by(piece, positions, len(counts)) / counts[:, None]
    # On a plane, a vertex at distance d from the middle would be further from the origin by about d^2 / (2 radius).
    squares = rowwise.lengths(positions - middles[piece]) ** 2
    if_flat = np.sqrt(mean((squares - mean(squares)[piece]) ** 2)) / (2 * np.maximum(radius, 1e-300))
    facing = mean(np.einsum("fi,fi->f", rowwise.unit(positions), area_vectors)) / mean(rowwise.lengths(area_vectors))
    is_curved = if_flat > 1e-6 * np.sqrt(mean(squares))
    return np.sign(facing) * (is_curved & (scatter < ROUND * if_flat) & (np.abs(facing) > 0.95))
