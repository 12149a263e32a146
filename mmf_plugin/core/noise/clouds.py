"""The places that hold values, with the links along which a patch grows over the surface."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh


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
    def _mean_of_neighbours(self) -> sparse.csr_array:
        counts = np.diff(self.link_start)
        weights = np.repeat(1 / np.maximum(counts, 1), counts)
        return sparse.csr_array((weights, self.links, self.link_start), (len(self), len(self)))

    def averaged(self, values: Floats, times: int) -> Floats:
        """(samples, ...) values, each mixed with its neighbours' so many times."""
        columns = values.reshape(len(self), -1)
        for _ in range(times):
            columns = 0.25 * columns + 0.75 * (self._mean_of_neighbours @ columns)
        return columns.reshape(values.shape)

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
        vars(cloud).update(spacing=self.spacing, sweep=self.sweep, _mean_of_neighbours=self._mean_of_neighbours)
        return cloud


def at_corners(mesh: Mesh, of_corner: Ints) -> Cloud:
    """A sample for each label in the (faces, 3) array: for each vertex, or for each of its sides of a crease."""
    count = int(of_corner.max()) + 1
    tails = of_corner.ravel()
    heads = halfedges.heads(of_corner)
    linked = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), (count, count))
    linked = linked + linked.T
    positions = np.empty((count, 3))
    positions[tails] = mesh.points[mesh.faces.ravel()]
    names = np.empty(count, int)
    names[tails] = mesh.origin.corners.ravel()
    normals = corner_normals(positions, of_corner)
    return Cloud(
        positions, normals, linked.indptr.astype(int), linked.indices.astype(int), corner_areas(mesh, of_corner), names
    )


def at_faces(mesh: Mesh, centres: Floats, crease: Bools) -> Cloud:
    """A sample at each face's centre, linked across the halfedges that are not creases."""
    own = np.arange(len(mesh.twin))
    links = np.where((mesh.twin < 0) | crease, own, mesh.twin) // 3
    return Cloud(centres, mesh.normals, np.arange(0, len(own) + 1, 3), links, mesh.areas, mesh.origin.source)


def corner_areas(mesh: Mesh, of_corner: Ints) -> Floats:
    """For each label, the area that a sample stands for where the mesh goes on all round it: two mean faces."""
    labels = of_corner.ravel()
    return 2 * np.bincount(labels, np.repeat(mesh.areas, 3)) / np.bincount(labels)


def corner_normals(positions: Floats, of_corner: Ints) -> Floats:
    """The unit normal at each label, from its faces weighted by area, which slivers cannot tilt."""
    count = len(of_corner)
    faces_at = sparse.csc_array((np.ones(3 * count), of_corner.ravel(), np.arange(0, 3 * count + 1, 3)))
    return rowwise.unit(faces_at @ halfedges.area_vectors(positions, of_corner))
