"""The creases of a noisy mesh: the bends that noise does not explain."""

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.creases import bend_cosines, distinct_lines, sharp_cosine
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.noise.estimation import Noise

SIGNIFICANT = 2.8
"""A crease bends by more than this many times the typical tilt that noise gives a face."""
FILTER_PASSES = 8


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
    crease = bend_cosines(mesh.normals, beside) < sharp
    if not crease.any():
        return crease.ravel()

    normals = mesh.normals
    rows = np.arange(0, beside.size + 1, 3)
    for _ in range(FILTER_PASSES):
        likeness = np.exp(-1.5 * np.maximum(1 - bend_cosines(normals, beside), 0) / (tilt_between**2 + 1e-12))
        mixing = sparse.csr_array(((likeness * mesh.areas[beside]).ravel(), beside.ravel(), rows))
        normals = rowwise.unit(mesh.areas[:, None] * normals + mixing @ normals)
    return distinct_lines(mesh, (bend_cosines(normals, beside) < sharp).ravel(), normals)


def made_by_noise(mesh: Mesh, noise: Noise, real: Bools) -> Bools:
    """The halfedges at which a sharp bend is to be blamed on the noise, given the `real_creases`."""
    is_noisy = noise.variance > 0
    return ~real & is_noisy[mesh.faces.ravel()] & is_noisy[halfedges.heads(mesh.faces)]
