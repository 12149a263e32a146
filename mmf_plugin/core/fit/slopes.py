"""The guard on slopes: where a high-order fit would differentiate worse than the linear interpolant.

Whatever a fit misses, be it noise, a jump or the kinks of a cut, ends up in its slope. For each chart the guard
compares two estimates of a squared error, each pooled with those of the chart's neighbours:

    high order:  H = misfit^2 times the variance that unit noise gives the slope (see `Differences`)
    linear:      L = the variance of the linear interpolant's gradient over the faces at the vertex

On smooth data H / L falls as h^(2p), and on pure noise it is of order one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import view

NOISY = (0.05, 0.22)
"""A chart gives way as H / L rises through this range. A vertex takes the mean of its
faces, so the linear interpolant's squared error there is only about a fifth of L."""
NEGLIGIBLE = 1e-4
"""An error below this share of the slope is no reason to give way."""
STEEPEST_CHANGE = 3.0
"""By how much a chart's flatness may change over the length of a face's longest edge."""


class _Stars(NamedTuple):
    """The faces round each chart: those of chart i are numbered from `start[i]` to `start[i + 1]`."""

    positions: Floats
    start: Ints
    others: Ints
    """(corners, 2): the charts at the other two corners of each."""
    weights: Floats
    """Each one's share in a mean round the chart."""


class LinearSlopes(NamedTuple):
    """The gradient of the linear interpolant, over the faces at each chart."""

    mean: Floats
    """(charts, steps, components, 3), in world axes."""
    scatter: Floats
    """(charts, steps): L."""
    whole: Floats
    """(charts,): the share of the faces whose corners all have data. Only those count."""


class SlopeGuard:
    """What the guard needs to know of a mesh."""

    def __init__(self, mesh: Mesh, charts: Charts) -> None:
        ring = charts.at_vertices
        start = charts.corner_start
        weights = mesh.corner_weights.ravel()[charts.corners]
        weights /= np.repeat(np.add.reduceat(weights, start[:-1]), np.diff(start))
        self._stars = _Stars(ring.positions, start, ring.links.reshape(-1, 2), weights)
        shares = (np.repeat(weights / 2, 2), ring.links, ring.link_start)
        self._neighbours = sparse.csr_array(shares, (len(charts), len(charts)))
        self.corner_means = sparse.csr_array((weights, charts.corners, start), (len(charts), mesh.faces.size))
        """(charts, corners of the faces): takes the mean round each chart."""
        altitudes = 2 * mesh.areas[:, None] / np.roll(mesh.lengths, -1, axis=1)
        self.steepness: Floats = self.corner_means @ altitudes.ravel() ** -2.0
        """For each chart, the mean square gradient of its own barycentric coordinate."""

    def round_charts(self, at_faces: Floats) -> Floats:
        """The mean of the (faces, ...) rows of the faces round each chart."""
        at_corners = np.repeat(at_faces.reshape(len(at_faces), -1), 3, axis=0)
        return (self.corner_means @ at_corners).reshape(-1, *at_faces.shape[1:])

    def around(self, values: Floats) -> Floats:
        """The mean of each chart's neighbours' rows."""
        return self._neighbours @ values

    def pooled(self, values: Floats) -> Floats:
        """The mean of each chart's row and that."""
        return 0.5 * (values + self.around(values))

    def linear_slopes(self, values: Floats, known: Bools, period: float = 0.0) -> LinearSlopes:
        """Those of (charts, steps, components) values, in the faces whose corners are all `known`."""
        values = np.ascontiguousarray(values)
        slopes = LinearSlopes(np.zeros((*values.shape, 3)), np.zeros(values.shape[:2]), np.zeros(len(values)))

        def measure(part: slice) -> None:
            _linear_slopes(part.start, part.stop, self._stars, values, known, float(period), slopes)

        each(measure, chunks(len(values), 4096))
        return slopes

    def shares(self, slope_variance: Floats, scatter: Floats, slopes: Floats) -> Floats:
        """(charts, steps): how far each chart gives way, from 0 to 1, given H, L and the linear slopes."""
        squared_slope = np.einsum("ctki,ctki->ct", slopes, slopes)
        floor = NEGLIGIBLE**2 * squared_slope + 1e-300
        allowed = scatter + floor
        return ramp(np.minimum(slope_variance, allowed) / allowed, NOISY)


