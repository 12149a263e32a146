"""div and curl at the vertices straight from the samples, wherever nothing has to give way.

At a corner, the derivatives of a face's polynomial depend only on the nodes of its two edges. Along the edge from
vertex i to j, the node at t_q has the value (1 - t_q) p_i + t_q p_j, from the two charts' fits. So the slope at i is

    D_ij = f_j - f_i + the sum over q of d_q ((1 - t_q) (p_i - f_i) + t_q (p_j - f_j)),

where d_q is the slope that node q's basis function has at i. The mean of div over the corners at i is then

    div_i = the sum over j of W_ij . D_ij + B_i . f_i,

with vectors W and B from the curved faces, and the curl is alike. Each chart adds its own fit's part to both ends of
its edges, so no polynomial is ever stored. The same pass gives the fits' residuals, which show whether the guards
would have left the field alone. If so, the result is that of `covariant.div_curl`, to rounding.
"""

from math import comb
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import reference
from mmf_plugin.core.curved import reconstruction
from mmf_plugin.core.curved.geometry import Geometry
from mmf_plugin.core.curved.points import Points, over_faces
from mmf_plugin.core.curved.roughness import roughness_of
from mmf_plugin.core.fit import fitting, tabulated
from mmf_plugin.core.fit.tabulated import Block, Tables
from mmf_plugin.core.runtime import memory
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, lanes, zeros
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import view

FEWEST_CHARTS = 4000
"""On a smaller surface a step is quick anyway, and would not repay compiling the kernels."""
STEPS_AT_ONCE = 8
PARTS = 4
"""The blocks are dealt into so many parts, each of which adds up its own results."""


class _Edges(NamedTuple):
    """Each chart's edges, as seen from it: those of chart i are `numbers[start[i]:start[i + 1]]`.

    The first are numbered like the halfedges, and the rest run backwards along the boundary.
    """

    start: Ints
    numbers: Ints
    end: Ints
    """The chart at the far end."""
    halfedge: Ints
    """The halfedge along which each runs, forwards or backwards."""
    reverse: Ints
    """The same edge, seen from its far end."""


class _Prepared(NamedTuple):
    """A block of charts with its edges. Arrays have a first axis of batches and a last one of lanes."""

    charts: Ints
    tables: Tables
    ends: Ints
    """(edges,): the chart at the far end of each."""
    weights: Floats
    """(edges, near or far end, div or curl, 3): W, or zero where a chart has fewer edges."""


def shortcut_of(geometry: Geometry) -> "Shortcut | None":
    """A surface's shortcut, or None if the surface gives way anywhere, is small, or there is no room."""
    return geometry.kept("shortcut", lambda: Shortcut(geometry) if _is_suitable(geometry) else None)


def _is_suitable(geometry: Geometry) -> bool:
    charts = geometry.charts
    degree = geometry.element.degree
    if len(charts) < FEWEST_CHARTS or not 1 < degree <= fitting.MAX_DEGREE or geometry.stable_attempt is None:
        return False
    numbers = [attempt.number for attempt in tabulated.attempts_to_tabulate(degree)]
    if geometry.irregular.any() or not np.isin(geometry.stable_attempt, numbers).all():
        return False
    size = comb(degree + 2, 2)
    needed = 8 * len(charts) * (2 * size**2 + 16 * size + 250)
    return roughness_of(geometry) is None and needed < memory.available() / 4


class Shortcut:
    """The matrices of one surface."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        edges = _edges_of(geometry)
        weights, self._bends = _weights(geometry, edges)
        assert geometry.stable_attempt is not None
        blocks = list(tabulated.blocks(geometry.charts, geometry.element.degree, geometry.stable_attempt))
        self._blocks = each(lambda block: _prepare(geometry, block, edges, weights), blocks, "Preparing")

    def div_curl(self, samples: Floats) -> Floats | None:
        """(2, steps, charts), from (charts, steps, 3) samples. It is None if a guard may act on any step."""
        count, steps, _ = samples.shape
        rates = np.empty((2, steps, count))
        for group in chunks(steps, STEPS_AT_ONCE):
            values = np.ascontiguousarray(samples[:, group])
            sums, missed, variation = self._apply(values)
            if not reconstruction.is_left_alone(self._geometry, values, missed, variation):
                return None
            rates[:, group] = sums.T
            rates[0, group] += np.einsum("cti,ci->tc", values, self._bends)
        return rates

    def _apply(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The (charts, steps, 2) sums over the edges, and the mean squares that the fit and a constant leave."""
        squares = np.empty((2, *values.shape[:2]))

        def apply_part(part: int) -> Floats:
            sums = np.zeros((*values.shape[:2], 2))
            for block in self._blocks[part::PARTS]:
                _, unknowns, count, _ = block.tables.to_components.shape
                scratch = zeros(count + unknowns + 2, 3, WIDTH)
                _apply(block, values, scratch[:count], scratch[count:-2], scratch[-2], scratch[-1], sums, squares)
            return sums

        sums, *others = each(apply_part, range(PARTS))
        for other in others:
            sums += other
        return sums, squares[0], squares[1]


