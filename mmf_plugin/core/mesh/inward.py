"""Open pieces whose normals clearly point inward.

An open surface has no inside in general: a valley with its normals up is as it should be. Two kinds do have one.
A piece that wraps round, as a vessel or an atrium does, encloses a volume once its openings are capped. And a part
of a globe has the globe's centre.
"""

import numpy as np

from mmf_plugin.arrays import Bools, Floats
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
    rim = np.flatnonzero(mesh.twin < 0)
    is_open = np.bincount(mesh.piece[rim // 3], minlength=mesh.piece_count) > 0
    if not len(rim):
        return is_open
    return is_open & (_encloses_negative_volume(mesh, rim) | _faces_centre_of_globe(mesh))


def _encloses_negative_volume(mesh: Mesh, rim: np.ndarray) -> Bools:
    """The volume is the sum of x . (area vector) / 3 over the faces, and over a cone on each boundary loop."""
    area_vectors = mesh.normals * mesh.areas[:, None]
    areas = np.bincount(mesh.piece, mesh.areas)
    mean_normals = rowwise.sum_by(mesh.piece, area_vectors, mesh.piece_count) / areas[:, None]
    volumes = np.bincount(mesh.piece, np.einsum("fi,fi->f", mesh.points[mesh.faces[:, 0]], area_vectors)) / 3

    tails = mesh.faces.ravel()[rim]
    heads = mesh.faces.ravel()[halfedges.following(rim)]
    _, loop = np.unique(halfedges.components(len(mesh.points), tails, heads)[tails], return_inverse=True)
    apexes = (rowwise.sum_by(loop, mesh.points[tails], loop.max() + 1) / np.bincount(loop)[:, None])[loop]
    caps = np.cross(mesh.points[heads] - apexes, mesh.points[tails] - apexes) / 2
    volumes += np.bincount(mesh.piece[rim // 3], np.einsum("ei,ei->e", apexes, caps), mesh.piece_count) / 3
    return (rowwise.lengths(mean_normals) < WRAPPED) & (volumes < -PLUMP * areas**1.5)


def _faces_centre_of_globe(mesh: Mesh) -> Bools:
    """Whether a piece lies on a sphere about the caller's origin, with its normals towards that."""
    positions = mesh.points + mesh.centre
    radii = rowwise.lengths(positions)
    counts = np.bincount(mesh.vertex_piece)

    def mean(values: Floats) -> Floats:
        return np.bincount(mesh.vertex_piece, values) / counts

    radius = mean(radii)
    scatter = np.sqrt(mean((radii - radius[mesh.vertex_piece]) ** 2))
    middles = rowwise.sum_by(mesh.vertex_piece, mesh.points, mesh.piece_count) / counts[:, None]
    # On a plane, a vertex at distance d from the middle would be further from the origin by about d^2 / (2 radius).
    squares = rowwise.lengths(mesh.points - middles[mesh.vertex_piece]) ** 2
    if_flat = np.sqrt(mean((squares - mean(squares)[mesh.vertex_piece]) ** 2)) / (2 * np.maximum(radius, 1e-300))
    outward = np.einsum("fi,fi->f", rowwise.unit(positions[mesh.faces[:, 0]]), mesh.normals)
    facing = np.bincount(mesh.piece, outward * mesh.areas) / np.bincount(mesh.piece, mesh.areas)
    is_curved = if_flat > 1e-6 * np.sqrt(mean(squares))
    return is_curved & (scatter < ROUND * if_flat) & (facing < -0.95)
