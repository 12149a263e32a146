"""Samples as linear observations of the nodes, and the ways to make do with fewer of them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.making.kriging import Evidence
from mmf_plugin.core.making.laplacian import Laplacian
from mmf_plugin.core.making.matern import spectrum

CLUSTERS = 8
"""How many groups of close neighbours make up a third of a selection."""


@dataclass(frozen=True)
class Observations:
    """values = rows @ (the field at the nodes) + noise, at some points of the faces."""

    laplacian: Laplacian
    faces: Ints
    barycentric: Floats
    normals: Floats
    """(samples, 3). A direction is held in the `tangent_frame` of its normal."""
    rows: sparse.csr_array
    values: np.ndarray
    """(samples, columns), real or complex."""
    noisiness: Floats
    """The variance of each one's noise, as a multiple of the mean."""

    def __len__(self) -> int:
        return len(self.faces)

    def __getitem__(self, chosen: Ints | Bools) -> "Observations":
        return replace(
            self,
            faces=self.faces[chosen],
            barycentric=self.barycentric[chosen],
            normals=self.normals[chosen],
            rows=self.rows[chosen],
            values=self.values[chosen],
            noisiness=self.noisiness[chosen],
        )

    @property
    def piece(self) -> Ints:
        """The piece that each sample is on."""
        return self.laplacian.piece[self.laplacian.corners[self.faces, 0]]

    @property
    def pieces_with_means(self) -> Ints:
        """The pieces that have samples. A field of directions has no mean."""
        return np.empty(0, int) if self.laplacian.symmetry else np.unique(self.piece)

    def unresolved(self, kappa: float, power: float) -> Floats:
        """The prior variance of the error of linear interpolation at each sample.

        That error is the sum over the edges of b_j b_k length^2 f'' / 2. The variance of f'' is 3/8 of the integral of
        lambda^2 (1 + lambda / kappa^2)^-power / 4 pi over the eigenvalues that the face can hold.
        """
        lengths = self.laplacian.mesh.lengths[self.faces]
        sag = (self.barycentric * np.roll(self.barycentric, -1, axis=1) * lengths**2).sum(axis=1) / 2
        eigenvalues = (np.pi / lengths.max(axis=1, keepdims=True)) ** 2 * np.exp(-0.5 - np.arange(20))
        integral = (eigenvalues**3 * spectrum(eigenvalues, kappa, power)).sum(axis=1)  # they are a factor e apart
        return sag**2 * 3 / 8 * integral / (4 * np.pi)

    def evidence(self, pools: sparse.csr_array, covariance: np.ndarray, kappa: float, power: float) -> Evidence:
        """The means that the (pools, samples) matrix takes, whose covariance is given."""
        counts = np.diff(pools.indptr).astype(float)
        unresolved = abs(pools) @ self.unresolved(kappa, power) / counts
        pieces = self.piece[pools.indices[pools.indptr[:-1]], None] == self.pieces_with_means
        noisiness = abs(pools) @ self.noisiness / counts
        return Evidence(covariance, unresolved, noisiness, pieces.astype(float), pools @ self.values)

    def selection(self, most: int) -> "Observations":
        """At most so many samples: some in clusters, which show the finest detail, and the rest from all over."""
        if len(self) <= most:
            return self
        shuffled = np.random.default_rng(0).permutation(len(self))
        clustered = self._neighbours(shuffled[:CLUSTERS], most // (3 * CLUSTERS))
        return self[np.concatenate([clustered, shuffled[~np.isin(shuffled, clustered)]])[:most]]

    def pools(self, most: int) -> sparse.csr_array:
        """(pools, samples): the matrix that averages neighbours along the surface into about `most` observations.

        A mean is an observation like any other, so nothing is assumed about the field within a pool.
        Some close pairs stay apart, since they are what tells noise from detail.
        """
        if len(self) <= most:
            return sparse.eye_array(len(self), format="csr")
        laplacian = self.laplacian
        shuffled = np.random.default_rng(0).permutation(len(self))
        node = laplacian.corners[self.faces, self.barycentric.argmax(axis=1)]
        on_each_piece = np.unique(self.piece, return_index=True)[1]
        seeds = np.unique(node[np.concatenate([on_each_piece, shuffled[: most * 7 // 8]])])
        mesh = laplacian.mesh
        tails, heads = laplacian.node_of_vertex[mesh.edge_ends.T]
        edges = sparse.csr_array((mesh.lengths.ravel()[mesh.owns_edge], (tails, heads)), (laplacian.vertex_nodes,) * 2)
        label = dijkstra(edges, directed=False, indices=seeds, min_only=True, return_predecessors=True)[2][node]
        apart = self._neighbours(shuffled[-(most // 16) :], 2)
        label[apart] = -1 - apart
        _, first, label, counts = np.unique(label, return_index=True, return_inverse=True, return_counts=True)
        weights = laplacian.turns(self.normals.T, self.normals[first[label]].T) / counts[label]
        return sparse.csr_array((weights, (label, np.arange(len(self)))))

    def _neighbours(self, centres: Ints, count: int) -> Ints:
        """The samples that are among the `count` nearest to one of the samples `centres`."""
        mesh = self.laplacian.mesh
        positions = np.einsum("nk,nki->ni", self.barycentric, mesh.points[mesh.faces[self.faces]])
        return np.unique(KDTree(positions).query(positions[centres], count)[1])