def _edges_of(geometry: Geometry) -> _Edges:
    twin = geometry.mesh.twin
    of_corner = geometry.charts.of_corner
    tails, heads = of_corner.ravel(), of_corner[:, [1, 2, 0]].ravel()
    rim = np.flatnonzero(twin < 0)
    reverse = np.concatenate([twin, rim])
    reverse[rim] = len(twin) + np.arange(len(rim))
    origin = np.concatenate([tails, heads[rim]])
    return _Edges(
        start=np.append(0, np.cumsum(np.bincount(origin))),
        numbers=np.argsort(origin, kind="stable"),
        end=np.concatenate([heads, tails[rim]]),
        halfedge=np.concatenate([np.arange(len(twin)), rim]),
        reverse=reverse,
    )


def _weights(geometry: Geometry, edges: _Edges) -> tuple[Floats, Floats]:
    """W as (edges, div or curl, 3), and B as (charts, 3).

    At a corner, div = D_a . grad l_a + D_b . grad l_b - (f . n) trace S, where l_a and l_b are the barycentric
    coordinates of the next and the last corner. The curl has n x grad l in place of grad l, and no third term.
    """
    charts = geometry.charts
    shares = geometry.mesh.corner_weights / np.bincount(
        charts.of_corner.ravel(), geometry.mesh.corner_weights.ravel()
    ).take(charts.of_corner)
    corner = np.arange(3)

    def at_corners(points: Points) -> Floats:
        """(faces, corners, 5, 3): W along each of the two edges, and B."""
        normal, grad_r, grad_s = (vector[:, 0] for vector in (points.normal, *points.cotangents))
        s_rr, s_rs, s_ss = (entry[0] for entry in points.shape)
        trace = ((grad_r * s_rr + 2 * grad_s * s_rs) * grad_r + s_ss * grad_s**2).sum(axis=0)
        gradients = np.stack([-grad_r - grad_s, grad_r, grad_s], axis=-1)
        along_a, along_b = (gradients[:, :, corner, (corner + step) % 3] for step in (1, 2))
        rows = along_a, np.cross(normal, along_a, axis=0), along_b, np.cross(normal, along_b, axis=0), -trace * normal
        return (np.array(rows) * shares[points.faces]).transpose(2, 3, 0, 1).copy()

    table = np.concatenate(over_faces(geometry, reference.CORNERS, at_corners))
    weights = np.zeros((len(edges.end), 2, 3))
    weights[: 3 * len(table)] = table[:, :, :2].reshape(-1, 2, 3)
    weights[edges.reverse[: 3 * len(table)]] += table[:, [1, 2, 0], 2:4].reshape(-1, 2, 3)
    bends = np.add.reduceat(table[:, :, 4].reshape(-1, 3)[charts.corners], charts.corner_start[:-1])
    return weights, bends


def _prepare(geometry: Geometry, block: Block, edges: _Edges, weights: Floats) -> _Prepared:
    charts = geometry.charts
    element = geometry.element
    members = block.charts.ravel()
    valence = np.diff(edges.start)[members, None]
    slot = np.arange(valence.max())
    own = edges.numbers[edges.start[members, None] + np.minimum(slot, valence - 1)]
    is_real = (slot < valence) & (np.arange(len(members)) < block.chart_count)[:, None]

    # The nodes lie on the straight edge, except where it follows a boundary's curve.
    along = element.edge_parameters
    positions = charts.at_vertices.positions
    to_chart = charts.axes[members, :2] / charts.scale[members, None, None]
    places = (
        np.einsum("cxi,cei->cex", to_chart, positions[edges.end[own]] - positions[members, None])[..., None] * along
    )
    face, side = np.divmod(edges.halfedge[own], 3)
    chart, edge = np.nonzero(geometry.sites.row[face] >= 0)
    shift = geometry.sites.shift[geometry.sites.row[face[chart, edge], None], element.edge_nodes[side[chart, edge]]]
    is_backwards = own[chart, edge] != edges.halfedge[own[chart, edge]]
    shift[is_backwards] = shift[is_backwards, ::-1]
    places[chart, edge] += np.einsum("nxi,nqi->nxq", to_chart[chart], shift)

    slopes = element.differentiated(element.basis(reference.CORNERS[:1]), 1, 0)[0, element.edge_nodes[0]]
    factors = np.array([slopes, slopes[::-1]]) * (1 - along)
    both_ends = weights[np.stack([own, edges.reverse[own]], axis=2)] * is_real[:, :, None, None, None]
    tables = tabulated.tabulate(charts, block, _in_lanes(places), factors)
    return _Prepared(block.charts, tables, _in_lanes(edges.end[own]), _in_lanes(both_ends))


