"""Creases, and a tangent plane for each smooth side of each vertex.

A vertex on a crease has one chart for each side, and no link crosses a crease, so nothing that is
fitted on one side ever sees the other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.creases import find_creases, sharp_cosine
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.threads import chunks, each, together

FAN = 10
"""From this many faces round a vertex, they were made by revolving a line and not by scanning."""


class LinkedPlaces(NamedTuple):
    """Places that hold values, and the links along which a chart looks for them."""

    positions: Floats
    normals: Floats
    link_start: Ints
    links: Ints
    """The neighbours of sample i are `links[link_start[i]:link_start[i + 1]]`."""
    seed_start: Ints
    """Chart i starts its search from `seeds[seed_start[i]:seed_start[i + 1]]`."""
    seeds: Ints


@dataclass(frozen=True)
class Charts:
    """Local coordinates (x, y, z) = axes (point - origin) / scale, with z along the normal."""

    crease: Bools
    """For each halfedge, whether it lies on a crease."""
    of_corner: Ints
    """(faces, 3): the chart at each corner."""
    vertex: Ints
    """The vertex at which each chart lies."""
    on_line: Bools
    """The charts on a crease or a boundary."""
    tip: Bools
    """The charts that must stay flat, because a fit would round the tip of a cone."""
    axes: Floats
    """(charts, 3, 3): the directions in which the neighbours spread most and least, and the normal."""
    scale: Floats
    """How far the neighbours spread along x: about the length of an edge."""
    stretch: Floats
    """How many times further the neighbours spread along x than along y."""
    at_vertices: LinkedPlaces
    """The charts' own origins. The links of a chart are the other two corners of each of its faces."""
    corner_start: Ints
    corners: Ints
    """The corners of chart i, in turn round its vertex, are `corners[corner_start[i]:corner_start[i + 1]]`."""

    def __len__(self) -> int:
        return len(self.vertex)

    def at_faces(self, mesh: Mesh, centres: Floats) -> LinkedPlaces:
        """The faces' centres, linked across smooth edges."""
        links = mesh.faces_beside(self.crease).ravel()
        start = np.arange(0, len(links) + 1, 3)
        return LinkedPlaces(centres, mesh.normals, start, links, self.corner_start, self.corners // 3)


def make_charts(mesh: Mesh, crease_angle: float, crease: Bools | None = None) -> Charts:
    """Split the mesh at its creases, which unless they are given are those of `find_creases`."""
    if crease is None:
        crease = find_creases(mesh, crease_angle)
    smooth_twin = np.where(crease, -1, mesh.twin)
    (label, start, corners), angles = together(lambda: halfedges.fans(smooth_twin), lambda: mesh.angles)
    vertex = mesh.faces.ravel()[corners[start[:-1]]]
    origins = mesh.points[vertex]

    by_angle = sparse.csr_array((angles.ravel()[corners], corners // 3, start), (len(vertex), len(mesh.faces)))
    normals = by_angle @ mesh.normals
    upright = rowwise.lengths(normals) / by_angle.sum(axis=1)
    folded = rowwise.lengths(normals) < 1e-9
    normals[folded] = mesh.normals[corners[start[:-1][folded]] // 3]
    normals = rowwise.unit(normals)

    of_corner = label.reshape(-1, 3) if crease.any() else mesh.faces  # which are the same then
    others = of_corner[:, [1, 2, 2, 0, 0, 1]].reshape(-1, 2)
    links = others.take(corners, axis=0).ravel()
    link_start = 2 * start
    samples = LinkedPlaces(origins, normals, link_start, links, link_start, links)
    axes = np.empty((len(vertex), 3, 3))
    spread = np.empty((2, len(vertex)))
    each(lambda part: _principal_axes(part.start, part.stop, samples, axes, spread), chunks(len(vertex), 8192))
    # A vertex whose own faces are smaller than its neighbours' takes their scale.
    around = np.add.reduceat(spread.take(links, axis=1), link_start[:-1], axis=1) / np.diff(link_start)
    scale, across = np.maximum(spread, around)
    # Where a chart's own neighbours spread evenly, its axes are arbitrary and must not be told apart.
    stretch = np.minimum(scale / across, 1 + 20 * (spread[0] / spread[1] - 1))
    on_line = np.bincount(label, crease | (mesh.twin < 0)) > 0
    tip = _tips(upright, on_line, samples, crease_angle)
    return Charts(crease, of_corner, vertex, on_line, tip, axes, scale, stretch, samples, start, corners)


def _tips(upright: Floats, on_line: Bools, ring: LinkedPlaces, crease_angle: float) -> Bools:
    """The charts whose faces lean by more than a crease bends, and whole fans that reach a crease or boundary.

    `upright` is the mean cosine of that lean. One ring of vertices cannot tell a cone from a dome.
    """
    lone = ~on_line & (upright < sharp_cosine(1.0)) & np.logical_and.reduceat(on_line[ring.links], ring.link_start[:-1])
    lone &= np.diff(ring.link_start) >= 2 * FAN
    rim = np.logical_or.reduceat(lone[ring.links], ring.link_start[:-1])
    return (upright < sharp_cosine(crease_angle)) | lone | rim


@bare_kernel
def _principal_axes(start: int, stop: int, ring: LinkedPlaces, axes: Floats, spread: Floats) -> None:
    """Fill some charts' axes, along which their neighbours spread most and least, and the (2, charts) spreads.

    They are the eigenvectors, and the roots of the eigenvalues, of twice the mean of d d^T, where d is a neighbour's
    offset in the tangent plane. It is first measured along any two tangents u and v = n x u.
    """
    for chart in range(start, stop):
        normal = ring.normals[chart]
        u, v = axes[chart, 0], axes[chart, 1]
        least = 0
        for i in range(3):
            least = i if abs(normal[i]) < abs(normal[least]) else least
        shrink = 1 / np.sqrt(1 - normal[least] ** 2)
        u[least] = 0.0
        u[(least + 1) % 3] = normal[(least + 2) % 3] * shrink
        u[(least + 2) % 3] = -normal[(least + 1) % 3] * shrink
        for i in range(3):
            v[i] = normal[(i + 1) % 3] * u[(i + 2) % 3] - normal[(i + 2) % 3] * u[(i + 1) % 3]

        xx = xy = yy = 0.0
        for link in range(ring.link_start[chart], ring.link_start[chart + 1]):
            x = y = 0.0
            for i in range(3):
                offset = ring.positions[ring.links[link], i] - ring.positions[chart, i]
                x += offset * u[i]
                y += offset * v[i]
            xx += x * x
            xy += x * y
            yy += y * y
        angle = np.arctan2(2 * xy, xx - yy) / 2
        cosine, sine = np.cos(angle), np.sin(angle)
        for i in range(3):
            u[i], v[i] = cosine * u[i] + sine * v[i], cosine * v[i] - sine * u[i]
            axes[chart, 2, i] = normal[i]
        count = ring.link_start[chart + 1] - ring.link_start[chart]
        mean = (xx + yy) / count
        half = np.hypot(xx - yy, 2 * xy) / count
        spread[0, chart] = np.sqrt(mean + half)
        spread[1, chart] = np.sqrt(max(mean - half, 1e-8 * mean))
