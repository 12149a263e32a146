"""Finite differences on the surface: weights that turn the values round a chart into the slope at its origin.

Each neighbour j is placed in the chart's tangent plane by unrolling the chord d = x_j - x_i to its arc. With
e = n_j - n_i, m the unit vector along n_i + n_j, and R the least rotation that takes m to n_i,

    place_j = R P_m (d + (e . d) e / 24).

The rises f_j - f_i are fitted by a polynomial in the places that has no constant, and its linear terms are the slope.
The fit is linear in the rises, so only its weights are kept. They depend on the surface alone, and serve every field
and every step. `transport` applies them.

A ridge holds back the terms that the mesh cannot resolve. If a field changes by the share t from one vertex to the
next, its terms of degree k have a variance of about t^(2k) / k!, and what a fit of degree q misses has t^(2q + 2). The
ridge on those terms is the second over the first. A tangent field turns with the surface, so t is taken from the turn
of the normal along an edge. On a fine mesh of a smooth shape the ridge vanishes faster than the fit's own error, and
the slope is of order q.
"""

from dataclasses import dataclass, replace
from math import comb, factorial
from typing import Any, NamedTuple

import numpy as np

from mmf_plugin.arrays import Bools, Floats, Ints
from mmf_plugin.core.algebra import rowwise
from mmf_plugin.core.fit import fitting, stencils
from mmf_plugin.core.fit import normal_equations as equations
from mmf_plugin.core.fit.charts import Charts
from mmf_plugin.core.fit.normal_equations import BLOCK, Equations
from mmf_plugin.core.fit.stencils import FitInputs, Search
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, absolute, lanes, sqrt, zeros
from mmf_plugin.core.runtime.threads import chunks, each
from mmf_plugin.core.runtime.views import view

SAMPLES_PER_UNKNOWN = 1.25
"""A boundary takes more rings until it has this many. Fewer would leave the fit nothing to check itself by."""
RIDGE = 4e-4
"""The factor on the ridge. On real shapes, four times more or less changes the error by under a tenth."""
ROUNDING = 1e-10
"""The least ridge, which keeps a term that the samples cannot see at all clear of the normal equations' rounding."""

LINEAR = 1
"""The first unknown, since the fits have no constant."""
ALONG_X, ALONG_Y, MISFIT = range(3)
"""The columns of `Differences.weights`."""


class Neighbours(NamedTuple):
    """Those of chart i are the entries from `start[i]` to `start[i + 1]`, ring by ring."""

    start: Ints
    chart: Ints
    parent: Ints
    """The place, among the same chart's entries, of the neighbour through which each was reached, or -1."""
    known: Bools
    """The charts that have data. The others are passed through, and get no weight."""

    def only(self, charts: Ints) -> "Neighbours":
        """Those of some charts, in rising order. The other charts have none."""
        entries, counts = rowwise.ranges(self.start, charts)
        sizes = np.zeros(len(self.start), int)
        sizes[charts + 1] = counts
        return Neighbours(np.cumsum(sizes), self.chart[entries], self.parent[entries], self.known)


@dataclass(frozen=True)
class Differences:
    """The weights of each chart's neighbours."""

    charts: Ints
    """Those that were fitted."""
    neighbours: Neighbours
    axes: Floats
    """(charts, 3, 3): the tangents e1 and e2 along which slopes are measured, and the normal."""
    weights: Floats
    """(entries, 3). Summed with the rises, they give the slopes `ALONG_X` and `ALONG_Y`, and the `MISFIT`: how far the
    chart's own value is from what its neighbours predict, scaled so that noise of variance 1 gives it variance 1."""
    noise_gain: Floats
    """The variance that such noise gives each chart's slope."""

    @property
    def is_blind(self) -> Bools:
        """The charts that were not fitted, or whose neighbours span no plane or leave none to spare."""
        return self.noise_gain == 0


class _Problem(NamedTuple):
    """What the kernel needs."""

    neighbours: Neighbours
    positions: Floats
    axes: Floats
    scale: Floats
    stretch: Floats
    """These two are as in `Charts`."""
    change: Floats
    """Each chart's t."""
    factors: Floats
    """(2, monomials): the ridge on each over its power of t, and the least ridge."""
    degree: int
    core: float


