"""The compiled fit of the charts and its guard, eight charts at a time. `fitting` drives it.

A chart has samples j at (x_j, y_j) with weights w_j. For each column of data f it finds the coefficients c that
minimise the sum of (w_j (f_j - m(x_j, y_j) . c))^2, where m is the vector of monomials. With the design matrix
A[a, j] = w_j m_a(x_j, y_j), they solve the normal equations A A^T c = A (w f).
"""

from typing import NamedTuple

import numpy as np

from mmf_plugin.arrays import Floats, Ints
from mmf_plugin.core.fit import normal_equations as equations
from mmf_plugin.core.fit import stencils
from mmf_plugin.core.fit.normal_equations import BLOCK, Equations, monomial_count
from mmf_plugin.core.fit.stencils import FitInputs, Search, Stencil
from mmf_plugin.core.runtime.compiling import bare_kernel, routine
from mmf_plugin.core.runtime.simd import WIDTH, absolute, lanes, sqrt, zeros
from mmf_plugin.core.runtime.views import view

SUSPECT = 1e-6
"""After a pivot this small, only elimination with pivoting can tell whether a monomial is open."""
SMOOTH = 0.04
"""A surface is smooth where a cubic misses it by less than this share of what a plane does."""
LENIENCY = 4
"""How many times more amplification is allowed there."""
MAX_GROWTH = 1e7
"""How much a fit may magnify rounding. This exposes an open monomial that rounding hid from the pivots."""
FULL, CUBIC, PLANE, CONSTANT = range(4)
"""The nested fits whose residuals are kept. None has a higher degree than the full one."""


class Solution(NamedTuple):
    """The charts' polynomials. Column 0 is the samples' height z, and the columns of `FitInputs.values` follow."""

    coefficients: Floats
    """(charts, columns, monomials)."""
    degree: Ints
    """The degree of each fit, or -1 if there is none."""
    complete: Ints
    """The degree up to which the samples determine every monomial."""
    stable_attempt: Ints
    """The number of the first attempt (see `fitting`) that did not amplify the data, or -1."""
    squares: Floats
    """(charts, columns, 4): the weighted mean square of what a `FULL`, `CUBIC`, `PLANE` or `CONSTANT` fit leaves."""
    products: Floats
    """The same for the product of that residual with the height's."""


class Attempt(NamedTuple):
    """One way to fit a chart."""

    number: int
    degree: int
    stencil: Stencil
    first: int
    """The first unknown: 1 for a fit through the origin, which has no constant, and else 0."""
    size: int
    """The number of monomials."""
    guarded: bool


class Batch(NamedTuple):
    """One thread's scratch arrays for the charts in the lanes. Their last axis, of lanes, is not mentioned."""

    chart: Ints
    sample_count: Ints
    probe_count: Ints
    base: Ints
    """The sample relative to which the values are taken."""
    complete: Ints
    """As in `Solution`, and -1 once the lane has failed."""
    bulges: Ints
    """Whether the fitted height strays too far from the mesh."""
    stretch: Floats
    """(1,): the chart's."""
    data: Floats
    """(columns, samples): the data at first, and the weighted residuals after the solve."""
    unknowns: Floats
    """(monomials,): a right-hand side, and then its solution."""
    height: Floats
    """(monomials,): the height's coefficients."""
    height_components: Floats
    """(monomials,): the height's `Equations.components`."""
    squares: Floats
    products: Floats
    """(4,): one column's entries for `Solution`."""
    weights: Floats
    at_samples: Floats
    """(samples,): w, and a polynomial's weighted values."""
    probes: Floats
    """(monomials + 1, probes): the monomials and the mesh's height at the points that the guard looks at."""
    at_probes: Floats
    """(3, probes): the amplification, the bulge and the squared growth of rounding at each."""


