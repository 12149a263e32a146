"""Local polynomial fits and their blend (weighted averaging of local fits; Jiao and Wang, 2012).

Each chart fits a polynomial in (x, y) to the samples around it. A node of a triangle takes the mean of
its three corners' polynomials, weighted by its barycentric coordinates, which is continuous across edges.
The same two steps give the curved surface (`geometry`) and the fields on it (`reconstruction`).
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core import least_squares
from mmf_plugin.core.charts import Charts, Samples
from mmf_plugin.core.least_squares import Problem, Solution, Workspace
from mmf_plugin.core.reference import Triangle
from mmf_plugin.core.runtime import chunks, each, kernel

MAX_DEGREE = 8
"""Fits stop here: beyond it they gain nothing, as the blend itself is of sixth order."""
MAX_AMPLIFICATION = 3.0
"""The most by which a fit may magnify a change in the data (its Lebesgue constant)."""
MAX_BULGE = 0.25
"""How far the curved surface may leave the flat one, in edge lengths."""
STENCILS = np.array([[1.25, 0, 1, 1], [1.8, 0, 2, 0], [3.2, 1, 5, 0], [1.25, 0, 1, 3]])
"""The stencils to try in turn, as (samples per unknown, extra rings, c, k).

A fit of degree p takes whole rings, at least p / 2, and weights a sample d rings away by
(1 + d^2 / c)^(-(p + k) / 2). The first is the most accurate and the next two are steadier. The last is
for samples that leave the polynomial open, such as the two rims of a cylinder.
"""


def fit(
    charts: Charts,
    samples: Samples,
    degree: Ints,
    values: Floats | None = None,
    *,
    anchored: bool = True,
    known: Bools | None = None,
    radius: float = 0.0,
    period: float = 0.0,
    max_bulge: float = np.inf,
    only: Ints | None = None,
    into: Solution | None = None,
) -> Solution:
    """Fit the samples' heights and `values` in each chart, at `degree` or the highest below it that is safe.

    An `anchored` fit passes through its own vertex. A chart that finds too few samples gets the
    degree -1. With `only` and `into`, some charts of an earlier solution are done again.
    """
    count = len(samples.positions)
    values = np.empty((count, 0)) if values is None else np.ascontiguousarray(values)
    columns, size = 1 + values.shape[1], comb(int(degree.max()) + 2, 2)
    todo = np.arange(len(charts)) if only is None else only
    solution = into or Solution(
        np.zeros((len(charts), columns, size)),
        np.full(len(charts), -1),
        np.full(len(charts), -1),
        *np.zeros((2, len(charts), columns, 4)),
    )
    solution.degree[todo] = degree[todo]
    ring = charts.at_vertices
    problem = Problem(
        *(ring.positions, charts.axes, charts.scale, charts.stretch, ring.link_start, ring.links),
        *(samples, np.ones(count, bool) if known is None else known, values),
        *(anchored, float(radius), float(period), MAX_AMPLIFICATION * (1 if anchored else 2), float(max_bulge)),
        STENCILS,
    )
    capacity = count if radius else min(count, 1000)
    each(
        lambda part: least_squares.fit_charts(
            todo[part], problem, solution, _workspace(count, capacity, columns, int(degree.max()))
        ),
        chunks(len(todo), 256 if radius else 2048),
        "Fitting",
    )
    return solution


def _workspace(count: int, capacity: int, columns: int, degree: int) -> Workspace:
    bending = np.array([(d > 1) * 100.0**d / comb(d, b) for d in range(degree + 1) for b in range(d + 1)])
    size = len(bending)
    return Workspace(
        visited=np.zeros(count, np.int32),
        found=np.zeros(capacity, int),
        parent=np.empty(capacity, int),
        weight=np.empty(capacity),
        design=np.empty((size, capacity)),
        data=np.empty((columns, capacity)),
        gram=np.empty((size, size)),
        open=np.empty(size, bool),
        factor=np.empty((size, size)),
        null=np.empty((size, size)),
        bending=bending,
        probes=np.empty((size + 1, least_squares.MOST_PROBES)),
        vector=np.empty(size),
        components=np.zeros(size),
        row=np.empty(max(capacity, size)),
    )


def position_coefficients(charts: Charts, solution: Solution) -> Floats:
    """(charts, 3, monomials): the fitted heights as polynomials for the position itself."""
    axes = charts.axes * charts.scale[:, None, None]
    coefficients = axes[:, 2, :, None] * solution.coefficients[:, None, 0]
    coefficients[:, :, 0] += charts.at_vertices.positions
    coefficients[:, :, 1:3] += axes[:, :2].transpose(0, 2, 1)
    return coefficients


@dataclass(frozen=True)
class Sites:
    """Where the charts' polynomials are evaluated: the flat faces' nodes, some of them shifted."""

    charts: Charts
    element: Triangle
    row: Ints
    """For each face, its row in `shift`, or -1."""
    shift: Floats
    """(rows, nodes, 3)."""

    def blend(self, coefficients: Floats, linear: Bools, faces: Ints | None = None, period: float = 0) -> Floats:
        """(columns, faces, nodes): blend (charts, columns, monomials) polynomials.

        Where `linear` (charts, columns) is set, the corner offers the face's linear interpolant instead.
        """
        charts = self.charts
        faces = np.arange(len(self.row)) if faces is None else faces
        nodes = np.empty((coefficients.shape[1], len(faces), self.element.size))
        coefficients = np.ascontiguousarray(coefficients)
        linear = np.array(np.broadcast_to(linear, coefficients.shape[:2]), order="C")
        frames = (charts.of_corner, charts.at_vertices.positions, charts.axes, charts.scale)
        sites = (np.ascontiguousarray(self.element.nodes.T), self.row, self.shift)
        each(
            lambda part: _blend(
                *(part.start, faces[part], *frames, *sites, coefficients, linear, float(period), nodes),
                np.empty((coefficients.shape[2], self.element.size)),
            ),
            chunks(len(faces), 4096),
        )
        return nodes


@kernel
def _blend(
    start: int,
    faces: Ints,
    of_corner: Ints,
    origins: Floats,
    axes: Floats,
    scale: Floats,
    barycentric: Floats,
    row: Ints,
    shift: Floats,
    coefficients: Floats,
    linear: Bools,
    period: float,
    nodes: Floats,
    table: Floats,
) -> None:
    size, count = table.shape
    for index in range(len(faces)):
        face, out = faces[index], start + index
        for corner in range(3):
            chart, second, third = of_corner[face, corner], (corner + 1) % 3, (corner + 2) % 3
            b, c = of_corner[face, second], of_corner[face, third]
            for axis in range(2):
                to_b = to_c = 0.0
                for i in range(3):
                    to_b += (origins[b, i] - origins[chart, i]) * axes[chart, axis, i] / scale[chart]
                    to_c += (origins[c, i] - origins[chart, i]) * axes[chart, axis, i] / scale[chart]
                for n in range(count):
                    table[1 + axis, n] = barycentric[second, n] * to_b + barycentric[third, n] * to_c
                for i in range(3 if row[face] >= 0 else 0):
                    for n in range(count):
                        table[1 + axis, n] += shift[row[face], n, i] * axes[chart, axis, i] / scale[chart]
            degree, end = 2, 6
            for a in range(3, size):
                if a == end:
                    degree, end = degree + 1, end + degree + 2
                source, factor = (a - degree, 1) if a < end - 1 else (a - degree - 1, 2)
                for n in range(count):
                    table[a, n] = table[source, n] * table[factor, n]
            for column in range(len(nodes)):
                # Values are taken relative to corner 0, which keeps constants exact and unwraps a phase.
                base = coefficients[of_corner[face, 0], column, 0]
                own, at_b, at_c = (
                    coefficients[chart, column, 0] - base,
                    coefficients[b, column, 0] - base,
                    coefficients[c, column, 0] - base,
                )
                if period > 0:
                    own -= period * np.rint(own / period)
                    at_b -= period * np.rint(at_b / period)
                    at_c -= period * np.rint(at_c / period)
                for n in range(count):
                    value = own
                    if linear[chart, column]:
                        value += barycentric[second, n] * (at_b - own) + barycentric[third, n] * (at_c - own)
                    else:
                        for a in range(1, size):
                            value += coefficients[chart, column, a] * table[a, n]
                    value *= barycentric[corner, n]
                    nodes[column, out, n] = value + (nodes[column, out, n] if corner else base)