def _in_lanes(table: np.ndarray) -> np.ndarray:
    """(charts, ...) as (batches, ..., lanes)."""
    return np.ascontiguousarray(np.moveaxis(table.reshape(-1, WIDTH, *table.shape[1:]), 1, -1))


@bare_kernel
def _apply(
    block: _Prepared,
    values: Floats,
    differences: Floats,
    components: Floats,
    own: Floats,
    out: Floats,
    sums: Floats,
    squares: Floats,
) -> None:
    """Add a block's parts to `sums`, and fill in its `squares`. The four arrays between are scratch, with lanes."""
    tables = block.tables
    batches, unknowns, count, _ = tables.to_components.shape
    edges = block.ends.shape[1]
    steps = values.shape[1]
    given = view(values, steps, 3)
    samples = view(tables.samples, count, WIDTH)
    totals = view(sums, steps, 2)
    weights = view(lanes(block.weights), edges, 2, 2, 3)
    d = view(lanes(differences), 3)
    z = view(lanes(components), 3)
    f = view(lanes(own))
    for batch in range(batches):
        for step in range(steps):
            for lane in range(WIDTH):
                for i in range(3):
                    view(own, WIDTH)[i, lane] = given[block.charts[batch, lane], step, i]
            for j in range(count):
                for lane in range(WIDTH):
                    for i in range(3):
                        view(differences, 3, WIDTH)[j, i, lane] = given[samples[batch, j, lane], step, i]

            total_weight = variation = explained = 0.0
            for j in range(count):
                squared_weight = view(lanes(tables.squared_weights), count)[batch, j]
                total_weight += squared_weight
                for i in range(3):
                    d[j, i] = d[j, i] - f[i]
                    variation += squared_weight * d[j, i] * d[j, i]
            for a in range(unknowns):
                z[a, 0], z[a, 1], z[a, 2] = _row_times(tables.to_components, batch * unknowns + a, d, count)
                explained += z[a, 0] * z[a, 0] + z[a, 1] * z[a, 1] + z[a, 2] * z[a, 2]
            lanes(out)[0] = (variation - explained) / total_weight
            lanes(out)[1] = variation / total_weight
            for lane in range(WIDTH):
                for k in range(2):
                    squares[k, block.charts[batch, lane], step] = out[k, lane]

            div = curl = 0.0
            for edge in range(edges):
                near = _row_times(tables.to_sums, 2 * (batch * edges + edge), z, unknowns)
                far = _row_times(tables.to_sums, 2 * (batch * edges + edge) + 1, z, unknowns)
                far_div = far_curl = 0.0
                for i in range(3):
                    div += weights[batch, edge, 0, 0, i] * (near[i] - f[i])
                    curl += weights[batch, edge, 0, 1, i] * (near[i] - f[i])
                    far_div += weights[batch, edge, 1, 0, i] * (far[i] + f[i])
                    far_curl += weights[batch, edge, 1, 1, i] * (far[i] + f[i])
                lanes(out)[0] = far_div
                lanes(out)[1] = far_curl
                _add(totals, view(block.ends, WIDTH), batch * edges + edge, step, out)
            lanes(out)[0] = div
            lanes(out)[1] = curl
            _add(totals, view(block.charts, WIDTH), batch, step, out)


@routine
def _row_times(matrices: Floats, row: int, vectors: Any, count: int) -> tuple[Any, Any, Any]:
    """One row of a table of matrices with lanes, times `count` vectors."""
    entries = view(lanes(matrices), count)
    x = y = z = 0.0 * vectors[0, 0]
    for j in range(count):
        x += entries[row, j] * vectors[j, 0]
        y += entries[row, j] * vectors[j, 1]
        z += entries[row, j] * vectors[j, 2]
    return x, y, z


@routine
def _add(totals: Any, targets: Any, row: int, step: int, pair: Floats) -> None:
    """Add each lane's div and curl to the totals of its target."""
    for lane in range(WIDTH):
        for k in range(2):
            chart = targets[row, lane]
            totals[chart, step, k] = totals[chart, step, k] + view(pair, WIDTH)[k, lane]