def allocate(columns: int, capacity: int, size: int) -> Batch:
    """Room for `columns` of data at `capacity` samples, and `size` monomials."""
    return Batch(
        chart=np.zeros(WIDTH, int),
        sample_count=np.zeros(WIDTH, int),
        probe_count=np.zeros(WIDTH, int),
        base=np.zeros(WIDTH, int),
        complete=np.zeros(WIDTH, int),
        bulges=np.zeros(WIDTH, int),
        stretch=zeros(1, WIDTH),
        data=zeros(columns, capacity, WIDTH),
        unknowns=zeros(size, WIDTH),
        height=zeros(size, WIDTH),
        height_components=zeros(size, WIDTH),
        squares=zeros(4, WIDTH),
        products=zeros(4, WIDTH),
        weights=zeros(capacity, WIDTH),
        at_samples=zeros(capacity + stencils.MOST_PROBES, WIDTH),
        probes=zeros(size + 1, stencils.MOST_PROBES + BLOCK, WIDTH),
        at_probes=zeros(3, stencils.MOST_PROBES, WIDTH),
    )


@bare_kernel
def fit_charts(
    todo: Ints, attempt: Attempt, inputs: FitInputs, solution: Solution, search: Search, system: Equations, batch: Batch
) -> None:
    """Make one attempt at the charts in `todo`, and keep the fits that pass the guard."""
    unknowns = attempt.size - attempt.first
    filled = 0
    for index in range(len(todo)):
        chart = todo[index]
        count, usable = _find_samples(chart, attempt, inputs, search)
        if usable >= unknowns:
            batch.chart[filled] = chart
            batch.sample_count[filled] = count
            batch.bulges[filled] = 0
            batch.base[filled] = stencils.gather(chart, count, inputs, search, system.design, batch.data, filled)
            filled += 1
        if filled == WIDTH or (filled > 0 and index == len(todo) - 1):
            count = _weigh(filled, attempt, inputs, system, batch)
            if _factorise(filled, count, attempt, system, batch):
                _solve(filled, count, attempt, inputs, solution, system, batch)
                if attempt.guarded and attempt.degree > attempt.first:
                    _probe(filled, count, attempt, inputs, system, batch)
                    _guard(filled, attempt, inputs, solution, batch)
                _accept(filled, attempt, solution, batch)
            filled = 0


