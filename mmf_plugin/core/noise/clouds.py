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
from mmf_plugin.core.runtime.compiling import kernel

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
    link_start, links = _links(labels, mesh.twin, count)
    names = mesh.origin.corners.ravel()[corner]
    return Cloud(positions, corner_normals(positions, of_corner), link_start, links, areas, names)


def sides(mesh: Mesh, crease: Bools) -> Ints:
    """(faces, 3): a label for each side of each vertex, given the halfedges that are creases."""
    return halfedges.fans(np.where(crease, -1, mesh.twin))[0].reshape(-1, 3) if crease.any() else mesh.faces


def at_faces(mesh: Mesh, centres: Floats, crease: Bools) -> Cloud:
    """A sample at each face's centre, linked across the halfedges that are not creases."""
    links = mesh.faces_beside(crease).ravel()
    return Cloud(centres, mesh.normals, np.arange(0, len(links) + 1, 3), links, mesh.areas, mesh.origin.source)


def corner_normals(positions: Floats, of_corner: Ints) -> Floats:
    """The unit normal at each label, from its faces weighted by area, which slivers cannot tilt."""
    return rowwise.unit(_summed_area_vectors(positions, of_corner))


@kernel
def _summed_area_vectors(positions: Floats, of_corner: Ints) -> Floats:
    sums = np.zeros(positions.shape)
    for face in range(len(of_corner)):
        a, b, c = of_corner[face, 0], of_corner[face, 1], of_corner[face, 2]
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            component = (positions[b, j] - positions[a, j]) * (positions[c, k] - positions[a, k])
            component -= (positions[b, k] - positions[a, k]) * (positions[c, j] - positions[a, j])
            sums[a, i] += component
            sums[b, i] += component
            sums[c, i] += component
    return sums


@kernel
def _links(labels: Ints, twin: Ints, count: int) -> tuple[Ints, Ints]:
    """Each halfedge links its tail's label to its head's, and the other way too unless its twin does that."""
    start = np.zeros(count + 2, np.int64)
    links = np.empty(2 * len(labels), np.int64)
    for filling in (False, True):  # the first pass counts each label's links, and the second puts them in place
        for halfedge in range(len(labels)):
            tail = labels[halfedge]
            head = labels[halfedge - halfedge % 3 + (halfedge + 1) % 3]
            other = twin[halfedge]
            returns = other >= 0 and labels[other] == head and labels[other - other % 3 + (other + 1) % 3] == tail
            if filling:
                links[start[tail + 1]] = head
                start[tail + 1] += 1
                if not returns:
                    links[start[head + 1]] = tail
                    start[head + 1] += 1
            else:
                start[tail + 2] += 1
                start[head + 2] += not returns
        if not filling:
            start = np.cumsum(start)
    return start[:-1], links[: start[-1]]
