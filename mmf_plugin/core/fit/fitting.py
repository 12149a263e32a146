"""Local polynomial fits, the first half of weighted averaging of local fits (Jiao and Wang, 2012).

Each chart fits a polynomial in (x, y) to the samples around it, and `blending` joins them. The same two
steps give the curved surface (`geometry`) and the fields on it (`reconstruction`).
"""

from itertools import product
from math import comb

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.fit import least_squares, normal_equations, stencils
from mmf_plugin.core.fit.charts import Charts, Samples
from mmf_plugin.core.fit.least_squares import Group, Solution
from mmf_plugin.core.fit.stencils import Problem, Trail
from mmf_plugin.core.runtime.simd import WIDTH, zeros
from mmf_plugin.core.runtime.threads import chunks, each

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
    trust: Floats | None = None,
    in_gap: Bools | None = None,
    radius: float = 0.0,
    period: float = 0.0,
    max_bulge: float = np.inf,
    steady: Ints | None = None,
    only: Ints | None = None,
    into: Solution | None = None,
) -> Solution:
    """Fit the samples' heights and `values` in each chart, at `degree` or the highest below it that is safe.

    An `anchored` fit passes through its own vertex. A chart that finds too few samples gets the
    degree -1. With `only` and `into`, some charts of an earlier solution are done again.
    `trust` weights the samples, and is 0 for those without data; `in_gap` marks the charts among those.
    With `steady` from a solution for the same samples, each chart goes straight to the attempt that works.
    """
    count = len(samples.positions)
    values = np.empty((count, 0)) if values is None else np.ascontiguousarray(values)
    columns, size = 1 + values.shape[1], comb(int(degree.max()) + 2, 2)
    todo = np.arange(len(charts)) if only is None else only
    solution = into or Solution(
        np.zeros((len(charts), columns, size)),
        *np.full((3, len(charts)), -1),
        *np.zeros((2, len(charts), columns, 4)),
    )
    solution.degree[todo] = solution.complete[todo] = -1
    ring, highest = charts.at_vertices, int(degree.max())
    problem = Problem(
        *(ring.positions, charts.axes, charts.scale, charts.stretch, ring.link_start, ring.links),
        *(samples, np.ones(count) if trust is None else trust, values),
        in_gap=np.zeros(len(charts), bool) if in_gap is None else in_gap,
        anchored=anchored,
        radius=float(radius),
        period=float(period),
        max_amplification=MAX_AMPLIFICATION * (1 if anchored else 2),
        max_bulge=float(max_bulge),
        stencils=STENCILS,
    )
    capacity = min(count, _most_samples(charts, samples, radius)) | 1  # odd, so that rows use all of the cache

    def fit_part(part: slice) -> None:
        trail = Trail(
            np.zeros(count + 1, np.int32), np.zeros(capacity, int), np.zeros(capacity, int), np.zeros(capacity)
        )
        system, group = normal_equations.allocate(highest, capacity), _group(columns, capacity, size)
        waiting = todo[part]
        for trial, kind in product(range(highest, anchored - 1, -1), range(len(STENCILS))):
            due = degree[waiting] >= trial if steady is None else steady[waiting] == trial * len(STENCILS) + kind
            if due.any():
                least_squares.fit_charts(
                    waiting[due], trial, kind, steady is None, problem, solution, trail, system, group
                )
                waiting = waiting[solution.degree[waiting] < 0]
        solution.coefficients[waiting] = solution.squares[waiting] = solution.products[waiting] = 0

    each(fit_part, chunks(len(todo), 256 if radius else 2048), "Fitting")
    return solution


def _most_samples(charts: Charts, samples: Samples, radius: float) -> int:
    """A bound on a stencil's size: generous for rings, and for a radius what fits in it where the mesh is finest."""
    per_chart = len(samples.positions) / len(charts)
    return int(800 + 30 * per_chart * min(radius**2 * (charts.stretch / charts.scale**2).max(), 1e9))


def _group(columns: int, capacity: int, size: int) -> Group:
    shapes = (columns, capacity), (size + 1, stencils.MOST_PROBES), (size,), (2 * size,), (8,)
    return Group(*np.zeros((5, WIDTH), int), *(zeros(*shape, WIDTH) for shape in shapes))


def position_coefficients(charts: Charts, solution: Solution, only: Ints | slice = slice(None)) -> Floats:
    """(charts, 3, monomials): the fitted heights as polynomials for the position itself."""
    axes = charts.axes[only] * charts.scale[only, None, None]
    coefficients = axes[:, 2, :, None] * solution.coefficients[only, 0][:, None]
    coefficients[:, :, 0] += charts.at_vertices.positions[only]
    coefficients[:, :, 1:3] += axes[:, :2].transpose(0, 2, 1)
    return coefficients