@routine
def _find_samples(chart: int, attempt: Attempt, inputs: FitInputs, search: Search) -> tuple[int, int]:
    """`stencils.find_samples` for an attempt."""
    stencil = attempt.stencil
    wanted = int((attempt.size - attempt.first) * stencil.samples_per_unknown)
    most_columns = (attempt.degree + 1) * stencil.narrow
    return stencils.find_samples(chart, wanted, attempt.degree // 2 + stencil.extra_rings, most_columns, inputs, search)


@routine
def _accept(filled: int, attempt: Attempt, solution: Solution, batch: Batch) -> None:
    for lane in range(filled):
        chart = batch.chart[lane]
        if batch.complete[lane] < 0:
            continue
        if solution.stable_attempt[chart] < 0:
            solution.stable_attempt[chart] = attempt.number
        if not batch.bulges[lane]:
            solution.degree[chart] = attempt.degree
            solution.complete[chart] = batch.complete[lane]


@routine
def _weigh(filled: int, attempt: Attempt, inputs: FitInputs, system: Equations, batch: Batch) -> int:
    """Pad the lanes to one number of samples, which is returned, and make the design matrix.

    The weights are those of `Stencil`, with d^2 = x^2 + (stretch y)^2 + z^2. That measures distance in rings rather
    than in space, so that long thin faces get a fair stencil.
    """
    count = 0
    for lane in range(filled):
        count = max(count, batch.sample_count[lane])
    for lane in range(filled):
        for j in range(batch.sample_count[lane], count):
            for row in range(3):
                view(system.design, system.design.shape[1], WIDTH)[row, j, lane] = 0.0
            for column in range(len(batch.data)):
                view(batch.data, batch.data.shape[1], WIDTH)[column, j, lane] = 0.0
        batch.stretch[0, lane] = inputs.stretch[batch.chart[lane]]
    design = lanes(system.design)
    data = lanes(batch.data)
    stretch = lanes(batch.stretch)[0]
    core = attempt.stencil.core
    for j in range(count):
        x, y, z = design[1, j], design[2, j], data[0, j]
        falloff = sqrt(core / (core + x * x + stretch * stretch * y * y + z * z))
        weight = 1.0
        for _ in range(attempt.degree + attempt.stencil.extra_decay):
            weight *= falloff
        design[0, j] *= weight
        lanes(batch.weights)[j] = design[0, j]
    equations.monomials(system.design, count, attempt.degree)
    return count


@routine
def _factorise(filled: int, count: int, attempt: Attempt, system: Equations, batch: Batch) -> bool:
    """Factorise the normal equations, and return whether any lane is still alive.

    A lane fails if it has open monomials and the stencil does not allow for them, or the other way round.
    """
    first, size = attempt.first, attempt.size
    allows_open = attempt.stencil.allows_open
    equations.add_moments(first, size, count, system)
    equations.form(first, size, system)
    equations.factorise(first, size, system)
    alive = False
    for lane in range(filled):
        suspect = False
        for a in range(first, size):
            suspect |= not system.pivots[a, lane] > SUSPECT
        complete = equations.mark_open(first, attempt.degree, system, lane) if suspect else attempt.degree
        has_slope = complete >= min(attempt.degree, 1)
        is_open = complete < attempt.degree
        batch.complete[lane] = complete if has_slope and is_open == allows_open else -1
        alive |= batch.complete[lane] >= 0
    if alive and allows_open:
        equations.factorise(first, size, system)
        equations.null_space(lanes(batch.unknowns), first, size, system)
    for lane in range(filled):
        for a in range(first, size):
            if system.kept[a, lane] == 1 and not system.pivots[a, lane] > 0:
                batch.complete[lane] = -1
    return alive


@routine
def _solve(
    filled: int, count: int, attempt: Attempt, inputs: FitInputs, solution: Solution, system: Equations, batch: Batch
) -> None:
    """Fit every column, and enter its coefficients and residuals in the solution."""
    first, size = attempt.first, attempt.size
    weights = view(lanes(batch.weights))
    fitted = view(lanes(batch.at_samples))
    components = lanes(system.components)
    data = lanes(batch.data)
    unknowns = lanes(batch.unknowns)
    height = lanes(batch.height)
    height_components = lanes(batch.height_components)
    squares = lanes(batch.squares)
    products = lanes(batch.products)
    total_weight = 0.0
    for j in range(count):
        total_weight += weights[j] * weights[j]

    for column in range(len(data)):
        for j in range(count):
            data[column, j] *= weights[j]
        unknowns[0] = 0.0
        equations.design_times(system.design, data[column], count, first, size, unknowns)
        equations.substitute(unknowns, first, size, system)

        equations.times_design(system.design, unknowns, count, first, size, lanes(batch.at_samples))
        square = product = 0.0
        for j in range(count):
            residual = data[column, j] - fitted[j]
            data[column, j] = residual
            square += residual * residual
            product += residual * data[0, j]
        if attempt.stencil.allows_open:
            equations.least_bent(unknowns, size, size, system, False)
        if column == 0:
            for a in range(size):
                height[a] = unknowns[a]
                height_components[a] = components[a]

        # A fit of lower degree leaves the same residual, and also the orthogonal components that it lacks.
        kept = size
        for level in range(4):
            while kept > (size, monomial_count(3), monomial_count(1), monomial_count(0))[level]:
                kept -= 1
                square += components[kept] * components[kept]
                product += components[kept] * height_components[kept]
            squares[level] = square / total_weight
            products[level] = product / total_weight

        width = solution.coefficients.shape[2]
        coefficients = view(solution.coefficients, len(data), width)
        for lane in range(filled):
            chart = batch.chart[lane]
            for level in range(4):
                view(solution.squares, len(data), 4)[chart, column, level] = batch.squares[level, lane]
                view(solution.products, len(data), 4)[chart, column, level] = batch.products[level, lane]
            for a in range(width):
                coefficients[chart, column, a] = view(batch.unknowns, WIDTH)[a, lane] if a < size else 0.0
            if column > 0:
                solution.coefficients[chart, column, 0] += inputs.values[batch.base[lane], column - 1]


@routine
def _probe(filled: int, count: int, attempt: Attempt, inputs: FitInputs, system: Equations, batch: Batch) -> None:
    """Fill `at_probes`. The design matrix A is left as Q = L^-1 A, whose rows are orthonormal.

    At a probe with the monomials m, the fit's value is the sum of s_j f_j, with the shares s = w Q^T L^-1 m. An
    anchored fit's own sample has the share 1 - sum s_j. The amplification is the sum of all the shares' sizes.
    """
    first, size = attempt.first, attempt.size
    weights = view(lanes(batch.weights))
    shares = view(lanes(batch.at_samples))
    probes = view(lanes(batch.probes), batch.probes.shape[1])
    height_row = len(batch.probes) - 1
    column = lanes(batch.unknowns)
    at_probes = lanes(batch.at_probes)
    on_edges = 0
    for lane in range(filled):
        batch.probe_count[lane] = stencils.place_probes(batch.chart[lane], inputs, batch.probes, lane)
        on_edges = max(on_edges, batch.probe_count[lane])
    equations.monomials(batch.probes, on_edges, attempt.degree)
    equations.times_design(batch.probes, lanes(batch.height), on_edges, 0, size, lanes(batch.at_samples))
    for probe in range(on_edges):
        x, y, z = probes[1, probe], probes[2, probe], probes[height_row, probe]
        at_probes[1, probe] = absolute(z - shares[probe]) / (2.0 * sqrt(x * x + y * y + z * z))
        if attempt.stencil.allows_open:
            for a in range(size):
                column[a] = probes[a, probe]
            equations.least_bent(column, size, size, system, True)
            for a in range(size):
                probes[a, probe] = column[a]

    equations.solve_triangular(system.design, count, first, size, system, False)
    equations.solve_triangular(batch.probes, on_edges, first, size, system, False)
    for probe in range(on_edges):
        for a in range(first, size):
            column[a] = probes[a, probe]
        equations.times_design(system.design, column, count, first, size, lanes(batch.at_samples))
        total = amplification = 0.0
        for j in range(count):
            share = shares[j] * weights[j]
            total += share
            amplification += absolute(share)
        at_probes[0, probe] = amplification + absolute(1.0 - total)

    # Rounding grows with the size of (A A^T)^-1 m, each of whose entries is weighted by its monomial's norm.
    equations.solve_triangular(batch.probes, on_edges, first, size, system, True)
    gram = lanes(system.gram)
    for probe in range(on_edges):
        growth = 0.0
        for a in range(first, size):
            growth += probes[a, probe] * probes[a, probe] * gram[a, a]
        at_probes[2, probe] = growth * (gram[1, 1] + gram[2, 2])


@routine
def _guard(filled: int, attempt: Attempt, inputs: FitInputs, solution: Solution, batch: Batch) -> None:
    """Fail the fits that amplify the data or rounding on their charts' edges, and mark those that leave the mesh."""
    for lane in range(filled):
        # There is little to amplify on a smooth surface, and a plane is the last fit that gives a slope.
        missed = solution.squares[batch.chart[lane], 0]
        spare_samples = batch.sample_count[lane] - (attempt.size - attempt.first)
        smooth = spare_samples >= 3 and missed[CUBIC] <= SMOOTH**2 * missed[PLANE] + 1e-10
        allowed = inputs.max_amplification * (LENIENCY if smooth or attempt.degree < 2 else 1)
        for probe in range(batch.probe_count[lane]):  # the comparisons are written so that NaN fails them
            batch.bulges[lane] |= not batch.at_probes[1, probe, lane] <= inputs.max_bulge
            if not (batch.at_probes[0, probe, lane] <= allowed and batch.at_probes[2, probe, lane] <= MAX_GROWTH**2):
                batch.complete[lane] = -1
