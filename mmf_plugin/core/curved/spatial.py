"""Second derivatives in space, for charts that see too few samples to have any of their own.

A coarse CAD part is mostly long faces between creases. A field that is smooth in space still bends along them, and the
vertices beyond the creases show how. So such a chart fits f - f_0 = g . d + d . H d / 2 to two rings of vertices at the
offsets d, and uses H if that fits far better than g alone. The chart then adds to the linear interpolant what a
quadratic has over it: minus half the sum over the face's edges e_ij of l_i l_j e_ij . H e_ij.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.fit.slopes import ramp
from mmf_plugin.core.runtime.threads import chunks

NEIGHBOURS = 12
"""A ring passes on to at most this many of each vertex's neighbours."""
SAMPLES = (14, 40)
"""The fewest and the most samples for the nine unknowns."""
RIDGE = 1e-5
"""The penalty on |H|^2, which leaves at zero whatever the samples cannot tell."""
MISSED = (0.1, 0.3)
"""H is dropped as its fit's squared residual rises through these shares of the linear fit's."""

_ROWS, _COLUMNS = np.triu_indices(3)


@dataclass(frozen=True)
class SpatialBends:
    """H at some charts."""

    geometry: Geometry
    row: Ints
    """For each chart, its row in `hessians`. The last row is zero, and serves all the other charts."""
    hessians: Floats
    """(rows, 6, columns): the coefficients of `_quadratics`."""

    def apply(self, nodes: Floats, faces: Ints, columns: Ints) -> None:
        """Bend the (columns, faces, nodes) values of some columns and faces in place."""
        mesh = self.geometry.mesh
        rows = self.row[self.geometry.charts.of_corner[faces]]
        bent = np.flatnonzero(rowwise.largest(rows >= 0))
        corners = mesh.points[mesh.faces[faces[bent]]]
        along_edges = (
            _quadratics(np.roll(corners, -1, axis=1) - corners)[:, None] @ self.hessians[rows[bent]][..., columns]
        )
        at = self.geometry.element.nodes
        bubbles = at[:, :, None] * (at * np.roll(at, -1, axis=1))[:, None]  # (nodes, corner k, edge ij): l_k l_i l_j
        nodes[:, bent] -= (bubbles.reshape(-1, 9) @ along_edges.reshape(len(bent), 9, len(columns))).transpose(2, 0, 1)


def spatial_bends(geometry: Geometry, chosen: Ints, values: Floats) -> SpatialBends:
    """Fit the (charts, steps, components) values round the `chosen` charts."""
    mesh = geometry.mesh
    vertex = geometry.charts.vertex
    chart_of_vertex = np.empty(len(mesh.points), int)
    chart_of_vertex[vertex] = np.arange(len(vertex))
    near = _two_rings(geometry, vertex[chosen])
    _, steps, components = values.shape
    hessians = np.zeros((len(chosen) + 1, 6, steps * components))
    for part in chunks(len(chosen), 512):
        offsets = mesh.points[near[part]] - mesh.points[vertex[chosen[part]], None]
        distances = rowwise.lengths(offsets)
        count = np.count_nonzero(distances, axis=1)
        scale = np.sqrt((distances**2).sum(axis=1) / count)[:, None, None]
        weights = ((distances > 0) / (1 + (distances / scale[:, 0]) ** 2))[:, :, None]
        design = weights * np.concatenate([offsets / scale, _quadratics(offsets / scale)], axis=2)
        rises = values[chart_of_vertex[near[part]]] - values[chosen[part], None]
        data = weights * rises.reshape(*offsets.shape[:2], -1)

        coefficients, missed = _solve(design, data, steps)
        share = 1 - ramp(missed / (_solve(design[:, :, :3], data, steps)[1] + 1e-300), MISSED)
        share *= (count >= SAMPLES[0])[:, None]
        hessians[part] = coefficients[:, 3:] / scale**2 * np.repeat(share, components, axis=1)[:, None]
    row = np.full(len(vertex), -1)
    row[chosen] = np.arange(len(chosen))
    return SpatialBends(geometry, row, hessians)


def _quadratics(offsets: Floats) -> Floats:
    """(..., 6): the products of two coordinates, scaled so that turning the axes keeps their norm."""
    return offsets[..., _ROWS] * offsets[..., _COLUMNS] * np.where(_ROWS == _COLUMNS, 1, np.sqrt(2))


def _solve(design: Floats, data: Floats, steps: int) -> tuple[Floats, Floats]:
    """Least squares for each chart: the (charts, unknowns, columns) solution, and (charts, steps) squared residuals."""
    penalty = np.where(np.arange(design.shape[2]) < 3, 1e-12, RIDGE)
    solution = np.linalg.solve(design.swapaxes(1, 2) @ design + np.diag(penalty), design.swapaxes(1, 2) @ data)
    return solution, ((data - design @ solution) ** 2).sum(axis=1).reshape(len(data), steps, -1).sum(axis=2)


def _two_rings(geometry: Geometry, vertices: Ints) -> Ints:
    """(vertices, most samples): the first ring and then the nearest of the second, padded with the vertex itself."""
    points = geometry.mesh.points
    start, end = np.concatenate([geometry.mesh.edge_ends, geometry.mesh.edge_ends[:, ::-1]]).T
    kept = rowwise.lowest(start, -rowwise.lengths(points[end] - points[start]), NEIGHBOURS)
    links = sparse.csr_array((np.ones(len(kept)), (start[kept], end[kept])), (len(points),) * 2)
    first = links[vertices]
    rings = (first @ links + 1000 * first).tocoo()
    distance = rowwise.lengths(points[rings.col] - points[vertices[rings.row]])
    kept = rowwise.lowest(rings.row, np.where(rings.data >= 1000, 0, distance), SAMPLES[1])
    row = rings.row[kept]
    near = np.repeat(vertices[:, None], SAMPLES[1], axis=1)
    near[row, np.arange(len(row)) - np.searchsorted(row, row)] = rings.col[kept]
    return near
