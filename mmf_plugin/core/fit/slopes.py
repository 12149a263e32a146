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

    def in_frames(self, axes: Floats) -> Floats:
        """(charts, steps, components, 2): the mean along e1 and e2 of the (charts, 3, 3) frames."""
        return np.stack([np.einsum("ctki,ci->ctk", self.mean, axes[:, tangent]) for tangent in range(2)], axis=-1)


class SlopeGuard:
    """What the guard needs to know of a mesh."""

    def __init__(self, mesh: Mesh, charts: Charts) -> None:
        ring = charts.at_vertices
        start = charts.corner_start
        weights = mesh.corner_weights.ravel()[charts.corners]
        weights /= np.repeat(np.add.reduceat(weights, start[:-1]), np.diff(start))
        self._stars = _Stars(ring.positions, start, ring.links.reshape(-1, 2), weights)
        self._valence = int(np.diff(start).max())
        shares = (np.repeat(weights / 2, 2), ring.links.astype(np.int32), ring.link_start.astype(np.int32))
        self._neighbours = sparse.csr_array(shares, (len(charts), len(charts)))
        self._neighbours.sum_duplicates()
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
        slopes = LinearSlopes(np.empty((*values.shape, 3)), np.empty(values.shape[:2]), np.empty(len(values)))

        def measure(part: slice) -> None:
            _linear_slopes(
                part.start, part.stop, self._stars, values, known, float(period), np.empty((self._valence, 9)), slopes
            )

        each(measure, chunks(len(values), 4096))
        return slopes


def giving_way(slope_variance: Floats, scatter: Floats, squared_slope: Floats) -> Floats:
    """(charts, steps): how far each chart gives way, from 0 to 1, given H, L and the linear slope's square."""
    allowed = scatter + NEGLIGIBLE**2 * squared_slope + 1e-300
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
    first: int,
    last: int,
    stars: _Stars,
    values: Floats,
    known: Bools,
    period: float,
    scratch: Floats,
    slopes: LinearSlopes,
) -> None:
    """Fill some charts' rows of `slopes`.

    In a face with the edges u and v, along which the value rises by f_u and f_v, the gradient is a u + b v, where
    [[u.u, u.v], [u.v, v.v]] (a, b) = (f_u, f_v). Its square is a f_u + b f_v. `scratch` has a row for each face at a
    chart: u, v, and that matrix's inverse times the face's weight.
    """
    _, steps, components = values.shape
    at = view(stars.positions, 3)
    others = view(stars.others, 2)
    given = view(values, steps, components)
    mean = view(slopes.mean, steps, components, 3)
    faces = view(scratch, 9)
    has_data = view(known)
    for chart in range(first, last):
        begin, count = stars.start[chart], stars.start[chart + 1] - stars.start[chart]
        total = 0.0
        for n in range(count):
            i, j = others[begin + n, 0], others[begin + n, 1]
            weight = view(stars.weights)[begin + n] * (has_data[chart] & has_data[i] & has_data[j])
            total += weight
            uu = uv = vv = 0.0
            for axis in range(3):
                u = faces[n, axis] = at[i, axis] - at[chart, axis]
                v = faces[n, 3 + axis] = at[j, axis] - at[chart, axis]
                uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
            share = weight / (uu * vv - uv * uv) if weight > 0 else 0.0
            faces[n, 6], faces[n, 7], faces[n, 8] = vv * share, -uv * share, uu * share
        slopes.whole[chart] = total
        to_mean = 1 / total if total > 0 else 0.0
        for step in range(steps):
            scatter = 0.0
            for k in range(components):
                x = y = z = squares = 0.0
                for n in range(count):
                    f_u = given[others[begin + n, 0], step, k] - given[chart, step, k]
                    f_v = given[others[begin + n, 1], step, k] - given[chart, step, k]
                    if period > 0:
                        f_u -= period * np.rint(f_u / period)
                        f_v -= period * np.rint(f_v / period)
                    a = faces[n, 6] * f_u + faces[n, 7] * f_v
                    b = faces[n, 7] * f_u + faces[n, 8] * f_v
                    x += a * faces[n, 0] + b * faces[n, 3]
                    y += a * faces[n, 1] + b * faces[n, 4]
                    z += a * faces[n, 2] + b * faces[n, 5]
                    squares += a * f_u + b * f_v
                x, y, z = x * to_mean, y * to_mean, z * to_mean
                mean[chart, step, k, 0], mean[chart, step, k, 1], mean[chart, step, k, 2] = x, y, z
                scatter += squares * to_mean - (x * x + y * y + z * z)
            view(slopes.scatter, steps)[chart, step] = max(scatter, 0.0)