def ramp(ratio: Floats, limits: tuple[float, float]) -> Floats:
    """0 up to the first limit, 1 from the second, and linear in between."""
    low, high = limits
    return np.clip((ratio - low) / (high - low), 0, 1)


def spread(mesh: Mesh, charts: Charts, shares: Floats) -> Floats:
    """Raise the (charts, steps) shares of the linear interpolant until they differ little along short edges.

    A thin face with one linear corner and one curved one would have to bend by all of their difference within its
    width. So a share may fall by no more than `STEEPEST_CHANGE` times the relative length of an edge.
    """
    if not shares.any():
        return shares
    fall = (STEEPEST_CHANGE * mesh.lengths / rowwise.largest(mesh.lengths)[:, None]).ravel()
    short = np.flatnonzero(fall < 1)
    ends = charts.of_corner.ravel()[[short, halfedges.following(short)]]
    too_steep = np.abs(shares[ends[0]] - shares[ends[1]]) > fall[short, None]
    if not too_steep.any():
        return shares

    # The new share is 2 less the distance from an extra node, whose link to each chart has the length 2 - share.
    involved, numbers = np.unique(ends, return_inverse=True)
    extra = len(involved)
    start, end = numbers.reshape(2, -1)
    once = np.unique(start * extra + end, return_index=True)[1]
    links = np.append(start[once], np.full(extra, extra)), np.append(end[once], np.arange(extra))
    shares = shares.copy()
    for step in np.flatnonzero(too_steep.any(axis=0)):
        graph = sparse.csr_matrix((np.append(fall[short[once]], 2 - shares[involved, step]), links), (extra + 1,) * 2)
        shares[involved, step] = 2 - dijkstra(graph, directed=False, indices=extra)[:extra]
    return shares


@bare_kernel
def _linear_slopes(
    first: int, last: int, stars: _Stars, values: Floats, known: Bools, period: float, slopes: LinearSlopes
) -> None:
    """Fill some charts' rows of `slopes`, which start at zero.

    In a face with the edges u and v, along which the value rises by f_u and f_v, the gradient is a u + b v, where
    [[u.u, u.v], [u.v, v.v]] (a, b) = (f_u, f_v). Its square is a f_u + b f_v.
    """
    _, steps, components = values.shape
    at = view(stars.positions, 3)
    others = view(stars.others, 2)
    given = view(values, steps, components)
    mean = view(slopes.mean, steps, components, 3)
    scatter = view(slopes.scatter, steps)
    for chart in range(first, last):
        total = 0.0
        for corner in range(stars.start[chart], stars.start[chart + 1]):
            total += stars.weights[corner] * (known[chart] and known[others[corner, 0]] and known[others[corner, 1]])
        slopes.whole[chart] = total
        for corner in range(stars.start[chart], stars.start[chart + 1]):
            i, j = others[corner, 0], others[corner, 1]
            if not (known[chart] and known[i] and known[j]):
                continue
            u_x, u_y, u_z = at[i, 0] - at[chart, 0], at[i, 1] - at[chart, 1], at[i, 2] - at[chart, 2]
            v_x, v_y, v_z = at[j, 0] - at[chart, 0], at[j, 1] - at[chart, 1], at[j, 2] - at[chart, 2]
            uu = u_x * u_x + u_y * u_y + u_z * u_z
            uv = u_x * v_x + u_y * v_y + u_z * v_z
            vv = v_x * v_x + v_y * v_y + v_z * v_z
            share = view(stars.weights)[corner] / (total * (uu * vv - uv * uv))
            for step in range(steps):
                for k in range(components):
                    f_u = given[i, step, k] - given[chart, step, k]
                    f_v = given[j, step, k] - given[chart, step, k]
                    if period > 0:
                        f_u -= period * np.rint(f_u / period)
                        f_v -= period * np.rint(f_v / period)
                    a = (vv * f_u - uv * f_v) * share
                    b = (uu * f_v - uv * f_u) * share
                    mean[chart, step, k, 0] += a * u_x + b * v_x
                    mean[chart, step, k, 1] += a * u_y + b * v_y
                    mean[chart, step, k, 2] += a * u_z + b * v_z
                    scatter[chart, step] += a * f_u + b * f_v
        for step in range(steps):
            for k in range(components):
                for axis in range(3):
                    scatter[chart, step] -= mean[chart, step, k, axis] ** 2
            scatter[chart, step] = max(scatter[chart, step], 0.0)