class _Scratch(NamedTuple):
    """One thread's arrays for the charts in the lanes. Their last axis, of lanes, is not mentioned."""

    local: Floats
    """(6, neighbours): the neighbour's position and normal."""
    frame: Floats
    """(4, 3): the chart's axes and position."""
    shrink: Floats
    """(3,): the factor on each column of the weights. The first two make the places along e1 and e2 of order one."""
    ridge: Floats
    unknowns: Floats
    further: Floats
    """(monomials,): the ridge; and two passes' right-hand sides and then their solutions."""
    shares: Floats
    change: Floats
    """(neighbours,): one column of the weights, and one pass's change to it."""
    variance: Floats
    """(1,): what noise of variance 1 gives their sum."""


def neighbours_of(charts: Charts, degree: int, known: Bools) -> Neighbours:
    """The rings that a fit of this degree needs. In a stack of thin faces they are narrow (see `Stencil.narrow`)."""
    inputs = fitting.inputs_for(charts, charts.at_vertices, trust=1.0 * known)
    wanted = int(SAMPLES_PER_UNKNOWN * (comb(degree + 2, 2) - 1))
    most_columns = (charts.stretch > fitting.STACKED) * (degree + 1)
    capacity = fitting.capacity_for(len(charts))
    sizes = np.zeros(len(charts) + 1, int)

    def search_part(part: slice) -> Ints:
        search = stencils.allocate(len(charts), capacity)
        entries = np.empty(((part.stop - part.start) * capacity, 2), np.int32)
        _search(part.start, part.stop, wanted, (degree + 1) // 2, most_columns, inputs, search, sizes[1:], entries)
        return entries[: sizes[1:][part].sum()].copy()

    parts = each(search_part, chunks(len(charts), 2048))
    chart, parent = (np.concatenate([entries[:, column] for entries in parts]) for column in range(2))
    return Neighbours(np.cumsum(sizes), chart, parent, known)


def differences(
    charts: Charts,
    todo: Ints,
    neighbours: Neighbours,
    axes: Floats,
    change: Floats,
    degree: int,
    core: float,
    into: Differences | None = None,
) -> Differences:
    """Fit the charts in `todo` in the given frames, each with its own t in `change`.

    `into` is an earlier fit, whose weights are overwritten at those charts and kept at the others.
    A neighbour at the distance r, in units of two edges, has the weight (n_i . n_j) / (r^2 + `core`)^(3/2).
    """
    # Dividing by the binomial coefficient makes the ridge the same whichever way the axes point.
    terms = [(d, (d > 1) / comb(d, b)) for d in range(degree + 1) for b in range(d + 1)]
    factors = np.array([[RIDGE * factorial(d) * share for d, share in terms], [ROUNDING * share for _, share in terms]])
    positions = charts.at_vertices.positions
    problem = _Problem(neighbours, positions, axes, charts.scale, charts.stretch, change, factors, degree, core)

    capacity = int(np.diff(neighbours.start).max()) + BLOCK | 1
    fitted = into or Differences(todo, neighbours, axes, np.empty((len(neighbours.chart), 3)), np.zeros(len(charts)))
    fitted.noise_gain[todo] = 0

    def fit_part(part: slice) -> None:
        scratch = _Scratch(
            local=zeros(6, capacity, WIDTH),
            frame=zeros(4, 3, WIDTH),
            shrink=zeros(3, WIDTH),
            ridge=zeros(len(terms), WIDTH),
            unknowns=zeros(len(terms), WIDTH),
            further=zeros(len(terms), WIDTH),
            shares=zeros(capacity, WIDTH),
            change=zeros(capacity, WIDTH),
            variance=zeros(1, WIDTH),
        )
        _fit(todo[part], problem, equations.allocate(degree, capacity), scratch, fitted.weights, fitted.noise_gain)

    each(fit_part, chunks(len(todo), 2048), "Fitting" if len(todo) > 2048 else None)
    return replace(fitted, axes=axes)


@bare_kernel
def _search(
    first: int,
    last: int,
    wanted: int,
    rings: int,
    most_columns: Ints,
    inputs: FitInputs,
    search: Search,
    sizes: Ints,
    entries: Ints,
) -> None:
    """List some charts' (neighbour, parent) in `entries`, and enter how many each has in `sizes`."""
    filled = 0
    for chart in range(first, last):
        count = 0
        for attempt in range(2):  # a stretched chart that lies in no stack finds no columns
            if count == 0 and inputs.trust[chart] > 0:
                columns = most_columns[chart] * (1 - attempt)
                count = stencils.find_samples(chart, wanted, rings, columns, inputs, search)[0]
        for j in range(count):
            entries[filled + j, 0] = search.found[j]
            entries[filled + j, 1] = search.parent[j]
        sizes[chart] = count
        filled += count


@bare_kernel
def _fit(
    todo: Ints, problem: _Problem, system: Equations, scratch: _Scratch, weights: Floats, noise_gain: Floats
) -> None:
    """Fill the weights and the noise gain of some charts, eight at a time.

    With the design matrix A[a, j] = w_j m_a(place_j) and G = A A^T + ridge, the weights of the slope along x are
    w A^T G^-1 e_x. Those of the misfit are w (w - A^T G^-1 A w), which is what the fit leaves of equal rises.
    """
    start = problem.neighbours.start
    size = problem.factors.shape[1]
    design = lanes(system.design)
    shares = lanes(scratch.shares)
    for begin in range(0, len(todo), WIDTH):
        batch = todo[begin : begin + WIDTH]
        count = _gather(batch, problem, system, scratch)
        _unroll(count, problem.core, system, scratch)
        equations.monomials(system.design, count, problem.degree)
        equations.add_moments(LINEAR, size, count, system)
        equations.form(LINEAR, size, system)
        for a in range(LINEAR, size):
            lanes(system.gram)[a, a] += lanes(scratch.ridge)[a]
        equations.factorise(LINEAR, size, system)

        for column in range(3):
            _solve(column, count, LINEAR, problem.degree, system, scratch)
            total = squares = 0.0
            for j in range(count):
                shares[j] *= design[0, j] * lanes(scratch.shrink)[column]
                total += shares[j]
                squares += shares[j] * shares[j]
            lanes(scratch.variance)[0] = squares + total * total  # the chart's own value has the weight -total

            for lane in range(len(batch)):
                chart = batch[lane]
                variance = scratch.variance[0, lane]
                sees = _sees_a_plane(chart, lane, problem, system)
                factor = 1 / np.sqrt(variance + 1e-300) if column == MISFIT else 1.0
                noise_gain[chart] += variance if sees and column != MISFIT else 0.0
                entry = start[chart]
                for j in range(start[chart + 1] - entry):
                    view(weights, 3)[entry + j, column] = factor * view(scratch.shares, WIDTH)[j, lane] if sees else 0.0


@routine
def _solve(column: int, count: int, first: int, degree: int, system: Equations, scratch: _Scratch) -> None:
    """Fill `scratch.shares` with s = s_0 + A^T c such that A s = b, as nearly as the ridge allows.

    For a slope s_0 is zero and b is a unit vector; for the misfit s_0 is w and b is zero. Further passes fit what
    is left over: with all the terms again, which halves the ridge's hold on those that are well seen; with a cubic, so
    that no low term is traded for a higher one that looks like it; and with a plane, which is then exact to rounding.
    What a pass with all the terms leaves over is the ridge times its solution.
    """
    shares = view(lanes(scratch.shares))
    change = view(lanes(scratch.change))
    left = view(lanes(scratch.unknowns))
    further = view(lanes(scratch.further))
    for j in range(count):
        shares[j] = lanes(system.design)[0, j] * (1.0 * (column == MISFIT))
    for number in range(3):
        size = equations.monomial_count(min((degree, 3, 1)[number], degree))
        filled = count * (number > 0 or column == MISFIT)
        equations.design_times(system.design, lanes(scratch.shares), filled, first, size, lanes(scratch.unknowns))
        for a in range(first, size):
            wanted = 1.0 * (a == column + 1 and column != MISFIT)
            left[a] = wanted - left[a]
        equations.substitute(lanes(scratch.unknowns), first, size, system)
        if number == 0:
            for a in range(first, size):
                further[a] = view(lanes(scratch.ridge))[a] * left[a]
            equations.substitute(lanes(scratch.further), first, size, system)
            for a in range(first, size):
                left[a] = left[a] + further[a]
        equations.times_design(system.design, lanes(scratch.unknowns), count, first, size, lanes(scratch.change))
        for j in range(count):
            shares[j] = shares[j] + change[j]


@routine
def _sees_a_plane(chart: int, lane: int, problem: _Problem, system: Equations) -> bool:
    """Whether three or more neighbours have weight, and do not lie on one line."""
    weighted = 0
    for j in range(problem.neighbours.start[chart + 1] - problem.neighbours.start[chart]):
        weighted += system.design[0, j, lane] > 0
        if weighted == 3:
            return system.pivots[1, lane] > equations.OPEN and system.pivots[2, lane] > equations.OPEN
    return False


@routine
def _gather(batch: Ints, problem: _Problem, system: Equations, scratch: _Scratch) -> int:
    """Copy the charts into the lanes, with 1 for data in the design's first row. Returns the most neighbours."""
    neighbours = problem.neighbours
    start = view(neighbours.start)
    axes = view(problem.axes, 3, 3)
    positions = view(problem.positions, 3)
    factors = view(problem.factors, problem.factors.shape[1])
    local = view(scratch.local, scratch.local.shape[1], WIDTH)
    frame = view(scratch.frame, 3, WIDTH)
    shrink = view(scratch.shrink, WIDTH)
    count = 0
    for chart in batch:
        count = max(count, start[chart + 1] - start[chart])
    for lane in range(len(batch)):
        chart = view(batch)[lane]
        # Distance is measured halfway between space and rings, and in a stack of thin faces nearly in rings.
        stretch = view(problem.stretch)[chart]
        shrink[0, lane] = 1 / (2 * view(problem.scale)[chart])
        shrink[1, lane] = shrink[0, lane] * max(np.sqrt(stretch), stretch / np.sqrt(fitting.STACKED))
        shrink[MISFIT, lane] = 1.0
        power = 1.0
        for degree in range(problem.degree, 0, -1):
            power *= view(problem.change)[chart] ** 2
            for a in range(equations.monomial_count(degree - 1), equations.monomial_count(degree)):
                view(scratch.ridge, WIDTH)[a, lane] = factors[0, a] * power + factors[1, a]
        for i in range(3):
            frame[3, i, lane] = positions[chart, i]
            for axis in range(3):
                frame[axis, i, lane] = axes[chart, axis, i]
        begin, end = start[chart], start[chart + 1]
        for j in range(count):
            is_present = begin + j < end
            other = view(neighbours.chart)[begin + j] if is_present else chart
            view(system.design, WIDTH)[j, lane] = 1.0 * (is_present and view(neighbours.known)[other])
            for i in range(3):
                local[i, j, lane] = positions[other, i]
                local[3 + i, j, lane] = axes[other, 2, i]
    return count


@routine
def _in_frame(frame: Any, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    """A vector's components along the chart's axes."""
    return (
        x * frame[0, 0] + y * frame[0, 1] + z * frame[0, 2],
        x * frame[1, 0] + y * frame[1, 1] + z * frame[1, 2],
        x * frame[2, 0] + y * frame[2, 1] + z * frame[2, 2],
    )


@routine
def _unroll(count: int, core: float, system: Equations, scratch: _Scratch) -> None:
    """Fill the design's first three rows with each neighbour's weight and place. The chart's normal is (0, 0, 1)."""
    local = view(lanes(scratch.local), scratch.local.shape[1])
    frame = view(lanes(scratch.frame), 3)
    design = view(lanes(system.design), system.design.shape[1])
    for j in range(count):
        x, y, z = _in_frame(frame, local[0, j] - frame[3, 0], local[1, j] - frame[3, 1], local[2, j] - frame[3, 2])
        n_x, n_y, n_z = _in_frame(frame, local[3, j], local[4, j], local[5, j])
        arc = (n_x * x + n_y * y + (n_z - 1.0) * z) / 24.0
        x, y, z = x + arc * n_x, y + arc * n_y, z + arc * (n_z - 1.0)
        to_unit = 1.0 / sqrt(absolute(2.0 + 2.0 * n_z) + 1e-12)
        m_x, m_y, m_z = n_x * to_unit, n_y * to_unit, (n_z + 1.0) * to_unit
        # Rotating m to (0, 0, 1) and dropping z is the same as P_m followed by R.
        turned = z + (x * m_x + y * m_y) / (1.0 + m_z)
        x = (x - turned * m_x) * lanes(scratch.shrink)[0]
        y = (y - turned * m_y) * lanes(scratch.shrink)[1]
        facing = 0.5 * (n_z + absolute(n_z))
        square = core + x * x + y * y
        design[0, j] = design[0, j] * facing / (square * sqrt(square))
        design[1, j] = x
        design[2, j] = y
