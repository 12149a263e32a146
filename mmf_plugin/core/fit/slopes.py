"""The guard on slopes: where a high-order fit would differentiate worse than the linear interpolant.

Whatever a fit misses, be it noise, the kinks of a cut or detail that the mesh does not resolve, ends up in its
slope, and is divided by the faces' altitudes on the way. For each chart the guard compares two estimates:

    high order:  H = s^2 (A^2 + MISFIT_SHARE mean |grad l|^2)
    linear:      L = the variance of the linear interpolant's gradient over the faces at the vertex

Here s^2 is the variance of the noise that would leave the fit's residual, A^2 is the variance that unit noise gives
the fit's own slope, and l is the vertex's barycentric coordinate in each of its faces. On smooth data H / L falls
as h^(2p - 2), and on pure noise it is about 0.7.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.mesh import halfedges
from mmf_plugin.core.mesh.manifold import Mesh
from mmf_plugin.core.runtime.compiling import bare_kernel
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import view

NOISY = (0.05, 0.22)
"""A chart gives way to the linear interpolant as H / L rises through this range. A vertex takes the mean of its
faces, so the linear interpolant's squared error there is only about a fifth of L."""
MISFIT_SHARE = 0.3
"""How much of s^2 is left as the fit's miss at the next vertices, which the blend has to make up."""
LEAST_RESPONSE = 0.01
"""A fit with hardly a sample to spare leaves no residual. At least this share of s^2 is assumed to be left."""
NEGLIGIBLE = 1e-4
"""An error below this share of the slope is no reason to give way."""
STEEPEST_CHANGE = 3.0
"""By how much the share of the linear interpolant may change over the length of a face's longest edge."""


class _Stars(NamedTuple):
    """The faces round each chart: those of chart i are numbered from `start[i]` to `start[i + 1]`."""

    positions: Floats
    start: Ints
    others: Ints
    """(corners, 2): the charts at the other two corners of each."""
    weights: Floats
    """Each one's share in a mean round the chart."""


class SlopeGuard:
    """What the guard needs to know of a mesh."""

    def __init__(self, mesh: Mesh, charts: Charts) -> None:
        self._charts = charts
        ring = charts.at_vertices
        start = charts.corner_start
        weights = mesh.corner_weights.ravel()[charts.corners]
        weights /= np.repeat(np.add.reduceat(weights, start[:-1]), np.diff(start))
        self._stars = _Stars(ring.positions, start, ring.links.reshape(-1, 2), weights)
        shares = (np.repeat(weights / 2, 2), ring.links, ring.link_start)
        self._neighbours = sparse.csr_array(shares, (len(charts), len(charts)))
        altitudes = 2 * mesh.areas[:, None] / np.roll(mesh.lengths, -1, axis=1)
        self.steepness: Floats = np.add.reduceat(weights / altitudes.ravel()[charts.corners] ** 2, start[:-1])
        """For each chart, mean |grad l|^2."""

    def around(self, values: Floats) -> Floats:
        """The mean of each chart's neighbours' rows."""
        return self._neighbours @ values

    def pooled(self, values: Floats) -> Floats:
        """The mean of each chart's row and that."""
        return 0.5 * (values + self.around(values))

    def slope_variance(self, missed: Floats, response: Floats) -> Floats:
        """(charts, steps): H, from the mean squares of the residuals and `Solution.noise_response`."""
        left_of_noise, of_own_slope = response.T
        gain = of_own_slope / self._charts.scale**2 + MISFIT_SHARE * self.steepness
        gain /= np.maximum(self.pooled(left_of_noise), LEAST_RESPONSE)
        return self.pooled(missed * (left_of_noise > 0)[:, None]) * gain[:, None]

    def linear_shares(self, slope_variance: Floats, values: Floats, period: float) -> Floats:
        """(charts, steps): how far each chart gives way, given H and the (charts, steps, components) values."""
        scatter = np.empty(slope_variance.shape)
        squared_slope = np.empty(slope_variance.shape)
        values = np.ascontiguousarray(values)

        def measure(part: slice) -> None:
            sums = np.empty((values[0].size, 4))
            _linear_slopes(part.start, part.stop, self._stars, values, float(period), sums, scatter, squared_slope)

        # A few charts give a bound on the floor below, which is enough to clear a well-resolved field.
        few, *others = chunks(len(values), len(values) // 16 + 1)
        measure(few)
        least_floor = NEGLIGIBLE**2 * squared_slope[few].sum(axis=0) / len(values)
        if (slope_variance <= NOISY[0] * least_floor).all():
            return np.zeros(slope_variance.shape)
        each(measure, others)
        floor = NEGLIGIBLE**2 * (squared_slope + squared_slope.mean(axis=0)) + 1e-300
        return ramp(slope_variance / (self.pooled(scatter) + floor), NOISY)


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
    first: int,
    last: int,
    stars: _Stars,
    values: Floats,
    period: float,
    scratch: Floats,
    scatter: Floats,
    squared_slope: Floats,
) -> None:
    """Enter the variance and the mean square of the linear gradient round some charts in two (charts, steps) tables.

    In a face with the edges u and v, along which the value rises by f_u and f_v, that gradient is a u + b v, where
    [[u.u, u.v], [u.v, v.v]] (a, b) = (f_u, f_v). Its square is a f_u + b f_v. `scratch` holds the means of the
    gradient's three parts and of its square, for each column.
    """
    _, steps, components = values.shape
    columns = steps * components
    at = view(stars.positions, 3)
    others = view(stars.others, 2)
    given = view(values, columns)
    means = view(scratch, columns)
    for chart in range(first, last):
        for entry in range(4 * columns):
            means[0, entry] = 0.0
        for corner in range(stars.start[chart], stars.start[chart + 1]):
            i, j = others[corner, 0], others[corner, 1]
            u_x, u_y, u_z = at[i, 0] - at[chart, 0], at[i, 1] - at[chart, 1], at[i, 2] - at[chart, 2]
            v_x, v_y, v_z = at[j, 0] - at[chart, 0], at[j, 1] - at[chart, 1], at[j, 2] - at[chart, 2]
            uu = u_x * u_x + u_y * u_y + u_z * u_z
            uv = u_x * v_x + u_y * v_y + u_z * v_z
            vv = v_x * v_x + v_y * v_y + v_z * v_z
            share = view(stars.weights)[corner] / (uu * vv - uv * uv)
            for column in range(columns):
                f_u = given[i, column] - given[chart, column]
                f_v = given[j, column] - given[chart, column]
                if period > 0:
                    f_u -= period * np.rint(f_u / period)
                    f_v -= period * np.rint(f_v / period)
                a = (vv * f_u - uv * f_v) * share
                b = (uu * f_v - uv * f_u) * share
                means[0, column] += a * u_x + b * v_x
                means[1, column] += a * u_y + b * v_y
                means[2, column] += a * u_z + b * v_z
                means[3, column] += a * f_u + b * f_v
        for step in range(steps):
            mean_square = variance = 0.0
            for column in range(step * components, (step + 1) * components):
                mean_square += means[3, column]
                squared_mean = means[0, column] ** 2 + means[1, column] ** 2 + means[2, column] ** 2
                variance += max(means[3, column] - squared_mean, 0.0)
            squared_slope[chart, step] = mean_square
            scatter[chart, step] = variance
