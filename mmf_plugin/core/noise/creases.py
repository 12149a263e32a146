"""The creases of a noisy mesh: the bends that noise does not explain."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.fit.charts import sharp_cosine
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise.estimation import Noise

SIGNIFICANT = 2.8
"""A crease bends by more than this many times the typical tilt that noise gives a face."""
FILTER_PASSES = 8
DISTINCT = 4.5
SHORT = 30
"""A line of n edges is distinct if it bends `DISTINCT` (1 + `SHORT` / n) times more than the edges that leave it."""


def real_creases(mesh: Mesh, noise: Noise, crease_angle: float) -> Bools:
    """For each halfedge, whether it is on a crease, given the noise at the vertices.

    Each face's normal is averaged with those of its neighbours that differ by no more than noise explains (a
    bilateral filter). That levels scanning noise and voxel steps, and leaves real creases.
    """
    beside = mesh.faces_beside()
    # Heights of variance s^2 at the corners tilt a face by s sqrt(sum of its squared edges) / (2 area).
    # Correlated noise counts in full, since a voxel step rises all at once.
    variance = noise.variance[mesh.faces].mean(axis=1)
    tilt = np.sqrt(variance * (mesh.lengths**2).sum(axis=1)) / (2 * mesh.areas)
    tilt_between = np.hypot(tilt[:, None], tilt[beside])
    least_bend = np.minimum(SIGNIFICANT * tilt_between / np.sqrt(2), np.pi * 2 / 3)
    sharp = np.minimum(sharp_cosine(crease_angle), np.cos(least_bend))
    crease = _cosines(mesh.normals, beside) < sharp
    if not crease.any():
        return crease.ravel()

    normals = mesh.normals
    rows = np.arange(0, beside.size + 1, 3)
    for _ in range(FILTER_PASSES):
        likeness = np.exp(-1.5 * np.maximum(1 - _cosines(normals, beside), 0) / (tilt_between**2 + 1e-12))
        mixing = sparse.csr_array(((likeness * mesh.areas[beside]).ravel(), beside.ravel(), rows))
        normals = rowwise.unit(mesh.areas[:, None] * normals + mixing @ normals)
    return distinct_lines(mesh, (_cosines(normals, beside) < sharp).ravel(), normals)


def made_by_noise(mesh: Mesh, noise: Noise, real: Bools) -> Bools:
    """The halfedges at which a sharp bend is to be blamed on the noise, given the `real_creases`."""
    is_noisy = noise.variance > 0
    return ~real & is_noisy[mesh.faces.ravel()] & is_noisy[halfedges.heads(mesh.faces)]


def distinct_lines(mesh: Mesh, crease: Bools, normals: Floats) -> Bools:
    """Those of the creased halfedges that join up into lines which stand out from the bends beside them.

    The others are the tightest parts of a smooth fold that has few faces, or are left over from noise.
    """
    if not crease.any():
        return crease
    bends = np.arccos(np.clip(_cosines(normals, mesh.faces_beside()), -1, 1)).ravel()
    tails = mesh.faces.ravel()
    line = halfedges.components(len(mesh.points), tails[crease], halfedges.heads(mesh.faces)[crease])[tails]
    sizes = np.bincount(line, crease)
    own = np.bincount(line, bends * crease) / np.maximum(sizes, 1)
    beside = np.bincount(line, bends * ~crease) / np.maximum(np.bincount(line, ~crease), 1)
    distinct = crease & (own > beside * DISTINCT * (1 + 2 * SHORT / np.maximum(sizes, 1)))[line]
    return distinct & distinct[mesh.twin]


def _cosines(normals: Floats, beside: Ints) -> Floats:
    """(faces, 3): the cosine of the bend at each halfedge."""
    return np.einsum("fi,fki->fk", normals, normals.take(beside, axis=0))
