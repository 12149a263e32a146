"""Local polynomial fits, the first half of weighted averaging of local fits (Jiao and Wang, 2012).

Each chart fits a polynomial in (x, y) to the samples around it, and `blending` joins them. The same two
steps give the curved surface (`geometry`) and the fields on it (`reconstruction`).

A chart makes one attempt after another until a fit passes the guard: each of the `STENCILS` at the degree that
was asked for, then each at the next lower degree, and so on.
"""

from collections.abc import Iterator
from math import comb
from typing import Any

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.fit import least_squares, normal_equations, stencils
from mmf_plugin.core.fit.charts import Charts, LinkedPlaces
from mmf_plugin.core.fit.least_squares import Attempt, Solution
from mmf_plugin.core.fit.normal_equations import BLOCK
from mmf_plugin.core.fit.stencils import FitInputs, Stencil
from mmf_plugin.core.runtime.threads import chunks, each

MAX_DEGREE = 8
"""Fits stop here: beyond it they gain nothing, as the blend itself is of sixth order."""
MAX_AMPLIFICATION = 3.0
"""The most by which a fit may magnify a change in the data (its Lebesgue constant)."""
MAX_BULGE = 0.25
"""How far the curved surface may leave the flat one, in edge lengths."""
MOST_SAMPLES = 800
"""No stencil is larger."""
STACKED = 8.0
"""A chart that is stretched by more than this may lie in a stack of thin faces."""
_WIDENING = (
    Stencil(samples_per_unknown=1.25, extra_rings=0, core=1.0, extra_decay=1),
    Stencil(samples_per_unknown=1.8, extra_rings=0, core=2.0, extra_decay=0),
    Stencil(samples_per_unknown=3.2, extra_rings=1, core=5.0, extra_decay=0),
)
"""The first is the most accurate, and the others are wider and more stable."""
STENCILS = (
    *(stencil._replace(narrow=True) for stencil in _WIDENING),
    *_WIDENING,
    Stencil(samples_per_unknown=1.25, extra_rings=0, core=1.0, extra_decay=3, allows_open=True),
)
"""The narrow ones are tried only by `STACKED` charts. The last is for samples that leave the polynomial open, such
as the two rims of a cylinder."""


def fit(
    charts: Charts,
    samples: LinkedPlaces,
    degree: Ints,
    values: Floats | None = None,
    *,
    stable_attempt: Ints | None = None,
    only: Ints | None = None,
    into: Solution | None = None,
    **keywords: Any,
) -> Solution:
    """Fit the samples' heights and (samples, columns) `values` in each chart, at the highest safe degree.

    Args:
        degree: the most for each chart. A chart that finds too few samples ends with the degree -1.
        stable_attempt: that of a solution for the same samples. Each chart then goes straight to it, unguarded.
        only: the charts to fit, if not all.
        into: an earlier solution, in which those charts are replaced.

    The other keywords are those of `inputs_for`.
    """
    count = len(samples.positions)
    inputs = inputs_for(charts, samples, values, **keywords)
    columns = 1 + inputs.values.shape[1]
    highest = int(degree.max())
    size = comb(highest + 2, 2)
    todo = np.arange(len(charts)) if only is None else only
    solution = into or _empty_solution(len(charts), columns, size)
    solution.degree[todo] = solution.complete[todo] = -1
    capacity = capacity_for(count)

    def fit_part(part: slice) -> None:
        search = stencils.allocate(count, capacity)
        system = normal_equations.allocate(highest, capacity + BLOCK)
        batch = least_squares.allocate(columns, capacity + BLOCK, size)
        waiting = todo[part]
        for attempt in attempts(highest, inputs.anchored, guarded=stable_attempt is None):
            if stable_attempt is None:
                due = degree[waiting] >= attempt.degree
                if attempt.stencil.narrow:
                    due &= charts.stretch[waiting] > STACKED
            else:
                due = stable_attempt[waiting] == attempt.number
            if due.any():
                least_squares.fit_charts(waiting[due], attempt, inputs, solution, search, system, batch)
                waiting = waiting[solution.degree[waiting] < 0]
            if not len(waiting):
                return
        solution.coefficients[waiting] = solution.squares[waiting] = solution.products[waiting] = 0

    each(fit_part, chunks(len(todo), 2048), "Fitting")
    return solution


def inputs_for(
    charts: Charts,
    samples: LinkedPlaces,
    values: Floats | None = None,
    *,
    anchored: bool = True,
    trust: Floats | None = None,
    in_gap: Bools | None = None,
    period: float = 0.0,
    max_bulge: float = np.inf,
) -> FitInputs:
    """`FitInputs`, with its defaults."""
    count = len(samples.positions)
    return FitInputs(
        origins=charts.at_vertices.positions,
        axes=charts.axes,
        scale=charts.scale,
        stretch=charts.stretch,
        ring_start=charts.at_vertices.link_start,
        ring=charts.at_vertices.links,
        samples=samples,
        trust=np.ones(count) if trust is None else trust,
        values=np.empty((count, 0)) if values is None else np.require(values, float, ["C", "W"]),
        in_gap=np.zeros(len(charts), bool) if in_gap is None else in_gap,
        anchored=anchored,
        period=float(period),
        max_amplification=MAX_AMPLIFICATION * (1 if anchored else 2),
        max_bulge=float(max_bulge),
    )


def capacity_for(samples: int) -> int:
    """The most samples in a stencil. It is odd, so that the rows of the scratch arrays use all of the cache."""
    return min(samples, MOST_SAMPLES) | 1


def attempts(highest: int, anchored: bool, guarded: bool) -> Iterator[Attempt]:
    """The attempts in turn.

    The degree + 1 columns of a narrow stencil lie evenly round a vertex if they are an odd number of vertices or an
    even number of cells. The first narrow attempts round the degree down to that.
    """
    first = int(anchored)
    for wanted in range(highest, first - 1, -1):
        for index, stencil in enumerate(STENCILS):
            degree = wanted - (wanted + 1 - first) % 2 if stencil.narrow and wanted == highest else wanted
            if degree > 0 or not stencil.narrow:
                yield Attempt(degree * len(STENCILS) + index, degree, stencil, first, comb(degree + 2, 2), guarded)


def _empty_solution(charts: int, columns: int, size: int) -> Solution:
    return Solution(
        coefficients=np.zeros((charts, columns, size)),
        degree=np.full(charts, -1),
        complete=np.full(charts, -1),
        stable_attempt=np.full(charts, -1),
        squares=np.zeros((charts, columns, 4)),
        products=np.zeros((charts, columns, 4)),
    )


def position_coefficients(charts: Charts, solution: Solution, only: Ints | slice = slice(None)) -> Floats:
    """(charts, 3, monomials): the polynomials origin + scale (x e1 + y e2 + height(x, y) n) for the position."""
    axes = charts.axes[only] * charts.scale[only, None, None]
    coefficients = np.einsum("ci,ca->cia", axes[:, 2], solution.coefficients[only, 0])
    coefficients[:, :, 0] += charts.at_vertices.positions[only]
    coefficients[:, :, 1:3] += axes[:, :2].transpose(0, 2, 1)
    return coefficients
