"""The places that hold values, with the links along which a patch grows over the surface."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh

KNOTTED = 0.15
"""Links shorter than this share of the spacing tie samples into a knot, as marching cubes makes near a grid point."""
LARGEST_KNOT = 12
"""More samples than this are a stack of thin faces."""
FEWEST_SAMPLES = 300
"""On fewer samples than this, noise cannot be told from shape."""


@dataclass(frozen=True)
class Cloud:
    """Samples on a surface. Sample i is linked to `links[link_start[i]:link_start[i + 1]]`."""

    positions: Floats
    normals: Floats
    link_start: Ints
    links: Ints
    areas: Floats
    """The area of surface for each sample."""
    names: Ints
    """The caller's number for each sample, which settles ties in a way that turning the mesh does not change."""

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """(samples, samples): 1 for each pair that is linked."""
        links = sparse.csr_array((np.ones(len(self.links)), self.links, self.link_start), (len(self),) * 2, copy=True)
        return (links > 0) * 1.0

    @cached_property
    def _mixing(self) -> sparse.csr_array:
        """Takes a quarter of each sample's value, and three quarters of its neighbours' mean."""
        counts = np.diff(self.link_start)
        weights = np.repeat(0.75 / np.maximum(counts, 1), counts)
        of_neighbours = sparse.csr_array((weights, self.links, self.link_start), (len(self), len(self)))
        return of_neighbours + sparse.eye_array(len(self), format="csr") / 4

    def averaged(self, values: Floats, times: int) -> Floats:
        """(samples, ...) values, each mixed with its neighbours' so many times."""
        columns = values.reshape(len(self), -1)
        for _ in range(times):
            columns = self._mixing @ columns
        return columns.reshape(values.shape)

    def shared_in_knots(self, values: Floats) -> Floats:
        """(samples, ...) values, with their mean in place of each one's own in a knot."""
        knot = self._knots
        return (rowwise.sum_by(knot, values, knot.max() + 1).T / np.maximum(np.bincount(knot), 1)).T[knot]

    @cached_property
    def _knots(self) -> Ints:
        """A label for each sample, which those in one knot share."""
        own = np.arange(len(self))
        tails = np.repeat(own, np.diff(self.link_start))
        short = rowwise.lengths(self.positions[tails] - self.positions[self.links]) < KNOTTED * self.spacing[tails]
        label = halfedges.components(len(self), tails[short], self.links[short])
        return np.where(np.bincount(label)[label] <= LARGEST_KNOT, label, label.max() + 1 + own)

    @cached_property
    def in_small_solid(self) -> Bools:
        """The samples of pieces that curl round with so few that every disc is folded, and shows a false plateau."""
        piece = connected_components(self.neighbours, directed=False)[1]
        sizes = np.bincount(piece)
        is_curled = rowwise.lengths(rowwise.sum_by(piece, self.normals, len(sizes))) < sizes / 2  # past a hemisphere
        return (is_curled & (sizes < FEWEST_SAMPLES))[piece]

    @cached_property
    def spacing(self) -> Floats:
        """The root of the area for each sample nearby: a disc of radius r holds pi (r / spacing)^2 samples."""
        return np.sqrt(self.averaged(self.areas, 2))

    @cached_property
    def sweep(self) -> Ints:
        """The samples from the centroid outward, an order that depends on the shape alone."""
        distances = rowwise.lengths(self.positions - self.positions.mean(axis=0))
        return np.lexsort((self.names, np.rint(distances * (1e6 / (distances.max() or 1.0)))))

    def moved(self, positions: Floats, normals: Floats) -> "Cloud":
        """The same samples, a little way off."""
        cloud = replace(self, positions=positions, normals=normals)
        for name in ("spacing", "sweep", "_knots", "_mixing"):
            vars(cloud)[name] = getattr(self, name)
        return cloud


def at_corners(mesh: Mesh, of_corner: Ints) -> Cloud:
    """A sample for each label in the (faces, 3) array: for each vertex, or for each of its sides of a crease."""
    count = int(of_corner.max()) + 1
    labels = of_corner.ravel()
    corner = np.empty(count, int)
    corner[labels] = np.arange(len(labels))
    positions = mesh.points.take(mesh.faces.ravel()[corner], axis=0)
    # Where the mesh goes on all round it, a vertex stands for two faces.
    areas = 2 * np.bincount(labels, np.repeat(mesh.areas, 3)) / np.bincount(labels)
    one_way = sparse.csr_array((np.ones(len(labels), bool), (labels, halfedges.heads(of_corner))), (count, count))
    links = one_way + one_way.T
    normals = _summed_at_corners(mesh.normals * mesh.areas[:, None], of_corner)
    names = mesh.origin.corners.ravel()[corner]
    return Cloud(positions, normals, links.indptr.astype(int), links.indices.astype(int), areas, names)


def sides(mesh: Mesh, crease: Bools) -> Ints:
    """(faces, 3): a label for each side of each vertex, given the halfedges that are creases."""
    return halfedges.fans(np.where(crease, -1, mesh.twin))[0].reshape(-1, 3) if crease.any() else mesh.faces


def at_faces(mesh: Mesh, centres: Floats, crease: Bools) -> Cloud:
    """A sample at each face's centre, linked across the halfedges that are not creases."""
    links = mesh.faces_beside(crease).ravel()
    return Cloud(centres, mesh.normals, np.arange(0, len(links) + 1, 3), links, mesh.areas, mesh.origin.source)


def corner_normals(positions: Floats, of_corner: Ints) -> Floats:
    """The unit normal at each label, from its faces weighted by area, which slivers cannot tilt."""
    return _summed_at_corners(halfedges.area_vectors(positions, of_corner), of_corner)


def _summed_at_corners(area_vectors: Floats, of_corner: Ints) -> Floats:
    start = np.arange(0, of_corner.size + 1, 3)
    return rowwise.unit(sparse.csc_array((np.ones(of_corner.size), of_corner.ravel(), start)) @ area_vectors)
